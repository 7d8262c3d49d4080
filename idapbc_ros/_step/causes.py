"""The reasons that the step gives for its mode. In memory, each is a record of four numbers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any

import casadi as ca

from idapbc_ros._graphs.logic import either

_SILENT = "timeout: no usable joint state for {bound:g} s"
_LEAP = "the reading of '{joint}' jumped by {value:.3g}, which is further than it can move"
_OUTSIDE = " of '{joint}' is outside the envelope: {value:.3g} against {bound:.3g}"
_WARNING = "engaged, but "
_CHATTER = "the effort on '{joint}' chatters at {value:.3g} Hz, with {bound:.0f}% of its limit, rms"
_GROWTH = "an oscillation at {value:.3g} Hz has grown, and moves '{joint}' by {bound:.2g} each way"
_LASTING = "an oscillation at {value:.3g} Hz lasts, and moves '{joint}' by {bound:.2g} each way"
_IF_FAST = (
    "; a belt, play, delay or coarse readings can do that: "
    "in the spec, lower 'bandwidth', or state 'resolution' and 'delay'"
)
_IF_SLOW = "; the model may not fit: check its sizes and 'delay', or run 'idapbc identify'"


class Reason(Enum):
    """Each text may name a ``joint``, a ``value``, a ``bound``, or the caller's ``note``.

    A reason's place is its code in the exported C, so add new ones at the end.
    """

    NOTE = "{note}"
    NO_STATES = "waiting for joint states"
    ENGAGED = "engaged"
    CHECKING = "bring-up check running"
    SILENCE = _SILENT
    BAD_MESSAGE = _SILENT + ": {note}"
    BAD_POSITION = _SILENT + ": the position of '{joint}' is {value:g}, not a usable number"
    BAD_VELOCITY = _SILENT + ": the velocity of '{joint}' is {value:g}, not a usable number"
    BAD_TIME = "the time step is {value:g} s"
    FROZEN_TIME = "the joints move while time stands still, so no velocity can be estimated"
    FROZEN_SENSOR = "sensor check: '{joint}' should move, but has read the same for {value:.2f} s"
    NO_ANSWER = "sensor check: no reading answers the motors; the sensors or the drives are dead"
    SLIPPED = (
        "sensor check: the zero of '{joint}' seems off by more than {value:.3g}; "
        "a base that leans, or a wrong centre of mass, looks the same"
    )
    JUMP = "sensor check: the reading of '{joint}' jumped by {value:.3g}"
    STRAIN = "sensor check: '{joint}' moves as if a force of {value:.3g} acted on it"
    UNSETTLED = "waiting for a velocity estimate"
    FAR = "the position" + _OUTSIDE
    FAST = "the velocity" + _OUTSIDE
    UNSAFE = "the state is outside the safe region"
    TOO_STRONG = "the first command would be too strong for a gentle start: {value:.3g}"
    LOOKING = "predicting whether this state can be caught"
    UNCATCHABLE = "this state cannot be caught; bring it nearer to the target, slowly"
    DOWN = "'{joint}' is too far from its target to be caught: {value:.3g}"
    FELL = "the robot fell: '{joint}' is {value:.3g} from its target"
    NEAR_LIMIT = "'{joint}' is near its joint limit, at {value:.4g}"
    OVERRUN = "'{joint}' is heading for its joint limit too fast, at a speed of {value:.3g}"
    SWINGING = "swinging up"
    GAVE_UP = "the swing-up has failed {value:g} times in a row; reset to try again"
    LOWERING = "coming down to rest"
    RESTED = "at rest; reset to start again"
    SILENT_IMU = "timeout: no IMU reading for {bound:g} s"
    BAD_IMU = "the IMU gives no finite gyro, or neither an orientation nor gravity in m/s^2"
    VEERING = "sensor check: the gyro has turned {value:.2g} rad more than the wheels' encoders say"
    LIFTED = "a wheel spins: the robot was lifted, slips or is at top speed; reset to start again"
    GLITCHES = _SILENT + ": " + _LEAP
    LEAP = _LEAP
    RUNAWAY = "the estimate of '{joint}' ran away, since the readings do not fit the model"
    CHATTERING = _WARNING + _CHATTER + _IF_FAST
    GROWING = _WARNING + _GROWTH + _IF_SLOW
    GROWING_FAST = _WARNING + _GROWTH + _IF_FAST
    LASTING = _WARNING + _LASTING + _IF_SLOW
    CHATTERED = _CHATTER + _IF_FAST
    GREW = _GROWTH + _IF_SLOW
    GREW_FAST = _GROWTH + _IF_FAST
    LASTED = _LASTING + _IF_SLOW
    MISFIT = (
        "sensor check: the readings keep departing from the model, '{joint}' now by {value:.3g}; "
        "the model, the drivetrain or a sensor may be at fault"
    )
    HALTED = "halted by the firmware; reset to start again"
    BLANK = (
        "'{joint}' has only ever read exactly 0, as some drivers do before their first message; "
        "move it a little"
    )
    OUT_OF_RANGE = "'{joint}' cannot be held at {value:.4g}; the nearest that can is {bound:.4g}"
    NEEDS_SWING = "the way to that pose is a swing, and swing_up is off"
    NO_WAY = "no way to that pose was planned"
    NOT_BALANCING = "a path needs a robot that is balancing"
    PATH_POINTS = "a path must have from 1 to {bound:g} points"
    PATH_TIMES = "the times must rise, from 0 to at most {bound:g} s"
    PATH_SPEED = "'{joint}' would need a speed of {value:.3g}; motion allows {bound:.3g}"
    PATH_LEAN = "'{joint}' would need a lean of {value:.3g}; motion allows {bound:.3g}"
    PATH_EFFORT = "'{joint}' would need an effort of {value:.3g}; its limit leaves {bound:.3g}"
    PATH_ROOM = "'{joint}' would need {value:.3g} of room; its joint limit leaves {bound:.3g}"
    PATH_STRAYS = "it is too abrupt: '{joint}' would be {value:.3g} off it; {bound:.3g} is allowed"
    IN_HAND = "waiting to be stood up and let go"


REASONS = list(Reason)


@dataclass(frozen=True)
class Cause:
    """A reason that applies where ``condition`` is not zero."""

    reason: Reason
    condition: Any = 1
    joint: Any = 0
    value: Any = 0
    bound: Any = 0

    @property
    def record(self) -> ca.SX:
        """The four numbers that stand for this cause in the step's memory."""
        return ca.SX(ca.vertcat(REASONS.index(self.reason), self.joint, self.value, self.bound))

    @property
    def numbers(self) -> list[float]:
        """The record of a cause that holds no graph values."""
        return list(ca.evalf(self.record).nonzeros())


def any_of(causes: Sequence[Cause]) -> ca.SX:
    """Return whether any cause applies."""
    return either(*(cause.condition for cause in causes))


def is_for(record: ca.SX, reason: Reason) -> ca.SX:
    """Return whether a record stands for this reason."""
    return record[0] == REASONS.index(reason)


def first_of(causes: Sequence[Cause]) -> ca.SX:
    """Return the record of the first cause that applies."""
    record = ca.SX.zeros(4)
    for cause in reversed(causes):
        record = ca.if_else(cause.condition, cause.record, record)
    return record


def describe(record: Sequence[float], joints: Sequence[str], note: str = "") -> str:
    """Put a record into words."""
    code, joint, value, bound = record
    text = str(REASONS[int(code)].value)
    return text.format(joint=joints[int(joint)], value=value, bound=bound, note=note)
