"""A robot on two wheels: its equations, its spec, and the law on MuJoCo's contacts."""

import mujoco
import numpy as np
import pytest
from feed import ImuLoop
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, edited, quick, random_two_wheeler, shipped, write

from idapbc_ros import InputError
from idapbc_ros._graphs import graphs
from idapbc_ros._plant import traction
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.physics import physics
from idapbc_ros._simulation.residual import residual

URDF = (ROOT / "test/robots/two_wheeler.urdf").read_text()
WHEELS = {"left": "left_axle", "right": "right_axle", "radius": 0.04}
SMALL = {"robot": str(ROOT / "test/robots/two_wheeler.urdf"), "wheels": WHEELS}
STILL = np.zeros(6)


def evaluated(expression):
    return graphs.numbers(graphs.function([], [expression]))[0][:, 0]


def forces_to_hold(simulated, state, acceleration, effort):
    """What the floor must add for MuJoCo's free body to move so, and the motions that it allows."""
    model, data = simulated.model, simulated.data

    def velocity(at):
        simulated.state = at
        return data.qvel.copy()

    change = 1e-6 * np.append(state[3:], acceleration)
    wanted = (velocity(state + change) - velocity(state - change)) / 2e-6
    allowed = np.array([velocity(np.append(state[:3], rate)) for rate in np.eye(3)])
    simulated.state, data.ctrl[:] = state, effort
    mujoco.mj_forward(model, data)
    mujoco.mj_mulM(model, data, needed := np.zeros(model.nv), wanted)
    return needed + data.qfrc_bias - data.qfrc_actuator, allowed


@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_the_equations_and_the_loads_are_those_of_a_free_body_held_to_rolling(
    tmp_path_factory, seed
):
    plant = load_spec(random_two_wheeler(seed, tmp_path_factory.mktemp("r"))).plant
    rolling, random = plant.mechanism, np.random.default_rng(seed)
    q, qd = np.array([0, 0, random.uniform(-1, 1)]), random.uniform(-3, 3, 3)
    effort = random.uniform(*plant.effort_limits)
    qdd = graphs.numbers(plant.acceleration, q - plant.equilibrium, qd, 0, effort)[0][:, 0]
    simulated = physics(plant, 0.001, Flaws())
    floor, allowed = forces_to_hold(simulated, np.append(q, qd), qdd, effort)
    weight = 9.81 * simulated.model.body_mass.sum()
    assert allowed @ floor == pytest.approx(np.zeros(3), abs=1e-6 * weight)
    turn, origin = rolling.root_frame(q, (0, 0))
    moment = turn @ floor[3:6] + np.cross(origin, floor[:3])
    loads = (floor[2] + np.array([1, -1]) * moment[0] / rolling.axle.half_track) / 2
    assert evaluated(rolling.loads(*map(graphs.constant, (q, qd, qdd)))) == pytest.approx(
        loads, abs=1e-5 * weight
    )
    assert np.abs(evaluated(rolling.turning(*map(graphs.constant, (q, qd))))).max() > 1e-4 * weight


def test_the_small_one_has_its_known_pole_and_is_held_to_its_grip():
    spec = load_spec(SMALL)
    poles = np.linalg.eigvals(spec.plant.linearisation.state_space()[0])
    assert spec.plant.joints == ["travel", "heading", "pitch"]
    assert spec.plant.inputs == ["left_axle", "right_axle"]
    assert poles.real.max() == pytest.approx(13.1, abs=0.05)
    assert spec.plant.effort_limits[1] == pytest.approx([0.8 * 1.1 * 9.81 / 2 * 0.04] * 2)
    assert "would slip" in spec.notes[0]


def test_the_energy_is_matched_only_because_the_law_knows_the_rolling_force(monkeypatch):
    law = shipped("two_wheeler")._blueprint.law
    assert residual(law).accurate()
    monkeypatch.setattr(type(law.design.plant), "turning", lambda _, q, qd: 0 * qd)
    assert not residual(type(law)(law.design)).accurate()


def test_an_effort_is_cut_to_what_an_unloaded_tyre_can_take():
    plant = shipped("two_wheeler")._blueprint.design.plant

    def share(velocity):
        arguments = map(graphs.constant, (np.zeros(3), velocity, plant.effort_limits[1]))
        return evaluated(traction.gripping_share(plant, *arguments))[0]

    assert share([0, 0, 0]) == 1
    assert share([0, 0, 12]) == 0
    assert 0.2 < share([0, 0, 6]) < 0.9


def true_error(loop):
    return np.abs(loop.rig.physics.state - loop.rig.rest).max()


