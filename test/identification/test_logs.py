"""Getting a log from the node's record mode, and reading logs however they were saved."""

import numpy as np
import pytest
from feed import Loop, named
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore
from support import write

from idapbc_ros import DesignError, InputError
from idapbc_ros._identification import csv_logs
from idapbc_ros._identification.bag_logs import read_bag
from idapbc_ros._identification.csv_logs import read_csv
from idapbc_ros._identification.logs import Layout, Log
from idapbc_ros._identification.windows import cut

TIME = np.round(np.cumsum(np.random.default_rng(0).uniform(0.001, 0.003, 2500)), 6)
TABLE = np.column_stack([TIME, np.round([np.sin(TIME), 3 * TIME - 5, 9 * np.cos(TIME)], 6).T])
HEADER = "time,position:slider,position:hinge,effort:slider"
CLEAN = HEADER + "\n" + "".join(",".join(map(repr, row)) + "\n" for row in TABLE.tolist())


def plant():
    return named("cartpole")._blueprint.design.plant


def table_of(log):
    return np.column_stack([log.time + TIME[0], log.position, log.effort])


def shaken(folder, name="small_cart", **options):
    parameters = {"record": str(folder / "log.csv"), "record_time": 10}
    return Loop(name, [0, np.pi, 0, 0], parameters, **options)


@pytest.mark.parametrize("name", ["small_cart", "desktop"])
def test_recording_is_bounded_clear_of_the_stops_and_logs_what_was_applied(tmp_path, name):
    write(tmp_path / "log.csv", "older")
    loop = shaken(tmp_path, name).run(11)
    limits, log = loop.design.plant, np.loadtxt(tmp_path / "log-2.csv", delimiter=",", skiprows=1)
    assert loop.modes[5] == "recording"
    assert loop.runner.mode == "latched"
    assert loop.commands[-1] == 0
    assert 0.1 < np.abs(loop.states[:, 0]).max() / limits.joint_limits[1, 0] < 0.6
    assert 0 < np.abs(log[:, 5]).max() <= 0.4 * limits.effort_limits[1, 0] + 1e-9
    assert log[-1, 0] == pytest.approx(10, abs=0.01)
    assert (tmp_path / "log.csv").read_text() == "older"
    if name == "small_cart":
        gaps = log[:-1, 1:] - np.array(loop.rows)[: len(log) - 1]
        assert np.abs(np.sin(gaps / 2)).max() < 1e-6


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"motor": -1.0}, "moved too far"), ({"freeze": {"slide": 3.0}}, "does not answer")],
)
def test_recording_stops_on_a_reversed_motor_or_a_frozen_encoder(tmp_path, options, cause):
    loop = shaken(tmp_path, **options).run(10, until="latched")
    assert cause in loop.runner.reason
    assert np.abs(loop.states[:, 0]).max() < 0.24
    assert loop.run(0.02).commands[-1] == 0


def test_friction_that_the_spec_lacks_is_not_taken_for_a_frozen_encoder(tmp_path):
    loop = shaken(tmp_path)
    loop.rig.physics.model.dof_frictionloss[0] = 0.8
    assert loop.run(11).runner.reason.startswith("recorded")


def test_a_fault_ends_the_recording_and_keeps_its_rows(tmp_path):
    loop = shaken(tmp_path).run(1)
    assert loop.runner.step([0, np.pi], None, 1.0) == 0
    assert loop.runner.mode == "latched"
    assert (tmp_path / "log.csv").read_text().count("\n") == 501
    for more, cause in (
        ({"swing_up": True}, "must be off"),
        ({"record": "absent/a.csv"}, "folder"),
    ):
        with pytest.raises(InputError, match=cause):
            named("cartpole").start({"record": "a.csv"} | more)


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: ("sep=;\nMeßreihe\n\n" + text.replace(",", ";").replace(".", ",")).encode(
            "cp1252"
        ),
        lambda text: '"' + text.replace(",", '", "').replace("\n", '"\n"')[:-1].replace(".", ","),
        lambda text: text.replace("\n", ",,\n") + ",,,,,\n\n",
        lambda text: text.upper().replace("-", "\N{MINUS SIGN}") + "9.0,0.",
    ],
    ids=range(6),
)
def test_a_csv_saved_by_a_spreadsheet_gives_the_clean_files_numbers(tmp_path, saved):
    log = read_csv(write(tmp_path / "a.csv", saved(CLEAN)), Layout(plant()))
    assert table_of(log) == pytest.approx(TABLE, abs=1e-12)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace(f"\n{TIME[7]},", "\noops,"), "line 9: 'oops' under 'time' is not a number"),
        (CLEAN.replace(f"\n{TIME[7]},", "\n0,"), "line 9: the time goes back"),
        (CLEAN.replace(f"\n{TIME[7]},", "\n"), "line 9: it has 3 cells"),
        (CLEAN.replace(".", ","), "line 2: it has 8 cells"),
        (CLEAN.replace("effort:slider", "force"), "--column effort:slider=NAME"),
        (CLEAN.replace("time", "t"), "--column time=NAME"),
        (HEADER + "".join(f"\n{2 * i},0,0,0" for i in range(30)), "--scale time=0.001"),
        (HEADER + "".join(f"\n{i / 100},0,,0" for i in range(30)), "column for position:hinge"),
        (HEADER, "only 0 usable rows"),
        ("", "has no header"),
    ],
    ids=range(10),
)
def test_a_bad_csv_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_csv(write(tmp_path / "a.csv", text), Layout(plant()))


