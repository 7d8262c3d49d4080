"""What a plant asks of its mechanism, be that a tree of links or formulas."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any, ClassVar, Protocol

import casadi as ca

from idapbc_ros._arrays import Array
from idapbc_ros._description.robot import Joint, Thruster
from idapbc_ros._plant.tree import Tree


class Mechanism(Protocol):
    """M(q), V(q) and G(q), and what their source can tell of them.

    Attributes:
        base_kind: The kind of base that these equations are for.
        trigonometric: Whether M, V and G are known to be polynomials in q, sin q and cos q.
            Samples then show all that they depend on.
        least_mass_share: An entry of M's diagonal under this share of the largest is round-off.
    """

    base_kind: ClassVar[str]
    trigonometric: ClassVar[bool]
    least_mass_share: ClassVar[float]

    @property
    def joints(self) -> list[str]:
        """The names of the coordinates."""

    @property
    def inputs(self) -> list[str]:
        """The names of the efforts."""

    @property
    def revolute(self) -> Array | None:
        """True for each coordinate that is an angle, or None if the source does not say."""

    @property
    def described_joints(self) -> Sequence[Joint]:
        """The moving joints of a description, with their limits, friction and springs."""

    @property
    def thrusters(self) -> Sequence[Thruster]:
        """The inputs that are forces on a link."""

    @property
    def parameters(self) -> Mapping[str, float]:
        """The named numbers that stand in M, V and G."""

    @property
    def round_off(self) -> float:
        """The size of a gravity torque that is no more than the noise of rotated frames."""

    def terms(self, q: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
        """Return M, V and G at ``q``."""

    def links_moved_by(self, joints: Collection[str]) -> list[str]:
        """Return the link that each of these joints carries, if it has one."""

    def as_tree(self, refusal: str) -> Tree:
        """Return the tree of links, or raise an InputError with this text if there is none."""

    def to_data(self) -> dict[str, Any]:
        """Return what a controller file stores in its ``model``."""
