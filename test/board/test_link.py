"""The real firmware and the real link, in closed loop with MuJoCo. The board's clock soon wraps."""

import time
from dataclasses import replace

import numpy as np
import pytest
from firmware import SWINGS, WAITS, Computer, build, layout_of, library

from idapbc_ros import InputError
from idapbc_ros._link.frames import Frame, Reader, words
from idapbc_ros._link.greeting import mismatch
from idapbc_ros._link.layout import UNNAMED, Kind, Order

TILTED, HANGING = [0, 0.03, 0, 0], [0, np.pi, 0, 0]
BOTH_WAYS = pytest.mark.parametrize("on_board", [False, True], ids=["computer", "board"])


@pytest.fixture
def connect(boards, monkeypatch):
    def start(on_board, at=TILTED, name="cartpole", firmware=None, edits=(WAITS,), **given):
        sketch = ("Balance", *edits) if on_board else ("ReadAndWrite",)
        board = boards(build(library(firmware or name), *sketch), firmware or name, at)
        computer = Computer(board, name, on_board, **given)
        monkeypatch.setattr(time, "monotonic", lambda: computer.now)
        return computer

    return start


def balancing(computer):
    assert computer.run(0.3).mode == "engaged"
    assert computer.board.drives.any()
    return computer


@BOTH_WAYS
def test_it_swings_up_and_balances(connect, on_board):
    computer = connect(on_board, HANGING, swing_up=True).run(7)
    assert computer.mode == "engaged"
    assert computer.board.error() < 0.05
    assert computer.link.troubles.recent(computer.now) == []


def test_the_example_runs_alone_at_its_rate_and_feeds_the_watchdog_once_a_cycle(boards):
    board = boards(build(library("cartpole"), "Balance", SWINGS), "cartpole", HANGING)
    board.period //= 2
    for _ in range(100):
        board.tick()
    assert (board.watchdog_started, board.feeds) == (1, 50)
    board.period *= 2
    for _ in range(3500):
        board.tick()
    assert board.error() < 0.05


def test_a_sketch_that_waits_for_ros_drives_nothing_alone(boards):
    board = boards(build(library("cartpole"), "Balance", WAITS), "cartpole", TILTED)
    for _ in range(200):
        board.tick()
    assert not np.any(board.commands)


def test_a_parameter_out_of_range_in_the_sketch_is_named_and_drives_nothing(boards):
    program = build(library("cartpole"), "Balance", ("latch = 1", "latch = 7"))
    board = boards(program, "cartpole", TILTED)
    assert b"out of range: latch" in b"".join(board.tick() for _ in range(100))
    assert not np.any(board.commands)


@BOTH_WAYS
@pytest.mark.parametrize("direction", ["down", "up"])
def test_the_safe_command_is_on_the_drive_within_50_ms_of_silence(connect, on_board, direction):
    given = {"motors.slider.safe_effort": 0.5, "motors.slider.scale": 1.25}
    computer = balancing(connect(on_board, **given))
    setattr(computer, direction, lambda data: b"")
    commands = np.ravel(computer.run(0.2).board.commands[-100:])
    assert commands[15] != 0.625
    assert commands[24:].tolist() == [0.625] * 76


def test_the_boards_step_stays_off_after_a_silence_until_it_is_reset(connect):
    computer = balancing(connect(True))
    computer.down = lambda data: b""
    computer.run(0.06).down = lambda data: data
    assert computer.run(0.15).mode == "latched"
    assert "heard nothing from the computer" in computer.mirror.reason
    assert "heard nothing for longer than link_timeout" in computer.link.troubles.recent(0.5)[-1]
    assert not np.any(computer.board.commands[-70:])
    computer.mirror.reset()
    assert computer.run(0.1).mode == "engaged"


@BOTH_WAYS
def test_replayed_frames_do_not_keep_a_drive_on(connect, on_board):
    computer, sent = balancing(connect(on_board)), []
    computer.down = lambda data: sent.append(data) or data
    computer.run(0.01).down = lambda data: b"".join(sent)
    assert not np.any(computer.run(0.2).board.commands[-75:])


@BOTH_WAYS
def test_repeated_frames_change_nothing_and_are_reported(connect, on_board):
    clean = connect(on_board).run(0.6)
    computer = connect(on_board)
    computer.down = computer.up = lambda data: data + data if computer.link.running else data
    computer.board.room = clean.board.room = 1000
    computer.run(0.6)
    assert computer.board.error() == pytest.approx(clean.board.error(), rel=0.05)
    assert len({frame.stamp for frame in computer.readings}) == len(computer.readings)
    said = " ".join(computer.link.troubles.recent(computer.now))
    assert "repeated frames are being dropped" in said
    assert "the board drops frames that are repeated" in said


