"""The runner, and one step in all its forms: native, interpreted, vectorised and exported."""

import functools
import re
import shutil
import subprocess

import numpy as np
import pytest
from c_runner import MODES, STRICT
from feed import Feed, Loop, named
from support import ROOT, needs, shipped, write

from idapbc_ros import InputError, load_controller

TOOLS = ("clang", "arm-linux-gnueabihf-gcc", "qemu-arm")
REPLAY = """
#include <stdio.h>
#include "law.h"
int main(void) {
  enum { N = LAW_NUM_JOINTS };
  double row[2 * N + 2], command[LAW_NUM_INPUTS];
  law_runner runner;
  law_parameters p;
  law_defaults(&p);
  p.limit_margin = 0.5;
  if (!law_init(&runner, &p) || law_step(&runner, law_equilibrium, 0, 0.002, command)) return 1;
  law_defaults(&p);
  SETTINGS
  if (law_init(&runner, &p) || !law_aim(&runner, N, 0.0) || !law_aim(&runner, 0, 1e10)) return 2;
  while (fread(row, sizeof row, 1, stdin)) {
    if (row[2 * N + 1] == 1.0) law_reset(&runner);
    if (row[2 * N + 1] == 2.0 && law_rest(&runner)) return 3;
    printf("%d", law_step(&runner, row, row + N, row[2 * N], command));
    for (int i = 0; i < LAW_NUM_INPUTS; i++) printf(" %.17g", command[i]);
    puts("");
  }
  fputs(law_why(&runner).text, stderr);
  return 0;
}
"""


def recording(name, parameters):
    """Rows of q, q̇, dt and 1 to reset or 2 to rest: runs with faults, then random states."""
    random, rows = np.random.default_rng(0), []
    envelope = named(name)._blueprint.design.envelope
    n = len(envelope) // 2
    for share in (0.05, 0.1, 0.3, 0.3, 0.5):
        loop = Loop(name, share * envelope * random.uniform(-1, 1, 2 * n), parameters).run(0.4)
        states = loop.push(np.append(np.zeros(n), 8 * share * envelope[n:])).run(0.8).states
        rows.append(
            np.column_stack([states, np.full(len(states), 0.002), np.arange(len(states)) == 0])
        )
    if parameters.get("swing_up"):
        loop = Loop(name, [0, np.pi, 0, 0], parameters).run(1)
        loop.runner.rest()
        states, orders = loop.run(1).states, np.zeros(1000)
        orders[[0, 500]] = 1, 2
        rows.insert(0, np.column_stack([states, np.full(1000, 0.002), orders]))
    wild = np.repeat(random.normal(0, 0.4, (60, 2 * n)) * envelope, 12, axis=0)
    rows.append(np.column_stack([wild, np.full(720, 0.002), random.random(720) < 0.1]))
    table = np.vstack(rows)
    for column, value in ((0, np.nan), (n, np.inf), (2 * n, 0.5), (2 * n, -1), (2 * n, 0)):
        table[random.integers(len(table), size=3), column] = value
    table[700:1000, n : 2 * n] = np.nan
    return table


def replay(controller, parameters, table):
    runner, n, results = controller.start(parameters), len(controller.joints), []
    for row in table:
        if row[-1]:
            (runner.reset if row[-1] == 1 else runner.rest)()
        command = runner.step(row[:n], row[n : 2 * n], row[2 * n])
        results.append([MODES.index(runner.mode), *command])
    return np.array(results)


@pytest.mark.parametrize(
    ("name", "parameters", "settings"),
    [
        ("small_cart", {}, ""),
        (
            "cartpole",
            {"engage": "gentle", "latch": True, "joints.slider.target": 0.5},
            "p.engage = LAW_GENTLE, p.latch = 1, p.joint_target[0] = 0.5;",
        ),
        ("pvtol_coupled", {}, ""),
        ("pvtol", {"motors.left.safe_effort": 1}, "p.motor_safe_effort[0] = 1;"),
        ("desktop", {"sensor_check": True}, "p.sensor_check = 1;"),
        ("furuta", {"swing_up": True}, "p.swing_up = 1;"),
    ],
)
@pytest.mark.parametrize("level", ["-O0", pytest.param("-O2", marks=pytest.mark.slow)])
def test_every_form_of_the_step_gives_the_same_run(
    cli, tmp_path, monkeypatch, name, parameters, settings, level
):
    table, file = recording(name, parameters), tmp_path / "c.json"
    named(name).save(file)
    native = replay(named(name), parameters, table)
    if name == "small_cart":  # Once, build the native code just as it is built for users.
        monkeypatch.delenv("CC")
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
        assert replay(load_controller(file), parameters, table) == pytest.approx(native, abs=1e-9)
    assert {1, 2, *{"small_cart": [3], "furuta": [6, 7]}.get(name, [])} <= set(native[:, 0])
    assert cli("export", file, "-o", tmp_path, "--prefix", "law")[0] == 0
    write(tmp_path / "main.c", REPLAY.replace("SETTINGS", settings))
    build = [*STRICT, "-O2" if name == "small_cart" else level, *tmp_path.glob("*.c")]
    subprocess.run([*build, "-o", tmp_path / "main", "-lm"], check=True)
    done = subprocess.run(
        [tmp_path / "main"], input=table.tobytes(), capture_output=True, check=True
    )
    assert np.loadtxt(done.stdout.splitlines()) == pytest.approx(native, rel=1e-9, abs=1e-9)
    assert done.stderr
    monkeypatch.setenv("IDAPBC_NATIVE", "0")
    # Searching a plan is slow without a compiler, so that run is cut short.
    count = 800 if parameters.get("swing_up") else len(table)
    assert replay(load_controller(file), parameters, table[:count]) == pytest.approx(
        native[:count], rel=1e-9, abs=1e-9
    )


