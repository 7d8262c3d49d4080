"""Every key of a spec, declared once: its meaning, its default, its own keys and who refuses it.

docs/spec.md and docs/rigs.md list the same keys, and a test compares them with this table.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from idapbc_ros._description.fields import Field, from_python
from idapbc_ros._errors import InputError

# Stands for a spec that gives a ``model``, where a kind of base would be named.
MODEL = "model"


@dataclass(frozen=True)
class Refusal:
    """Why a key is refused, with ``{key}`` for its name, and which of its values are."""

    text: str
    applies: Callable[[Field], bool]


@dataclass(frozen=True)
class Key:
    """One key.

    Attributes:
        meaning: What its value says.
        default: The value in force when it is left out. It is None if that is nothing, or if it
            comes from the robot.
        keys: The keys within its value, or within each entry if that is a list or is by name.
        required: Whether the section around it is refused without it, by ``read``.
        refusals: By ``MODEL``, or by the kind of base, that cannot take it.
    """

    meaning: str
    default: Any = None
    keys: Mapping[str, Key] = field(default_factory=dict)
    required: bool = False
    refusals: Mapping[str, Refusal] = field(default_factory=dict)

    def read(self, section: Field, what: str = "key") -> dict[str, Field]:
        """Return the pairs of a value of this key. Refuse an unknown key, or a missing one."""
        given = section.pairs(what, self.keys)
        for name, key in self.keys.items():
            if key.required and name not in given:
                section.fail(f"'{name}' is missing")
        return given


def _is_written(value: Field) -> bool:
    return value.value is not None


def _has_entries(value: Field) -> bool:
    return bool(value.value)


def _names_an_imu(value: Field) -> bool:
    return bool(KEYS["imu"].read(value))


def is_quick(swing_up: Field) -> bool:
    """Say whether that key asks for a plan that saves time, not effort."""
    return bool(swing_up) and swing_up.text().lower() == "quick"


def wants_swing_up(swing_up: Field) -> bool:
    """Read that key, which is true, false or quick."""
    try:
        return is_quick(swing_up) or swing_up.truth()
    except InputError:
        swing_up.fail(f"expected true or false, or quick; found '{swing_up.text()[:60]}'")


def _not_on_wheels(why: str) -> dict[str, Refusal]:
    return {"two_wheels": Refusal(f"a robot on 'wheels' takes no '{{key}}': {why}", _has_entries)}


_NOT_WITH_A_MODEL = {
    MODEL: Refusal(
        "'{key}' goes with 'robot'; a 'model' states its own forces and inputs", _is_written
    )
}
_STATE_SIZES = {"position": Key("Joint → radians or metres."), "velocity": Key("Joint → a speed.")}

KEYS: Mapping[str, Key] = {
    "robot": Key("A URDF, xacro, MJCF or SDF file."),
    "xacro_args": Key("Name → value, for xacro.", refusals=_NOT_WITH_A_MODEL),
    "actuated": Key("The driven joints.", refusals=_NOT_WITH_A_MODEL),
    "thrusters": Key(
        "Name → a force that is fixed to a link.",
        keys={
            "link": Key("The link that it pushes."),
            "position": Key("Where it acts, in metres in that link.", (0.0, 0.0, 0.0)),
            "direction": Key("The way that it pushes, in that link."),
            "torque": Key("The reaction about that direction, in N m for each newton.", 0.0),
        },
        refusals=_NOT_WITH_A_MODEL | _not_on_wheels("its only inputs are the wheels"),
    ),
    "locked": Key("The joints to weld, perhaps with their positions.", refusals=_NOT_WITH_A_MODEL),
    "gravity": Key("In m/s², along −z of the root link.", refusals=_NOT_WITH_A_MODEL),
    "wheels": Key(
        "The root link rolls on two wheels, which are the inputs.",
        keys={
            "left": Key("The left wheel's joint.", required=True),
            "right": Key("The right wheel's joint.", required=True),
            "radius": Key("The wheels' radius in metres.", required=True),
            "grip": Key("The tyres' coefficient of friction.", 0.8),
        },
        refusals=_NOT_WITH_A_MODEL,
    ),
    "base": Key(
        "'bolted' or 'balancing': what the robot is, whatever it looks like.",
        refusals=_NOT_WITH_A_MODEL,
    ),
    "model": Key(
        "The plant as expressions, in place of 'robot'.",
        keys={
            "coordinates": Key("The names of q."),
            "mass": Key("M(q)."),
            "potential": Key("V(q)."),
            "inputs": Key("Name → its column of G(q)."),
        },
    ),
    "parameters": Key("Named numbers for any expression in the spec."),
    "design": Key(
        "A solution of the matching conditions, by hand.",
        keys={"mass": Key("M̂(q)."), "potential": Key("V̂(q)."), "damping": Key("Kd.")},
        refusals=_not_on_wheels(
            "rolling adds a force that the check of a design by hand leaves out"
        ),
    ),
    "equilibrium": Key("Joint → the position to hold; or 'upright' or 'hanging'."),
    "effort_limits": Key("Input → a bound, or [lower, upper]."),
    "friction": Key(
        "Joint → its friction.",
        keys={"viscous": Key("The effort for a unit of speed."), "dry": Key("A constant effort.")},
    ),
    "rate": Key("The control rate in Hz.", 500.0),
    "bandwidth": Key("The frequency in Hz up to which the rigid model is trusted."),
    "tolerances": Key(
        "Acceptable sizes, which set LQR's weights.",
        keys=_STATE_SIZES | {"effort": Key("Input → an effort.")},
    ),
    "envelope": Key("The half-widths of the box of starts that matter.", keys=_STATE_SIZES),
    "tuning": Key(
        "How the law is tuned.",
        keys={
            "cost_factor": Key("How many times LQR's cost may be spent on more basin.", 1.0),
            "seed": Key("For the search.", 0),
        },
    ),
    "joint_limits": Key("Joint → [lower, upper].", refusals=_not_on_wheels("it rolls without end")),
    "velocity_limits": Key("Joint → the speed at which its drive stops pushing."),
    "rotor_inertia": Key("Joint → the inertia or mass that its drive adds."),
    "springs": Key(
        "Joint → a spring with the potential ½ stiffness (q − rest)².",
        keys={"stiffness": Key("In N/m or N m/rad."), "rest": Key("Where it is slack.")},
        refusals=_not_on_wheels("its wheels turn freely"),
    ),
    "drives": Key(
        "Input → how its command becomes an effort.",
        keys={
            "command": Key("'effort', 'voltage' or 'velocity'.", "effort"),
            "dead_zone": Key("The effort that is lost from either side of a zero command."),
            "effort_per_volt": Key("k in u = k (V − b q̇)."),
            "back_emf": Key("b, in volts for a unit of joint speed."),
            "supply": Key("The most volts."),
        },
    ),
    "resolution": Key("Joint → one encoder count, in radians or metres."),
    "delay": Key("Seconds from a reading to the effort that answers it.", 0.0),
    "trim": Key("Whether to find the sensors' zero errors and steady loads.", False),
    "swing_up": Key(
        "Whether to plan how to get up from hanging; 'quick' plans for time.",
        False,
        refusals={
            "two_wheels": Refusal(
                "a robot on 'wheels' falls onto the floor, and cannot swing up", wants_swing_up
            )
        },
    ),
    "motion": Key(
        "The limits of a move.",
        keys={
            "speed": Key("Joint → its top speed."),
            "lean": Key("Joint → the most that it may stray from the equilibria on the way."),
        },
    ),
    "poses": Key("Name → joint → position: more equilibria to hold and to move between."),
    "uncertainty": Key(
        "A list of independent standard deviations of the linearised plant.",
        keys={"mass": Key("Of M."), "stiffness": Key("Of K."), "viscous": Key("Of the friction.")},
    ),
    "free": Key("The joints whose position does not matter."),
    "imu": Key(
        "An IMU in place of encoders.",
        keys={
            "link": Key("The link whose frame is the IMU's."),
            "joints": Key("The hinges that it measures."),
        },
        refusals={
            MODEL: Refusal("an IMU is fixed to a link, and a 'model' has none", _names_an_imu)
        },
    ),
}


def refusal(name: str, kind: str) -> str:
    """Say why a kind of base, or ``MODEL``, cannot take a key. The text is empty if it can."""
    found = KEYS[name].refusals.get(kind)
    return found.text.format(key=name) if found else ""


def check_allowed(top: Field, kind: str) -> None:
    """Refuse the first key of a spec that this kind of base, or ``MODEL``, cannot take."""
    for name, key in KEYS.items():
        if kind in key.refusals and key.refusals[kind].applies(top[name]):
            top[name].fail(refusal(name, kind))


def or_default(value: Field, key: Key) -> Field:
    """Return the value as written, or else the key's default as if it had been."""
    return value if value else from_python(key.default, value.place)
