"""What a real rig adds to a mechanism: rotors, springs, drives, encoders and delay."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from idapbc_ros._arrays import Array

COMMANDS = ("effort", "voltage", "velocity")
# The step remembers each command that is on its way.
MOST_DELAYED_PERIODS = 250
_ARRAYS = ("rotor_inertia", "stiffness", "rest", "velocity_limits", "resolution")


@dataclass(frozen=True)
class Drive:
    """How one input's command becomes an effort.

    Attributes:
        command: ``effort``, ``voltage`` or ``velocity``.
        dead_zone: The effort that is lost from either side of a zero command.
        effort_per_volt: k in u = k (V − b q̇).
        back_emf: b, in volts for a unit of joint speed.
        supply: The most volts, or None if the command is no voltage.
    """

    command: str = "effort"
    dead_zone: float = 0.0
    effort_per_volt: float = 1.0
    back_emf: float = 0.0
    supply: float | None = None

    @property
    def stall(self) -> float:
        """The most effort that the supply can give at rest."""
        return (
            np.inf if self.supply is None else self.effort_per_volt * self.supply - self.dead_zone
        )


@dataclass(frozen=True)
class Imu:
    """An IMU on ``link``, which stands in for the encoders of ``joints``."""

    link: str
    joints: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Hardware:
    """Arrays have an entry for each of the plant's shafts, and zero means none.

    Attributes:
        rotor_inertia: Added to M's diagonal.
        stiffness: k in the spring's potential ½ k (q − rest)².
        rest: Where that spring is slack.
        velocity_limits: The speed at which the joint's drive stops pushing.
        resolution: One encoder count.
        drives: One for each input.
        delay: Seconds from a reading to the effort that answers it.
        imu: The IMU, if there is one.
        spare_effort: Where the ground's grip sets the effort limits, what each motor has beyond
            them, to overcome its own drag. With None, as in older files, drag counts against grip.
    """

    rotor_inertia: Array
    stiffness: Array
    rest: Array
    velocity_limits: Array
    resolution: Array
    drives: tuple[Drive, ...]
    delay: float = 0.0
    imu: Imu | None = None
    spare_effort: tuple[float, ...] | None = None

    @staticmethod
    def ideal(n: int, m: int) -> Hardware:
        """Return exact, instant sensors and perfect sources of effort."""
        rotor, stiffness, rest, speeds, resolution = np.zeros((5, n))
        return Hardware(rotor, stiffness, rest, speeds, resolution, (Drive(),) * m)

    def to_data(self) -> dict[str, Any]:
        """Return what a controller file stores."""
        return asdict(self) | {name: getattr(self, name).tolist() for name in _ARRAYS}

    @staticmethod
    def from_data(data: dict[str, Any]) -> Hardware:
        """Invert ``to_data``."""
        arrays: dict[str, Any] = {name: np.array(data[name], dtype=float) for name in _ARRAYS}
        drives = tuple(Drive(**drive) for drive in data["drives"])
        imu = data["imu"] and Imu(data["imu"]["link"], tuple(data["imu"]["joints"]))
        spare = data.get("spare_effort") and tuple(map(float, data["spare_effort"]))
        return Hardware(**arrays, drives=drives, delay=data["delay"], imu=imu, spare_effort=spare)
