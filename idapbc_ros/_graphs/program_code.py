"""A program as C, for doubles, floats or SIMD vectors of doubles."""

from __future__ import annotations

import math
from collections.abc import Iterable

from idapbc_ros._graphs import c_code
from idapbc_ros._graphs.dialects import DOUBLE, Dialect
from idapbc_ros._graphs.program import (
    GUARD,
    Assignment,
    Lookup,
    Program,
    Repetition,
    Statement,
    Transfer,
)

# The floats that one of a Cortex-M's instructions can reach from a pointer.
_PAGE = 256
# A table must stay in flash. These boards' linkers put a constant in RAM unless it is marked.
_IN_FLASH = """\
#if defined(IDAPBC_IN_FLASH)
#elif defined(__IMXRT1062__) /* Teensy 4 */
#define IDAPBC_IN_FLASH __attribute__((section(".progmem")))
#elif defined(ESP8266)
#define IDAPBC_IN_FLASH __attribute__((section(".irom.text")))
#else
#define IDAPBC_IN_FLASH
#endif
"""


def emit(
    program: Program,
    entries: Iterable[str],
    prefix: str,
    dialect: Dialect = DOUBLE,
    subroutines: Iterable[str] = (),
) -> str:
    """Write ``static void PREFIX_NAME(double *m)`` for each entry and each routine that it calls.

    With lanes the memory holds the type ``V`` of lanes.h, and a second argument masks the
    lanes that take part. A block is skipped when no lane needs it. If the program is lent a table,
    the second argument points to that.

    The dialect's helpers must come first, and so must the ``subroutines`` that are named here.
    """
    writer = _Writer(program, prefix, dialect, set(subroutines))
    for name in entries:
        writer.routine(name)
    return "\n".join([_IN_FLASH if program.tables else "", *writer.definitions])


class _Writer:
    def __init__(
        self, program: Program, prefix: str, dialect: Dialect, subroutines: set[str]
    ) -> None:
        self.program, self.prefix, self.dialect = program, prefix, dialect
        self.kind, self.lanes, self.zero = dialect.kind, dialect.lanes, dialect.literal(0.0)
        self.definitions: list[str] = []
        self.written: set[str] = set()
        self.subroutines = subroutines
        self.lent = bool(program.lent_shape[0])

    def routine(self, name: str) -> str:
        title = f"{self.prefix}_{name}"
        if name not in self.written:
            self.written.add(name)
            lines = [*self.locals(), *self.block(self.program.routines[name], 0)]
            body = "".join(f"  {line}\n" for line in lines)
            parameters = "V *m, Bits mask0" if self.lanes else f"{self.kind} *m"
            if self.lent:
                parameters, body = f"{parameters}, {self.kind} *lent", f"  (void)lent;\n{body}"
            self.definitions.append(f"static void {title}({parameters})\n{{\n{body}}}\n")
        return title

    def locals(self) -> list[str]:
        """Return the start of a routine. Compact code has pages, and its guard in a register."""
        if not self.dialect.compact:
            return ["(void)m;"]
        pages = range(math.ceil(len(self.program.initial) / _PAGE))
        return [
            f"{self.kind} guard = 0;",
            *(f"{self.kind} *const m{page} = page(m + {page * _PAGE});" for page in pages),
            "(void)guard" + "".join(f", (void)m{page}" for page in pages) + ";",
        ]

    def variable(self, place: int) -> str:
        if not self.dialect.compact:
            return f"m[{place}]"
        is_guard = place == self.program.slots[GUARD].start
        return "guard" if is_guard else "m{}[{}]".format(*divmod(place, _PAGE))

    def block(self, statements: list[Statement], depth: int) -> list[str]:
        lines = []
        for each in statements:
            if isinstance(each, Assignment):
                lines += self.assignment(each, depth)
            elif isinstance(each, Repetition):
                lines += self.loop(each, depth)
            elif isinstance(each, Lookup):
                lines += self.lookup(each)
            elif isinstance(each, Transfer):
                lines += self.transfer(each)
            else:
                more = f", mask{depth}" if self.lanes else ", lent" if self.lent else ""
                lines.append(f"{self.routine(each)}(m{more});")
        return lines

    def assignment(self, step: Assignment, depth: int) -> list[str]:
        reads, writes = ([self.variable(x) for x in each] for each in (step.reads, step.writes))
        if self.dialect.compact:
            lines = c_code.in_place(step.function, self.dialect, reads, writes)
            if lines is not None:
                return ["{", *(f"  {line}" for line in lines), "}"]
        title = f"{self.prefix}_block{len(self.definitions)}"
        self.definitions.append(c_code.emit(step.function, title, self.dialect, self.subroutines))
        given = ", ".join(reads or ["m[0]"])
        store = f"{{0}} = v_pick(mask{depth}, y[{{1}}], {{0}});" if self.lanes else "{0} = y[{1}];"
        return [
            "{",
            f"  const {self.kind} x[] = {{{given}}};",
            f"  {self.kind} y[{len(step.writes)}];",
            f"  {title}(x, y);",
            *(f"  {store.format(target, index)}" for index, target in enumerate(writes)),
            "}",
        ]

    def lookup(self, step: Lookup) -> list[str]:
        if self.lanes:
            raise ValueError("tables are for plain numbers only")
        title, rows = f"{self.prefix}_table_{step.table}", self.program.tables[step.table]
        if title not in self.written:
            self.written.add(title)
            # NumPy writes the shortest text that gives each number back in single precision.
            text = ",\n".join("{" + "f, ".join(row) + "f}" for row in rows.astype(str).tolist())
            shape = f"[{len(rows)}][{rows.shape[1]}]"
            declaration = f"static const float {title}{shape} IDAPBC_IN_FLASH"
            self.definitions.append(f"{declaration} = {{\n{text}\n}};\n")
        index, end = self.variable(step.row), self.dialect.literal(len(rows))
        targets = map(self.variable, range(step.writes.start, step.writes.stop))
        return [
            "{",
            f"  const float *const row = {title}[",
            f"    {index} >= {self.zero} && {index} < {end} ? (long){index} : 0];",
            *(f"  {target} = ({self.kind})row[{i}];" for i, target in enumerate(targets)),
            "}",
        ]

    def transfer(self, step: Transfer) -> list[str]:
        index, count = self.variable(step.row), self.variable(step.count)
        variables = map(self.variable, range(step.places.start, step.places.stop))
        copy = "  row[{0}] = {1};" if step.to_table else "  {1} = row[{0}];"
        return [
            f"if ({index} >= {self.zero} && {index} < {count}) {{",
            f"  {self.kind} *const row = lent + (long){index} * {self.program.lent_shape[1]};",
            *(copy.format(*pair) for pair in enumerate(variables)),
            "}",
        ]

    def loop(self, loop: Repetition, depth: int) -> list[str]:
        count, inner = f"i{depth}", f"mask{depth + 1}"
        test = [f"if ({self.variable(loop.guard)} == {self.zero}) break;"]
        if self.lanes:
            test = [
                f"const Bits {inner} = mask{depth} & (Bits)(m[{loop.guard}] != K(0.0));",
                f"if (!v_any({inner})) break;",
            ]
        return [
            f"for (long {count} = 0; {count} < {loop.most}; {count}++) {{",
            *(f"  {line}" for line in (*test, *self.block(loop.body, depth + 1))),
            "}",
        ]
