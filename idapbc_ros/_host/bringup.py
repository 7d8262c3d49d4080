"""A gentle shake of each motor, to find the zeros, signs and scales that the model denies."""

from __future__ import annotations

from abc import ABC, abstractmethod

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._law.design import Design

# Push, pull, pull, push: the robot ends where it began. Each second round is reversed, which
# cancels drift and steady acceleration from the measurement.
_ROUND = (1, -1, -1, 1)
_ROUNDS = (1, -1, -1, 1)
_PULSES = len(_ROUND) * len(_ROUNDS)
_LEAST_RESPONSE = 0.1
# A response may be this many times the model's, or as much less, since masses are rough.
_MOST_FACTOR = 2.2
# A joint without a motor may rest this many radians from where the model hangs.
_MOST_ASKEW = 0.25


class Check(ABC):
    """Call ``step`` with each state until ``result`` is set. ``request`` is for the user."""

    result, passed, request = "", False, ""

    def suspicion(self) -> str:
        """Return what to add to the reason, if the step has tripped on a reading."""
        return ""

    @abstractmethod
    def step(self, position: list[float], elapsed: float) -> list[float] | None:
        """Return the effort to apply, or None once the check is over."""


class SignCheck(Check):
    """For a robot that hangs from a fixed base."""

    def __init__(self, design: Design, share: float) -> None:
        self._plant, self._share = design.plant, share
        self._reach = np.minimum(
            design.envelope[: design.plant.n], np.where(design.plant.angular, 1.0, np.inf)
        )
        linear = design.plant.linearisation
        own = np.sqrt(
            np.abs(np.linalg.eigvals(np.linalg.solve(linear.mass, linear.stiffness))).max()
        )
        self._pulse = max(0.4 / max(own, 2.0), 5 / design.rate)
        self._marks: list[Array] = []
        self._time = 0.0
        self._efforts = np.zeros(0)
        q = ca.SX.sym("q", design.plant.n)
        self._potential = graphs.function([q], [design.plant.energy_terms(q)[1]])

    def step(self, position: list[float], elapsed: float) -> list[float] | None:
        """Return the effort to apply, or None once the check is over."""
        plant, here = self._plant, np.array(position)
        if not self._marks:
            self._plan(here)
        else:
            self._time += elapsed
        pulse = int(self._time / self._pulse + 1e-9)
        while len(self._marks) <= min(pulse, _PULSES * plant.m):
            self._marks.append(here)
        if (far := np.abs(here - self._marks[0]) > self._reach).any():
            self.result = (
                f"bring-up check stopped: '{plant.joints[far.argmax()]}' moved too far; "
                "it was not at rest, or its scale or a motor's is far too large"
            )
        elif pulse >= _PULSES * plant.m:
            self._conclude()
        if self.result:
            return None
        motor, within = divmod(pulse, _PULSES)
        effort = np.zeros(plant.m)
        effort[motor] = self._efforts[motor] * _ROUNDS[within // 4] * _ROUND[within % 4]
        return list(np.clip(effort, *plant.effort_limits).tolist())

    def _travel(self, pose: Array) -> Array:
        """Return how far a unit of each effort takes each joint in two pulses, in reaches."""
        mass, _, inputs = graphs.numbers(self._plant.terms, pose - self._plant.equilibrium)
        return np.asarray(np.linalg.solve(mass, inputs) * self._pulse**2 / self._reach[:, None])

    def _plan(self, here: Array) -> None:
        gentle = self._share / np.abs(self._travel(here)).max(axis=0)
        limits = np.abs(self._plant.effort_limits).min(axis=0)
        self._efforts = np.minimum(self._share * limits, gentle)

    def _zero_error(self, pose: Array) -> Array:
        """Return the one turn that best makes the model hang, if a passive joint does not."""
        plant, angles = self._plant, np.linspace(-np.pi, np.pi, 629)
        best: dict[int, tuple[float, float]] = {}
        for i in np.flatnonzero(plant.swinging).tolist():
            heights = graphs.rows(self._potential, pose - np.outer(angles, np.eye(plant.n)[i]))[0]
            lowest = np.flatnonzero(
                heights <= heights.min() + 1e-6 * np.ptp(heights) + plant.round_off
            )
            best[i] = heights.min(), angles[lowest[np.abs(angles[lowest]).argmin()]]
        if all(abs(angle) < _MOST_ASKEW or plant.driven[i] for i, (_, angle) in best.items()):
            return np.zeros(plant.n)
        joint = min(best, key=lambda i: best[i][0])
        return np.asarray(np.eye(plant.n)[joint] * best[joint][1])

    def _conclude(self) -> None:
        plant, marks = self._plant, np.array(self._marks)
        error = self._zero_error(marks.mean(axis=0))
        faults = [
            f"'{plant.joints[i]}' does not hang where the model does, so unless it was held, "
            f"add {-error[i]:.2f} to joints.{plant.joints[i]}.offset"
            for i in np.flatnonzero(error)
        ]
        expected = self._travel(marks.mean(axis=0) - error) * self._efforts
        swings = (marks[2::4] - (marks[:-1:4] + marks[4::4]) / 2) / self._reach
        measured = np.einsum("krn,r->nk", swings.reshape(plant.m, -1, plant.n), _ROUNDS)
        # The agreement is (joint's sign) × (motor's sign) × a positive weight.
        agreement = measured / len(_ROUNDS) * expected
        motors = np.sign(np.linalg.svd(agreement)[2][0])
        ratios = agreement @ motors / ((expected**2).sum(axis=1) + 1e-300)
        still = (np.abs(ratios) < _LEAST_RESPONSE) | (np.abs(expected).max(axis=1) < 1e-6)
        if still.any() and not faults:
            self.result = (
                f"bring-up check undecided: '{plant.joints[still.argmax()]}' hardly moved; "
                "check its sensor and the motor, or raise check_effort"
            )
            return
        if not still.any():
            faults += self._wrong_signs(np.append(np.sign(ratios), motors))
            strengths = np.abs(agreement).sum(axis=0) / (expected**2).sum(axis=0)
            faults += self._wrong_scales(np.abs(ratios), strengths)
        self.passed = not faults
        self.result = "bring-up check passed: every joint moves as the model expects"
        if faults:
            self.result = "bring-up check failed: " + "; and ".join(faults)

    def _wrong_signs(self, signs: Array) -> list[str]:
        # Reversing every sign fits as well, so blame the fewest.
        wrong = signs < 0 if signs.sum() >= 0 else signs > 0
        joints = [f"joints.{name}.sign" for name in self._plant.joints]
        names = np.array([*joints, *(f"motors.{name}.sign" for name in self._plant.inputs)])
        others = ", or else " + ", ".join(names[~wrong]) if signs.sum() == 0 else ""
        return [f"reverse {', '.join(names[wrong])}{others}"] if wrong.any() else []

    def _wrong_scales(self, ratios: Array, strengths: Array) -> list[str]:
        """One joint out of step with the others has a wrong scale. If all are, a motor has."""
        plant = self._plant
        if ratios.max() > _MOST_FACTOR * ratios.min():
            name = plant.joints[(i := int(np.abs(np.log(ratios)).argmax()))]
            return [
                f"'{name}' reads {ratios[i]:.2g} times the motion that the model expects, so check "
                f"joints.{name}.scale, and the description's sizes"
            ]
        return [
            f"the motor '{name}' moves the robot {strength:.2g} times as far as the model expects, "
            f"so check motors.{name}.scale, and the description's masses"
            + (" and friction" if strength < 1 else "")
            for name, strength in zip(plant.inputs, strengths, strict=True)
            if not 1 / _MOST_FACTOR < strength < _MOST_FACTOR
        ]
