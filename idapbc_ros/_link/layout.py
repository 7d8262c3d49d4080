"""What the frames between one robot's board and the computer hold. See docs/protocol.md."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

from idapbc_ros._step import settings, status
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.parameter import Parameter
from idapbc_ros._step.sensing.observer_design import observer_for

VERSION = 2
# A board that only reads and writes has had the same frames since this version.
OLDEST_RELAY = 1
# In an order, the position of a joint that is not named. No frame may hold NaN.
UNNAMED = 1e30
# Frames a second.
HELLO_RATE, STATUS_RATE = 10, 50
IMU_WORDS = 10
# A 16 MHz AVR makes these exactly. The port should be busy for no more than this share of the time.
_BAUDS, _BUSY = (500_000, 1_000_000, 2_000_000), 0.7
# A frame's header, checksum and framing take these bytes, and a byte takes these bits on a wire.
_OVERHEAD, _BITS = 14, 10


class Kind(IntEnum):
    """The first byte of a frame. From ``START_RELAY`` on, they are the computer's."""

    HELLO = 1
    READINGS = 2
    STATUS = 3
    PARAMETERS = 4
    START_RELAY = 129
    START_STEP = 130
    COMMAND = 131
    ORDER = 132
    DRIVE = 133
    STOP = 134


class Order(IntEnum):
    """What an ``ORDER`` asks of the board's step."""

    NOTHING = 0
    RESET = 1
    REST = 2
    GLIDE = 3
    MOVE = 4
    GO = 5
    STOP = 6


# The whole numbers of a HELLO. Those after the third are the board's counts since it started.
HELLO = ("version", "rig", "controller", "damaged", "stale", "timeouts", "dropped", "late")
# The numbers that open a STATUS, before the step's own. The last four are the record of why the
# last order was refused, or zeros.
STATUS_START = ("last_order", "steps", "mean_us", "longest_us", "code", "joint", "value", "bound")


@dataclass(frozen=True, eq=False)
class Layout:
    """``controller`` is the fingerprint of the controller file. A *word* is four bytes."""

    blueprint: Blueprint
    controller: int

    @cached_property
    def rig(self) -> int:
        """The fingerprint of all that a board which only reads and writes depends on."""
        design, plant = self.blueprint.design, self.blueprint.design.plant
        kinds = [drive.command for drive in plant.hardware.drives]
        facts = [*plant.encoders, *plant.inputs, *kinds, str(self.has_imu), f"{design.rate:g}"]
        return zlib.crc32("\n".join(facts).encode(errors="replace"))

    @property
    def has_imu(self) -> bool:
        """Whether readings end with an IMU's."""
        return self.blueprint.design.plant.hardware.imu is not None

    @cached_property
    def parameters(self) -> list[Parameter]:
        """The step's parameters, in the order in which they are sent."""
        groups = settings.for_step(self.blueprint.design.plant).values()
        return [parameter for group in groups for parameter in group]

    @cached_property
    def status(self) -> list[tuple[status.Field, int]]:
        """Each field of the step's status, and its number of words."""
        design, plant = self.blueprint.design, self.blueprint.design.plant
        extents = {"": 1, "JOINTS": plant.n, "INPUTS": plant.m}
        special = {"reason": 4, "last_trip": 4, "trim": len(observer_for(design).names)}
        return [
            (field, special.get(field.name, int(extents.get(field.extent, field.extent))))
            for field in status.shown(on_wheels=not plant.base.refusal("steer"))
        ]

    @cached_property
    def words(self) -> dict[Kind, int]:
        """The most words in each of the board's frames. Readings may lack the IMU's."""
        encoders = len(self.blueprint.design.plant.encoders)
        return {
            Kind.HELLO: len(HELLO),
            Kind.READINGS: 2 * encoders + IMU_WORDS * self.has_imu,
            Kind.STATUS: len(STATUS_START) + sum(size for _, size in self.status),
            Kind.PARAMETERS: len(self.parameters),
        }

    def bits_per_second(self, step_on_board: bool) -> int:
        """Return what the board sends, which is more than it is sent."""
        rate = self.blueprint.design.rate
        rates = {Kind.READINGS: rate, Kind.HELLO: min(rate, HELLO_RATE)}
        if step_on_board:
            rates[Kind.STATUS] = min(rate, STATUS_RATE)
        sizes = (each * (_OVERHEAD + 4 * self.words[kind]) for kind, each in rates.items())
        return round(_BITS * sum(sizes))

    @property
    def baud(self) -> int:
        """The baud rate of the exported examples."""
        needed = self.bits_per_second(step_on_board=True) / _BUSY
        return next(
            (baud for baud in _BAUDS if baud >= needed), 1_000_000 * (int(needed / 1e6) + 1)
        )