@pytest.mark.parametrize("name", ["bundled", "unseen"])
def test_it_recovers_from_a_lean_and_a_twist_and_returns_to_its_place(name, tmp_path):
    controller = "two_wheeler" if name == "bundled" else quick(random_two_wheeler(8, tmp_path))
    for start, raw in ([0, 0, 0.3, 0, 0, 0], False), ([0, 0.4, -0.3, 0, 1.5, 0], True):
        loop = ImuLoop(controller, start, {"sensor_check": True}, raw=raw).run(4)
        assert loop.runner.mode == "engaged"
        assert true_error(loop) < 0.02


def test_pitching_fast_it_eases_off_and_is_caught_where_full_effort_would_spin_the_tyres():
    start, rash = [0, 0, -0.3, 0, 0, 6], {"engage": "envelope", "latch": True}
    loop = ImuLoop(quick(SMALL), start, rash, floor_grip=0.85).run(2)
    assert loop.runner.mode == "engaged"
    assert true_error(loop) < 0.1


def test_it_drives_a_circle_keeps_odometry_and_stops_when_commands_stop():
    loop = ImuLoop("two_wheeler", STILL, {"sensor_check": True}, mass_error=0.1, delay=0.004)
    loop.run(4, drive=(0.5, 1.0))
    assert loop.states[-250:, 3:5].mean(axis=0) == pytest.approx([0.5, 1.0], rel=0.02)
    assert loop.runner.odometry[:2] == pytest.approx(loop.rig.physics.place, abs=0.01)
    assert loop.run(0.4).states[-1, 3] == pytest.approx(0.5, rel=0.02)
    assert np.abs(loop.run(3).states[-1, 3:]).max() < 0.01
    assert loop.states[-1500:, 3].min() > -0.05
    assert loop.runner.mode == "engaged"
    assert loop.runner.odometry[2] == pytest.approx(loop.states[-1, 1], abs=0.02)


def test_a_wild_command_is_slowed_along_its_curve_or_ignored():
    loop = ImuLoop("two_wheeler", STILL, {"max_speed": 0.4}).run(3.5, drive=(1e6, 2e6))
    assert loop.states[-1, 3:5] == pytest.approx([0.4, 0.8], rel=0.03)
    assert np.abs(loop.run(3, drive=(np.nan, 1)).states[-1, 3:]).max() < 0.01
    with pytest.raises(InputError, match="wheels"):
        shipped("cartpole").start().drive(1, 0)


def test_a_robot_that_cannot_follow_does_not_store_up_the_distance():
    runner = shipped("two_wheeler").start()
    for _ in range(2500):
        runner.drive(0.5, 0)
        runner.step(runner._machine.plant.equilibrium, np.zeros(3), 0.002)
    reach = runner._machine.blueprint.design.envelope[0]
    assert runner.mode == "engaged"
    assert runner._machine.values["setpoint"][0] < reach


def test_a_command_beyond_the_motors_leaves_them_speed_to_balance_with():
    loop = ImuLoop("two_wheeler", STILL, {"max_speed": 10, "max_acceleration": 2})
    speed = loop.run(3.5, drive=(5, 0)).states[-1, 3]
    assert loop.runner.mode == "engaged"
    assert speed == pytest.approx(0.6 * 50 * 0.06, rel=0.05)


def test_a_command_from_before_a_fault_is_not_followed_after_it():
    loop = ImuLoop("two_wheeler", STILL, {"cmd_vel_timeout": 10}).run(0.02, drive=(0.5, 0))
    loop.runner.step_imu([0, 0], [0, 0], None, -1)
    assert loop.run(1.5).runner.mode == "engaged"
    assert true_error(loop) < 0.02


@pytest.mark.parametrize("top_speed", [True, False])
def test_lifted_it_lets_go_and_stays_off(top_speed, tmp_path):
    controller = "two_wheeler" if top_speed else quick(random_two_wheeler(8, tmp_path))
    loop = ImuLoop(controller, STILL, lift_time=0.2).run(0.55)
    assert loop.runner.mode == "latched"
    assert "lifted" in loop.runner.reason
    assert np.abs(loop.run(1).commands[-500:]).max() == 0


def test_wheeled_far_away_by_hand_it_lets_go_and_stays_off():
    loop = ImuLoop("two_wheeler", STILL).run(0.1)
    loop.spoil = lambda imu: imu * ([1] * 7 + [0] * 3)  # An accelerometer would feel the jumps.
    for travel in np.arange(0, 13 * loop.design.envelope[0], 0.0006):
        loop.rig.physics.state = np.array([travel, 0, 0, 0.3, 0, 0])
        loop.step()
        if loop.runner.mode != "engaged":
            break
    target, reach = loop.runner._machine.values["setpoint"][0], loop.design.envelope[0]
    assert 0 <= target < 3 * reach  # It gives way at first.
    assert loop.runner.state[0][0] - target == pytest.approx(10 * reach, rel=0.02)
    assert loop.runner.mode == "latched"
    assert "lifted" in loop.runner.reason