@BOTH_WAYS
def test_it_balances_through_a_noisy_cable_and_says_so(connect, on_board):
    random = np.random.default_rng(0)

    def noisy(data):
        flips = (random.random(len(data)) < 0.002) << random.integers(0, 8, len(data))
        return (np.frombuffer(data, np.uint8) ^ flips.astype(np.uint8)).tobytes()

    computer = balancing(connect(on_board))
    computer.down = computer.up = noisy
    assert computer.run(3).mode == "engaged"
    assert computer.board.error() < 0.03
    assert np.abs(computer.board.commands).max() < 10
    counts = computer.link.troubles.counts
    assert min(counts["damaged"], counts["board_damaged"]) > 10
    assert "damaged frames" in computer.link.troubles.recent(computer.now)[0]


@BOTH_WAYS
def test_a_board_that_restarts_is_held_until_it_is_released(connect, on_board):
    computer = balancing(connect(on_board))
    computer.board.boot()
    before = len(computer.readings)
    assert not np.any(computer.run(0.15).board.commands[-75:])
    assert "the board has restarted" in computer.link.held
    assert len(computer.readings) == before
    assert computer.link.release()
    computer.board.rig.physics.state = np.array(TILTED, float)
    computer.board.released = False
    assert computer.run(0.4).board.drives.any()


def test_a_sketch_that_runs_alone_is_stopped_when_it_restarts_under_the_bridge(connect):
    computer = balancing(connect(True, edits=(SWINGS,)))
    computer.board.boot()
    assert not np.any(computer.run(0.5).board.commands[-245:])


@BOTH_WAYS
def test_firmware_from_another_robot_is_never_started(connect, on_board):
    computer = connect(on_board, firmware="cartpole", name="furuta").run(0.5)
    assert "made from another controller" in computer.link.held
    assert not np.any(computer.board.commands)
    computer.link.release()
    assert "made from another controller" in computer.run(0.3).link.held
    assert not np.any(computer.board.commands)


def test_only_the_boards_own_step_needs_the_very_same_controller(connect, monkeypatch):
    library("cartpole")
    monkeypatch.setattr("firmware.layout_of", lambda name: replace(layout_of(name), controller=7))
    assert "another controller file" in connect(True).run(0.3).link.held
    assert connect(False).run(0.3).link.running


def test_the_board_holds_a_command_within_its_limits_and_drops_one_that_is_not_finite(connect):
    computer = balancing(connect(False, **{"motors.slider.scale": 0.5, "motors.slider.sign": -1}))
    computer.runner, limit = None, computer.board.design.plant.effort_limits[1, 0] / 2
    for command, result in ((1e9, limit), (np.nan, limit), (-1e9, -limit), (np.inf, -limit)):
        computer.link.command([command])
        assert computer.run(0.002).board.drives.tolist() == [result]


def test_orders_are_carried_out_once_though_frames_are_lost(connect):
    computer, random = balancing(connect(True, target_speed=0.2)), np.random.default_rng(1)
    computer.down = lambda data: data if random.random() < 0.7 else b""
    computer.mirror.aim("slider", -0.2)
    computer.mirror.aim("slider", 0.3)
    computer.run(4)
    assert computer.board.rig.physics.state[0] == pytest.approx(0.3, abs=0.02)
    assert computer.mirror.values["position"] == pytest.approx([0.3, 0], abs=0.02)
    computer.mirror.rest()
    computer.run(15, until=lambda: computer.mode == "latched")
    assert computer.mirror.reason == "at rest; reset to start again"
    assert abs(computer.board.rig.physics.state[1]) == pytest.approx(np.pi, abs=0.15)


def test_a_move_and_a_stop_reach_the_board(connect):
    computer = balancing(connect(True))
    orders, rig = computer.mirror.orders, computer.board.rig
    orders.aim({"slider": 0.5}, brisk=True)
    assert computer.run(0.1).mirror.orders.moving
    computer.run(5, until=lambda: not orders.moving)
    assert rig.physics.state[0] == pytest.approx(0.5, abs=0.03)
    orders.aim({"slider": -1.5}, brisk=True)
    computer.run(0.2)
    orders.stop()
    computer.run(5, until=lambda: not orders.moving)
    assert -0.7 < rig.physics.state[0] < 0.5
    assert (computer.mode, computer.mirror.refusals) == ("engaged", 0)


