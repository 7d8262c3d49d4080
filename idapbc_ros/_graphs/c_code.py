"""A CasADi function as straight-line C, for doubles, floats or SIMD vectors of doubles.

CasADi's own generator writes one function of any length. This one cuts a long graph into parts,
which keeps compile time linear, keeps truths out of the floating-point unit, and can give every
value several lanes.
"""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca

from idapbc_ros._graphs import graphs
from idapbc_ros._graphs.dialects import DOUBLE, Dialect
from idapbc_ros._graphs.nodes import Node, nodes_of, with_choices

# The nodes in one part. Each cut costs code, so compact code has fewer.
_PART, _COMPACT_PART = 500, 1500
_ARITHMETIC = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "neg": "-{0}",
    "sq": "{0} * {0}",
    "twice": "{0} + {0}",
    "assign": "{0}",
}
_COMPARISONS = {"lt": "{0} < {1}", "le": "{0} <= {1}", "eq": "{0} == {1}", "ne": "{0} != {1}"}
_LOGIC = {"not": "!{0}", "and": "{0} & {1}", "or": "{0} | {1}"}
_APART = "#ifdef __GNUC__\n__attribute__((noinline))\n#endif\n"


def emit(
    f: ca.Function, name: str, dialect: Dialect = DOUBLE, written: set[str] | None = None
) -> str:
    """Write ``static void name(in0, in1, ..., out0, ...)``, with one pointer for each argument.

    Its subroutines come first, except those that the file has ``written``. It adds to those.
    """
    inputs = [[f"in{i}[{j}]" for j in range(f.nnz_in(i))] for i in range(f.n_in())]
    outputs = [[f"out{i}[{j}]" for j in range(f.nnz_out(i))] for i in range(f.n_out())]
    kind, writer = dialect.kind, _Writer(f, dialect, inputs, outputs)
    bodies, callees, written = writer.bodies(), [], set() if written is None else written
    for callee in graphs.callees(f).values():
        if callee.name() not in written:
            written.add(callee.name())
            callees.append(emit(callee, f"sub_{callee.name()}", dialect, written))
    pointers = {f"in{i}": f"const {kind}" for i in range(f.n_in())}
    pointers |= {f"out{i}": kind for i in range(f.n_out())}

    def definition(title: str, given: dict[str, str], body: list[str], prefix: str = "") -> str:
        parameters = ", ".join(f"{of} *restrict {pointer}" for pointer, of in given.items())
        lines = [*(f"(void){pointer};" for pointer in given), *body]
        return f"{prefix}static void {title}({parameters})\n{{\n  " + "\n  ".join(lines) + "\n}\n"

    if len(bodies) == 1:
        return "\n".join([*callees, definition(name, pointers, bodies[0])])
    with_work = pointers | {"work": kind}
    parts = [definition(f"{name}_{i}", with_work, body, _APART) for i, body in enumerate(bodies)]
    calls = [f"{name}_{i}({', '.join(with_work)});" for i in range(len(bodies))]
    work = f"{kind} work[{max(writer.slots.values(), default=0) + 1}];"
    return "\n".join([*callees, *parts, definition(name, pointers, [work, *calls])])


def in_place(
    f: ca.Function, dialect: Dialect, inputs: Sequence[str], outputs: Sequence[str]
) -> list[str] | None:
    """Write a function of one column as lines that read and write these variables.

    A variable may be among both. Return None if the function is too long, or has subroutines.
    """
    writer = _Writer(f, dialect, [inputs], [outputs])
    return None if writer.parts[-1] or graphs.callees(f) else writer.bodies()[0]


