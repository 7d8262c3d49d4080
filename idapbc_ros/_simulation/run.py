"""A run of the control step on a simulated rig, and its record."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._host.machine import Machine
from idapbc_ros._law.design import TURN, Design, within_half_a_turn
from idapbc_ros._moving.atlas import atlas_for
from idapbc_ros._plant import drives
from idapbc_ros._plant.plant import HOME
from idapbc_ros._simulation.closed_loop import PATIENCE
from idapbc_ros._simulation.errands import LINGER, LONGEST_ERRAND, Errand, Errands
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.physics import Liftable
from idapbc_ros._simulation.rig import Rig
from idapbc_ros._simulation.simulated_drives import effort_limit
from idapbc_ros._simulation.transit import Bursts
from idapbc_ros._step import settings
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.parameter import resolve
from idapbc_ros._step.transitions import Mode

# A run counts as balanced if its last fifth stays within this share of the envelope.
BALANCED = 0.05
_FLAT, _ARRIVED = 0.02, 0.01
_FELL = "the robot fell"


def hangs(design: Design, pose: str = HOME) -> bool:
    """Say whether the robot would swing about a pose, as a crane does, and so is not balanced."""
    return atlas_for(design).sheets[design.family_of(pose)].swings_back


@dataclass(frozen=True, eq=False)
class Run:
    """True states and efforts, one row for each control period.

    ``failure`` says what went wrong and when, and is empty if nothing did. ``modes`` has the step's
    mode for each row where that is known, and ``pushed`` is the time of a push. ``slip`` is how
    far the robot is from where its wheels say. No controller can know that, so ``target`` has it,
    as it has the lean that a load or a slope needs.
    ``moving`` says for each row whether an order was under way, and ``errands`` when each began.
    Where the law may hold another pose than the equilibrium, ``courses`` has that pose for each
    row, and ``energies`` has Ĥ about it. ``first_pose`` is the one to hold until an errand names
    another.
    """

    design: Design
    states: Array
    efforts: Array
    failure: str
    target: Array | None = None
    trim: dict[str, float] = field(default_factory=dict)
    modes: list[Mode] = field(default_factory=list)
    pushed: float | None = None
    slip: Array | None = None
    moving: list[bool] = field(default_factory=list)
    errands: list[tuple[float, Errand]] = field(default_factory=list)
    energies: Array | None = None
    courses: Array | None = None
    first_pose: str = HOME

    @property
    def hangs(self) -> bool:
        """Whether the robot hangs in the last pose that it was asked for."""
        poses = [errand for _, errand in self.errands if isinstance(errand, str)]
        return hangs(self.design, poses[-1] if poses else self.first_pose)

    @property
    def fell(self) -> bool:
        """Whether the run failed."""
        return bool(self.failure)

    @property
    def times(self) -> Array:
        """The time of each row."""
        return np.arange(len(self.states)) / self.design.rate

    @cached_property
    def _home(self) -> Array:
        """The positions to which the controller steers: its target, and the turns that it dropped.

        An angle that counts its turns, such as a reaction wheel's, counts them afresh whenever the
        controller takes over. The states do not show how many were dropped. So if the robot started
        outside the envelope or has been down, and did not fail, home is the turn nearest its end.
        """
        design, plant = self.design, self.design.plant
        target = plant.equilibrium if self.target is None else self.target
        offsets = self.states.copy()
        offsets[:, : plant.n] -= target
        turns = TURN * np.round(offsets[:, : plant.n] / TURN)
        offsets[:, : plant.n] -= np.where(design.wrapped, turns, 0.0)
        outside = np.abs(offsets) > design.envelope
        started_outside = outside[:1].any()
        was_down = outside[:, np.flatnonzero(design.wrapped)].any()
        if self.fell or not (started_outside or was_down):
            return target
        counts_turns = plant.angular & ~design.wrapped & ~plant.limited
        return np.asarray(target + np.where(counts_turns, turns[-1], 0.0))

    @cached_property
    def errors(self) -> Array:
        """The states measured from the target, without the turns that do not count, or drift."""
        errors, n = self.states.copy(), self.design.plant.n
        errors[:, :n] = within_half_a_turn(errors[:, :n] - self._home, self.design.wrapped)
        return np.asarray(errors @ self.design.plant.linearisation.regulated.T)

    @property
    def _end(self) -> slice:
        """The last fifth of the rows, but no more than half of those after the last order."""
        moved = np.flatnonzero(self.moving).max(initial=0)
        return slice(max(4 * len(self.states) // 5, (moved + len(self.states)) // 2), None)

    @property
    def final_error(self) -> float:
        """The largest share of the envelope that any coordinate reaches in the last fifth."""
        return float(np.abs(self.errors[self._end] / self.design.envelope).max())

    @property
    def final_effort(self) -> float:
        """The largest rms of any input's effort in the last fifth, as a share of its limit."""
        efforts = self.efforts[self._end]
        return float((np.sqrt(np.mean(efforts**2, axis=0)) / effort_limit(self.design)).max())

    @property
    def lively(self) -> int:
        """The number of rows before the flat tail, with a little of that tail."""
        sizes = np.abs(self.errors / self.design.envelope).max(axis=1)
        moving = np.flatnonzero(sizes >= _FLAT * min(sizes.max(), 1))
        return min(len(sizes), int(1.15 * moving.max(initial=0)) + 2)

    def outcome(self) -> str:
        """Say in a line how the run ended."""
        if self.fell:
            return self.failure
        if self.final_error < BALANCED:
            state = "settled" if self.hangs else "balanced"
        else:
            state = "under control, but not settled" if self.hangs else "still up, but not settled"
        return (
            f"{state}: within {self.final_error:.2%} of the envelope after {self.times[-1]:.1f} s"
        )

    def remarks(self) -> list[str]:
        """Say what trim found, and which joints ran faster than their description allows."""
        plant, found = self.design.plant, (f"{name} {x:.3g}" for name, x in self.trim.items())
        peaks = np.abs(self.states[:, plant.n :] @ plant.gearing.T).max(axis=0, initial=0)
        changes = enumerate(zip(self.modes, self.modes[1:], strict=False))
        ups = [
            f"{self.times[i + 1]:.2f} s" for i, x in changes if x == (Mode.SWINGING, Mode.ENGAGED)
        ]
        remarks = []
        if ups and not self.errands:
            remarks.append(f"swung up, and handed over to the balancing law at {', '.join(ups)}")
        if self.trim:
            remarks.append(f"trim found {', '.join(found)}")
        warnings = [f"warning: {text}" for text in drives.too_fast(plant, peaks)]
        return remarks + self._errand_remarks() + self._slipping() + warnings

    def arrival(self, begun: float, ended: float = np.inf) -> float | None:
        """Return the seconds from an order until the robot stays at its target, if it does.

        A joint that travels must be within 1% of its way. Any other must be within 0.01 rad, or for
        a slide 1% of its envelope.
        """
        plant, times = self.design.plant, self.times + 0.5 / self.design.rate
        rows = (begun <= times) & (times < ended)
        errors = np.abs(self.errors[rows, : plant.n])
        still = np.where(plant.revolute, _ARRIVED, _ARRIVED * self.design.envelope[: plant.n])
        allowed = np.where(errors[0] > 3 * still, _ARRIVED * errors[0], still)
        away = np.flatnonzero((errors > allowed).any(axis=1)).max(initial=-1) + 1
        return float(away / self.design.rate) if away < len(errors) else None

    def _errand_remarks(self) -> list[str]:
        remarks, ends = [], [*(time for time, _ in self.errands[1:]), np.inf]
        for (begun, errand), ended in zip(self.errands, ends, strict=False):
            if not isinstance(errand, str):
                errand = "{" + ", ".join(f"{name}: {x:g}" for name, x in errand.items()) + "}"
            seconds = self.arrival(begun, ended)
            took = "not yet within 1%" if seconds is None else f"within 1% after {seconds:.2f} s"
            remarks.append(f"to {errand}, from {begun:.1f} s: {took}")
        return remarks

    def _slipping(self) -> list[str]:
        plant = self.design.plant
        if self.slip is None or (np.abs(self.slip) < 0.01 * self.design.envelope[: plant.n]).all():
            return []
        units = np.where(plant.revolute, "rad", "m")
        sizes = [f"{abs(self.slip[i]):.2g} {units[i]}" for i in np.flatnonzero(plant.base.on_floor)]
        return [f"the tyres' slip moved the target by {' and '.join(sizes)}"]

    def energy(self, blueprint: Blueprint) -> Array:
        """Return Ĥ along the run."""
        if self.energies is not None:
            return self.energies
        position, velocity = np.hsplit(self.states, 2)
        moved = self._home - self.design.plant.equilibrium
        return blueprint.law.value("energy", position - moved, velocity)[:, 0]

    def to_csv(self, blueprint: Blueprint) -> str:
        """Return the run as a table."""
        plant, text = self.design.plant, io.StringIO()
        columns = [f"{kind}:{name}" for kind in ("position", "velocity") for name in plant.joints]
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["time", *columns, *(f"effort:{name}" for name in plant.inputs), "energy"])
        table = np.column_stack([self.times, self.states, self.efforts, self.energy(blueprint)])
        writer.writerows([f"{value:.9g}" for value in row] for row in table)
        return text.getvalue()