def test_an_order_that_only_the_board_refuses_is_reported_once(connect):
    computer = balancing(connect(True))
    computer.link.order(Order.MOVE, computer.now, 0, [UNNAMED, 1.0])
    assert computer.run(0.2).mirror.refusals == 1
    assert "'hinge' cannot be held at 1;" in computer.mirror.last_refusal


def test_firmware_of_version_1_may_still_read_and_write():
    layout = layout_of("cartpole")
    numbers = np.array([1, layout.rig, layout.controller, *[0] * 5], "<u4")
    hello = Frame(Kind.HELLO, 0, 0, 0, numbers.tobytes())
    assert mismatch(hello, layout, step_on_board=False) == ""
    assert "speaks protocol 1, and not 2" in mismatch(hello, layout, step_on_board=True)


@pytest.mark.slow
def test_a_pose_reaches_the_board_or_is_refused_at_once(connect):
    name, start = "double_cartpole", [0, 0.01, 0, 0, 0, 0]
    with pytest.raises(InputError, match="swing_up is off"):
        balancing(connect(True, start, name)).mirror.orders.go("ud")
    computer = balancing(connect(True, start, name, swing_up=True))
    computer.mirror.orders.go("ud")
    assert computer.run(9).mode == "engaged"
    assert np.cos(computer.board.rig.physics.state[1:3]) == pytest.approx([1, -1], abs=0.01)


def test_an_order_never_waits_for_a_cable_to_come_back(connect):
    computer = balancing(connect(True))
    computer.down = computer.up = lambda data: b""
    computer.run(0.06).mirror.reset()
    with pytest.raises(InputError, match="not answering"):
        computer.run(0.1).mirror.reset()
    computer.down = computer.up = lambda data: data
    assert computer.run(0.2).mode == "latched"


def test_a_two_wheeler_follows_cmd_vel_and_reports_its_odometry(connect):
    computer = connect(True, [0, 0, 0.02, 0, 0, 0], "two_wheeler").run(1)
    computer.run(4, each=lambda: computer.mirror.steer(0.4, 1.0))
    truth, seen = computer.board.rig.physics.state, computer.mirror.values
    assert truth[3:5] == pytest.approx([0.4, 1.0], abs=0.03)
    assert seen["odometry"][2] == pytest.approx(truth[1], abs=0.1)
    assert seen["yaw"][0] == pytest.approx(seen["odometry"][2] - 2 * np.pi, abs=1e-5)


def test_the_step_in_double_precision_runs_behind_the_same_link(boards):
    board = boards(build(library("acrobot", single=False), "Balance", WAITS), "acrobot", [0.01] * 4)
    assert Computer(board, "acrobot", True).run(4).mode == "engaged"
    assert board.error() < 0.01


def test_a_start_with_a_parameter_out_of_range_is_refused(boards):
    board = boards(build(library("cartpole"), "Balance", WAITS), "cartpole", TILTED)
    computer = Computer(board, "cartpole", True)
    computer.link._start[1][1] = -5
    assert "refuses a parameter" in computer.run(2.5).link.held
    assert not np.any(board.commands)


@BOTH_WAYS
def test_a_board_is_started_though_the_first_frames_had_waited_in_the_port(connect, on_board):
    computer = connect(on_board)
    stale = b"".join(computer.board.tick() for _ in range(10))
    computer.board.micros += 5_000_000
    computer.link.read(stale, computer.now)
    assert computer.waiting, "the start has answered a stale frame"
    assert computer.run(0.3).link.held == ""
    balancing(computer)


def test_the_documented_frames_are_enough_to_drive_a_board(boards):
    """With none of the link's own code."""
    board = boards(build(library("cartpole"), "ReadAndWrite"), "cartpole", TILTED)
    hello, readings = Reader().read(board.tick())
    assert (hello.kind, hello.wholes[0], readings.kind) == (1, 2, 2)
    assert readings.reals[:2] == pytest.approx([0, 0.03])
    start = Frame(Kind.START_RELAY, 9, 0, readings.stamp, words([0.045, 0, -5, 5]))
    board.tick(start.to_bytes() + Frame(131, 9, 1, readings.stamp, words([2.5])).to_bytes())
    assert board.drives.tolist() == [2.5]
    board.tick(Frame(134, 9, 2, readings.stamp).to_bytes())
    assert board.drives.tolist() == [0]
