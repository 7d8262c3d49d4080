"""Controllers that are pickled, and runners that are copied."""

import copy
import multiprocessing
import pickle
from dataclasses import replace

import numpy as np
import pytest
from feed import ImuLoop, Loop
from support import shipped, states, untuned

from idapbc_ros import InputError, simulate
from idapbc_ros._host.machine import Machine


def pickled(value):
    return pickle.loads(pickle.dumps(value))


WAYS = copy.copy, copy.deepcopy, pickled


@pytest.mark.parametrize("way", WAYS)
def test_a_copy_of_a_controller_is_the_same_controller(way, tmp_path):
    for controller in (shipped("cartpole"), shipped("cartpole_closed_form")):
        q, qd = states(controller, 0.5, 20)
        efforts, twin = controller.effort(q, qd), way(controller)
        assert twin.effort(q, qd).tolist() == efforts.tolist()
        assert twin.findings == controller.findings == way(controller.findings)
        assert way(controller.model).mass(q).tolist() == controller.model.mass(q).tolist()
        twin.joints.clear()
        assert len(controller.joints) == 2


def assert_copies_go_on_alike(loop, seconds, ways=WAYS):
    """The original runs first, so a copy that shared anything would begin somewhere else."""
    twins, calls, runner = [way(loop.runner) for way in ways], [], loop.runner

    class Spy:
        def __getattr__(self, name):
            if not name.startswith("step"):
                return getattr(runner, name)

            def step(*given):
                command = getattr(runner, name)(*given)
                calls.append((name, given, (command.tolist(), runner.mode, runner.reason)))
                return command

            return step

    loop.runner = Spy()
    loop.run(seconds)
    for twin in twins:
        for name, given, answer in calls:
            assert (getattr(twin, name)(*given).tolist(), twin.mode, twin.reason) == answer
        assert twin.moving == runner.moving
        assert twin.last_trip == runner.last_trip
    return calls


def test_a_copy_made_in_a_swing_gets_up_as_the_original_does():
    loop = Loop("cartpole", [0, np.pi, 0, 0], {"swing_up": True}).run(0.6)
    assert loop.runner.mode == "swinging"
    assert_copies_go_on_alike(loop, 3)
    assert loop.runner.mode == "engaged"


@pytest.mark.parametrize(
    "order",
    [
        lambda runner: runner.move({"travel": 1.0}),
        lambda runner: runner.follow([1, 2, 3], {"travel": [0.1, 0.6, 1.0]}),
    ],
    ids=["move", "path"],
)
def test_a_copy_made_in_a_move_finishes_it(order):
    loop = Loop("crane", np.zeros(4)).run(0.05)
    order(loop.runner)
    loop.run(0.7)
    assert loop.runner.moving
    stopped = copy.copy(loop.runner)
    stopped.stop()
    assert_copies_go_on_alike(loop, 3, WAYS[:2])
    assert loop.states[-1, 0] == pytest.approx(1.0, abs=0.05)


def test_a_copy_keeps_a_trip_and_its_words():
    runner = shipped("cartpole").start({"latch": True})
    runner.step([0, 0.01], [0, 0], 0.002)
    with pytest.raises(InputError):
        runner.step([0], [0], 0.002)
    twin = copy.deepcopy(runner)
    runner.reset()
    assert twin.mode == "latched"
    assert "must have shape" in twin.reason


def test_a_copy_made_in_a_bringup_check_comes_to_the_same_verdict():
    loop = Loop("cartpole", [0, np.pi, 0, 0], {"bringup_check": True}).run(0.5)
    assert_copies_go_on_alike(loop, 2.5)
    assert "check passed" in loop.runner.reason


@pytest.mark.slow
def test_a_copy_on_wheels_keeps_its_estimate_and_its_check_reads_its_own_imu():
    loop = ImuLoop("two_wheeler", [0, 0, 0.1, 0, 0, 0], raw=True).run(1.5)
    loop.runner.drive(0.3, 0.5)
    assert_copies_go_on_alike(loop, 0.5)
    assert loop.runner.mode == "engaged"
    runner = shipped("two_wheeler").start({"bringup_check": True})
    runner.step_imu([0, 0], [0, 0], [0, 0, 0, 1, 0, 0, 0, 0, 0, 9.81], 0.005)
    for way in WAYS:
        twin = way(runner)
        for _ in range(500):
            twin.step_imu([0, 0], [0, 0], [0, 0, 0, 1, 0, 0, 7, 0, 0, 9.81], 0.005)
        assert "the gyro reads far too much" in twin.reason


def test_what_cannot_be_copied_is_refused(tmp_path):
    with pytest.raises(InputError, match="both would write one log"):
        copy.copy(shipped("cartpole").start({"record": str(tmp_path / "log.csv")}))
    machine = shipped("cartpole").start()._machine
    with pytest.raises(InputError, match="another release"):
        Machine.restored(machine.blueprint, replace(machine.snapshot(), layout=b"other"))


@pytest.mark.slow
def test_a_pool_of_fresh_processes_runs_controllers_and_runners():
    controller, starts = untuned("cartpole"), [{"hinge": 0.1}, {"hinge": -0.2}]
    runner, state = Loop(controller, [0, 0.2, 0, 0]).run(0.1).runner, ([0, 0.1], None, 0.002)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        runs = pool.starmap(simulate, [(controller, start, 1) for start in starts])
        command = pool.apply(runner.step, state)
    assert command.tolist() == runner.step(*state).tolist()
    for run, start in zip(runs, starts, strict=True):
        assert run.effort.tolist() == simulate(controller, start, 1).effort.tolist()