@needs(all(map(shutil.which, TOOLS)), ", ".join(TOOLS))
def test_the_exported_step_gives_the_same_run_with_clang_and_on_arm(cli, tmp_path):
    parameters = {"swing_up": True, "sensor_check": True}
    table = recording("desktop", parameters)
    native = replay(named("desktop"), parameters, table)
    assert cli("export", "desktop", "-o", tmp_path, "--prefix", "law")[0] == 0
    write(tmp_path / "main.c", REPLAY.replace("SETTINGS", "p.swing_up = p.sensor_check = 1;"))
    for compiler, runner in ((TOOLS[0], []), (TOOLS[1], [TOOLS[2]])):
        files = [*tmp_path.glob("*.c"), "-o", tmp_path / "main"]
        subprocess.run([compiler, *STRICT[1:], "-O2", *files, "-lm", "-static"], check=True)
        printed = subprocess.check_output([*runner, tmp_path / "main"], input=table.tobytes())
        assert np.loadtxt(printed.splitlines()) == pytest.approx(native, rel=1e-6, abs=1e-6)


def deepest_stack(graph, name):
    """The bytes on the worst chain of calls from a function, in GCC's call graph."""
    own = dict(re.findall(r'title: "([^"]+)"[^}]*?(\d+) bytes \(static\)', graph))
    calls = re.findall(r'sourcename: "([^"]+)" targetname: "([^"]+)"', graph)

    @functools.cache
    def depth(caller):
        deepest = max((depth(b) for a, b in calls if a == caller), default=0)
        return int(own.get(caller, 0)) + deepest

    return depth(name)


@needs(shutil.which("arm-none-eabi-gcc"), "gcc-arm-none-eabi and libnewlib-arm-none-eabi")
def test_the_exported_step_fits_a_cortex_m7(cli, tmp_path):
    assert cli("export", "cartpole", "-o", tmp_path, "--prefix", "law")[0] == 0
    write(tmp_path / "main.c", '#include "law.h"\nlaw_runner runner;\n')
    build = [
        "arm-none-eabi-gcc",
        "-mcpu=cortex-m7",
        "-mthumb",
        "-mfloat-abi=hard",
        "-mfpu=fpv5-d16",
    ]
    build += [
        *STRICT[1:],
        "-O2",
        "-fcallgraph-info=su",
        "law.c",
        "main.c",
        "-lm",
        "--specs=nano.specs",
    ]
    subprocess.run([*build, "-nostartfiles", "-Wl,-elaw_step"], cwd=tmp_path, check=True)
    sizes = subprocess.check_output(["arm-none-eabi-size", tmp_path / "a.out"], text=True)
    code, data, zeroed = map(int, sizes.splitlines()[1].split()[:3])
    assert 100e3 < code + data < 1e6
    assert 1e3 < data + zeroed < 8e3
    assert 100 < deepest_stack(next(tmp_path.glob("*law.ci")).read_text(), "law_step") < 16e3


def test_the_runner_and_the_nodes_supervisor_give_the_same_commands():
    loop, feed = (
        Loop("small_cart", [0, 0.3, 0, 0]).run(0.5).push([0, 0, 0, 6]).run(1.5),
        Feed("small_cart"),
    )
    answers = [feed.send(*np.split(state, 2)) for state in loop.states]
    assert np.array(answers) == pytest.approx(loop.commands)
    assert set(loop.modes) == {"waiting", "engaged", "braking"}


def test_runners_share_nothing_and_return_fresh_arrays():
    first, second = (
        shipped("cartpole").start(),
        shipped("cartpole").start({"motors.slider.scale": 2}),
    )
    kept = first.step([0, 0.05], [0, 0], 0.002)
    assert (first.mode, first.reason, second.mode) == ("engaged", "engaged", "waiting")
    assert second.step([0, 0.05], [0, 0], 0.002) == 2 * kept
    first.step([0, 0.01], [0, 0], 0.002)
    assert kept == shipped("cartpole").effort([0, 0.05], [0, 0])


@pytest.mark.parametrize("arguments", [([0], [0], 0.002), (0.0, None, 0.002), ([0, 0], None, "x")])
def test_a_wrong_call_lets_go_and_says_why(arguments):
    runner = shipped("cartpole").start({"latch": True})
    runner.step([0, 0.05], [0, 0], 0.002)
    with pytest.raises(InputError, match="slider, hinge"):
        runner.step(*arguments)
    assert runner.mode == "latched"


def test_a_long_time_step_is_a_timeout():
    runner = shipped("cartpole").start()
    steps = [runner.step([0, 0.05], [0, 0], dt)[0] != 0 for dt in (5, 0.002, 0.2, 0.002)]
    assert steps == [True, True, False, True]


def test_a_dry_run_commands_only_the_safe_effort():
    runner = shipped("cartpole").start({"dry_run": True})
    assert (runner.step([0, 0.05], [0, 0], 0.002), runner.mode) == ([0], "engaged")


@pytest.mark.parametrize(
    "path", sorted((ROOT / "test/formats").glob("*/*.json")), ids=lambda p: p.name
)
def test_a_stored_controller_runs_in_the_step(path):
    controller = load_controller(path)
    design, runner = controller._blueprint.design, controller.start()
    q = design.plant.equilibrium + 1e-3 * design.envelope[: design.plant.n]
    for _ in range(100):
        command = runner.step(q, 0 * q, 1 / design.rate)
    assert runner.mode == "engaged"
    assert np.isfinite(command).all()
    if path.parent.name == "v1" and not design.plant.dry.any():
        assert command == pytest.approx(controller.effort(q, 0 * q), rel=1e-12)
