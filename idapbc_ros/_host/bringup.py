"""A gentle shake of each motor, to find the signs that disagree with the model."""

from __future__ import annotations

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._law.design import Design

# Push, pull, pull, push: the robot ends where it began. Each second round is reversed, which
# cancels drift and steady acceleration from the measurement.
_ROUND = (1, -1, -1, 1)
_ROUNDS = (1, -1, -1, 1)
_PULSES = len(_ROUND) * len(_ROUNDS)
_LEAST_RESPONSE = 0.2


class SignCheck:
    """Call ``step`` with each state until ``result`` is set."""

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
        self._efforts = self._expected = np.zeros(0)
        self.result, self.passed = "", False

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
            self.result = f"bring-up check stopped: '{plant.joints[far.argmax()]}' moved too far"
        elif pulse >= _PULSES * plant.m:
            self._conclude()
        if self.result:
            return None
        motor, within = divmod(pulse, _PULSES)
        effort = np.zeros(plant.m)
        effort[motor] = self._efforts[motor] * _ROUNDS[within // 4] * _ROUND[within % 4]
        return list(np.clip(effort, *plant.effort_limits).tolist())

    def _plan(self, here: Array) -> None:
        plant = self._plant
        mass, _, inputs = graphs.numbers(plant.terms, here - plant.equilibrium)
        travel = np.linalg.solve(mass, inputs) * self._pulse**2
        gentle = self._share / np.abs(travel / self._reach[:, None]).max(axis=0)
        self._efforts = np.minimum(self._share * np.abs(plant.effort_limits).min(axis=0), gentle)
        self._expected = travel * self._efforts / self._reach[:, None]

    def _conclude(self) -> None:
        plant, marks = self._plant, np.array(self._marks) / self._reach
        swings = marks[2::4] - (marks[:-1:4] + marks[4::4]) / 2
        measured = np.einsum("krn,r->nk", swings.reshape(plant.m, -1, plant.n), _ROUNDS) / len(
            _ROUNDS
        )
        # The agreement is (joint's sign) × (motor's sign) × a positive weight.
        agreement = measured * self._expected
        motors = np.sign(np.linalg.svd(agreement)[2][0])
        ratios = agreement @ motors / ((self._expected**2).sum(axis=1) + 1e-300)
        still = (np.abs(ratios) < _LEAST_RESPONSE) | (np.abs(self._expected).max(axis=1) < 1e-6)
        if still.any():
            self.result = (
                f"bring-up check undecided: '{plant.joints[still.argmax()]}' hardly moved; "
                "check its sensor and the motor, or raise check_effort"
            )
            return
        signs = np.append(np.sign(ratios), motors)
        # Reversing every sign fits as well, so blame the fewest.
        wrong = signs < 0 if signs.sum() >= 0 else signs > 0
        names = [f"joints.{n}.sign" for n in plant.joints] + [
            f"motors.{n}.sign" for n in plant.inputs
        ]
        self.passed = not wrong.any()
        self.result = "bring-up check passed: every joint moves as the model expects"
        if not self.passed:
            self.result = "bring-up check failed: reverse " + ", ".join(np.array(names)[wrong])
            if signs.sum() == 0:
                self.result += ", or else " + ", ".join(np.array(names)[~wrong])
