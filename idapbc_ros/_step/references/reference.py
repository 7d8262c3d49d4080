"""What the step asks of every kind of reference."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import casadi as ca

from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.core import Core
from idapbc_ros._step.references.handover import Handover
from idapbc_ros._step.safety.braking import Brakes
from idapbc_ros._step.safety.engaging import Engaging
from idapbc_ros._step.safety.monitor import Monitor
from idapbc_ros._step.sensing.sensor_check import SensorCheck
from idapbc_ros._step.transitions import Mode


@dataclass(frozen=True)
class Shared:
    """What all references of one step share."""

    core: Core
    engaging: Engaging
    sensor_check: SensorCheck
    brakes: Brakes
    handover: Handover
    monitors: tuple[Monitor, ...]


class Reference(StepStage, ABC):
    """Says where the robot should be, and which law keeps it there.

    While the mode is one of ``leads_in``, the step calls ``advance``, ``apply_law`` and ``review``.
    It tells every reference of the other events, which a kind may ignore.

    Attributes:
        feeds_forward: Whether it sets the setpoint's velocity, lean and effort.
        can_rest: Whether it can bring the robot down.
    """

    leads_in: ClassVar[tuple[Mode, ...]]
    feeds_forward: ClassVar[bool] = False
    can_rest: ClassVar[bool] = False

    def __init__(self, context: Context, shared: Shared, name: str) -> None:
        super().__init__(context, name)
        self.core = shared.core
        self.shared = shared

    @abstractmethod
    def advance(self) -> None:
        """Move q*, q̇* and u* on by one step."""

    @abstractmethod
    def apply_law(self) -> None:
        """Ask the drives for the effort that follows them."""

    def review(self) -> None:
        """Hand over, give up or finish, if it is time to."""

    def recovers(self) -> ca.SX:
        """Return whether it would pick up the robot at once after a fall, so none need brake."""
        return ca.SX(0)

    def move_origin(self, shift: ca.SX) -> None:
        """Take ``shift`` off the positions that it remembers."""

    def on_state(self) -> None:
        """A usable state has come, in any mode."""

    def on_waiting(self) -> None:
        """The step is waiting, and this state will not do to engage on."""

    def on_engaging(self) -> None:
        """The step has been waiting, and now engages."""

    def on_balanced(self) -> None:
        """The step has been engaged for one more state."""

    def on_inspect(self) -> None:
        """Somebody is about to read the status."""

    def on_rest(self) -> None:
        """The robot is asked to come down."""

    def on_fault(self) -> None:
        """No earlier state or order can be trusted."""

    def on_reset(self) -> None:
        """All starts again."""
