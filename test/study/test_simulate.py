"""``simulate`` from Python, and the plot of a run."""

import pickle
from itertools import combinations

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from reference import Reference
from support import ROOT, shipped, spec_of

from idapbc_ros import InputError, load_controller, simulate
from idapbc_ros._cli import simulate as command


@pytest.mark.parametrize(
    ("robot", "flags", "arguments"),
    [
        ("cartpole", "--duration 0.2", {"duration": 0.2}),
        (
            "cartpole",
            "--start hinge=6.4 --velocity slider=0.3 --duration 0.5 --mass-error 0.1 --noise 1e-4 "
            "--seed 3 --push hinge=0.5 --push-time 0.2 --no-velocity --set engage=envelope",
            {
                "start": {"hinge": 6.4},
                "velocity": {"slider": 0.3},
                "duration": 0.5,
                "flaws": {"mass_error": 0.1, "noise": 1e-4, "seed": 3, "no_velocity": True}
                | {"push": {"hinge": 0.5}, "push_time": 0.2},
                "parameters": {"engage": "envelope"},
            },
        ),
        ("cartpole", "--hanging --duration 0.3", {"hanging": True, "duration": 0.3}),
        ("crane", "--move travel=0.2", {"orders": [{"travel": 0.2}]}),
    ],
    ids=range(4),
)
def test_it_does_what_the_command_does(cli, tmp_path, monkeypatch, robot, flags, arguments):
    monkeypatch.setattr(command.animation, "gif", lambda run: b"")
    monkeypatch.setattr(command.figures, "png", lambda figure: b"")
    blueprint = shipped(robot)._blueprint
    monkeypatch.setattr(command.storage, "read", lambda path: blueprint)
    code, printed = cli("simulate", robot, *flags.split(), "-o", tmp_path)
    run = simulate(shipped(robot), **arguments)
    table = np.column_stack([run.time, run.position, run.velocity, run.effort, run.energy])
    written = np.loadtxt(tmp_path / f"{robot}.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(table, written, rtol=1e-8)
    assert run.outcome in printed
    assert bool(run.failure) == code
    assert len(run.mode) == len(run.time)


def test_a_run_is_the_law_on_the_robot_that_mujoco_reads():
    controller = shipped("cartpole")
    run = pickle.loads(pickle.dumps(simulate(controller, start={"hinge": 0.2}, duration=1)))
    reference = Reference(spec_of("cartpole"), controller.joints)
    end, efforts = reference.run(controller.effort, [0, 0.2], [0, 0], 1)
    assert run.time == pytest.approx(np.arange(501) / 500)
    assert np.append(run.position[-1], run.velocity[-1]) == pytest.approx(end, abs=5e-3)
    assert run.effort[:-1] == pytest.approx(efforts, abs=0.1)
    assert set(run.mode) == {"engaged"}
    assert not simulate(controller, start={}, duration=0.01).position.any()


def test_the_words_fit_the_robot():
    crane, cart = shipped("crane"), shipped("cartpole")
    assert simulate(crane, {"sway": 0.3}, 0.2).outcome.startswith("under control, but not settled")
    assert simulate(crane, {"sway": 0.001}, 0.2).outcome.startswith("settled")
    assert simulate(crane, {"sway": 3}, 0.2).failure.startswith("the robot strayed")
    assert simulate(cart, {"hinge": 0.3}, 0.2).outcome.startswith("still up")
    assert simulate(cart, {"hinge": 3}, 0.2).failure.startswith("the robot fell")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"controller": "cartpole"}, "expected a Controller"),
        ({"start": {"hing": 1}}, "did you mean 'hinge'"),
        ({"start": [0, 0.1]}, "start must map names to values"),
        ({"start": {"hinge": np.nan}}, "start of 'hinge' must be from"),
        ({"velocity": {"hinge": "fast"}}, "velocity of 'hinge' must be a number"),
        ({"duration": 0}, "duration must be from 0.002 to 4000"),
        ({"orders": "home"}, "orders must be a list"),
        ({"orders": ["up"]}, "unknown pose 'up'"),
        ({"orders": [{"slider": 100}]}, "the target of 'slider' must be from"),
        ({"drive": 1}, "a speed and a turn rate"),
        ({"drive": (1, 0)}, "wheels"),
        ({"flaws": {"dealy": 1}}, "did you mean 'delay'"),
        ({"flaws": {"delay": -1}}, "delay must be from 0 to 10"),
        ({"flaws": {"push": 1}}, "push must map names to values"),
        ({"parameters": {"engage": "always"}}, "engage must be one of"),
    ],
)
def test_a_wrong_argument_is_refused_with_its_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        simulate(**{"controller": shipped("cartpole")} | arguments)


def test_each_unit_has_its_own_axes_and_no_legend_hides_anything():
    run = simulate(shipped("cartpole"), {"hinge": 0.3}, 1)
    places = run.plot()
    assert list(places) == ["position (m)", "position (rad)", "effort (N)", "energy"]
    columns = (*run.position.T, run.effort[:, 0], run.energy)
    for axes, column in zip(places.values(), columns, strict=True):
        assert axes.lines[0].get_ydata() == pytest.approx(column)
    figure = places["energy"].figure
    figure.draw_without_rendering()
    boxes = [x.get_window_extent() for axes in figure.axes for x in (axes, axes.get_legend())]
    pyplot.close(figure)
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


def test_runs_are_drawn_over_each_other_on_the_users_axes():
    axes = Figure().subplots()
    for tilt in (0.01, 0.02):
        run = simulate(shipped("cartpole"), {"hinge": tilt}, 0.1)
        run.plot({"effort (N)": axes}, label=f"from {tilt}")
    assert [text.get_text() for text in axes.get_legend().get_texts()] == [
        f"from {tilt}: slider, limit ±40" for tilt in (0.01, 0.02)
    ]
    assert max(axes.get_ylim()) < 10, "a far limit must not flatten the curves"
    assert len(run.plot(Figure().subplots(2, 2))["energy"].lines) == 1
    for wrong, cause in (
        (axes, "needs 4 axes, not 1"),
        ({"effort": axes}, r"did you mean 'effort \(N\)'"),
        ([1, 2, 3, 4], "expected Matplotlib's Axes"),
    ):
        with pytest.raises(InputError, match=cause):
            run.plot(wrong)


@pytest.mark.slow
def test_a_free_wheel_is_shown_by_its_speed():
    run = simulate(load_controller(ROOT / "test/formats/v2/free_imu.json"), duration=0.3)
    (line,) = run.plot({"speed (rad/s)": Figure().subplots()})["speed (rad/s)"].lines
    assert np.abs(run.velocity[:, 1]).max() > 1
    assert line.get_ydata() == pytest.approx(run.velocity[:, 1])