def test_a_frozen_wheel_encoder_trips_before_the_robot_has_spun_far():
    flaws = {"freeze": {"left_wheel": 0.1}}
    loop = ImuLoop("two_wheeler", [0, 0, 0.1, 0, 0, 0], {"sensor_check": True}, **flaws)
    assert "sensor check" in loop.run(3, until="latched").runner.reason
    assert np.abs(loop.states[:, 1]).max() < 0.6


def test_wheels_that_wrap_count_backward_and_start_anywhere_are_read():
    def sense(q, qd):
        return (q * (-1, 1) + (2, -3) + np.pi) % (2 * np.pi) - np.pi, None

    parameters = {"wheels.left_wheel.sign": -1, "engage": "gentle"}
    loop = ImuLoop("two_wheeler", STILL, parameters, sense=sense).run(0.5)
    assert true_error(loop) < 0.01
    assert loop.run(3, drive=(0.5, 0)).states[-1, 3] == pytest.approx(0.5, rel=0.05)


def test_steppers_drive_it_too():
    stepper = {name: {"command": "velocity"} for name in ("left_axle", "right_axle")}
    loop = ImuLoop(quick(SMALL | {"drives": stepper}), [0, 0, 0.2, 0, 0, 0]).run(
        3.5, drive=(0.4, 1)
    )
    rims = (0.4 + np.array([-0.08, 0.08])) / 0.04
    assert loop.commands[-1] == pytest.approx(rims, rel=0.03)


def test_a_floating_joint_a_sideways_root_and_mjcf_give_the_same_plant(tmp_path):
    floating = '<joint name="f" type="floating"><parent link="world"/><child link="chassis"/>'
    turned = f'{floating}<origin xyz="1 2 3" rpy="0 0 1"/></joint></robot>'
    mjcf = mujoco.MjSpec.from_string(URDF)
    mjcf.compiler.fusestatic = False
    mjcf.body("chassis").add_freejoint()
    mjcf.worldbody.add_body(pos=(1, 0, 0)).add_geom(size=(0.2, 0, 0))
    mjcf.compile()
    wanted = load_spec(SMALL).plant.linearisation
    for name, text in ("a.urdf", edited(URDF, ("</robot>", turned))), ("b.xml", mjcf.to_xml()):
        spec = load_spec(SMALL | {"robot": write(tmp_path / name, text)})
        assert spec.plant.linearisation.mass == pytest.approx(wanted.mass, abs=1e-9)
        assert spec.plant.linearisation.stiffness == pytest.approx(wanted.stiffness)
        assert ("forward is" in "\n".join(spec.notes)) == (name == "a.urdf")
        with pytest.raises(InputError, match="only for a robot on two 'wheels'"):
            load_spec({"robot": tmp_path / name, "actuated": ["left_axle"]})


LEG = (
    '<link name="x"/><joint name="leg" type="continuous"><parent link="chassis"/><child link="x"/>'
)


@pytest.mark.parametrize(
    ("edits", "changes", "cause"),
    [
        ((), {"wheels": {"left": "left_axle", "right": "right_axle"}}, "'radius' is missing"),
        ((), {"wheels": WHEELS | {"right": "left_axle"}}, "the same joint"),
        ((), {"wheels": WHEELS | {"right": "rihgt_axle"}}, "right_axle"),
        ((), {"swing_up": True}, "cannot swing up"),
        ((), {"joint_limits": {"left_axle": [0, 1]}}, "rolls without end"),
        ((), {"actuated": ["left_axle"]}, "those two joints"),
        ((), {"imu": {"link": "left"}}, "link for an IMU"),
        ((), {"equilibrium": {"pitch": 0.2}}, "not an equilibrium"),
        ((("0 -0.08 0", "0.05 -0.08 0"),), {}, "one common axis"),
        ((("0 -0.08 0", "0 0.08 0"),), {}, "same place"),
        ((("</robot>", f"{LEG}</joint></robot>"),), {}, r"'locked': \[leg\]"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_what_cannot_roll_is_refused_by_cause(tmp_path, edits, changes, cause):
    with pytest.raises(InputError, match=cause):
        load_spec(SMALL | {"robot": write(tmp_path / "r.urdf", edited(URDF, *edits))} | changes)


def test_the_commands_take_a_two_wheeler(cli, tmp_path):
    flags = "--duration", 1, "--drive", 0.3, 1, "--no-orientation", "--zero-error", "left_wheel=1"
    assert cli("simulate", "two_wheeler", "-o", tmp_path, *flags)[0] == 0
    assert "Rolling adds" in cli("equations", "two_wheeler")[1]
    assert "on 'wheels'" in cli("simulate", "cartpole", "--lift-time", 1)[1]
