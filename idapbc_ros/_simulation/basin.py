"""Many runs of the control step at once, to measure which starts a controller catches."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs.batches import Batch
from idapbc_ros._law.design import Design
from idapbc_ros._law.law import Law
from idapbc_ros._simulation.closed_loop import ClosedLoop
from idapbc_ros._simulation.loop import Loop, lqr
from idapbc_ros._step import motion
from idapbc_ros._step.assembly import balancing_step
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.sensing.effort_history import delay_weights

SETTLED = 0.01


def without_dry_friction(design: Design) -> Design:
    """Dry friction keeps any controller from settling exactly, so basins leave it out."""
    if not design.plant.dry.any():
        return design
    return replace(design, plant=replace(design.plant, dry=0 * design.plant.dry), stiction=None)


def decay_time(design: Design) -> float:
    """Return the time constant of the linearised loop's slowest mode."""
    return 1 / max(-float(Loop.real(design.plant, design.linear.gain).poles().real.max()), 1e-9)


def horizon(design: Design) -> float:
    """Return the time allowed for a run: 20 s, or up to 120 s for a loop too slow for that."""
    return float(np.clip(5 * decay_time(design), 20, 120))


@dataclass(frozen=True)
class Outcomes:
    """For each start: whether it was caught and engaged, the steps it ran, and its last state."""

    caught: Array
    engaged: Array
    steps: Array
    ends: Array


class Runs:
    """The control step in closed loop with the plant's own equations, drives and delay.

    A run is caught once within ``settled`` of the envelope in every coordinate. It is lost when the
    step lets go or does not engage, when a wheel leaves the floor, or when its time is up.

    Args:
        law: The balancing law.
        weights: Its free symbols, if it has any.
        settled: The share of the envelope that counts as home.
        seconds: The time allowed; by default the ``horizon``.
        blueprint: The law's findings, for a value of ``engage`` other than ``envelope``.
        parameters: The node's parameters.
        delay: Seconds from a state to its effort, beyond those that the spec states.
    """

    def __init__(
        self,
        law: Law,
        weights: ca.SX | None = None,
        settled: float = SETTLED,
        seconds: float | None = None,
        blueprint: Blueprint | None = None,
        parameters: Mapping[str, Any] | None = None,
        delay: float = 0.0,
    ) -> None:
        design, plant, period = law.design, law.design.plant, 1 / law.design.rate
        self.most_steps = max(1, round((seconds or horizon(design)) / period))
        fixed = {"engage": "envelope", "state_timeout": 3600, "brake_time": 0, **(parameters or {})}
        step = balancing_step(law, blueprint, fixed, weights)
        moves = 1 + design.observed * (1 + len(delay_weights(plant.hardware.delay, period)[1]))
        self.operations = step.core.law.operations() + moves * motion.operations(design, period)
        self._batch = Batch(
            ClosedLoop(step, delay, settled, self.most_steps),
            "run_period",
            ("done", "engaged", "steps", "start"),
        )

    @property
    def native(self) -> bool:
        """Whether the runs are compiled."""
        return self._batch.native

    def __call__(
        self, starts: Array, weights: Array | None = None, mass_factor: float = 1.0
    ) -> Outcomes:
        """Run from each start, which is measured from the equilibrium."""
        values = {} if weights is None else {"weights": weights}
        table = self._batch(starts, mass_factor=mass_factor, **values)
        done, engaged, steps = table[:, :3].T
        return Outcomes(done > 0, engaged > 0, steps, table[:, 3:])


def caught(design: Design, starts: Array) -> Array:
    """Return whether a design catches each start."""
    return Runs(Law(without_dry_friction(design)))(starts).caught


def lqr_design(blueprint: Blueprint) -> Design:
    """Return plain LQR, for the same tolerances, in the form of a design that can be run."""
    design, findings = blueprint.design, blueprint.findings
    gain = design.linear.gain
    if blueprint.controllable and design.kind not in ("lqr", "corrected"):
        gain = lqr(design.plant.linearisation, np.array(findings.tolerances))[0]
    linear = replace(design.linear, gain=gain)
    return replace(design, kind="linear", linear=linear, weights={}, stiction=None, polynomial=None)
