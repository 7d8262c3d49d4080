"""The order of a calibration: hang, move each joint by hand, shake, and perhaps record."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._calibration import by_hand, readings
from idapbc_ros._calibration.bench import Bench, Link, Rows, State, User
from idapbc_ros._calibration.findings import Findings, Measured, Reckoning
from idapbc_ros._calibration.shaking import MOST, STRAYED, Follower, Motor, Shaker
from idapbc_ros._calibration.solving import Solution, solve
from idapbc_ros._diagnosis.departures import Departures
from idapbc_ros._diagnosis.slices import Trace
from idapbc_ros._errors import DesignError, InputError
from idapbc_ros._graphs import graphs
from idapbc_ros._host.health import needed_rate
from idapbc_ros._host.supervisor import Supervisor
from idapbc_ros._law.design import TURN
from idapbc_ros._link.starts import safe_and_limits
from idapbc_ros._planning.sizes import lowest_pose
from idapbc_ros._plant.plant import Plant
from idapbc_ros._step import settings
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.sensing.observer_design import typical_effort
from idapbc_ros._step.transitions import Mode

# The radians that a joint which hangs may swing from there.
_SWING = 1.5
_MOST_JOINTS = 8
_HANG = "Let the robot hang still, with each joint that has stops near its middle."


def require_calibratable(plant: Plant) -> None:
    """Refuse a robot that this cannot measure."""
    if plant.hardware.imu and not plant.base.mobile:
        raise InputError("calibrate needs an encoder on every joint, and this robot has an IMU")
    if len(plant.motors) < plant.m:
        raise InputError("calibrate needs each input to drive one joint, as a motor does")
    if plant.n > _MOST_JOINTS:
        raise InputError(f"calibrate takes at most {_MOST_JOINTS} joints, and this has {plant.n}")


def rates_remark(blueprint: Blueprint, rows: Rows) -> str:
    """Say how fast the states come, and whether that will do."""
    states, fresh = readings.rates(rows.time, rows.reading)
    text, needed = f"states come at {states:.0f} Hz", needed_rate(blueprint)
    if fresh < 0.8 * states:
        text += f", but new readings at {fresh:.0f} Hz"
    return text + (f"; this controller should have {needed:.0f} Hz" if fresh < needed else "")


def present_limit(blueprint: Blueprint, present: Mapping[str, Any], bench: Bench, j: int) -> float:
    """Return a drive's limit in its own units. With none, that is what the law would ask of it."""
    plant, limit = blueprint.design.plant, float(np.abs(bench.limits[:, j]).min())
    if np.isfinite(plant.effort_limits[:, j]).any():
        return limit
    scale = present[f"motors.{plant.inputs[j]}.scale"]
    return min(limit, float(scale * typical_effort(blueprint.design)[j]))


