"""The softest spring and the most play, against the real step on a drivetrain in MuJoCo."""

import functools
from collections import deque
from dataclasses import replace

import mujoco
import numpy as np
import pytest
from reference import Reference
from support import ROOT, SMALL_CART, quick, shipped, spec_of

from idapbc_ros._law.law import Law
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._reports.drivetrain_text import drivetrain_text
from idapbc_ros._simulation.drivetrain_margins import drivetrain_margins
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.flexible_robot import FlexibleRobot
from idapbc_ros._simulation.run import simulate
from idapbc_ros._synthesis.pipeline import outline

PERIOD, SUBSTEPS, DELAYED_PERIODS = 0.002, 20, 2
VOLTS = {"command": "voltage", "effort_per_volt": 0.0107, "back_emf": 0.06, "supply": 6.9}
RIGS = {
    "rotary": {
        "robot": str(ROOT / "test/robots/belt_furuta.urdf"),
        "actuated": ["arm_joint"],
        "equilibrium": {"pend_joint": "pi"},
        "drives": {"arm_joint": VOLTS},
        "rotor_inertia": {"arm_joint": 2.5e-5},
        "resolution": {"arm_joint": "2*pi/16384", "pend_joint": "2*pi/2400"},
        "delay": DELAYED_PERIODS * PERIOD,
        "trim": True,
    },
    "cart": SMALL_CART | {"bandwidth": 14, "delay": DELAYED_PERIODS * PERIOD},
}


@functools.cache
def controller_of(name):
    return quick(RIGS[name])


def margin_of(name):
    return drivetrain_margins(controller_of(name)._blueprint.design)[0]


