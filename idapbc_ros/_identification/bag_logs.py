"""Reading a rosbag2 log, in MCAP or SQLite, with no ROS install."""

from __future__ import annotations

import math
from array import array
from pathlib import Path
from typing import Any

import numpy as np

from idapbc_ros._errors import InputError, unknown
from idapbc_ros._identification.logs import MOST_ROWS, Layout, Log, column_names

_STATES, _COMMANDS = "sensor_msgs/msg/JointState", "std_msgs/msg/Float64MultiArray"


def is_bag(path: Path) -> bool:
    """Tell a bag from a CSV."""
    return path.is_dir() or path.suffix.lower() in (".mcap", ".db3")


def _topic(reader: Any, kind: str, given: str, ending: str, flag: str) -> str:
    """Return the topic that was given, or else the only one with the usual name, if any."""
    topics = sorted({each.topic for each in reader.connections if each.msgtype == kind})
    if given and "/" + given.lstrip("/") not in topics:
        raise InputError(unknown(f"topic of {kind}", given, topics))
    usual = [topic for topic in topics if topic.endswith(ending)]
    if not given and len(usual) > 1:
        raise InputError(f"{flag} must choose between the topics {', '.join(usual)}")
    return "/" + given.lstrip("/") if given else next(iter(usual), "")


def _table(reader: Any, layout: Layout) -> tuple[np.ndarray, bool]:
    """Return our columns, and whether the efforts are commands. Each answers the last state."""
    n, columns = layout.plant.n, column_names(layout.plant)[1:]
    states = _topic(reader, _STATES, layout.states_topic, "/joint_states", "--states")
    commands = _topic(reader, _COMMANDS, layout.commands_topic, "/commands", "--commands")
    if not states:
        raise InputError("it has no joint_states topic; --states names another")
    names = [layout.sources.get(column, column.partition(":")[2]) for column in columns]
    needed, numbers, held = names[:n] if commands else names, array("d"), [0.0] * layout.plant.m
    chosen, seen, last = (
        [x for x in reader.connections if x.topic in (states, commands)],
        set(),
        -math.inf,
    )
    for connection, arrival, raw in reader.messages(chosen):
        message = reader.deserialize(raw, connection.msgtype)
        if connection.topic == commands:
            if len(held := message.data.tolist()) != layout.plant.m:
                raise InputError(
                    f"{commands} has {len(held)} values, for {layout.plant.m} input(s)"
                )
            if numbers:
                numbers[-len(held) :] = array("d", held)
            continue
        seen.update(message.name)
        if not set(needed) <= set(message.name) or len(message.position) < len(message.name):
            continue
        places, stamp = [message.name.index(name) for name in needed], message.header.stamp
        time = stamp.sec + 1e-9 * stamp.nanosec or 1e-9 * arrival
        if time < last - 1:
            raise InputError(f"its stamps go back, from {last:.3f} s to {time:.3f} s")
        if not commands and len(message.effort) == len(message.name):
            held = np.nan_to_num(message.effort[places[n:]]).tolist()
        numbers.extend(
            [time if time > last else math.nan, *message.position[places[:n]].tolist(), *held]
        )
        last = max(last, time)
        if len(numbers) > MOST_ROWS * (1 + len(columns)):
            raise InputError(f"it has more than the limit of {MOST_ROWS:,} states")
    for name in (name for name in needed if name not in seen):
        raise InputError(
            f"{unknown('joint', name, sorted(seen))}; --column position:JOINT=NAME maps it"
        )
    return np.frombuffer(numbers).reshape(-1, 1 + len(columns)), bool(commands)


def read_bag(path: Path, layout: Layout) -> Log:
    """Read a bag's folder, or one of its files."""
    try:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore
    except ImportError as error:
        raise InputError("reading a bag needs the library rosbags: pip install rosbags") from error
    try:
        with AnyReader([path], default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as reader:
            table, commands = _table(reader, layout)
    # A damaged bag raises the errors of whichever storage and compression it uses.
    except Exception as error:
        raise InputError(f"cannot read the bag {path}: {error}") from error
    return layout.log(str(path), table, commands)
