"""A CasADi function as a list of nodes, each of which uses only earlier ones."""

from __future__ import annotations

from dataclasses import dataclass, replace

import casadi as ca

from idapbc_ros._graphs import graphs


@dataclass(frozen=True)
class Node:
    """One operation.

    Attributes:
        operation: CasADi's name for it, or ``choice`` for (condition, if true, if false), or
            ``result`` for one number that a ``call`` gives. Those come straight after their call.
        operands: The nodes that it uses, by their places in the list.
        value: The number of a ``const``.
        place: The argument and the index of an ``input`` or an ``output``; a ``result``'s index.
        callee: The subroutine of a ``call``.
    """

    operation: str
    operands: tuple[int, ...] = ()
    value: float = 0.0
    place: tuple[int, ...] = ()
    callee: ca.Function | None = None


def nodes_of(f: ca.Function) -> list[Node]:
    """Return a node for each of a function's instructions."""
    nodes: list[Node] = []
    holder: dict[int, int] = {}
    callees = graphs.callees(f)
    for step, (operation, writes, reads) in enumerate(graphs.instructions(f)):
        index = len(nodes)
        if operation == "call":
            operands = tuple(holder[slot] for slot in reads)
            nodes.append(Node(operation, operands, callee=callees[step]))
            for place, slot in enumerate(writes):
                if slot >= 0:
                    holder[slot] = len(nodes)
                    nodes.append(Node("result", (index,), place=(place,)))
            continue
        if operation == "output":
            nodes.append(Node(operation, (holder[reads[0]],), place=tuple(writes)))
            continue
        if operation == "const":
            nodes.append(Node(operation, value=reads[0]))
        elif operation == "input":
            nodes.append(Node(operation, place=tuple(reads)))
        else:
            nodes.append(Node(operation, tuple(holder[slot] for slot in reads)))
        holder[writes[0]] = index
    return nodes


def with_choices(nodes: list[Node]) -> list[Node]:
    """Make one node of each choice, which CasADi spells as (c ? a : 0) + (!c ? b : 0).

    Only the sign of a zero can differ.
    """
    return _used([_as_choice(node, nodes) for node in nodes])


def _as_choice(node: Node, nodes: list[Node]) -> Node:
    halves = [nodes[index] for index in node.operands]
    if node.operation == "add" and all(half.operation == "if_else_zero" for half in halves):
        for first, second in (halves, halves[::-1]):
            (condition, if_true), (other, if_false) = first.operands, second.operands
            if nodes[other] == Node("not", (condition,)):
                return Node("choice", (condition, if_true, if_false))
    return node


def _used(nodes: list[Node]) -> list[Node]:
    """Leave out the nodes on which no output depends."""
    needed = {index for index, node in enumerate(nodes) if node.operation == "output"}
    for index in reversed(range(len(nodes))):
        if index in needed:
            needed.update(nodes[index].operands)
    places = {old: new for new, old in enumerate(sorted(needed))}
    return [
        replace(nodes[old], operands=tuple(places[index] for index in nodes[old].operands))
        for old in places
    ]