class Rig:
    """The first joint is driven by a rotor of its own, through a tendon. The rotor is read."""

    def __init__(self, name):
        self.spec, self.controller = RIGS[name], controller_of(name)
        self.plant = self.controller._blueprint.design.plant
        driven = self.controller.joints[0]
        mass = Reference(self.spec, self.controller.joints).terms(self.plant.equilibrium)[0]
        felt = 1 / np.linalg.inv(mass)[0, 0]
        stated = self.spec.get("rotor_inertia", {}).get(driven)
        rotor = stated or felt / 10
        self.load = felt if stated else felt - rotor

        description = mujoco.MjSpec.from_file(self.spec["robot"])
        body = description.worldbody.add_body(mass=rotor, inertia=[rotor] * 3, ipos=[0, 0, 0])
        body.explicitinertial = True
        like = description.joint(driven)
        body.add_joint(name="rotor", type=like.type, axis=like.axis)
        belt = description.add_tendon()
        belt.wrap_joint("rotor", 1)
        belt.wrap_joint(driven, -1)
        self.model = description.compile()
        self.model.joint(driven).armature = self.load - felt
        self.model.opt.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_CONSTRAINT)
        self.model.opt.integrator = mujoco.mjtIntegrator.mjINT_RK4
        self.model.opt.timestep = PERIOD / SUBSTEPS
        self.read = [self.model.joint(x).dofadr[0] for x in ("rotor", self.controller.joints[1])]

    def effort_of(self, command, speed):
        if "drives" not in self.spec:
            return command
        return VOLTS["effort_per_volt"] * (command - VOLTS["back_emf"] * speed)

    def chatter(self, stiffness, play=0.0, seconds=8):
        """Return the rms of the later efforts over their limit, or infinity if it lets go."""
        model, data, runner = self.model, mujoco.MjData(self.model), self.controller.start()
        model.tendon_stiffness[0], model.tendon_lengthspring[0] = stiffness, (-play / 2, play / 2)
        damping = 2 * 0.02 * np.sqrt(stiffness * self.load)
        data.qpos[self.read[1]] = self.plant.equilibrium[1] + 0.005
        commands, efforts = deque([0.0] * DELAYED_PERIODS), []
        for _ in range(round(seconds / PERIOD)):
            commands.append(runner.step(data.qpos[self.read], data.qvel[self.read], PERIOD)[0])
            if runner.mode != "engaged" and len(efforts) > 100:
                return np.inf
            command = commands.popleft()
            for _ in range(SUBSTEPS):
                model.tendon_damping[0] = damping if abs(data.ten_length[0]) >= play / 2 else 0
                effort = self.effort_of(command, data.qvel[self.read[0]])
                data.qfrc_applied[self.read[0]] = effort
                mujoco.mj_step(model, data)
            efforts.append(effort)
        return (
            np.sqrt(np.mean(np.square(efforts[len(efforts) // 2 :])))
            / self.plant.effort_limits[1, 0]
        )


@pytest.mark.parametrize("name", RIGS)
def test_it_stands_just_inside_the_softest_spring_and_not_outside(name):
    rig, margin = Rig(name), margin_of(name)
    assert np.sqrt(margin.stiffness / rig.load) / (2 * np.pi) == pytest.approx(margin.ringing)
    assert rig.chatter(1.15 * margin.stiffness) < 0.01
    assert rig.chatter(0.3 * margin.stiffness) > 0.15


@pytest.mark.parametrize("name", RIGS)
def test_it_is_quiet_just_inside_the_most_play_and_not_outside(name):
    rig, margin = Rig(name), margin_of(name)
    linear = rig.plant.linearisation
    falling_squared = np.abs(
        np.linalg.eigvals(np.linalg.solve(linear.mass, linear.stiffness))
    ).max()
    stiff = rig.load * 50**2 * falling_squared
    assert not margin.bears_more_play
    assert 0.08 < rig.chatter(stiff, 0.8 * margin.play) < 0.15
    assert rig.chatter(stiff, 1.5 * margin.play) > 0.15


@pytest.mark.slow
@pytest.mark.parametrize("bandwidth", [10.0, 25.0])
def test_the_margins_hold_with_both_wheels_flexible_at_once(bandwidth):
    stored = shipped("two_wheeler")._blueprint
    blueprint = replace(stored, law=Law(design := replace(stored.design, bandwidth=bandwidth)))
    margin = drivetrain_margins(design)[0]
    belt = 2 * np.pi * margin.ringing / design.plant.linearisation.falling_rate

    def chatter(**flaws):
        # A start with no turn in it would leave the wheels' opposite modes at rest.
        run = simulate(blueprint, 0.01 * design.envelope, 5, Flaws(**flaws))
        late = run.efforts[len(run.efforts) // 2 :] / design.plant.effort_limits[1]
        return np.inf if run.failure else np.sqrt(np.mean(late**2, axis=0)).max()

    assert chatter(belt=1.1 * belt) < 0.01
    assert chatter(belt=0.45 * belt) > 0.15
    assert 0.03 < chatter(play=0.9 * margin.play) < 0.15


@pytest.mark.parametrize("name", ["desktop", "two_wheeler", "chain3"])
def test_a_very_stiff_spring_gives_the_rigid_robot(name):
    plant = shipped(name)._blueprint.design.plant
    emf = np.zeros(plant.n)
    for shaft, index, _ in plant.motors:
        drive = plant.hardware.drives[index]
        emf[shaft] = drive.effort_per_volt * drive.back_emf
    a, b = plant.linearisation.state_space(plant.viscous + emf)
    rigid = np.linalg.solve(7j * np.eye(len(a)) - a, b)
    every = [shaft for shaft, _, _ in plant.motors]
    for shafts in (every[:1], every):
        robot = FlexibleRobot(plant, shafts).joined(1e4)
        read = robot.readings @ np.linalg.solve(7j * np.eye(len(robot.a)) - robot.a, robot.b)
        assert read == pytest.approx(rigid, abs=1e-4 * np.abs(rigid).max())


def test_the_margin_is_worded_in_the_joints_units():
    rotary, cart = (drivetrain_text(controller_of(name)._blueprint.design) for name in RIGS)
    assert f"down to {margin_of('rotary').stiffness:.3g} N m/rad" in rotary
    assert f"({margin_of('rotary').ringing:.3g} Hz with the motor held)" in rotary
    assert f"play up to {np.degrees(margin_of('rotary').play):.3g} deg" in rotary
    assert " N/m (" in cart
    assert f"play up to {1000 * margin_of('cart').play:.3g} mm" in cart


def test_only_a_plain_spec_is_told_that_its_observer_does_not_run():
    plain = shipped("cartpole")._blueprint.design
    assert "does not run" in drivetrain_text(plain)
    assert "does not run" not in drivetrain_text(replace(plain, bandwidth=5.0))


def test_the_margin_does_not_apply_to_thrusters_or_velocity_drives():
    stepper = outline(load_spec(spec_of("cartpole", drives={"slider": {"command": "velocity"}})))
    assert drivetrain_text(stepper.design) == (
        "The margin does not apply to 'slider', a velocity drive"
    )
    assert drivetrain_text(shipped("pvtol")._blueprint.design) == (
        "The margin does not apply to 'left', 'right': no joint's motor"
    )
