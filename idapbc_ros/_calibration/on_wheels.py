"""The order of a calibration on wheels: tip the robot, turn it, roll it, and nudge each wheel."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._calibration import readings, wheels_by_hand
from idapbc_ros._calibration.bench import Bench, Link, State, User
from idapbc_ros._calibration.findings import Findings
from idapbc_ros._calibration.pivoting import Pivoting
from idapbc_ros._calibration.procedure import present_limit, rates_remark
from idapbc_ros._calibration.shaking import MOST, Follower
from idapbc_ros._calibration.tipping import Hand, KnownImu, Tipping
from idapbc_ros._calibration.wheels_by_hand import Encoders, Rolling
from idapbc_ros._host.nudging import IDLE, Answer, Held, Nudging
from idapbc_ros._law.design import TURN
from idapbc_ros._link.starts import safe_and_limits
from idapbc_ros._step import settings
from idapbc_ros._step.blueprint import Blueprint

# The first nudge, as a share of the present limit.
_FIRST = 0.001
# A wheel's reading that leaps by a tenth of these radians is a glitch.
_ROOM = 5.0
# The share by which the track may be off before the sensor check would trip in a turn.
_TRACK = 0.2
# A motor that moves the robot between these times as far as the model expects keeps its scale.
_WEAK, _STRONG = 0.15, 2.5
_AGAIN = "exchange them, at the plugs or in the driver, and calibrate again"


class WheelCalibration:
    """``given`` has the rig's parameters so far. Commands stay within the limits that they set."""

    def __init__(
        self, blueprint: Blueprint, given: Mapping[str, Any], link: Link, user: User
    ) -> None:
        self._blueprint, self._plant, self._link = blueprint, blueprint.design.plant, link
        self._present = settings.resolve_all(self._plant, given)
        safe, *limits = safe_and_limits(blueprint, self._present)
        self._bench = Bench(link, user, safe, np.array(limits), self._present["state_timeout"])
        self._held, self._hand, self._findings = Held(self._plant), Hand(self._bench), Findings()
        self._lever = np.zeros(3)

    def measure(self) -> Findings:
        """Lead the user through it, and return what was found."""
        bench, held, findings = self._bench, self._held, self._findings
        bench.watch(0.0)
        bench.user.say("No motor moves until you say so. Ctrl-C ends this at any time.")
        turn, self._lever = held.chain.mounting_of(self._link.imu_frame)
        tipping = Tipping(self._hand, held, self._present, findings)
        imu, encoders = tipping.measure(turn), None
        if not held.has_steppers:
            rolling = Rolling(self._hand, held, imu)
            encoders = rolling.measure(tipping.turn, self._present)
            self._judge_track(rolling.track)
        answers = self._nudge_both(imu, encoders)
        scales = [self._strength(j, answer) for j, answer in enumerate(answers)]
        motors = self._directions(answers)
        if motors and not encoders:
            pivoting = Pivoting(self._hand, held, imu)
            encoders = pivoting.measure(answers, motors, self._present)
            scales = pivoting.scales
        self._put_encoders(encoders)
        self._put_motors(motors, scales)
        findings.remarks.append(rates_remark(self._blueprint, tipping.turn))
        return findings

    def _judge_track(self, track: float) -> None:
        if abs(track - 1) > _TRACK:
            self._findings.gaps.append(
                f"in the turn on the spot, the wheels rolled {track:.2g} times as far as they "
                "should; unless they slid, correct their 'radius' or their distance apart"
            )

    def _nudge_both(self, imu: KnownImu, encoders: Encoders | None) -> list[Answer]:
        bench, answers = self._bench, []
        question = (
            "Hold it upright and loosely by its top, with the wheels on the floor and your fingers "
            f"clear of them. Nudge each wheel, with at most {MOST:.0%} of its limit"
        )
        if not bench.agrees(question + ("?" if encoders else ", and then drive it a little?")):
            return []
        for j, name in enumerate(self._plant.inputs):
            bench.user.say(f"Nudging '{name}'.")
            nudging = self._nudge(j, imu, encoders)
            if nudging.answer is None:
                advice = f"; check its power, or give a larger motors.{name}.scale"
                self._findings.gaps.append(
                    f"the nudging of '{name}' stopped, since {nudging.failure}"
                    + (advice if nudging.failure == IDLE else "")
                )
                return []
            answers.append(nudging.answer)
        return answers

    def _nudge(self, j: int, imu: KnownImu, encoders: Encoders | None) -> Nudging:
        bench = self._bench
        most = MOST * present_limit(self._blueprint, self._present, bench, j)
        nudging = Nudging(self._held, j, _FIRST / MOST * most, most, self._lever)
        rest = bench.watch(0.2)
        if encoders:
            follower = Follower(
                wheels_by_hand.paths(rest, encoders.wraps)[-1],
                encoders.wraps,
                _ROOM / TURN * np.abs(encoders.turns),
            )

        def answer(state: State) -> Array | None:
            wheels = np.zeros(2)
            if encoders:
                follower.take(state)
                wheels = encoders.forward(follower.away)
            push = nudging.step(state.time, wheels, imu.gyro(state.imu), imu.force(state.imu))
            return None if push is None else np.where(np.arange(2) == j, push, bench.safe)

        bench.drive(answer)
        return nudging

    def _directions(self, answers: list[Answer]) -> list[tuple[int, float]]:
        """Return the wheel that each motor drives, and which way. Empty if that is not known."""
        found = (each.read.driven or each.felt.driven for each in answers)
        motors = [each for each in found if each]
        if len({wheel for wheel, _ in motors}) == 2:
            return motors
        if answers:
            self._findings.gaps.append(
                "the nudges did not show which wheel each motor drives; hold the robot more loosely"
            )
        return []

    def _strength(self, j: int, answer: Answer) -> tuple[float, str]:
        """Return an effort drive's scale, with a comment. A hand makes it rough."""
        plant, name = self._plant, self._plant.inputs[j]
        scale = self._present[f"motors.{name}.scale"]
        if self._held.has_steppers:
            return scale, "as it was"
        drive = plant.hardware.drives[j]
        effort = answer.size / scale * drive.effort_per_volt
        strength = abs(answer.read.wheels.sum()) / self._held.expected(j, effort)
        comment = f"the nudges moved it {strength:.2g} times as far as the model expects"
        if strength > _STRONG:
            return scale / strength, f"rough: {comment}"
        if strength < _WEAK:
            self._findings.gaps.append(
                f"motors.{name}.scale: {comment}; check the drive's units, and its 'dead_zone'"
            )
        return scale, f"as it was; {comment}"

    def _put_encoders(self, encoders: Encoders | None) -> None:
        put = self._findings.put
        if encoders and encoders.crossed:
            self._findings.gaps.insert(0, f"the left and the right encoder are swapped; {_AGAIN}")
        for j, name in enumerate(f"wheels.{name}" for name in self._plant.inputs):
            if encoders is None:
                for key in (f"{name}.sign", f"{name}.scale"):
                    put(key, self._present[key], "the wheel was not driven", known=False)
                continue
            turn, wrap = encoders.turns[j], encoders.wraps[j]
            sign = np.sign(turn) * self._held.senses[j]
            put(f"{name}.sign", sign, "from rolling forward", known=not encoders.crossed)
            put(f"{name}.scale", TURN / abs(turn), f"{abs(turn):.6g} in a turn: {encoders.source}")
            put(f"{name}.wrap", wrap, readings.wrap_comment(wrap))

    def _put_motors(self, motors: list[tuple[int, float]], scales: list[tuple[float, str]]) -> None:
        put, swapped = self._findings.put, bool(motors and motors[0][0] == 1)
        if swapped:
            self._findings.gaps.insert(0, f"the left and the right motor are swapped; {_AGAIN}")
        for j, name in enumerate(f"motors.{name}" for name in self._plant.inputs):
            if not motors:
                put(f"{name}.sign", self._present[f"{name}.sign"], "no nudge showed it", False)
                continue
            sign = motors[j][1] * self._held.senses[j]
            put(f"{name}.sign", sign, "from how the robot answered a nudge", known=not swapped)
            put(f"{name}.scale", *scales[j])
