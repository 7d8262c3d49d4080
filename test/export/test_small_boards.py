"""--float and --flash: the same step in single precision, in little flash, and for days."""

import ctypes
import functools
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from feed import ImuLoop, Loop
from support import SMALL_CART, cartpole_spec, needs, quick, shipped, spec_of, states, write

from benchmarks import emulator, firmware
from benchmarks.random_robots import random_robot
from benchmarks.swing import fallen_starts, flawed, get_up
from idapbc_ros import Controller
from idapbc_ros._export import c_export, flash
from idapbc_ros._graphs import compiler, graphs
from idapbc_ros._graphs.dialects import FLOAT
from idapbc_ros._law.law import Law
from idapbc_ros._simulation.precision import check_board
from idapbc_ros._step.recentring import Recentring

CROSS = needs(shutil.which(flash.COMPILER), flash.COMPILER)
TURN = 2 * np.pi


@functools.cache
def single(name):
    return Controller(shipped(name)._blueprint.for_small_board(single=True))


def test_the_arithmetic_is_as_good_as_a_float_can_be():
    source = f"""#include <math.h>
    {FLOAT.helpers}
    void all(int count, const float *x, float (*y)[4]) {{
      for (int i = 0; i < count; i++) {{
        const f_pair pair = f_sincos(x[i]);
        y[i][0] = pair.sin, y[i][1] = pair.cos, y[i][2] = f_exp(x[i]), y[i][3] = f_floor(x[i]);
      }}
    }}"""
    random, odd = np.random.default_rng(0), [-1e30, 1e30, -np.inf, np.inf, np.nan]
    sizes = [random.uniform(-size, size, 20_000) for size in (1e-3, 1, 10, 86, 3000)]
    x = np.concatenate([*sizes, odd]).astype(np.float32)
    y = np.zeros((len(x), 4), np.float32)
    compiler.build(source).all(ctypes.c_int(len(x)), x.ctypes, y.ctypes)
    x = x.astype(float)
    assert np.abs(y[:-5, :2].T - [np.sin(x[:-5]), np.cos(x[:-5])]).max() < 2.5e-7
    assert np.abs(y[:20_000, 0] / np.sin(x[:20_000]) - 1).max() < 1.2e-7
    assert np.abs(y[:80_000, 2] / np.exp(x[:80_000]) - 1).max() < 2.5e-7
    np.testing.assert_array_equal(y[:, 3], np.floor(x))
    np.testing.assert_array_equal(y[-5:, 2], [0, np.inf, 0, np.inf, np.nan])
    assert np.isnan(y[-3:, :2]).all()


@pytest.mark.parametrize("name", ["furuta", "pendubot", "two_wheeler", "pvtol", "chain3"])
def test_the_compact_law_is_the_same_law(name):
    law = shipped(name)._blueprint.law
    compact = Law(law.design, compact=True)
    q, qd = states(shipped(name), 0.6, 200)
    wanted, got = (
        graphs.rows(x.reported(x.command, x.energy, x.inside), q, qd) for x in (law, compact)
    )
    assert wanted[2].any()
    for expected, found in zip(wanted, got, strict=True):
        assert found == pytest.approx(expected, rel=1e-7, abs=1e-9)


def test_the_floats_interface_is_the_doubles(cli, tmp_path):
    code, printed = cli("export", "ballbeam", "-o", tmp_path, "--prefix", "law", "--float")
    assert code == 0
    assert "balancing runs stay within 0.00% of the envelope" in printed
    header = (tmp_path / "law.h").read_text()
    doubles = c_export.export(shipped("ballbeam")._blueprint, "law")["law.h"]
    assert set(header.splitlines()) ^ set(doubles.splitlines()) == {
        *("typedef float law_real;", "#define LAW_SINGLE 1", "#define LAW_RATE 500.0f"),
        *("typedef double law_real;", "#define LAW_SINGLE 0", "#define LAW_RATE 500.0"),
        *(re.search(r".* memory\[.*", text)[0] for text in (header, doubles)),
    }
    strict = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-Wdouble-promotion"]
    for name in filter(shutil.which, ("cc", "clang")):
        subprocess.run(
            [name, *strict, "-shared", "-fPIC", "law.c", "-o", "law.so"], cwd=tmp_path, check=True
        )
    effort, (q, qd) = np.zeros(1, np.float32), states(shipped("ballbeam"), 0.3, 1)
    given = [x.astype(np.float32) for x in (q, qd)]
    ctypes.CDLL(str(tmp_path / "law.so")).law_effort(*(x.ctypes for x in (*given, effort)))
    assert effort == pytest.approx(shipped("ballbeam").effort(q, qd)[0], rel=1e-4)


