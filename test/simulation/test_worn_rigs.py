"""The simulated drivetrain, against mechanics worked out by hand.

The cart-pole has a cart of 1 kg, and 1 kg at the end of a 1 m pole. A force on the cart meets 1 kg
at first, and the pole falls at √(2 g), or at √g if the cart cannot move.
"""

from dataclasses import replace

import numpy as np
import pytest
from support import shipped

from idapbc_ros._errors import InputError
from idapbc_ros._plant.hardware import Drive
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rig import Rig, tilted

HANGING = np.array([0, np.pi, 0, 0])
G, PERIOD = 9.81, 0.002


def design_of(name, **hardware):
    design = shipped(name)._blueprint.design
    plant = replace(design.plant, hardware=replace(design.plant.hardware, **hardware))
    return replace(design, plant=plant)


def hanging_cart(flaws, **hardware):
    return Rig(design_of("cartpole", **hardware), HANGING, flaws)


def twists(rig, commands):
    """Return the first motor's reading less its joint's true position, before each command."""
    shaft = rig.design.plant.motors[0][0]
    rows = []
    for command in commands:
        rows.append(rig.sense()[shaft] - rig.physics.state[shaft])
        rig.advance(np.array([command]))
    return np.array(rows)


def frequency(wave):
    """Return a wave's rad/s, from the times at which it rises through zero."""
    rises = np.flatnonzero((wave[:-1] < 0) & (wave[1:] >= 0))
    times = PERIOD * (rises + wave[rises] / (wave[rises] - wave[rises + 1]))
    return 2 * np.pi * (len(times) - 1) / (times[-1] - times[0])


def test_with_the_motor_held_the_belt_rings_as_asked_and_is_damped_by_two_percent():
    rig = hanging_cart(Flaws(belt=20), rotor_inertia=np.array([1e6, 0]))
    rig.physics.data.qvel[0] = 0.01
    wave = twists(rig, np.zeros(500))
    assert frequency(wave) == pytest.approx(20 * np.sqrt(G), rel=0.005)
    swings = np.abs(np.diff(wave[np.flatnonzero(np.diff(np.diff(wave) > 0)) + 1]))
    decrement = np.log(swings[0] / swings[10]) / 5
    assert decrement / (2 * np.pi) == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize("mass_error", [0, 0.5])
def test_a_free_motor_with_a_tenth_of_the_mass_rings_root_ten_times_as_fast(mass_error):
    wave = twists(hanging_cart(Flaws(belt=12, mass_error=mass_error)), [1.0] + [0.0] * 150)
    assert frequency(wave) == pytest.approx(np.sqrt(10) * 12 * np.sqrt(2 * G), rel=0.005)


@pytest.mark.parametrize("name", ["cartpole", "pendubot", "chain3", "two_wheeler"])
def test_behind_a_stiff_belt_a_robot_moves_as_the_rigid_model_does(name):
    design = design_of(name)
    ends = []
    for flaws in (Flaws(), Flaws(belt=60)):
        rig = Rig(design, tilted(design, 0.05), flaws)
        for _ in range(150):
            offset = rig.physics.state - rig.rest
            rig.advance(design.plant.linearisation.holding - design.linear.gain @ offset)
        ends.append((rig.physics.state - rig.rest)[: design.plant.n])
    assert ends[1] == pytest.approx(ends[0], abs=0.02 * np.abs(ends[0]).max())


@pytest.mark.parametrize("rotor", [0.0, 0.3])
def test_the_motor_adds_no_mass_to_the_spec(rotor):
    """An impulse of 1 N s is shared by the cart, the rotor, and the pole's end."""
    rig = hanging_cart(Flaws(belt=12), rotor_inertia=np.array([rotor, 0]))
    twists(rig, [10.0] * 50 + [0.0] * 1000)
    _, angle, speed, spin = rig.physics.state
    assert (2 + rotor) * speed + np.cos(angle) * spin == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(("name", "width"), [("cartpole", 0.0012), ("furuta", 0.012)])
def test_the_motor_crosses_the_play_before_its_joint_moves(name, width):
    design = design_of(name)
    for sign in (-1, 1):
        rig = Rig(design, HANGING, Flaws(play=0.012))
        free_travel = 0.0
        while abs(rig.physics.state[2]) < 1e-9:
            free_travel = rig.sense()[0]
            rig.advance(sign * 1e-4 * design.plant.effort_limits[1])
        assert free_travel == pytest.approx(sign * width / 2, rel=0.05)


def test_within_its_play_the_motor_is_free():
    rig = hanging_cart(Flaws(play=0.1))
    twists(rig, [0.1] * 10)
    assert rig.sense()[2] == pytest.approx(0.1 / 0.1 * 10 * PERIOD, rel=1e-4)


def test_on_wheels_the_encoders_move_within_the_play_and_the_wheels_do_not():
    design = design_of("two_wheeler", velocity_limits=np.zeros(3))
    rig = Rig(design, np.zeros(6), Flaws(play=0.1))
    start = rig.sense()
    while rig.sense()[0] - start[0] < 0.04:
        rig.advance(np.array([0.01, -0.01]))
    assert (rig.sense() - start)[1] < -0.03
    assert abs(rig.physics.state[1]) < 1e-4


