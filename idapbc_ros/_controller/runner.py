"""The control step as users hold it."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from idapbc_ros._arrays import Array
from idapbc_ros._controller import pickling
from idapbc_ros._errors import InputError
from idapbc_ros._host.machine import Machine
from idapbc_ros._host.snapshot import Snapshot
from idapbc_ros._step.blueprint import Blueprint


class Runner:
    """All that the node does, without ROS. ``Controller.start`` makes one.

    It has memory, so each robot needs its own, and only one thread may use it at a time.
    ``copy.copy``, ``copy.deepcopy`` and ``pickle`` each give an independent runner, which goes on
    from the same point. They raise ``InputError`` for one that has ``record`` set.
    """

    def __init__(self, machine: Machine) -> None:
        """Wrap a machine. Not for direct use."""
        self._machine, self._n = machine, machine.plant.n

    def __reduce__(self) -> pickling.Recipe:
        return pickling.recipe(_restored, self._machine.blueprint, self._machine.snapshot())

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
            raise self._refusal(machine.plant.joints) from error
        return machine.command.copy()

    def step_imu(
        self, q: ArrayLike, qd: ArrayLike | None, imu: ArrayLike | None, dt: float
    ) -> Array:
        """Like ``step``, from the encoders and the IMU of a robot that has one.

        Args:
            q: The readings of the controller's ``encoders``.
            qd: Their velocities, or None.
            imu: Ten numbers: the quaternion (x, y, z, w) or four zeros, the gyro in rad/s and the
                accelerometer in m/s². None means that no new reading has come.
            dt: Seconds since the last step.

        Raises:
            InputError: The spec has no IMU, or an argument has the wrong shape or type.
        """
        machine, names = self._machine, self._machine.plant.encoders
        if not machine.plant.hardware.imu:
            raise InputError("this controller's spec has neither 'imu' nor 'wheels'; call step")
        try:
            sizes = ((q, len(names)), (qd, len(names)), (imu, 10))
            if q is None or any(x is not None and np.shape(x) != (size,) for x, size in sizes):
                raise ValueError("wrong length")
            if imu is not None:
                machine.take_imu(imu)
            machine.sense(q, math.nan if qd is None else qd, dt, dt)
        except (TypeError, ValueError) as error:
            raise self._refusal(names, "imu must have shape (10,), ") from error
        return machine.command.copy()

    def _refusal(self, names: list[str], more: str = "") -> InputError:
        problem = (
            f"q and qd must have shape ({len(names)},), for the joints {', '.join(names)}, "
            f"{more}and dt must be a number"
        )
        self._machine.fault(problem)
        return InputError(problem)

    def move(self, positions: Mapping[str, float]) -> None:
        """Go quickly to the nearest equilibrium that has these joints at these positions.

        Raises:
            InputError: The law can hold no such equilibrium. Nothing is changed.
        """
        self._machine.orders.aim(positions, brisk=True)

    def follow(self, times: ArrayLike, positions: Mapping[str, ArrayLike]) -> None:
        """Follow a path of equilibria. The robot leans so that what it carries keeps to the path.

        Args:
            times: Seconds from now, rising.
            positions: For some joints, a position at each time.

        Raises:
            InputError: The path is malformed, or the robot cannot keep it. Nothing is changed.
        """
        self._machine.orders.follow(times, positions)

    def go(self, name: str) -> None:
        """Go to one of the spec's ``poses``, or ``home``.

        Raises:
            InputError: There is no such pose, or it takes a swing and ``swing_up`` is off.
        """
        self._machine.orders.go(name)

    def stop(self) -> None:
        """End a move or a path as soon as the limits allow, and balance there."""
        self._machine.orders.stop()

    @property
    def moving(self) -> bool:
        """Whether a move, a path or a change of pose is under way."""
        return self._machine.orders.moving

    @property
    def state(self) -> tuple[Array, Array]:
        """The estimated (q, q̇)."""
        values = self._machine.values
        return values["position"] + values["origin"], values["velocity"].copy()

    @property
    def last_trip(self) -> str:
        """The reason for the last trip. It is empty if there has been none."""
        return self._machine.last_trip

    def drive(self, speed: float, turn_rate: float) -> None:
        """Ask a robot on wheels for m/s forward and rad/s to the left, as ``cmd_vel`` does.

        Raises:
            InputError: The robot has no wheels.
        """
        self._machine.steer(speed, turn_rate)

    @property
    def odometry(self) -> Array:
        """x, y and yaw of a robot on wheels, from where it started. Any other stays at zero."""
        return np.array(self._machine.values.get("odometry", np.zeros(3)))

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
        """Clear a trip, and with it all that the estimator has learnt."""
        self._machine.reset()


def _restored(blueprint: Blueprint, snapshot: Snapshot) -> Runner:
    return Runner(Machine.restored(blueprint, snapshot))
