"""A log of one run, whatever it was read from."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._errors import InputError, unknown
from idapbc_ros._plant.plant import Plant

MOST_ROWS = 10_000_000


@dataclass(frozen=True, eq=False)
class Log:
    """Rows of positions, and of the efforts that were held from then on. ``time`` rises.

    With ``commands``, the efforts are still in each drive's own units. So are those of the inputs
    that ``volts`` lists, and of the velocity drives that ``speeds`` lists. ``notes`` say what its
    reader had to assume. A ``balanced`` log is a step's own, of a robot that it kept up, so its
    signs and units are right.
    """

    name: str
    time: Array
    position: Array
    effort: Array
    commands: bool = False
    volts: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()
    speeds: tuple[int, ...] = ()
    balanced: bool = False


def column_names(plant: Plant) -> list[str]:
    """Return the columns that a fit reads."""
    positions = (f"position:{name}" for name in plant.joints)
    return ["time", *positions, *(f"effort:{name}" for name in plant.inputs)]


def carried_angles(plant: Plant) -> Array:
    """Return C, where q + C q is each link's angle in the world, as far as that is a sum.

    It is one while the hinges that carry the link are parallel to its own.
    """
    tree = plant.mechanism.as_tree("an angle from the vertical needs a robot with a URDF")
    carried = np.zeros((plant.n, plant.n))
    for body in tree.bodies:
        if not body.joint or body.joint.leader or body.joint.kind != "revolute":
            continue
        row, axis = carried[plant.joints.index(body.joint.name)], np.array(body.joint.axis)
        while joint := tree.bodies[body.parent].joint:
            axis, body = body.turn @ axis, tree.bodies[body.parent]
            if joint.kind == "revolute":
                if abs(along := axis @ joint.axis) < 1 - 1e-4:
                    break
                leader = plant.joints.index(joint.leader or joint.name)
                row[leader] += np.sign(along) * joint.multiplier
    return carried


def as_measured(plant: Plant, from_vertical: Collection[str]) -> Array:
    """Return the matrix from q to readings, of which those joints' are angles in the world."""
    if not from_vertical:
        return np.eye(plant.n)
    chosen = np.isin(plant.joints, list(from_vertical))
    return np.asarray(np.eye(plant.n) + chosen[:, None] * carried_angles(plant))


@dataclass(frozen=True)
class Layout:
    """How a log differs from ours: a value is ``scales`` × the one in ``sources`` + ``offsets``.

    The mappings are by our columns' names. The topics are those of a bag, if they were given.
    The value for a joint in ``from_vertical`` is its link's angle in the world. ``parameters`` are
    the node's, which give the signs and units in a bag of a robot on wheels.
    """

    plant: Plant
    sources: Mapping[str, str] = field(default_factory=dict)
    scales: Mapping[str, float] = field(default_factory=dict)
    offsets: Mapping[str, float] = field(default_factory=dict)
    states_topic: str = ""
    commands_topic: str = ""
    from_vertical: tuple[str, ...] = ()
    imu_topic: str = ""
    parameters: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        """Refuse a name that is no column. A velocity's is allowed, though the fit needs none."""
        plant = self.plant
        known = [*column_names(plant), *(f"velocity:{name}" for name in plant.joints)]
        known += [f"voltage:{name}" for name in plant.inputs]
        for name in (*self.sources, *self.scales, *self.offsets):
            if name not in known:
                raise InputError(unknown("column", name, known))
        for j in self.volts:
            if plant.hardware.drives[j].command != "voltage":
                raise InputError(
                    f"volts are read through the spec's drive, and '{plant.inputs[j]}' has none "
                    "that takes them; under 'drives', give it 'command: voltage' and its figures"
                )
        for name in self.from_vertical:
            if name not in plant.joints:
                raise InputError(f"--from-vertical: {unknown('joint', name, plant.joints)}")
            if not carried_angles(plant)[plant.joints.index(name)].any():
                raise InputError(
                    f"--from-vertical: no parallel hinge carries '{name}', so its own angle is "
                    "that in the world; --offset moves its zero"
                )

    @property
    def volts(self) -> tuple[int, ...]:
        """The inputs whose column holds volts."""
        return tuple(j for j, x in enumerate(self.plant.inputs) if f"voltage:{x}" in self.sources)

    @property
    def columns(self) -> list[str]:
        """The columns that are read, with a voltage in place of an effort where there is one."""
        columns = column_names(self.plant)
        for j in self.volts:
            columns[1 + self.plant.n + j] = f"voltage:{self.plant.inputs[j]}"
        return columns

    def log(self, name: str, table: Array, commands: bool = False) -> Log:
        """Make a log from rows of our columns, less those with a NaN or with no new time."""
        for column, usual, values in zip(
            self.columns, column_names(self.plant), table.T, strict=True
        ):
            values *= self.scales.get(column, self.scales.get(usual, 1.0))
            values += self.offsets.get(column, self.offsets.get(usual, 0.0))
            if len(values) and not np.isfinite(values).any():
                raise InputError(f"the log {name} has no number in its column for {column}")
        table = table[np.isfinite(table).all(axis=1)]
        table = table[np.diff(table[:, 0], prepend=-np.inf) > 0]
        if len(table) < 20:
            raise InputError(f"the log {name} has only {len(table)} usable rows")
        step = float(np.median(np.diff(table[:, 0])))
        if not 1e-6 < step < 0.1:
            raise InputError(
                f"the rows of {name} are {step:g} s apart, and a fit needs ten or more a second; "
                "if its time is in milliseconds, give --scale time=0.001"
            )
        time, position, effort = np.hsplit(table, [1, 1 + self.plant.n])
        if self.from_vertical:
            position = position @ np.linalg.inv(as_measured(self.plant, self.from_vertical)).T
        return Log(name, time[:, 0] - time[0, 0], position, effort, commands, self.volts)
