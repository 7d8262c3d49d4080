"""The simulator node's parameters."""

from __future__ import annotations

from idapbc_ros._runtime.settings import Parameter

SIMULATOR = (
    Parameter("controller", "", "The controller file; only its robot, rate and envelope are used."),
    Parameter(
        "tilt", 0.1, "Each joint starts this share of its envelope from the equilibrium.", (-10, 10)
    ),
    Parameter("lockstep", False, "Step once for each command instead of in real time."),
    Parameter(
        "duration",
        0.0,
        "Simulated seconds, then exit with 1 if the robot fell; 0 runs on.",
        (0, 1e9),
    ),
    Parameter("delay", 0.0, "Seconds that each command takes to act.", (0, 10)),
    Parameter("encoder_counts", 0, "Counts in a turn, or in a metre; 0 is exact.", (0, 1e9)),
    Parameter("publish_velocity", True, "Whether the states carry velocities."),
    Parameter("noise", 0.0, "The sensors' standard deviation, as a share of the envelope.", (0, 1)),
    Parameter("loss", 0.0, "The share of states that are never published.", (0, 0.9)),
    Parameter("mass_error", 0.0, "0.1 makes every mass 10% larger than the model's.", (-0.95, 20)),
    Parameter("seed", 0, "For the noise and the losses.", (0, 1e9)),
    Parameter("viewer", False, "Open MuJoCo's viewer, which needs the full mujoco package."),
)


def start_of(joint: str, position: float) -> Parameter:
    """Return the parameter for one joint's start."""
    return Parameter(
        f"joints.{joint}.start", position, "The joint's position at the start, in place of tilt."
    )
