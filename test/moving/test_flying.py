"""A quadrotor in closed loop with MuJoCo, with default parameters."""

import numpy as np
import pytest
from c_runner import CRunner
from feed import Loop
from flying import PLACE, Flight, flyer, flyer_spec
from journeys import smooth
from support import ROOT, edited, joint, link, write

from idapbc_ros._plant.spec import load_spec
from idapbc_ros._synthesis import defaults

SYNTHESISED = [pytest.param(name, marks=pytest.mark.slow) for name in ("quadrotor", "slung_load")]
FLYERS = ["stored", *SYNTHESISED]


def off_the_line(places, start, goal):
    along = np.subtract(goal, start)[:3] / np.linalg.norm(np.subtract(goal, start)[:3])
    return np.linalg.norm(np.cross(places - start[:3], along), axis=1).max()


def circle(times):
    """A rising circle of 1 m radius in 12 s, on which the robot faces forward."""
    angle = 2 * np.pi * smooth(times, 12)
    return np.column_stack([np.sin(angle), 1 - np.cos(angle), angle / 10, angle])


@pytest.mark.parametrize("name", FLYERS)
def test_it_hovers_from_a_tilt(name):
    flight = Flight(name, {"pitch": 0.5, "roll": -0.5}).run(7)
    assert set(flight.modes) == {"engaged"}
    assert np.abs(flight.positions[:, :3]).max() < 0.3
    assert flight.states[-1] == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("name", FLYERS)
def test_it_moves_on_a_straight_line_at_any_heading(name):
    flight, start = Flight(name), [0, 0, 0, 0]
    for goal in ([2, -1.5, 1, 0], [2, -1.5, 1, 2.5], [0, 0, 0, 2.5], [1, 1, 0.5, 5]):
        way = flight.fly_to(goal)
        if goal[:3] == start[:3]:
            assert np.abs(way[:, :3] - goal[:3]).max() < 0.005
        else:
            assert off_the_line(flight.carried(way), start, goal) < 0.03
        assert len(way) / flight.design.rate < 6
        assert way[-1] == pytest.approx(np.pad(goal, (0, flight.n - 4)), abs=0.005)
        start = goal
    assert set(flight.modes) == {"engaged"}


@pytest.mark.parametrize("name", FLYERS)
def test_it_follows_a_circle_through_a_whole_turn(name):
    flight, times = Flight(name), np.linspace(0, 12, 121)
    flight.runner.follow(times, dict(zip(PLACE, circle(times).T, strict=True)))
    flown, wanted = flight.finish().positions, circle(flight.times)
    # A load's lean is planned as if the heading stood still.
    allowed = 0.04 if name == "slung_load" else 0.01
    assert np.linalg.norm(flight.carried(flown) - wanted[:, :3], axis=1).max() < allowed
    assert np.abs(flown[:, 3] - wanted[:, 3]).max() < 0.01


@pytest.mark.parametrize("name", SYNTHESISED)
def test_the_defaults_bear_slow_rotors_a_wrong_mass_and_a_gust(name):
    flight = Flight(name, lag=0.03, delay=0.004, mass_error=0.1, noise=1e-4)
    goal = [2, -1.5, 1, 2.5]
    flight.fly_to(goal)
    flight.push(np.pad([1.2, 0.9], (flight.n, flight.n - 2))).run(7)
    assert set(flight.modes) == {"engaged"}
    assert flight.positions[-1, :4] == pytest.approx(goal, abs=0.07)
    assert np.abs(flight.states[-250:, flight.n :]).max() < 0.1


@pytest.mark.slow
def test_the_exported_c_flies_as_python_does():
    controller, times = flyer("quadrotor"), np.linspace(0, 3, 31)
    loop = Loop(controller, np.pad([0.3, -0.2], (4, 6)))
    twin = CRunner(controller, {}, "-O0")
    orders = {
        500: lambda runner: runner.move({"x": 1, "y": -1, "z": 0.5, "yaw": 2.5}),
        2200: lambda runner: runner.follow(times, {"x": 1 - smooth(times, 3)}),
    }
    for count in range(4200):
        for runner in (loop.runner, twin) if count in orders else ():
            orders[count](runner)
        command = twin.step(*loop.rig.sense().reshape(2, -1), 0.002)
        loop.step()
        assert command == pytest.approx(loop.rows[-1][12:], abs=1e-7)
    assert loop.states[-1, :4] == pytest.approx([0, -1, 0.5, 2.5], abs=0.01)


def default_frequency(spec):
    spec = load_spec(spec)
    sizes = defaults.tolerances(spec.plant, spec.rate, spec.tolerances)
    assert sizes[2] == sizes[0]
    return sizes[spec.plant.n] / sizes[0]


def test_the_default_pace_is_set_by_what_can_fall_and_not_by_the_bodys_size(tmp_path):
    assert default_frequency(flyer_spec()) == pytest.approx(3)
    pole = link("pole", 0.1, (0, 0, 0.2), (1e-9,) * 3) + joint("hinge", "body", "pole")
    text = edited(
        (ROOT / "test/robots/quadrotor.urdf").read_text(), ("</robot>", pole + "</robot>")
    )
    spec = flyer_spec() | {"robot": write(tmp_path / "pole.urdf", text)}
    # A pole of the mass m and the length l, on a free mass M, falls at √(g (M + m) / M l).
    assert default_frequency(spec) == pytest.approx(np.sqrt(9.81 * 1.1 / 0.2), rel=1e-3)


@pytest.mark.parametrize("yaw", [2.5, -3.0, 14.0])
def test_it_engages_at_any_heading_and_turns_slowly(yaw):
    flight = Flight("stored", {"yaw": yaw, "pitch": 0.2}).run(2)
    assert set(flight.modes) == {"engaged"}
    assert np.abs(flight.positions[:, :3]).max() < 0.1
    assert flight.top_speeds[3] < 0.2
