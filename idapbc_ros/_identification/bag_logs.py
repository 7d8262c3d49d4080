"""Reading a rosbag2 log, in MCAP or SQLite, with no ROS install."""

from __future__ import annotations

import math
from array import array
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._errors import InputError, unknown
from idapbc_ros._identification import bag_files, wheel_logs
from idapbc_ros._identification.logs import MOST_ROWS, Layout, Log
from idapbc_ros._identification.on_wheels import rolls
from idapbc_ros._identification.pitch_series import pitch_series
from idapbc_ros._plant import drives

_STATES, _COMMANDS = "sensor_msgs/msg/JointState", "std_msgs/msg/Float64MultiArray"
_IMU = "sensor_msgs/msg/Imu"
_IMU_PARTS = {"orientation": "xyzw", "angular_velocity": "xyz", "linear_acceleration": "xyz"}
# A series has a gap where it pauses for this many of its usual steps.
_GAP = 8


def _topic(reader: Any, kind: str, given: str, ending: str, flag: str) -> str:
    """Return the topic that was given, or else the only one with the usual name, if any."""
    topics = sorted({each.topic for each in reader.connections if each.msgtype == kind})
    if given and "/" + given.lstrip("/") not in topics:
        raise InputError(unknown(f"topic of {kind}", given, topics))
    usual = [topic for topic in topics if topic.endswith(ending)]
    if not given and len(usual) > 1:
        raise InputError(f"{flag} must choose between the topics {', '.join(usual)}")
    return "/" + given.lstrip("/") if given else next(iter(usual), "")


def _held(series: Array, time: Array) -> Array:
    """Return the values that were the latest at each time, and zero before the first."""
    row = np.searchsorted(series[:, 0], time, side="right") - 1
    return np.asarray(np.where(row[:, None] < 0, 0, series[row, 1:]))


def _between(stamps: Array, values: Array, time: Array) -> Array:
    """Interpolate samples, with NaN in a gap. Across a wrap, the nearer sample is taken."""
    if len(stamps) < 2:
        return np.full(len(time), np.nan)
    after = np.clip(np.searchsorted(stamps, time), 1, len(stamps) - 1)
    span, rise = stamps[after] - stamps[after - 1], values[after] - values[after - 1]
    share = (time - stamps[after - 1]) / span
    share = np.where(np.abs(rise) > 0.7 * np.ptp(values), np.round(share), share)
    known = (span < _GAP * np.median(np.diff(stamps))) | (share == 1)
    known &= (stamps[0] <= time) & (time <= stamps[-1])
    return np.where(known, values[after - 1] + share * rise, np.nan)


def _stamp(message: Any, arrival: float) -> float:
    return float(message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec or arrival)


