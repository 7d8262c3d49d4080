"""From what was measured to the node's parameters, each with a word on how sure it is."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._calibration import readings
from idapbc_ros._calibration.by_hand import Moved
from idapbc_ros._calibration.solving import POOR, Solution
from idapbc_ros._diagnosis.departures import Departures
from idapbc_ros._law.design import TURN

# Metres, centimetres, millimetres, turns and degrees.
_USUAL_SCALES = (1.0, 0.01, 0.001, TURN, TURN / 360)
# A figure within this many deviations of a usual one is taken to be it.
_NEAR = 2.0
# The doubt in the length of an arm, which looks like the scale of the joint that turns it.
_ARM = 0.15
# A wrap of under so many turns leaves in doubt which turn a joint is in.
_FEW_TURNS = 6


@dataclass
class Findings:
    """``figures`` maps a parameter to its value and a comment. ``gaps`` say what is not known."""

    figures: dict[str, tuple[float, str]] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)

    @property
    def values(self) -> dict[str, float]:
        """The parameters alone."""
        return {name: value for name, (value, _) in self.figures.items()}

    def put(self, name: str, value: float, comment: str, known: bool = True) -> None:
        """Note a parameter."""
        self.figures[name] = (float(value), comment if known else f"NOT KNOWN: {comment}")
        if not known:
            self.gaps.append(f"{name}: {comment}")


@dataclass(frozen=True, eq=False)
class Measured:
    """All that the rig has shown.

    Attributes:
        moved: Each joint, as a hand moved it.
        rest: The readings at rest, unwrapped as those were.
        wraps: The period of each reading, or zero.
        pose: Where the model hangs, unless it has no such pose.
        gains: Each drive's units for one of the spec's, roughly, or NaN if it was not shaken.
        solution: The fit of the shaking, if there was one.
    """

    moved: Sequence[Moved]
    rest: Array
    wraps: Array
    pose: Array | None
    gains: Array
    solution: Solution | None


def _is_odd(angle: float) -> bool:
    """Return whether an angle is no whole number of turns."""
    return abs(angle / TURN - round(angle / TURN)) > 1e-6


class Reckoning:
    """Works out the ``findings``. ``present`` has the parameters that the rig has had so far."""

    def __init__(
        self, departures: Departures, measured: Measured, present: Mapping[str, Any]
    ) -> None:
        self._plant, self._measured, self._present = departures.plant, measured, present
        self.findings = Findings()
        self._put = self.findings.put
        solution, count = measured.solution, self._plant.n + self._plant.m
        fit = solution.fit if solution and solution.fit.misfit < POOR else None
        self._fitted = fit is not None
        self._misfit = fit.misfit if fit else 0.0
        self._found = departures.parts(fit.vector if fit else departures.vector())
        self._deviations = departures.parts(fit.deviations if fit else departures.vector())
        self._signs = fit.signs if fit else np.ones(count)
        self._sure = solution.sure if solution else np.zeros(count, bool)
        if solution and not fit:
            self.findings.gaps.append(
                f"the model's usual error in the shaking is {solution.fit.misfit:.0%}; "
                "check the description's joints and axes, and that nothing touched the robot"
            )
        for i in range(self._plant.n):
            self._joint(i)
        for j in range(self._plant.m):
            self._motor(j)
        if fit:
            self._delay()

    def _joint(self, i: int) -> None:
        name, moved = f"joints.{self._plant.joints[i]}", self._measured.moved[i]
        sign = np.sign(moved.factor) * self._signs[i]
        if i == 0:
            comment = "as you moved it, unless the robot's shape shows otherwise"
        else:
            comment = "sure, from the shaking" if self._sure[i] else "only as you moved it"
        self._put(f"{name}.sign", sign, comment, known=i == 0 or bool(self._sure[i]))
        scale = self._scale(i, f"{name}.scale")
        self._offset(i, f"{name}.offset", sign * scale)
        wrap = self._measured.wraps[i]
        self._put(f"{name}.wrap", wrap, readings.wrap_comment(wrap))
        if moved.ends:
            is_ambiguous = 0 < wrap < np.ptp(moved.ends)
        else:
            is_short = wrap * scale < _FEW_TURNS * TURN
            is_ambiguous = self._plant.swinging[i] and is_short and _is_odd(wrap * scale)
        if is_ambiguous:
            self.findings.remarks.append(
                f"{name}.offset: the reading wraps within the joint's travel, so the offset holds "
                "only if the node starts with that joint near its equilibrium"
            )

    def _scale(self, i: int, name: str) -> float:
        """Weigh the hand's figure and the shaking's. If they clash, the limits are no stops."""
        moved, change = self._measured.moved[i], float(self._found.scale[i])
        scale, doubt, source = abs(moved.factor), moved.doubt, moved.source
        if self._fitted and self._deviations.scale[i]:
            # The fit's deviation leaves out what the model lacks, such as the length of an arm.
            lacking = _ARM if self._plant.revolute[i] else self._misfit / 2
            own = float(np.hypot(self._deviations.scale[i], lacking))
            weight = (
                1.0 if abs(change) > 3 * np.hypot(own, doubt) else doubt**2 / (doubt**2 + own**2)
            )
            source += f", and the shaking gives {scale * np.exp(change):.4g}"
            scale, doubt = scale * np.exp(weight * change), own * np.sqrt(weight)
        known = doubt < _ARM
        usual = readings.nearest(scale, (self._present[name], *_USUAL_SCALES), _NEAR * doubt)
        if known and usual and moved.ends:
            scale, source = usual, f"{source}; it is rounded to a usual unit"
        comment = f"±{100 * doubt:.2g}%: {source}" if doubt and known else source
        self._put(name, scale, comment, known)
        return float(scale)

    def _offset(self, i: int, name: str, factor: float) -> None:
        plant, measured, moved = self._plant, self._measured, self._measured.moved[i]
        unit, reading, known = "rad" if plant.revolute[i] else "m", measured.rest[i], True
        if not plant.cyclic[i] and measured.pose is not None:
            place, comment = measured.pose[i] + self._found.zero[i], "only from how it hangs"
            if self._fitted and self._deviations.zero[i]:
                # A scale's error grows on the way from hanging to the pose to hold.
                carried = moved.doubt * abs(measured.pose[i] - plant.equilibrium[i])
                deviation = max(np.hypot(self._deviations.zero[i], carried), plant.resolution[i])
                comment = f"±{deviation:.1g} {unit}: from how it hangs and swings"
        elif moved.ends and moved.at_stops:
            place, reading = plant.joint_limits[:, i].mean(), np.mean(moved.ends)
            comment = "its limits' middle is half-way between the stops"
        else:
            place, known = plant.equilibrium[i], bool(plant.cyclic[i])
            comment = "nothing fixes this zero, so its equilibrium is where it stood"
        offset = place - factor * reading
        # The step unwraps a first reading toward the equilibrium, so an odd wrap needs the turns.
        if plant.angular[i] and not plant.limited[i] and not _is_odd(measured.wraps[i] * factor):
            offset -= TURN * np.round(offset / TURN)
        self._put(name, offset, comment, known)

    def _motor(self, j: int) -> None:
        plant, name = self._plant, f"motors.{self._plant.inputs[j]}"
        sign, scale = self._present[f"{name}.sign"], self._present[f"{name}.scale"]
        gain = self._measured.gains[j] * self._signs[plant.n + j] / np.exp(self._found.gain[j])
        if np.isnan(gain):
            self._put(f"{name}.sign", sign, "the motor was not shaken", known=False)
            self._put(f"{name}.scale", scale, "the motor was not shaken", known=False)
            return
        self._put(f"{name}.sign", np.sign(gain), "sure, from how its own joint answers")
        doubt = max(float(self._deviations.gain[j]), 0.02)
        comment = f"±{doubt:.0%}: from the shaking, if the description's masses are roughly right"
        if plant.hardware.drives[j].back_emf:
            comment += ", and 'back_emf' is right and is most of the drag"
        if not self._fitted:
            self._put(f"{name}.scale", abs(gain), "only a guess, from a few pulses", known=False)
        elif abs(np.log(abs(gain) / scale)) < _NEAR * doubt:
            self._put(
                f"{name}.scale", scale, f"{comment}; {abs(gain):.3g} is taken as the present value"
            )
        else:
            self._put(f"{name}.scale", abs(gain), comment)
        if abs(self.findings.values[f"{name}.scale"]) > scale:
            self.findings.remarks.append(
                f"'{plant.inputs[j]}' will get {abs(gain) / scale:.2g} times the commands that it "
                "got so far; make sure that its drive can take them"
            )

    def _delay(self) -> None:
        stated = self._plant.hardware.delay
        delay, doubt = max(stated + self._found.delay[0], 0), max(self._deviations.delay[0], 5e-4)
        self.findings.remarks.append(
            f"a command takes {1e3 * delay:.1f} ±{1e3 * doubt:.1f} ms to act, through ROS topics; "
            f"the spec's 'delay' is {1e3 * stated:.3g} ms"
        )
