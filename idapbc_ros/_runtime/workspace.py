"""Where the controller may engage, where it must let go, and where its target is."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from idapbc_ros._controller.controller import Controller
from idapbc_ros._errors import InputError
from idapbc_ros._runtime.sensors import Sensors

_TURN = 2 * math.pi


class Workspace:
    """The checks on a state, measured from a target that moves at a limited rate."""

    def __init__(self, controller: Controller, settings: Mapping[str, Any]) -> None:
        design = controller._blueprint.design
        self._controller, self._plant = controller, design.plant
        plant, n = design.plant, design.plant.n
        self._rest, self._envelope = plant.equilibrium.tolist(), design.envelope.tolist()
        self._wrapped = design.wrapped.tolist()
        # A passive angle has fallen well before it hangs. A driven one may swing wider to recover.
        passive = np.clip(2 * design.envelope[:n], np.pi / 2, 0.7 * np.pi)
        angle = np.where(plant.driven | plant.cyclic, 0.9 * np.pi, passive)
        self._fall = np.where(design.wrapped, angle, design.bounds[:n]).tolist()
        room = np.nan_to_num(plant.equilibrium - plant.joint_limits, posinf=0, neginf=0)
        self._stop = (plant.joint_limits + settings["limit_margin"] * room).T.tolist()
        self._start = (plant.joint_limits + 2 * settings["limit_margin"] * room).T.tolist()
        self._endless = (plant.angular & np.isinf(plant.joint_limits).all(axis=0)).tolist()
        self._speeds = (settings["target_speed"] * design.envelope[n:]).tolist()
        self._level = (
            controller._blueprint.findings.safe_level
            if settings["engage"] == "safe_region"
            else None
        )
        if settings["engage"] == "safe_region" and self._level is None:
            raise InputError("engage is safe_region, but this controller file has no safe region")
        self.target, self.reference = list(self._rest), list(self._rest)
        for name in plant.joints:
            self.aim(name, settings[f"joints.{name}.target"])

    def check_target(self, joint: str, position: float) -> None:
        """Refuse a target that is no equilibrium of the same law, or too near a limit."""
        index = self._plant.joints.index(joint)
        lower, upper = self._start[index]
        if not self._plant.cyclic[index] and not abs(position - self._rest[index]) <= 1e-9:
            free = [
                name for name, c in zip(self._plant.joints, self._plant.cyclic, strict=True) if c
            ]
            raise InputError(
                f"the target of '{joint}' cannot move, because the dynamics depend on it. "
                f"Those that can: {', '.join(free) or 'none'}"
            )
        if not (lower <= position <= upper and math.isfinite(position)):
            raise InputError(f"the target of '{joint}' must be from {lower:g} to {upper:g}")

    def aim(self, joint: str, position: float) -> None:
        """Set where one joint should go."""
        self.check_target(joint, position)
        self.target[self._plant.joints.index(joint)] = position

    def advance(self, elapsed: float) -> None:
        """Move the reference toward the target."""
        if self.reference != self.target:
            for i, (now, goal) in enumerate(zip(self.reference, self.target, strict=True)):
                step = self._speeds[i] * elapsed
                self.reference[i] = min(max(goal, now - step), now + step)

    def shifted(self, position: list[float]) -> list[float]:
        """Return the position as the law should see it."""
        if self.reference == self._rest:
            return position
        return [
            q - now + rest
            for q, now, rest in zip(position, self.reference, self._rest, strict=True)
        ]

    def near_limit(self, position: list[float], engaging: bool = False) -> str:
        """Return a reason if a joint is near one of its limits."""
        for i, (lower, upper) in enumerate(self._start if engaging else self._stop):
            if not lower <= position[i] <= upper:
                return f"'{self._plant.joints[i]}' is near its joint limit, at {position[i]:.4g}"
        return ""

    def fallen(self, position: list[float]) -> str:
        """Return a reason if the controller must let go."""
        for i, bound in enumerate(self._fall):
            if abs(error := self._error(position, i)) > bound:
                return f"the robot fell: '{self._plant.joints[i]}' is {error:.3g} from its target"
        return self.near_limit(position)

    def _error(self, position: list[float], index: int) -> float:
        error = position[index] - self.reference[index]
        return math.remainder(error, _TURN) if self._wrapped[index] else error

    def recentre(self, sensors: Sensors) -> None:
        """Drop the whole turns that an angle has gathered while nothing was controlling it."""
        for i, position in enumerate(sensors.position):
            lower, upper = self._plant.joint_limits[:, i]
            far = self._endless[i] and abs(position - self.reference[i]) > self._envelope[i]
            if far or (self._plant.angular[i] and not lower <= position <= upper):
                sensors.drop_turns(i, self.reference[i])

    def refusal(self, position: list[float], velocity: list[float]) -> str:
        """Return a reason if the controller may not engage here."""
        errors = [self._error(position, i) for i in range(len(position))]
        outside = self._outside(errors + velocity) if self._level is None else ""
        reason = outside or self.fallen(position) or self.near_limit(position, engaging=True)
        if reason or self._level is None:
            return reason
        # Ĥ may be low in far places too, so it must also rise all the way here.
        level = -math.inf
        for share in np.linspace(0.125, 1, 8):
            q, qd = self._rest + share * np.array(errors), share * np.array(velocity)
            below, level = level, self._controller.energy(q, qd)
            if not (below - 1e-12 <= level <= self._level and self._controller.in_domain(q)):
                return "the state is outside the safe region"
        return ""

    def _outside(self, state: list[float]) -> str:
        n = self._plant.n
        for i, (value, bound) in enumerate(zip(state, self._envelope, strict=True)):
            if abs(value) > bound:
                what = "position" if i < n else "velocity"
                return (
                    f"the {what} of '{self._plant.joints[i % n]}' is outside the envelope: "
                    f"{value:.3g} against {bound:.3g}"
                )
        return ""