def _parts(nodes: list[Node], size: int) -> list[int]:
    """Return the part that each node is in. A call's results stay with it."""
    heads = (
        node.operands[0] if node.operation == "result" else at for at, node in enumerate(nodes)
    )
    return [head // size for head in heads]


def _work_slots(nodes: list[Node], parts: list[int]) -> dict[int, int]:
    """Return a place in the work array for each value that a later part uses."""
    last_use = {
        made: at
        for at, node in enumerate(nodes)
        for made in node.operands
        if parts[made] != parts[at] and nodes[made].operands
    }
    slots: dict[int, int] = {}
    busy_until: list[int] = []
    for made in sorted(last_use):
        slot = next((i for i, end in enumerate(busy_until) if end <= made), len(busy_until))
        busy_until[slot : slot + 1] = [last_use[made]]
        slots[made] = slot
    return slots


class _Writer:
    """Node i becomes the variable ``ti``, which is an int if it can only be 0 or 1."""

    def __init__(
        self,
        f: ca.Function,
        dialect: Dialect,
        inputs: Sequence[Sequence[str]],
        outputs: Sequence[Sequence[str]],
    ) -> None:
        self.dialect, self.outputs = dialect, outputs
        self.nodes = nodes = with_choices(nodes_of(f)) if dialect.compact else nodes_of(f)
        self.inputs = {
            at: inputs[node.place[0]][node.place[1]]
            for at, node in enumerate(nodes)
            if node.operation == "input"
        }
        self.last_use = {made: at for at, node in enumerate(nodes) for made in node.operands}
        self.parts = _parts(nodes, _COMPACT_PART if dialect.compact else _PART)
        self.slots = _work_slots(nodes, self.parts)
        self.zero = dialect.literal(0.0)
        self.defined: set[tuple[int, str]] = set()

    def is_truth(self, index: int) -> bool:
        return not self.dialect.lanes and self.nodes[index].operation in _COMPARISONS | _LOGIC

    def is_local(self, made: int, at: int) -> bool:
        return self.parts[made] == self.parts[at]

    def number(self, made: int, at: int) -> str:
        """Return the value of the node ``made``, as it is written at the node ``at``."""
        node, dialect = self.nodes[made], self.dialect
        if node.operation == "const":
            return ("K({})" if dialect.lanes else "{}").format(dialect.literal(node.value))
        if node.operation == "input":
            return self.inputs[made]
        if not self.is_local(made, at):
            return f"work[{self.slots[made]}]"
        return f"({dialect.kind})t{made}" if self.is_truth(made) else f"t{made}"

    def truth(self, made: int, at: int) -> str:
        if self.is_truth(made) and self.is_local(made, at):
            return f"t{made}"
        return f"({self.number(made, at)} != {self.zero})"

    def expression(self, at: int) -> str:
        operation, operands = self.nodes[at].operation, self.nodes[at].operands
        if operation == "result":
            return f"t{operands[0]}[{self.nodes[at].place[0]}]"
        numbers, one = [self.number(made, at) for made in operands], self.dialect.literal(1.0)
        if operation in _ARITHMETIC:
            return _ARITHMETIC[operation].format(*numbers)
        if operation == "inv":
            return f"{one} / {numbers[0]}"
        if not self.dialect.lanes:
            if operation in _COMPARISONS:
                return _COMPARISONS[operation].format(*numbers)
            if operation in _LOGIC:
                return _LOGIC[operation].format(*(self.truth(made, at) for made in operands))
            if operation in ("choice", "if_else_zero"):
                if_true, if_false = [*numbers, self.zero][1:3]
                return f"{self.truth(operands[0], at)} ? {if_true} : {if_false}"
            if operation == "sign":
                return "{0} > {1} ? {2} : {0} < {1} ? -{2} : {0}".format(numbers[0], self.zero, one)
        constant_first = self.nodes[operands[0]].operation == "const"
        if self.dialect.compact and operation in ("fmin", "fmax") and constant_first:
            numbers.reverse()  # Only the second is tested for NaN, and a constant needs no test.
        return self.dialect.call("pow" if operation == "constpow" else operation, numbers)

    def store(self, at: int) -> list[str]:
        """Write an output. If it replaces an input that is still needed, keep a copy of that."""
        node, lines = self.nodes[at], []
        target, value = (
            self.outputs[node.place[0]][node.place[1]],
            self.number(node.operands[0], at),
        )
        if target == value:
            return []
        for made, variable in self.inputs.items():
            if variable == target and self.last_use.get(made, 0) > at:
                lines.append(f"const {self.dialect.kind} t{made} = {variable};")
                self.inputs[made] = f"t{made}"
        return [*lines, f"{target} = {value};"]

    def call(self, at: int, callee: ca.Function) -> list[str]:
        kind, given = self.dialect.kind, (self.number(made, at) for made in self.nodes[at].operands)
        return [
            f"{kind} t{at}[{callee.nnz_out(0)}];",
            f"{{ const {kind} a[] = {{{', '.join(given)}}}; sub_{callee.name()}(a, t{at}); }}",
        ]

    def shared(self, kind: str, name: str, value: str, at: int) -> list[str]:
        """Define a value that several nodes use, unless this part has it already."""
        known = (self.parts[at], name) in self.defined
        self.defined.add((self.parts[at], name))
        return [] if known else [f"const {kind} {name} = {value};"]

    def lines(self, at: int) -> list[str]:
        node, dialect = self.nodes[at], self.dialect
        if not node.operands:
            return []
        if node.operation == "output":
            return self.store(at)
        if node.callee:
            return self.call(at, node.callee)
        start, last = f"const {dialect.kind} t{at} = ", node.operands[-1]
        if node.operation == "div" and dialect.rough:
            # Derivatives divide by the same few values many times.
            inverse = self.shared(dialect.kind, f"r{last}", f"1.0 / {self.number(last, at)}", at)
            return [*inverse, f"{start}{self.number(node.operands[0], at)} * r{last};"]
        if node.operation in ("sin", "cos") and dialect.compact:
            pair = self.shared("f_pair", f"p{last}", f"f_sincos({self.number(last, at)})", at)
            return [*pair, f"{start}p{last}.{node.operation};"]
        return [f"{f'const int t{at} = ' if self.is_truth(at) else start}{self.expression(at)};"]

    def bodies(self) -> list[list[str]]:
        """Return the lines of each part."""
        bodies: list[list[str]] = [[] for _ in range(self.parts[-1] + 1)]
        for at, part in enumerate(self.parts):
            bodies[part] += self.lines(at)
            if at in self.slots:
                bodies[part].append(f"work[{self.slots[at]}] = {self.number(at, at)};")
        return bodies
