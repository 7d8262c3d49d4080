"""A plant, or a design by hand, given as expressions."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, NoReturn

import casadi as ca

from idapbc_ros._description.expressions import Algebra, evaluate
from idapbc_ros._errors import InputError

GRAPHS = Algebra(lambda text: ca.SX(float(text)), ca.SX(ca.pi), ca, is_number=ca.SX.is_constant)
TextMatrix = Sequence[Sequence[str]]


def graph_names(joints: Sequence[str], q: ca.SX, parameters: Mapping[str, float]) -> dict[str, Any]:
    """Return the variables of an expression as CasADi values."""
    names = {name: ca.SX(value) for name, value in parameters.items()}
    return names | dict(zip(joints, ca.vertsplit(q), strict=True))


def graph_matrix(rows: TextMatrix, names: Mapping[str, Any]) -> ca.SX:
    """Evaluate a matrix of expressions."""
    return ca.blockcat([[evaluate(entry, names, GRAPHS) for entry in row] for row in rows])


@dataclass(frozen=True)
class Formulas:
    """A ``Mechanism``: M, V and the columns of G as text, in the coordinates ``joints``."""

    base_kind: ClassVar[str] = "fixed"
    trigonometric: ClassVar[bool] = False
    least_mass_share: ClassVar[float] = 0.0
    # Formulas have no links, joints or frames to tell these from.
    revolute = None
    described_joints = ()
    thrusters = ()
    round_off = 0.0

    joints: list[str]
    inputs: list[str]
    parameters: dict[str, float]
    mass: TextMatrix
    potential: str
    columns: TextMatrix

    def terms(self, q: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
        """Return M, V and G at ``q``."""
        names = graph_names(self.joints, q, self.parameters)
        potential = evaluate(self.potential, names, GRAPHS)
        return graph_matrix(self.mass, names), potential, graph_matrix(self.columns, names).T

    def links_moved_by(self, joints: Collection[str]) -> list[str]:
        """Return no link."""
        return []

    def as_tree(self, refusal: str) -> NoReturn:
        """Raise an InputError with this text, since there is no tree."""
        raise InputError(refusal)

    def to_data(self) -> dict[str, Any]:
        """Return what a controller file stores in its ``model``."""
        return {"formulas": asdict(self)}


@dataclass(frozen=True)
class Solution:
    """M̂, V̂ and Kd as text, in the plant's coordinates."""

    parameters: dict[str, float]
    mass: TextMatrix
    potential: str
    damping: TextMatrix

    def terms(self, joints: Sequence[str], q: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
        """Return M̂, V̂ and Kd at ``q``."""
        names = graph_names(joints, q, self.parameters)
        potential = evaluate(self.potential, names, GRAPHS)
        return graph_matrix(self.mass, names), potential, graph_matrix(self.damping, names)
