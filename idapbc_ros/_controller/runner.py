"""The control step as users hold it."""

from __future__ import annotations

import math

from numpy.typing import ArrayLike

from idapbc_ros._arrays import Array
from idapbc_ros._errors import InputError
from idapbc_ros._runtime.causes import Mode
from idapbc_ros._runtime.machine import Machine


class Runner:
    """All that the node does, without ROS. ``Controller.start`` makes one.

    It has memory, so each robot needs its own, and only one thread may use it at a time.
    """

    def __init__(self, machine: Machine) -> None:
        """Wrap a machine. Not for direct use."""
        self._machine, self._n = machine, machine.plant.n

    def step(self, q: ArrayLike, qd: ArrayLike | None, dt: float) -> Array:
        """Return the command for each drive, in its own units.

        Args:
            q: The sensors' readings, of shape (n,).
            qd: Their velocities. Where it is None or NaN, they are estimated.
            dt: Seconds since the last step.

        Raises:
            InputError: An argument has the wrong shape or type. The runner lets go first.
        """
        machine = self._machine
        try:
            if len(q) != self._n or (qd is not None and len(qd) != self._n):  # type: ignore[arg-type]
                raise ValueError("wrong length")
            machine.step(q, math.nan if qd is None else qd, dt, dt)
        except (TypeError, ValueError) as error:
            problem = (
                f"q and qd must have shape ({self._n},), for the joints "
                f"{', '.join(machine.plant.joints)}, and dt must be a number"
            )
            machine.fault(problem)
            raise InputError(problem) from error
        return machine.command.copy()

    @property
    def mode(self) -> str:
        """``waiting``, ``swinging``, ``engaged``, ``latched`` and so on, as in the diagnostics."""
        return self._machine.mode_name

    @property
    def reason(self) -> str:
        """Why the runner is in its mode."""
        return self._machine.reason

    @property
    def trim(self) -> dict[str, float]:
        """What trim has found: ``offset:JOINT`` is reading − truth, ``load:INPUT`` an effort."""
        return self._machine.trim

    def rest(self) -> None:
        """Have the coming steps bring the robot down gently, and then latch.

        Raises:
            InputError: The controller has no swing-up, and so no way down.
        """
        self._machine.rest()

    def reset(self) -> None:
        """Clear a latched trip."""
        if self._machine.mode is Mode.LATCHED:
            self._machine.reset()
