"""The simulator node's parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from idapbc_ros._plant.plant import Plant
from idapbc_ros._simulation.flaws import OF_A_JOINT, OF_THE_RIG, OF_WEAR, WEAR, Flaws, bearers
from idapbc_ros._step.parameter import Parameter

SIMULATOR = (
    Parameter("controller", "", "The controller file; its law is not used."),
    Parameter(
        "tilt", 0.1, "Each joint starts this share of its envelope from the equilibrium.", (-10, 10)
    ),
    Parameter("hanging", False, "Start at rest where the swing-up starts, in place of tilt."),
    Parameter("lockstep", False, "Step once for each command instead of in real time."),
    Parameter(
        "duration",
        0.0,
        "Simulated seconds, then exit with 1 if the robot fell; 0 runs on.",
        (0, 1e9),
    ),
    Parameter("publish_velocity", True, "Whether the states carry velocities."),
    Parameter("publish_orientation", True, "Whether an IMU's messages carry an orientation."),
    Parameter("loss", 0.0, "The share of states that are never published.", (0, 0.9)),
    *OF_THE_RIG,
    WEAR,
    *OF_WEAR,
    Parameter("viewer", False, "Open MuJoCo's viewer, which needs the full mujoco package."),
)


def of_wear(plant: Plant, settings: Mapping[str, Any]) -> list[Parameter]:
    """Return the parameters of wear, whose defaults are a worn rig's if ``worn`` is on."""
    typical = Flaws(worn=settings["worn"], delay=settings["delay"]).filled_in(plant)
    return [replace(p, default=getattr(typical, p.name) or 0.0) for p in OF_WEAR]


def of_joints(plant: Plant, pose: list[float]) -> list[Parameter]:
    """Return the parameters for each joint's start, by default in ``pose``, and for its flaws."""
    starts = [
        Parameter(f"joints.{name}.start", x, "The joint's position at the start, in place of tilt.")
        for name, x in zip(plant.joints, pose, strict=True)
    ]
    flaws = ((p, name) for p in OF_A_JOINT for name in bearers(plant, p.name))
    return starts + [replace(p, name=f"joints.{name}.{p.name}") for p, name in flaws]