def test_other_names_and_units_are_mapped_and_size_is_limited(tmp_path, monkeypatch):
    file = write(tmp_path / "a.csv", CLEAN.replace(HEADER, "t,x,theta,F"))
    sources = dict(zip(HEADER.split(","), ["t", "x", "theta", "F"], strict=True))
    layout = Layout(plant(), sources, {"effort:slider": 2}, {"position:hinge": 1})
    assert table_of(read_csv(file, layout)) == pytest.approx(TABLE * [1, 1, 1, 2] + [0, 0, 1, 0])
    monkeypatch.setattr(csv_logs, "MOST_ROWS", 100)
    with pytest.raises(InputError, match="more than the limit"):
        read_csv(file, layout)


def test_windows_unwrap_angles_and_leave_out_gaps_stops_and_stillness():
    def windows(table):
        return cut([Log("a", table[:, 0] - TIME[0], table[:, 1:3], table[:, 3:])], plant())

    wrapped, stopped, whole = TABLE.copy(), TABLE.copy(), windows(TABLE)
    wrapped[:, 2], stopped[1000, 1] = TABLE[:, 2] % (2 * np.pi), 3.0
    assert np.diff(windows(wrapped).position[..., 1]) == pytest.approx(0.015, abs=1e-5)
    assert (
        len(windows(np.delete(TABLE, np.s_[1000:1050], axis=0)))
        < len(whole)
        > len(windows(stopped))
    )
    with pytest.raises(DesignError, match="in which the robot moves"):
        windows(TABLE * [1, 0, 0, 1])


@pytest.mark.parametrize("storage", [StoragePlugin.MCAP, StoragePlugin.SQLITE3])
@pytest.mark.parametrize("commands", [True, False])
def test_a_bag_gives_the_same_log(tmp_path, storage, commands):
    store, rows = get_typestore(Stores.ROS2_JAZZY), TABLE[:200]

    def make(kind, *fields):
        return store.types[kind.replace("/", "/msg/")](*fields)

    with Writer(bag := tmp_path / "bag", version=8, storage_plugin=storage) as writer:
        topics = {}
        for time, x, angle, effort in rows.tolist():
            header = make(
                "std_msgs/Header", make("builtin_interfaces/Time", 7, round(1e9 * time)), ""
            )
            values = np.array([[angle, x], [0, 0], [np.nan, np.nan if commands else effort]])
            sent = {
                "/a/joint_states": make(
                    "sensor_msgs/JointState", header, ["theta", "slider"], *values
                )
            }
            if commands:
                layout = make("std_msgs/MultiArrayLayout", [], 0)
                sent["/a/effort_controller/commands"] = make(
                    "std_msgs/Float64MultiArray", layout, np.array([effort])
                )
            for late, (topic, message) in enumerate(sent.items()):
                kind = message.__msgtype__
                topics[topic] = topics.get(topic) or writer.add_connection(
                    topic, kind, typestore=store
                )
                writer.write(
                    topics[topic], round(1e9 * time) + late, store.serialize_cdr(message, kind)
                )
    for path in (bag, next(file for file in bag.iterdir() if file.suffix != ".yaml")):
        log = read_bag(path, Layout(plant(), {"position:hinge": "theta"}))
        assert table_of(log) == pytest.approx(rows, abs=1e-8)
        assert log.commands == commands
    with pytest.raises(InputError, match="unknown joint 'hinge'"):
        read_bag(bag, Layout(plant()))
    with pytest.raises(InputError, match="cannot read the bag"):
        read_bag(write(tmp_path / "bad.mcap", "text"), Layout(plant()))
