"""A program as C, for plain doubles or for SIMD vectors of them."""

from __future__ import annotations

from collections.abc import Iterable

from idapbc_ros._graphs import c_code
from idapbc_ros._graphs.program import Assignment, Lookup, Program, Repetition, Statement


def emit(
    program: Program, entries: Iterable[str], prefix: str, lanes: bool = False, rough: bool = False
) -> str:
    """Write ``static void PREFIX_NAME(double *m)`` for each entry and each routine that it calls.

    With ``lanes`` the memory holds the type ``V`` of lanes.h, and a second argument masks the
    lanes that take part. A block is skipped when no lane needs it.
    """
    writer = _Writer(program, prefix, lanes, rough)
    for name in entries:
        writer.routine(name)
    return "\n".join(writer.definitions)


class _Writer:
    def __init__(self, program: Program, prefix: str, lanes: bool, rough: bool) -> None:
        self.program, self.prefix, self.lanes, self.rough = program, prefix, lanes, rough
        self.kind = "V" if lanes else "double"
        self.definitions: list[str] = []
        self.written: set[str] = set()

    def routine(self, name: str) -> str:
        title = f"{self.prefix}_{name}"
        if name not in self.written:
            self.written.add(name)
            body = "".join(f"  {line}\n" for line in self.block(self.program.routines[name], 0))
            body = body or "  (void)m;\n"
            parameters = "V *m, Bits mask0" if self.lanes else "double *m"
            self.definitions.append(f"static void {title}({parameters})\n{{\n{body}}}\n")
        return title

    def block(self, statements: list[Statement], depth: int) -> list[str]:
        lines = []
        for each in statements:
            if isinstance(each, Assignment):
                lines += self.assignment(each, depth)
            elif isinstance(each, Repetition):
                lines += self.loop(each, depth)
            elif isinstance(each, Lookup):
                lines += self.lookup(each)
            else:
                lines.append(f"{self.routine(each)}({f'm, mask{depth}' if self.lanes else 'm'});")
        return lines

    def assignment(self, step: Assignment, depth: int) -> list[str]:
        title = f"{self.prefix}_block{len(self.definitions)}"
        self.definitions.append(c_code.emit(step.function, title, self.lanes, self.rough))
        given = ", ".join(f"m[{place}]" for place in step.reads or [0])
        store = f"m[{{0}}] = v_pick(mask{depth}, y[{{1}}], m[{{0}}]);"
        store = store if self.lanes else "m[{0}] = y[{1}];"
        return [
            "{",
            f"  const {self.kind} x[] = {{{given}}};",
            f"  {self.kind} y[{len(step.writes)}];",
            f"  {title}(x, y);",
            *(f"  {store.format(place, index)}" for index, place in enumerate(step.writes)),
            "}",
        ]

    def lookup(self, step: Lookup) -> list[str]:
        if self.lanes:
            raise ValueError("tables are for plain doubles only")
        title, rows = f"{self.prefix}_table_{step.table}", self.program.tables[step.table]
        if title not in self.written:
            self.written.add(title)
            # NumPy writes the shortest text that gives each number back in single precision.
            text = ",\n".join("{" + "f, ".join(row) + "f}" for row in rows.astype(str).tolist())
            shape = f"[{len(rows)}][{rows.shape[1]}]"
            self.definitions.append(f"static const float {title}{shape} = {{\n{text}\n}};\n")
        index, first = f"m[{step.row}]", step.writes.start
        return [
            "{",
            f"  const float *const row = {title}[",
            f"    {index} >= 0.0 && {index} < {len(rows)}.0 ? (long){index} : 0];",
            *(f"  m[{first + i}] = (double)row[{i}];" for i in range(step.writes.stop - first)),
            "}",
        ]

    def loop(self, loop: Repetition, depth: int) -> list[str]:
        count, inner = f"i{depth}", f"mask{depth + 1}"
        test = [f"if (m[{loop.guard}] == 0.0) break;"]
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