def test_a_robot_that_floats_do_not_suit_is_refused(cli, tmp_path):
    """A cart that is held 50 km along its rail, where floats are 4 mm apart."""
    rail = 'lower="-3" upper="3"', 'lower="49997" upper="50003"'
    spec = cartpole_spec(tmp_path, rail, equilibrium={"slider": 50000})
    quick(spec).save(tmp_path / "far.json")
    code, printed = cli("export", tmp_path / "far.json", "-o", tmp_path / "out", "--float")
    assert code == 1
    assert "single precision does not suit this robot" in printed
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_random_robots_suit_it(seed, tmp_path):
    drawn = random_robot(seed)
    spec = drawn.spec | {"robot": str(write(tmp_path / "robot.urdf", drawn.urdf))}
    blueprint = quick({key: spec[key] for key in spec if key != "swing_up"})._blueprint
    assert "balancing runs stay within" in check_board(blueprint, blueprint.for_small_board(True))


def spin_a_wheel(controller, turns):
    """Balance after the wheel's sensor, which wraps, has been through so many turns."""
    parameters = {"estimate_velocity": True, "latch": True, "engage": "envelope"}
    loop = Loop(
        controller, [0, 0, 0, 0], parameters, sense=lambda q, qd: ([q[0], q[1] % TURN], None)
    )
    for angle in np.arange(0, turns * TURN, 1.4):
        loop.runner.step([0, angle % TURN], None, 0.02)
    return loop, angle


def test_a_wheel_that_has_turned_for_long_still_has_its_digits(monkeypatch):
    def error(controller):
        loop, angle = spin_a_wheel(controller, 20_000)
        measured = loop.runner._machine.values["measured"]
        before = float(measured[1])
        loop.runner.step([0, (angle + 0.001) % TURN], None, 0.02)
        assert loop.runner.mode == "engaged", loop.runner.reason
        return abs(float(measured[1]) - before - 0.001)

    free = quick(
        spec_of("wheel", free=["motor"], equilibrium={}, tolerances={}, envelope={})
    )._blueprint
    assert error(Controller(free.for_small_board(True))) < 2e-6
    monkeypatch.setattr(Recentring, "update", lambda self: None)
    assert error(Controller(free.for_small_board(True))) > 5e-4


def drive_far(seconds, turn_rate):
    """Drive through encoders that wrap like 16-bit counters, and return the loop."""
    wheels = shipped("two_wheeler").inputs
    parameters = {f"wheels.{name}.scale": TURN / 8000 for name in wheels}
    parameters |= {f"wheels.{name}.wrap": 2**16 for name in wheels} | {"sensor_check": True}

    def counts(q, qd):
        return np.round(q * 8000 / TURN) % 2**16, None

    loop = ImuLoop(single("two_wheeler"), np.zeros(6), parameters, sense=counts, raw=True)
    return loop.run(seconds, drive=(1.0, turn_rate))


@pytest.mark.parametrize(
    ("seconds", "turn_rate"), [(20, 0.7), pytest.param(600, 0.3, marks=pytest.mark.slow)]
)
def test_driving_goes_on_smoothly_while_the_origin_moves(seconds, turn_rate):
    loop = drive_far(seconds, turn_rate)
    values, truth = loop.runner._machine.values, loop.rig.physics.state
    assert set(loop.modes[200:]) == {"engaged"}
    assert loop.runner.reason == "engaged"
    assert np.abs(values["position"]).max() < 7 < values["origin"][:2].min()
    assert (values["position"] + values["origin"])[0] == pytest.approx(truth[0], rel=0.002)
    assert np.abs(loop.states[2500:, 3:5] - [1.0, turn_rate]).max() < 0.01
    early, late = (
        np.ptp(loop.commands[part, 0]) for part in (slice(2000, 3000), slice(3000, None))
    )
    assert late < 2 * early
    assert values["odometry"][2] == pytest.approx(truth[1], rel=0.01)


def test_odometry_adds_up_small_steps_far_from_where_it_began():
    """In one float, a step of 0.1 mm would be lost from 2 km on."""
    runner = single("two_wheeler").start({"dry_run": True})
    pitch = shipped("two_wheeler")._blueprint.design.plant.equilibrium[2]
    far, creeping = np.arange(0, 5000.1, 0.5), 5000 + 1e-4 * np.arange(1, 5001)
    for travel in (*far, *creeping):
        runner.step([travel, 0, pitch], None, 0.1)
    assert runner._machine.values["odometry"][0] == pytest.approx(5000.5, abs=1e-3)


def test_a_target_is_a_true_position_wherever_the_origin_is():
    loop = drive_far(9, 0)
    assert loop.runner._machine.values["origin"][0] > 6
    loop.run(3).runner._machine.aim("travel", 9.2)
    assert loop.run(9).rig.physics.state[0] == pytest.approx(9.2, abs=0.03)


@pytest.mark.parametrize("start", [[0.3, 0, 0.05], [-0.55, 0, -0.2], [0, 1.9, 0.05]])
def test_a_two_wheeler_away_from_its_zero_is_caught_where_it_stands(start):
    """Predicting the way back to the zero would take a board longer than the fall does."""
    loop = ImuLoop(single("two_wheeler"), [*start, 0, 0, 0], {"engage": "catchable"}).run(2.5)
    assert set(loop.modes) == {"engaged"}
    assert loop.states[-1, :2] == pytest.approx(start[:2], abs=0.05)