def test_a_loaded_belt_starts_stretched_and_at_rest():
    """A spring pulls the cart with 5 N, and the belt feels 0.9 kg."""
    design = design_of("cartpole", stiffness=np.array([5.0, 0]), rest=np.array([-1.0, 0]))
    rig = Rig(design, HANGING, Flaws(belt=12, play=0.012, motor_lag=0.01))
    squares = np.linalg.eigvals(np.linalg.solve([[2, 1], [1, 1]], np.diag([5, -G])))
    stretch = 5 / (0.9 * 12**2 * np.abs(squares).max())
    assert twists(rig, [5.0] * 50) == pytest.approx(0.0006 + stretch, rel=1e-4)


def test_a_knock_carries_the_motor_along():
    design = design_of("cartpole")
    rig = Rig(design, HANGING, Flaws(belt=12, play=0.012, push={"slider": 1.0}, push_time=0.1))
    assert np.abs(twists(rig, np.zeros(60))).max() < 1e-3
    assert rig.sense()[2] == pytest.approx(1, rel=0.05)


def test_back_emf_acts_on_the_motors_own_speed():
    """Within its play, the 0.1 kg motor settles at V / b with a time constant of 1 ms."""
    drive = Drive("voltage", effort_per_volt=10, back_emf=10, supply=4)
    rig = hanging_cart(Flaws(play=0.1), drives=(drive,))
    twists(rig, [1.0] * 10)
    assert rig.sense()[2] == pytest.approx(0.1, rel=1e-3)
    assert rig.physics.state[2] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("name", ["cartpole", "two_wheeler"])
def test_a_velocity_drive_holds_its_motors_speed_on_a_worn_rig(name):
    m = design_of(name).plant.m
    design = design_of(name, drives=(Drive("velocity"),) * m)
    rig = Rig(design, np.zeros(2 * design.plant.n), Flaws(worn=True, cogging=0))
    speeds = []
    for _ in range(80):
        rig.advance(np.array([0.2, -0.2])[:m])
        speeds.append(rig.sense()[design.plant.n])
    assert np.median(speeds[30:]) == pytest.approx(0.2, rel=0.05)  # The loop has no integral.
    assert speeds[30:] == pytest.approx([0.2] * 50, rel=0.3)  # The joint hits its motor.


def test_cogging_is_a_ripple_of_its_share_of_the_limit():
    wave = 2 * np.pi * 0.1 / 36
    for place in np.linspace(0, wave, 9):
        rig = Rig(design_of("cartpole"), np.array([place, np.pi, 0, 0]), Flaws(cogging=0.02))
        rig.advance(np.zeros(1))
        force = -0.02 * 40 * np.sin(2 * np.pi * place / wave)
        assert rig.physics.state[2] / PERIOD == pytest.approx(force, abs=1e-3)


def test_cogging_does_not_alias_on_a_wheel_that_passes_a_cog_in_each_step():
    design = design_of("wheel")
    start = np.array([np.pi, np.pi / 72, 0, 2 * np.pi / 36 / 0.001])
    ends = []
    for flaws in (Flaws(), Flaws(cogging=0.02)):
        rig = Rig(design, start, flaws)
        twists(rig, np.zeros(10))
        ends.append(rig.physics.state[3])
    aliased = 0.02 * 0.4 * design.plant.shaft_mobility[1] * 10 * PERIOD
    assert ends[1] == pytest.approx(ends[0], abs=0.02 * aliased)


@pytest.mark.parametrize("name", ["cartpole", "cartpole_closed_form"])
def test_a_lagging_motor_gives_a_first_order_step_response(name):
    """The speed is the integral of 1 − exp(−t / lag)."""
    design = design_of(name)
    rig = Rig(design, np.zeros(4), Flaws(motor_lag=0.01))
    linear = design.plant.linearisation
    push = np.linalg.solve(linear.mass, linear.inputs)[:, 0]
    for count in range(1, 11):
        rig.advance(np.ones(1))
        time = count * PERIOD
        impulse = time + 0.01 * np.expm1(-time / 0.01)
        assert rig.physics.state[2:] == pytest.approx(push * impulse, rel=2e-3)


def test_worn_is_its_five_flaws_and_a_given_one_wins():
    typical = {"belt": 12, "play": 0.012, "cogging": 0.02, "motor_lag": 0.002, "jitter": 0.002}

    def response(flaws, **hardware):
        return twists(hanging_cart(flaws, **hardware), 10 * np.sin(np.arange(50))).tolist()

    worn = response(Flaws(worn=True))
    assert worn == response(Flaws(delay=0.004, **typical))
    assert response(Flaws(worn=True), delay=0.008) == response(Flaws(delay=0.008, **typical))
    short = typical | {"delay": 0.001, "jitter": 0.001}
    assert response(Flaws(worn=True), delay=0.001) == response(Flaws(**short))
    for name in typical:
        without = response(Flaws(worn=True, **{name: 0}))
        assert without == response(Flaws(delay=0.004, **(typical | {name: 0})))
        assert without != worn, name


@pytest.mark.parametrize(
    "flaws", [Flaws(worn=True), Flaws(belt=9), Flaws(play=0.01), Flaws(cogging=0.1)]
)
@pytest.mark.parametrize(
    ("name", "cause"), [("cartpole_closed_form", "need a URDF"), ("pvtol", "only thrusters")]
)
def test_a_drivetrain_needs_a_motor_on_a_joint(name, cause, flaws):
    design = design_of(name)
    with pytest.raises(InputError, match=cause):
        Rig(design, tilted(design, 0), flaws)


def test_a_drivetrain_that_is_too_stiff_to_simulate_is_refused():
    with pytest.raises(InputError, match="too fast to simulate"):
        hanging_cart(Flaws(belt=12), rotor_inertia=np.array([1e-12, 0]))