def simulate(
    blueprint: Blueprint,
    start: Array,
    seconds: float,
    flaws: Flaws,
    parameters: Mapping[str, Any] | None = None,
    velocities: bool = True,
    orientation: bool = True,
    drive: Sequence[float] = (),
    errands: Sequence[Errand] = (),
    linger: float = np.inf,
) -> Run:
    """Run the step on the rig, until the time is up or it has failed and stopped braking.

    ``drive`` is a speed and a turn rate, which are commanded for the first half of the time. The
    ``errands`` are run in turn, and the run ends ``linger`` seconds after the last.
    """
    design, period = blueprint.design, 1 / blueprint.design.rate
    # Simulated states are never late, however low the rate.
    timeout = min(max(resolve(settings.GENERAL, {})["state_timeout"], 3 * period), 3600)
    machine = Machine(blueprint, {"state_timeout": timeout, **(parameters or {})})
    rig, states, efforts, modes = Rig(design, start, flaws), [], [], []
    targets: list[Array] = []
    failure, refusal, swings = "", "", machine.settings["swing_up"]
    bursts: Bursts[tuple[Array, Array, Array | None]] = Bursts(flaws.burst, design.rate)
    pose = machine.settings["pose"]
    runner, values = Errands(machine, errands), machine.values
    elsewhere = bool(errands) or bool((values["joint_target"] != design.plant.equilibrium).any())
    moving, energies, courses = [], [], []
    for count in range(round(seconds * design.rate) + 1):
        if errands and runner.attend(count * period) >= linger:
            break
        if drive and count * period < seconds / 2:
            machine.steer(*drive)
        arrivals = bursts.arrivals(rig.read())
        for (position, speed, imu), dt in arrivals:
            if imu is not None:
                machine.take_imu(np.append(imu[:4] * orientation, imu[4:]))
            machine.sense(position, speed if velocities else np.nan, dt, min(dt, period))
        if not arrivals:
            machine.wait(period)
        states.append(rig.physics.state)
        efforts.append(rig.advance(machine.command))
        modes.append(machine.mode)
        targets.append(values["joint_target"] + values["origin"])
        if elsewhere:
            moving.append(machine.orders.moving)
            energies.append(machine.inspect()[0])
            rig.held = values["setpoint"] + values["origin"]
            courses.append(rig.held)
        refusal = machine.reason if count <= PATIENCE else refusal
        over = machine.mode is Mode.LATCHED if swings else machine.count("trips") > 0
        if not failure and ((cause := rig.failure(swings)) or over):
            cause = cause or _FELL
            if cause == _FELL and not swings and hangs(design, pose):
                cause = "the robot strayed from its target"
            failure = f"{cause} after {count * period:.2f} s"
            if over:
                why = machine.reason if swings else machine.last_trip
                failure += f" (the controller let go: {why})"
        if failure and machine.mode is not Mode.BRAKING:
            break
    if swings:
        if not failure and modes[-1] is not Mode.ENGAGED:
            failure = "the run ended before the robot was up"
    elif (
        Mode.ENGAGED not in modes and not machine.count("trips") and (failure or count >= PATIENCE)
    ):
        failure = f"{failure or 'the run ended'} (the controller never engaged: {refusal})"
    target, pushed = np.array(targets), flaws.push_time if flaws.push else None
    slip, n = None, design.plant.n
    if design.plant.base.mobile:
        slip = rig.physics.state[:n] - np.linalg.solve(design.plant.gearing, rig.physics.shafts[:n])
        target = target + slip + cast(Liftable, rig.physics).imbalance()
    record = np.array(states), np.array(efforts), failure, target, machine.trim, modes
    given = list(zip(runner.given, errands, strict=False))
    energies_about, held = (np.array(energies), np.array(courses)) if elsewhere else (None, None)
    return Run(design, *record, pushed, slip, moving, given, energies_about, held, pose)


def run_errands(
    blueprint: Blueprint,
    errands: Sequence[Errand],
    flaws: Flaws | None = None,
    linger: float = LINGER,
    start: Array | None = None,
) -> Run:
    """Run them with any swings that they take, by default from rest at the equilibrium."""
    swings = bool(blueprint.plan) and any(isinstance(errand, str) for errand in errands)
    start = np.zeros(2 * blueprint.design.plant.n) if start is None else start
    given = blueprint, start, LONGEST_ERRAND * len(errands), flaws or Flaws(), {"swing_up": swings}
    return simulate(*given, errands=errands, linger=linger)
