"""Bags as rigs leave them: from the plugin, from several publishers, cut short or compressed."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from case_logs import VOLTAGE_CART, fitted, in_volts, table_of
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from idapbc_ros import InputError
from idapbc_ros._identification.bag_logs import read_bag
from idapbc_ros._identification.logs import Layout
from idapbc_ros._plant.spec import load_spec

STORE, CART = get_typestore(Stores.ROS2_JAZZY), table_of("voltage_cart")
ROWS = CART[2000:2400]
STORAGES = [StoragePlugin.MCAP, StoragePlugin.SQLITE3]


@pytest.fixture(scope="module")
def layout():
    return Layout(load_spec(VOLTAGE_CART).plant)


def make(kind, *fields):
    return STORE.types[kind.replace("/", "/msg/")](*fields)


def state(time, positions, efforts=None):
    stamp = make("builtin_interfaces/Time", *divmod(round(1e9 * (time + 7)), 10**9))
    values = np.array(list(positions.values()))
    efforts = np.full(len(values), np.nan) if efforts is None else np.array(efforts)
    header = make("std_msgs/Header", stamp, "")
    message = make("sensor_msgs/JointState", header, list(positions), values, values[:0], efforts)
    return time, "/joint_states", message


def numbers(time, topic, value):
    layout = make("std_msgs/MultiArrayLayout", [], 0)
    return time + 1e-4, topic, make("std_msgs/Float64MultiArray", layout, np.array([value]))


def states(rows, with_efforts=True):
    return [
        state(t, {"slide": x, "pivot": angle}, [effort, 0.0] if with_efforts else None)
        for t, x, angle, effort in rows.tolist()
    ]


def bag_of(path, messages, storage=StoragePlugin.MCAP, compression=None):
    writer, topics = Writer(path, version=8, storage_plugin=storage), {}
    if compression:
        writer.set_compression(compression, CompressionFormat.ZSTD)
    with writer:
        for time, topic, message in sorted(messages, key=lambda each: each[0]):
            kind = message.__msgtype__
            topics[topic] = topics.get(topic) or writer.add_connection(topic, kind, typestore=STORE)
            writer.write(topics[topic], round(1e9 * time), STORE.serialize_cdr(message, kind))
    return path


def storage_file(bag):
    return next(file for file in bag.iterdir() if file.suffix != ".yaml")


def check_rows(log, rows):
    assert log.time == pytest.approx(rows[:, 0] - rows[0, 0], abs=1e-8)
    assert np.hstack([log.position, log.effort]) == pytest.approx(rows[:, 1:], abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["plugin", "node"])
def test_a_run_is_fitted_from_the_plugins_efforts_or_the_nodes_volts(cli, tmp_path, source):
    if source == "plugin":
        sent = [numbers(t, "/balance/effort", u) for t, _, _, u in CART[::10].tolist()]
    else:
        sent = [
            numbers(t, "/effort_controller/commands", u) for t, *_, u in in_volts(CART).tolist()
        ]
    bag = bag_of(tmp_path / "bag", states(CART, with_efforts=False) + sent)
    code, printed = cli("identify", VOLTAGE_CART, bag, "-o", tmp_path / "new.yaml")
    assert code == 0
    assert "free swing" not in printed
    assert ("has only 50 a second" in printed) == (source == "plugin")
    assert fitted(printed, "cart: mass")[0] == pytest.approx(0.72, rel=0.03)
    assert fitted(printed, "delay")[0] == pytest.approx(0.006, abs=0.0015)


def test_a_plugin_run_without_its_efforts_is_no_free_swing(tmp_path, layout):
    energy = [(4.1, "/balance/energy", make("std_msgs/Float64", 0.5))]
    with pytest.raises(InputError, match=r"a controller was running.*~/effort"):
        read_bag(bag_of(tmp_path / "bag", states(ROWS, with_efforts=False) + energy), layout)


def test_joints_from_two_publishers_are_brought_to_one_clock(tmp_path, layout):
    motor = [state(t, {"slide": x}, [u]) for t, x, _, u in ROWS.tolist()]
    times = np.arange(ROWS[0, 0] - 0.003, ROWS[-1, 0] + 0.005, 0.005).tolist()
    encoder = [state(t, {"pivot": (9 * t) % (2 * np.pi)}) for t in times]
    log = read_bag(bag_of(tmp_path / "bag", motor + encoder), layout)
    misses = np.abs(np.exp(1j * log.position[:, 1]) - np.exp(9j * ROWS[:, 0]))
    assert log.position[:, 0] == pytest.approx(ROWS[:, 1], abs=1e-9)
    assert log.effort[:, 0] == pytest.approx(ROWS[:, 3])
    assert np.median(misses) < 1e-6
    assert misses.max() < 0.025


def test_publishers_on_different_clocks_are_named(tmp_path, layout):
    motor = [state(t, {"slide": x}, [u]) for t, x, _, u in ROWS.tolist()]
    encoder = [state(t + 1000, {"pivot": angle}) for t, _, angle, _ in ROWS.tolist()]
    with pytest.raises(InputError, match="give them one clock"):
        read_bag(bag_of(tmp_path / "bag", motor + encoder), layout)


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("mode", [CompressionMode.FILE, CompressionMode.MESSAGE])
def test_a_compressed_bag_is_read_whole_or_as_one_file(tmp_path, layout, storage, mode):
    bag = bag_of(tmp_path / "bag", states(ROWS), storage, mode)
    check_rows(read_bag(bag, layout), ROWS)
    check_rows(read_bag(storage_file(bag), layout), ROWS)


@pytest.mark.parametrize("storage", STORAGES)
def test_a_split_bag_without_its_metadata_is_read(tmp_path, layout, storage):
    (bag := tmp_path / "bag").mkdir()
    for number, rows in ((9, ROWS[:200]), (10, ROWS[200:])):
        file = storage_file(bag_of(tmp_path / f"part{number}", states(rows), storage))
        file.rename(bag / f"bag_{number}{file.suffix}")
    log = read_bag(bag, layout)
    check_rows(log, ROWS)
    assert "cut short" in log.notes[0]


def test_an_mcap_file_that_ends_midway_gives_its_whole_chunks(tmp_path, layout):
    padding = [numbers(t, "/other", 0.0) for t in np.linspace(4, 4.8, 200).tolist()]
    for *_, message in padding:
        message.data = np.zeros(2000)
    file = storage_file(bag := bag_of(tmp_path / "bag", states(ROWS) + padding))
    (bag / "metadata.yaml").unlink()
    file.write_bytes(cut := file.read_bytes()[: int(0.8 * file.stat().st_size)])
    log = read_bag(bag, layout)
    assert 200 < len(log.time) < 400
    check_rows(log, ROWS[: len(log.time)])
    assert file.read_bytes() == cut
    file.write_bytes(cut[:3000])
    with pytest.raises(InputError, match="which was cut short"):
        read_bag(bag, layout)


def test_rows_that_are_still_in_sqlites_journal_are_read(tmp_path, layout):
    file = storage_file(bag_of(tmp_path / "whole", states(ROWS), StoragePlugin.SQLITE3))
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        rows = database.execute("SELECT * FROM messages").fetchall()
        database.execute("DELETE FROM messages")
        database.execute("PRAGMA journal_mode=WAL")
        database.execute("BEGIN")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
        database.execute("COMMIT")
        bag = shutil.copytree(file.parent, tmp_path / "bag", ignore=lambda *_: ["metadata.yaml"])
    check_rows(read_bag(bag, layout), ROWS)
