"""A CasADi function as straight-line C, for plain doubles or for SIMD vectors of them.

CasADi's own generator writes one function of any length, on doubles only. This one cuts a long
graph into parts, which keeps compile time linear, and can give every value several lanes.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import casadi as ca

from idapbc_ros._graphs import graphs

_PART = 500
_OPERATORS = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "neg": "-{0}",
    "sq": "{0} * {0}",
    "twice": "{0} + {0}",
    "inv": "1.0 / {0}",
    "assign": "{0}",
}
_SCALAR_LOGIC = {
    "lt": "{0} < {1}",
    "le": "{0} <= {1}",
    "eq": "{0} == {1}",
    "ne": "{0} != {1}",
    "not": "{0} == 0.0",
    "and": "{0} != 0.0 && {1} != 0.0",
    "or": "{0} != 0.0 || {1} != 0.0",
    "if_else_zero": "{0} != 0.0 ? {1} : 0.0",
    "sign": "{0} > 0.0 ? 1.0 : {0} < 0.0 ? -1.0 : {0}",
}


def literal(value: float) -> str:
    """Write a number exactly."""
    if math.isfinite(value):
        return repr(value) if math.copysign(1, value) > 0 else f"({value!r})"
    return "NAN" if math.isnan(value) else "HUGE_VAL" if value > 0 else "(-HUGE_VAL)"


def _expression(operation: str, arguments: list[str], lanes: bool) -> str:
    templates = _OPERATORS if lanes else _OPERATORS | _SCALAR_LOGIC
    if operation in templates:
        return templates[operation].format(*arguments)
    name = "pow" if operation == "constpow" else operation
    return f"{'v_' if lanes else ''}{name}({', '.join(arguments)})"


def emit(f: ca.Function, name: str, lanes: bool = False, rough: bool = False) -> str:
    """Write ``static void name(in0, in1, ..., out0, ...)``, with one pointer for each argument.

    With ``lanes`` the values have the type ``V`` of lanes.h. The code rounds exactly as CasADi
    does, unless it may be ``rough``.
    """
    kind = "V" if lanes else "double"
    wrap: Callable[[str], str] = "K({})".format if lanes else str
    steps = list(graphs.instructions(f))
    source: dict[int, int] = {}
    reads: list[list[int]] = []
    for index, (operation, writes, operands) in enumerate(steps):
        reads.append([] if operation in ("const", "input") else [source[slot] for slot in operands])
        if operation != "output":
            source[writes[0]] = index
    crossing = {
        made for at, used in enumerate(reads) for made in used if made // _PART != at // _PART
    }

    def value(made: int, at: int) -> str:
        operation, writes, operands = steps[made]
        if operation == "const":
            return wrap(literal(operands[0]))
        if operation == "input":
            return f"in{operands[0]}[{operands[1]}]"
        return f"t{made}" if made // _PART == at // _PART else f"work[{writes[0]}]"

    bodies: list[list[str]] = [[] for _ in range(0, len(steps), _PART)]
    inverted: set[tuple[int, int]] = set()
    for index, (name_of_step, writes, _) in enumerate(steps):
        operation, part = name_of_step, index // _PART
        arguments, body = [value(made, index) for made in reads[index]], bodies[part]
        if rough and operation == "div":  # Derivatives divide by the same few values many times.
            divisor = reads[index][1]
            if (part, divisor) not in inverted:
                inverted.add((part, divisor))
                body.append(f"const {kind} r{divisor} = 1.0 / {arguments[1]};")
            operation, arguments[1] = "mul", f"r{divisor}"
        if operation == "output":
            body.append(f"out{writes[0]}[{writes[1]}] = {arguments[0]};")
        elif operation not in ("const", "input"):
            body.append(f"const {kind} t{index} = {_expression(operation, arguments, lanes)};")
            if index in crossing:
                body.append(f"work[{writes[0]}] = t{index};")

    pointers = {f"in{i}": f"const {kind}" for i in range(f.n_in())}
    pointers |= {f"out{i}": kind for i in range(f.n_out())}

    def definition(title: str, given: dict[str, str], body: list[str], prefix: str = "") -> str:
        parameters = ", ".join(f"{of} *restrict {pointer}" for pointer, of in given.items())
        lines = [*(f"(void){pointer};" for pointer in given), *body]
        return f"{prefix}static void {title}({parameters})\n{{\n  " + "\n  ".join(lines) + "\n}\n"

    if len(bodies) == 1:
        return definition(name, pointers, bodies[0])
    with_work = pointers | {"work": kind}
    apart = "#ifdef __GNUC__\n__attribute__((noinline))\n#endif\n"
    parts = [definition(f"{name}_{i}", with_work, body, apart) for i, body in enumerate(bodies)]
    calls = [f"{name}_{i}({', '.join(with_work)});" for i in range(len(bodies))]
    return "\n".join([*parts, definition(name, pointers, [f"{kind} work[{f.sz_w()}];", *calls])])
