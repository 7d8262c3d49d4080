"""Moves in the exported C, on a small board, with no compiler, and on the command line."""

import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from c_runner import CRunner
from feed import Loop
from journeys import Journey, smooth
from support import ROOT, shipped

from idapbc_ros import Controller, InputError, load_controller
from idapbc_ros._export import c_export

TIMES = np.linspace(0, 3, 31)


def refused(runner):
    with pytest.raises(InputError):
        runner.follow([0.1], {"shoulder": [1.0]})
    with pytest.raises(InputError):
        runner.move({"shoulder": 2.0})
    with pytest.raises(InputError):
        runner.go("down")


ORDERS = {
    10: lambda runner: runner.follow(TIMES, {"elbow": 0.3 * smooth(TIMES, 3)}),
    400: refused,
    800: lambda runner: runner.move({"shoulder": 0.4}),
    1500: lambda runner: runner.stop(),
    2200: lambda runner: runner.go("leaning"),
}


def test_the_exported_c_takes_the_same_orders():
    controller = load_controller(ROOT / "test/formats/v3/poses.json")
    loop, twin = Loop(controller, np.zeros(4)), CRunner(controller, {}, "-O0")
    for count in range(4500):
        for runner in (loop.runner, twin) if count in ORDERS else ():
            ORDERS[count](runner)
        command = twin.step(*loop.rig.sense().reshape(2, -1), 0.002)
        loop.step()
        assert command == pytest.approx(loop.rows[-1][4:], abs=1e-7)
    assert loop.states[:, 0].min() < -0.1
    assert loop.states[-1] == pytest.approx([0.5, -0.5, 0, 0], abs=0.01)


def test_a_small_board_moves_in_single_precision():
    journey = Journey(Controller(shipped("crane")._blueprint.for_small_board(single=True)))
    journey.runner.move({"travel": 3})
    assert journey.finish().settled_after([3, 0], [0.03, 0.01]) < 3.3
    journey.runner.move({"travel": 0})
    journey.run(0.5).runner.move({"travel": 2})
    assert journey.finish().positions[-1] == pytest.approx([2, 0], abs=2e-3)
    journey.runner.follow([5], {"travel": [0.5]})
    assert journey.finish().positions[-1] == pytest.approx([0.5, 0], abs=2e-3)
    assert journey.top_speeds[0] < 1.05 * 1.5
    assert journey.largest_jump < 0.06


def test_a_move_goes_on_while_a_small_board_moves_its_origin():
    board = replace(shipped("furuta")._blueprint, plan=None).for_small_board(single=True)
    journey = Journey(Controller(board))
    journey.runner.move({"motor": 40})
    assert journey.finish().positions[-1] == pytest.approx([40, 0], abs=0.01)
    assert journey.runner._machine.values["origin"][0] > 30
    assert journey.largest_jump < 0.2


def test_where_moves_are_left_out_a_move_is_a_glide():
    board = shipped("crane")._blueprint.for_small_board(single=True)
    board = replace(board, processor=replace(board.processor, moves=False, paths=False))
    journey = Journey(Controller(board))
    journey.runner.move({"travel": 0.1})
    assert journey.run(1).equilibria[-1][0] == pytest.approx(0.05, abs=1e-3)
    assert "HAS_PATHS 0" in c_export.export(board, "law")["law.h"]


def test_with_no_compiler_a_path_gives_the_same_commands(monkeypatch):
    def commands(controller):
        journey = Journey(controller)
        journey.runner.follow([0.9], {"travel": [0.002]})
        return journey.run(0.1).commands

    compiled = commands(shipped("crane"))
    monkeypatch.setenv("IDAPBC_NATIVE", "0")
    assert commands(Controller(replace(shipped("crane")._blueprint))) == pytest.approx(
        compiled, abs=1e-9
    )
    assert np.abs(compiled).max() > 0.01


def test_simulate_runs_its_orders_in_turn(cli, tmp_path):
    code, printed = cli("simulate", "crane", "--move", "travel=3", "--go", "home", "-o", tmp_path)
    assert code == 0
    assert (
        float(re.search(r"to \{travel: 3\}, from 0.5 s: within 1% after (\S+)", printed)[1]) < 3.1
    )
    assert "to home, from" in printed
    travel = np.loadtxt(tmp_path / "crane.csv", delimiter=",", skiprows=1)[:, 1]
    assert (travel.max(), travel[-1]) == pytest.approx((3, 0), abs=0.01)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--move", "travel=9"], "must be from -0.45 to 3.6"),
        (["--move", "travel"], "expected JOINT=VALUE"),
        (["--go", "dock"], "unknown pose 'dock'"),
    ],
)
def test_simulate_refuses_a_bad_order(cli, tmp_path, flags, cause):
    code, printed = cli("simulate", "crane", *flags, "-o", tmp_path)
    assert code == 2
    assert cause in printed


@pytest.mark.slow
def test_the_report_shows_a_move(cli, tmp_path, coarse_maps):
    assert cli("report", "crane", "-o", tmp_path / "crane.html")[0] == 0
    assert (
        "A move: to {travel: 2.8}, from 0.5 s: within 1% after"
        in (tmp_path / "crane.html").read_text()
    )


@pytest.mark.slow
def test_the_demo_moves_a_crane_over_ros(tmp_path):
    pytest.importorskip("rclpy")
    command = [sys.executable, "-m", "idapbc_ros", "demo", "crane", "-o", tmp_path]
    printed = subprocess.check_output(command, text=True, timeout=600)
    assert printed.count("within 1% after") == 2
    travel = np.loadtxt(tmp_path / "crane.csv", delimiter=",", skiprows=1)[:, 1]
    assert (travel.max(), travel[-1]) == pytest.approx((2.8, 0), abs=0.01)