class _Contents:
    """The series in a bag. A row starts with its time, and a command bears the last state's.

    Attributes:
        joints: Each one's time, position and effort. They may come from several publishers.
        commands: Those of the drives, or else the efforts that a controller showed.
        shown: Whether they are the latter, which are samples, and are not held.
        imu: On wheels, the time and the step's ten numbers. ``frame`` is the IMU's.
    """

    def __init__(self, reader: Any, layout: Layout, names: list[str]) -> None:
        states = _topic(reader, _STATES, layout.states_topic, "/joint_states", "--states")
        if not states:
            raise InputError("it has no joint_states topic; --states names another")
        self.topic = _topic(reader, _COMMANDS, layout.commands_topic, "/commands", "--commands")
        self.topic = self.topic or _topic(reader, _COMMANDS, "", "/effort", "--commands")
        self.shown = self.topic.endswith("/effort")
        self.controlled = any(x.topic.endswith(("/energy", "/state")) for x in reader.connections)
        self._names, self._inputs, self._latest = set(names), layout.plant.m, -math.inf
        self._joints: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self._commands, self.seen = array("d"), set[str]()
        imu = _topic(reader, _IMU, layout.imu_topic, "", "--imu") if rolls(layout.plant) else ""
        self._imu, self.frame = array("d"), ""
        chosen = [x for x in reader.connections if x.topic in (states, self.topic, imu)]
        for connection, arrival, raw in reader.messages(chosen):
            message = reader.deserialize(bag_files.plain_message(raw), connection.msgtype)
            if connection.topic == states:
                self._add_state(message, 1e-9 * arrival)
            elif connection.topic == imu:
                self._add_imu(message, 1e-9 * arrival)
            else:
                self._add_command(message.data.tolist())
        self.joints = {name: np.frombuffer(x).reshape(-1, 3) for name, x in self._joints.items()}
        self.commands = np.frombuffer(self._commands).reshape(-1, 1 + self._inputs)
        self.imu = np.frombuffer(self._imu).reshape(-1, 11)

    def _add_imu(self, message: Any, arrival: float) -> None:
        """A part whose covariance starts with −1 is absent."""
        row, self.frame = [_stamp(message, arrival)], message.header.frame_id
        for part, axes in _IMU_PARTS.items():
            absent = getattr(message, f"{part}_covariance")[0] == -1
            row += [0.0 if absent else getattr(getattr(message, part), axis) for axis in axes]
        if math.isfinite(sum(row)) and not (self._imu and row[0] <= self._imu[-len(row)]):
            self._imu.extend(row)
        if len(self._imu) > len(row) * MOST_ROWS:
            raise InputError(f"it has more than the limit of {MOST_ROWS:,} readings of its IMU")

    def _add_command(self, values: list[float]) -> None:
        if len(values) != self._inputs:
            raise InputError(f"{self.topic} has {len(values)} values, for {self._inputs} input(s)")
        if self._commands and self._commands[-1 - len(values)] == self._latest:
            del self._commands[-1 - len(values) :]
        self._commands.extend([self._latest, *values])

    def _add_state(self, message: Any, arrival: float) -> None:
        time = _stamp(message, arrival)
        self.seen.update(message.name)
        if len(message.position) < len(message.name):
            return
        has_efforts = len(message.effort) == len(message.name)
        for place, name in enumerate(message.name):
            if name not in self._names or not math.isfinite(position := message.position[place]):
                continue
            rows = self._joints[name]
            if rows and time < rows[-3] - 1:
                raise InputError(f"its stamps go back, from {rows[-3]:.3f} s to {time:.3f} s")
            if not rows or time > rows[-3]:
                rows.extend([time, position, message.effort[place] if has_efforts else math.nan])
            if len(rows) > 3 * MOST_ROWS:
                raise InputError(f"it has more than the limit of {MOST_ROWS:,} states")
            self._latest = max(self._latest, time)

    def joint(self, name: str) -> Array:
        """Return a joint's rows."""
        if name in self.seen and name not in self.joints:
            raise InputError(f"no state gives a position for '{name}'")
        if name not in self.joints:
            text = unknown("joint", name, sorted(self.seen))
            raise InputError(f"{text}; --column position:JOINT=NAME maps it")
        return self.joints[name]


def _in_radians_with_pitch(bag: _Contents, layout: Layout, names: list[str]) -> None:
    """Apply the node's parameters on wheels. The IMU gives the pitch, if no joint does."""
    plant, given = layout.plant, layout.parameters
    for j, (name, source) in enumerate(zip(plant.inputs, names, strict=False)):
        rows, scale = bag.joint(source).copy(), given[f"wheels.{name}.scale"]
        period = given[f"wheels.{name}.wrap"] or 2 * np.pi / scale
        rows[:, 1] = given[f"wheels.{name}.sign"] * scale * np.unwrap(rows[:, 1], period=period)
        bag.joints[source] = rows
        if not bag.shown:
            bag.commands[:, 1 + j] /= given[f"motors.{name}.sign"] * given[f"motors.{name}.scale"]
    if names[plant.m] in bag.joints:
        return
    if len(bag.imu) < 20:
        raise InputError(f"it has no topic of {_IMU} to tell the pitch")
    time, wheels = bag.imu[:, 0], (bag.joints[source] for source in names[: plant.m])
    angles = np.column_stack([np.interp(time, x[:, 0], x[:, 1]) for x in wheels])
    angles *= [layout.scales.get(f"position:{name}", 1.0) for name in plant.inputs]
    standing = np.ones(len(time), bool)
    if len(bag.commands):
        standing = wheel_logs.standing(time, _held(bag.commands, time))
    pitch = pitch_series(plant, time, bag.imu[:, 1:], angles, standing, bag.frame, given)
    bag.joints[names[plant.m]] = np.column_stack([time, pitch, np.nan * time])


