"""The ways in which a simulated rig can differ from its spec, each declared once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from idapbc_ros._plant.plant import Plant
from idapbc_ros._step.parameter import Parameter

# A typical worn rig. Its jitter is around the spec's delay, or else around this one.
WORN = {"belt": 12.0, "play": 0.012, "cogging": 0.02, "motor_lag": 0.002, "jitter": 0.002}
WORN_DELAY = 0.004


@dataclass(frozen=True)
class Flaws:
    """``OF_THE_RIG``, ``OF_WEAR`` and ``OF_A_JOINT`` explain each. The last map joints to numbers.

    None stands for a flaw of wear that is not given: ``worn`` then decides.
    """

    delay: float = 0.0
    encoder_counts: int = 0
    noise: float = 0.0
    mass_error: float = 0.0
    seed: int = 0
    base_tilt: float = 0.0
    dead_zone: float = 0.0
    push_time: float = 0.0
    gyro_bias: float = 0.0
    floor_grip: float = 0.0
    lift_time: float = 0.0
    payload: float = 0.0
    sill: float = 0.0
    worn: bool = False
    belt: float | None = None
    play: float | None = None
    cogging: float | None = None
    motor_lag: float | None = None
    jitter: float | None = None
    sensor_rate: float = 0.0
    burst: float = 0.0
    glitch_rate: float = 0.0
    glitch_size: float = 0.3
    push: Mapping[str, float] = field(default_factory=dict)
    zero_error: Mapping[str, float] = field(default_factory=dict)
    slip: Mapping[str, float] = field(default_factory=dict)
    freeze: Mapping[str, float] = field(default_factory=dict)

    @staticmethod
    def of(values: Mapping[str, Any], plant: Plant) -> Flaws:
        """Gather the flaws from parameters' values."""
        given = {p.name: values[p.name] for p in (*OF_THE_RIG, WEAR, *OF_WEAR) if p.name in values}
        for key in (p.name for p in OF_A_JOINT):
            names = bearers(plant, key)
            given[key] = {name: x for name in names if (x := values.get(f"joints.{name}.{key}"))}
        return Flaws(**given)

    def filled_in(self, plant: Plant) -> Flaws:
        """Return the flaws with the spec's delay and a worn rig's, where none are given."""
        delay = self.delay or plant.hardware.delay
        if not self.worn:
            return replace(self, delay=delay)
        delay = delay or WORN_DELAY
        typical = WORN | {"jitter": min(WORN["jitter"], delay)}
        left: dict[str, Any] = {key: x for key, x in typical.items() if getattr(self, key) is None}
        return replace(self, delay=delay, **left)


def bearers(plant: Plant, flaw: str) -> list[str]:
    """Return the names that can have a flaw: a push moves a coordinate, and a sensor a shaft."""
    return plant.joints if flaw == "push" else plant.shafts


OF_THE_RIG = (
    Parameter("delay", 0.0, "Seconds that each command takes to act; 0 is the spec's.", (0, 10)),
    Parameter("encoder_counts", 0, "Counts in a turn or a metre; 0 is the spec's.", (0, 1e9)),
    Parameter("noise", 0.0, "The sensors' standard deviation, as a share of the envelope.", (0, 1)),
    Parameter(
        "mass_error", 0.0, "0.1 makes every mass a tenth larger than the model's.", (-0.95, 20)
    ),
    Parameter(
        "base_tilt", 0.0, "Radians by which the base leans, where that matters most.", (-1, 1)
    ),
    Parameter("dead_zone", 0.0, "As a share of the effort limit; 0 is the spec's.", (0, 0.9)),
    Parameter("push_time", 0.0, "The time at which each joint gets its push.", (0, 1e9)),
    Parameter("gyro_bias", 0.0, "What an IMU's gyro reads too much on each axis.", (-10, 10)),
    Parameter("floor_grip", 0.0, "The floor's friction; 0 is 1.25 times the spec's grip.", (0, 10)),
    Parameter("lift_time", 0.0, "When a hand lifts a robot on wheels; 0 is never.", (0, 1e9)),
    Parameter("payload", 0.0, "A load on wheels, off centre, as a share of the mass.", (0, 10)),
    Parameter("sill", 0.0, "The height of a sill 0.5 m ahead, in wheel radii.", (0, 1)),
    Parameter("sensor_rate", 0.0, "Samples a second, which repeat; 0 is the loop's.", (0, 1e9)),
    Parameter("burst", 0.0, "Seconds for which readings are held, to arrive together.", (0, 10)),
    Parameter("glitch_rate", 0.0, "Single wrong samples a second, from each sensor.", (0, 1e9)),
    Parameter("glitch_size", Flaws.glitch_size, "How wrong those are, in rad or m.", (0, 1e9)),
    Parameter("seed", 0, "For the noise, the losses, the jitter and the glitches.", (0, 1e9)),
)
WEAR = Parameter("worn", False, "A typical worn rig: belt, play, cogging, motor_lag and jitter.")
OF_WEAR = (
    Parameter(
        "belt",
        0.0,
        "How many times faster than the robot falls its drivetrain rings; 0 is rigid.",
        (0, 1000),
    ),
    Parameter("play", 0.0, "The drivetrain's gap, in rad; a slide has 0.1 m for each.", (0, 1)),
    Parameter("cogging", 0.0, "As a share of the effort limit.", (0, 1)),
    Parameter("motor_lag", 0.0, "The time constant in seconds of each motor's effort.", (0, 10)),
    Parameter("jitter", 0.0, "Seconds by which the delay varies, either way.", (0, 10)),
)
OF_A_JOINT = (
    Parameter("push", 0.0, "The speed that a knock adds to a joint, at push_time.", (-1e4, 1e4)),
    Parameter("zero_error", 0.0, "What a joint's sensor reads too much."),
    Parameter("slip", 0.0, "How much more that sensor reads each second."),
    Parameter(
        "freeze", 0.0, "The time at which that sensor's reading stops; 0 is never.", (0, 1e9)
    ),
)