def test_a_limit_that_no_float_holds_is_rounded_inward():
    controller = quick(SMALL_CART | {"effort_limits": {"slide": 0.1}})
    runner = Controller(controller._blueprint.for_small_board(True)).start({"engage": "envelope"})
    assert 0.0999999 < abs(float(runner.step([0, 0.005], [0, 0], 0.002)[0])) <= 0.1


@CROSS
def test_flash_thins_the_plan_says_so_and_links_no_double(cli, tmp_path):
    options = ["-o", tmp_path, "--prefix", "law", "--float", "--flash"]
    code, printed = cli("export", "furuta", *options, "100000")
    assert code == 0
    assert 1 < int(re.search(r"kept (\d+) of \d+ ways up and \d+ of \d+ down", printed)[1]) < 20
    assert "and it swings up" in printed
    files = [tmp_path / "law.c", emulator.SOURCES / "counted.c"]
    image = emulator.link(files, tmp_path / "law.elf", f"-I{tmp_path}", "-Wl,--no-gc-sections")
    assert 85_000 < emulator.Image(None, image).sizes()[0] <= 100_000
    symbols = subprocess.check_output(["arm-none-eabi-nm", image], text=True)
    assert not re.findall(r"__aeabi_(?:d\w+|\w+2d)|\w+df[23]", symbols)
    assert re.search(r" [tTrR] law_run_table_plan", symbols)


@pytest.mark.slow
@CROSS
def test_flash_gives_up_paths_and_moves_before_the_last_ways_up():
    board = single("desktop")._blueprint
    lone = flash.measure(replace(board, plan=flash._thinnings(board.plan)[0]))
    found = flash.fit(board, lone.size + 100).blueprint
    assert len(lone.blueprint.plan.up) < 3 <= len(found.plan.up)
    assert not found.processor.paths


def test_too_little_flash_is_refused_with_what_is_needed(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(flash, "COMPILER", "no-such-compiler")
    code, printed = cli("export", "cartpole", "-o", tmp_path, "--flash", "30000")
    assert code == 1
    assert re.search(r"needs \d+ bytes of flash, with only the ways up from rest and down", printed)
    assert "add --float" in printed
    assert cli("export", "cartpole", "-o", tmp_path, "--flash", "lots")[0] == 2
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@CROSS
@pytest.mark.parametrize("name", ["ballbeam", "desktop", "two_wheeler", "chain5"])
@pytest.mark.parametrize("is_single", [True, False])
def test_the_estimate_without_a_cross_compiler_is_a_little_too_large(name, is_single, monkeypatch):
    board = shipped(name)._blueprint.for_small_board(is_single)
    board = replace(board, plan=board.plan and flash._thinnings(board.plan)[0])
    linked = flash.measure(board)
    monkeypatch.setattr(flash, "COMPILER", "no-such-compiler")
    estimated = flash.measure(board)
    assert (linked.linked, estimated.linked) == (True, False)
    assert 1 < estimated.size / linked.size < 1.3


@CROSS
def test_the_plan_is_marked_for_a_teensys_flash(tmp_path):
    whole = shipped("wheel")._blueprint
    board = replace(whole, plan=flash._thinnings(whole.plan)[0]).for_small_board(True)
    for name, text in c_export.export(board, "law").items():
        write(tmp_path / name, text)
    subprocess.run([flash.COMPILER, "-D__IMXRT1062__", "-c", "law.c"], cwd=tmp_path, check=True)
    table = subprocess.check_output(["arm-none-eabi-objdump", "-t", tmp_path / "law.o"], text=True)
    assert re.search(r"\.progmem\s+\w+ law_run_table_plan", table)


@pytest.mark.slow
@needs(shutil.which(emulator.QEMU), emulator.QEMU)
@pytest.mark.parametrize(("name", "most"), [("desktop", 15_000), ("two_wheeler", 25_000)])
def test_it_fits_a_cortex_m4f_and_no_step_is_long(name, most, tmp_path):
    """Counts of instructions are the same on any machine."""
    found = firmware.costs(flash.fit(single(name)._blueprint, 100_000).blueprint, tmp_path)
    assert found.flash <= 100_000
    assert found.ram <= 8000
    assert 5000 < found.balancing <= most
    assert found.balancing < found.longest <= 100_000


@pytest.mark.parametrize("name", ["furuta", "cartpole"])
def test_the_thinnest_plan_still_gets_up_from_falls(name):
    board = single(name)._blueprint
    thin = Controller(replace(board, plan=flash._thinnings(board.plan)[0]))
    for start in fallen_starts(board)[:3]:
        seconds, touched, _ = get_up(thin, start, flawed(board), 30)
        assert seconds < 30
        assert not touched