class Calibration:
    """``given`` has the rig's parameters so far. Commands stay within the limits that they set."""

    def __init__(
        self, blueprint: Blueprint, given: Mapping[str, Any], link: Link, user: User
    ) -> None:
        self._blueprint, self._plant = blueprint, blueprint.design.plant
        self._present = settings.resolve_all(self._plant, given)
        safe, *limits = safe_and_limits(blueprint, self._present)
        self._bench = Bench(link, user, safe, np.array(limits), self._present["state_timeout"])
        self._departures = Departures(blueprint.design)
        self._pose: Array | None = None
        with suppress(DesignError):
            self._pose = self._plant.equilibrium + lowest_pose(self._plant)
        self._calm = float(np.clip(2 * TURN / self._departures.frequency, 1, 6))
        self._follower = Follower(*np.zeros((3, self._plant.n)))
        self._gaps: list[str] = []

    def _hang(self) -> Rows:
        self._bench.ask(f"{_HANG} Then press Enter.", ("",))
        return self._bench.watch(self._calm)

    def measure(self) -> Findings:
        """Lead the user through it, and return what was found."""
        plant, bench = self._plant, self._bench
        bench.watch(0.0)
        bench.user.say("No motor moves until you say so. Ctrl-C ends this at any time.")
        self._hang()
        scales = [self._present[f"joints.{name}.scale"] for name in plant.joints]
        moved = [by_hand.move(bench, plant, i, scales[i], self._calm) for i in range(plant.n)]
        rows = self._hang()
        rest = np.array([_rest(each, raw) for each, raw in zip(moved, rows.reading.T, strict=True)])
        wraps = np.array([each.wrap for each in moved])
        self._follower = Follower(rest, wraps, self._room(moved, rest))
        gains, solution = np.full(plant.m, np.nan), None
        if self._pose is None:
            self._gaps.append("the robot has no pose in which it hangs clear of its stops to shake")
        elif bench.agrees(f"Stand clear. Shake each motor, with at most {MOST:.0%} of its limit?"):
            rows, gains = self._shake(moved, self._pose, 1 / np.median(np.diff(rows.time)))
            if np.isfinite(gains).all():
                bench.user.say("Comparing that with the model.")
                solution = self._solve(rows, moved, self._pose, gains)
        measured = Measured(moved, rest, self._follower.wraps, self._pose, gains, solution)
        findings = Reckoning(self._departures, measured, self._present).findings
        findings.gaps[:0] = self._gaps
        findings.remarks.append(rates_remark(self._blueprint, rows))
        return findings

    def _room(self, moved: list[by_hand.Moved], rests: Array) -> Array:
        """Return how far each reading may go from its rest."""
        plant, envelope = self._plant, self._blueprint.design.envelope[: self._plant.n]
        turning = np.where(plant.swinging, _SWING, np.maximum(envelope, np.pi))
        room = turning / np.abs([each.factor for each in moved])
        for i, (each, rest) in enumerate(zip(moved, rests, strict=True)):
            if each.ends:
                seen = max(min(rest - each.ends[0], each.ends[1] - rest), 1e-9 * np.ptp(each.ends))
                room[i] = min(seen, room[i]) if plant.swinging[i] and each.at_stops else seen
        return np.asarray(room)

    def _motor(self, joint: int, j: int) -> Motor:
        limit = present_limit(self._blueprint, self._present, self._bench, j)
        return Motor(j, joint, limit, self._plant.hardware.drives[j].command == "velocity")

    def _shake(self, moved: list[by_hand.Moved], pose: Array, rate: float) -> tuple[Rows, Array]:
        """Return the shaking, with readings from their rest, and each drive's rough gain.

        That gain is the drive's units for one of the spec's.
        """
        plant, bench, frequency = self._plant, self._bench, self._departures.frequency
        mass, _, inputs = graphs.numbers(plant.terms, pose - plant.equilibrium)
        mobility, gains, runs = np.linalg.solve(mass, inputs), np.full(plant.m, np.nan), []
        for joint, j, _ in plant.motors:
            motor = self._motor(joint, j)
            shaker = Shaker(motor, bench.safe, self._follower, frequency, rate)
            bench.user.say(f"Shaking '{plant.inputs[j]}'.")
            rows = bench.drive(shaker)
            runs.append((rows.time, shaker.path, rows.command))
            if shaker.failure:
                self._note_failure(*shaker.failure, plant.inputs[j])
                break
            effort_per_volt = plant.hardware.drives[j].effort_per_volt
            expected = 1.0 if motor.takes_speed else mobility[joint, j] * effort_per_volt
            gains[j] = expected / (shaker.response * moved[joint].factor)
        return Rows(*map(np.concatenate, zip(*runs, strict=True))), gains

    def _note_failure(self, what: str, joint: int, motor: str) -> None:
        advice = f"check its encoder and the motor's power, or give a larger motors.{motor}.scale"
        if what == STRAYED:
            advice = "start with each joint at rest near its middle"
        name = self._plant.joints[joint]
        self._gaps.append(f"the shaking stopped, since '{name}' {what}; {advice}")

    def _solve(self, rows: Rows, moved: list[by_hand.Moved], pose: Array, gains: Array) -> Solution:
        position = pose + rows.reading * [each.factor for each in moved]
        # A whole turn gives the scale better than the shaking can.
        doubts = np.array([by_hand.UNKNOWN if each.ends else 0.0 for each in moved])
        trace = Trace(rows.time, position, rows.command / gains)
        return solve(self._departures, trace, pose, doubts)

    def offer_to_record(self) -> bool:
        """Ask whether to shake the robot for a fit of its model."""
        seconds = self._present["record_time"]
        question = f"Shake it for {seconds:g} s more, to fit its model?"
        return self._bench.agrees(f"{_HANG} Stand clear. {question}")

    def record(self, found: Mapping[str, float], file: Path) -> None:
        """Run the node's own recording, with the parameters that were found."""
        plant, bench, follower = self._plant, self._bench, self._follower
        scales = [f"motors.{name}.scale" for name in plant.inputs]
        room = min(self._present[name] / found[name] for name in scales)
        parameters = self._present | dict(found) | {f"joints.{x}.wrap": 0.0 for x in plant.joints}
        parameters |= dict.fromkeys(("dry_run", "swing_up", "bringup_check"), False)
        effort = float(np.clip(0.9 * room, 1e-3, self._present["record_effort"]))
        supervisor = Supervisor(
            self._blueprint, parameters | {"record": str(file), "record_effort": effort}
        )
        machine = supervisor.machine
        supervisor.activate()
        bench.watch(self._calm)
        command = bench.safe

        def answer(state: State) -> Array | None:
            nonlocal command
            follower.take(state)
            position, speed = (follower.rest + follower.away).tolist(), state.speed.tolist()
            given = supervisor.on_state(plant.joints, position, speed, state.time, state.time)
            command = command if given is None else np.array(given)
            return None if machine.mode is Mode.LATCHED else command

        try:
            bench.drive(answer)
            if not (machine.check and machine.check.passed):
                raise DesignError(machine.reason)
        finally:
            supervisor.deactivate("the calibration has ended")


def _rest(moved: by_hand.Moved, raw: Array) -> float:
    """Return the middle of a joint's swinging, unwrapped as its move was."""
    path = readings.unwrapped(raw, moved.wrap)
    middle = float(path.min() + path.max()) / 2
    return middle + (moved.wrap * round((moved.last - middle) / moved.wrap) if moved.wrap else 0)