def _log(name: str, reader: Any, layout: Layout) -> Log:
    """Bring the series to the stamps of the joint that has most."""
    plant, columns = layout.plant, layout.columns[1:]
    names = [layout.sources.get(column, column.partition(":")[2]) for column in columns]
    bag = _Contents(reader, layout, names)
    if rolls(plant):
        _in_radians_with_pitch(bag, layout, names)
    joints = [bag.joint(each) for each in names[: plant.n]]
    # A command follows the wheels' state, which an IMU's stamps would blur.
    time = max(joints[: plant.m] if rolls(plant) else joints, key=len)[:, 0]
    positions = np.column_stack([_between(x[:, 0], x[:, 1], time) for x in joints])
    if not np.isfinite(positions).all(axis=1).any() and min(map(len, joints)) > 1:
        raise InputError("its joints are never stamped at the same times; give them one clock")
    commands, notes = bool(len(bag.commands)) and not bag.shown, []
    if commands:
        efforts = _held(bag.commands, time)
    elif layout.commands_topic and len(bag.commands):
        efforts = np.zeros((len(time), plant.m))
    else:
        series = (np.nan_to_num(bag.joint(each)[:, ::2]) for each in names[plant.n :])
        efforts = np.hstack([_held(each, time) for each in series])
    if not efforts.any() and bag.shown and len(samples := bag.commands[1:]) > 1:
        inside = (samples[0, 0] <= time) & (time <= samples[-1, 0])
        efforts = np.column_stack([np.interp(time, samples[:, 0], x) for x in samples.T[1:]])
        efforts[~inside | np.isnan(_between(samples[:, 0], samples[:, 0], time))] = np.nan
        notes.append(
            f"the efforts are from {bag.topic}, which has only "
            f"{1 / np.median(np.diff(samples[:, 0])):.0f} a second; a flight record has them all"
        )
    needed = len(drives.speed_loops(plant)) < plant.m
    if needed and bag.controlled and not (efforts.any() or len(bag.commands)):
        raise InputError(
            "a controller was running, but no topic has its efforts; record its ~/effort too, "
            "or fit its flight record"
        )
    log = layout.log(name, np.column_stack([time, positions, efforts]), commands)
    return replace(log, notes=tuple(notes))


def read_bag(path: Path, layout: Layout) -> Log:
    """Read a bag's folder, or one of its files."""
    try:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore
    except ImportError as error:
        raise InputError("reading a bag needs the library rosbags: pip install rosbags") from error
    cut_short, store = False, get_typestore(Stores.ROS2_HUMBLE)
    try:
        with TemporaryDirectory() as scratch:
            files, cut_short = bag_files.readable(path, Path(scratch))
            with AnyReader(files, default_typestore=store) as reader:
                log = _log(str(path), reader, layout)
    # A damaged bag raises the errors of whichever storage and compression it uses.
    except Exception as error:
        how = ", which was cut short" if cut_short else ""
        raise InputError(f"cannot read the bag {path}{how}: {error}") from error
    notes = ["it was cut short, and is read as far as it is whole"] if cut_short else []
    return replace(log, notes=(*log.notes, *notes))
