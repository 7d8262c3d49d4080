"""The spec's keys for a real rig, from the description to the simulators and the launch files."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from reference import Reference, assert_matches
from support import ROOT, cartpole_spec, edited, quick, shipped, spec_of, unlimited, write

from idapbc_ros import InputError, load_controller
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._ros.plans import LAUNCHERS
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rig import Rig, tilted
from idapbc_ros._simulation.run import simulate

ROBOTS = ROOT / "test/robots"
VOLTS = {"command": "voltage", "effort_per_volt": 2, "back_emf": 5, "supply": 12}


def case(name, motor, **keys):
    return {"robot": str(ROBOTS / f"{name}.urdf"), "actuated": [motor]} | keys


def test_drakes_rotor_is_read_and_the_spec_overrides_it():
    for keys, mass in (({}, 2.64), ({"rotor_inertia": {"slide": 0}}, 0.72)):
        plant = load_spec(case("geared_cart", "slide", **keys)).plant
        assert plant.linearisation.mass == pytest.approx(np.array([[mass, 0.024], [0.024, 0.0064]]))


def test_gazebos_spring_is_read():
    spec = case("flexible_joint", "servo")
    linear, controller = load_spec(spec).plant.linearisation, quick(spec)
    squares = np.linalg.eigvals(np.linalg.solve(linear.mass, linear.stiffness))
    assert np.sqrt(squares.max()) == pytest.approx(32.9, abs=0.05)
    blueprint = controller._blueprint
    assert blueprint.findings.verdict == "exponential"
    assert simulate(blueprint, tilted(blueprint.design, 0.1), 3, Flaws()).final_error < 0.01


def test_the_matching_conditions_hold_with_rotors_and_springs():
    keys = {"rotor_inertia": {"elbow": 0.3}, "springs": {"shoulder": {"stiffness": 3}}}
    keys["springs"]["elbow"] = {"stiffness": 2, "rest": 0.5}
    spec = spec_of("acrobot", **keys)
    controller, reference = quick(spec), Reference(spec, ["shoulder", "elbow"])

    def acceleration(q, qd, u):
        mass, bias, inputs = reference.terms(q, qd)
        springs = np.array([3, 2]) * (q - np.array([0, 0.5]))
        return np.linalg.solve(mass + np.diag([0, 0.3]), inputs @ u - bias - springs)

    assert_matches(unlimited(controller), acceleration, (0.05,))
    rig = Rig(controller._blueprint.design, np.array([0.1, 0.2, 0, 0]), Flaws())
    rig.advance(np.array([5.0]))
    expected = acceleration(np.array([0.1, 0.2]), np.zeros(2), [5])
    assert rig.physics.state[2:] / 0.002 == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("tag", "noted"),
    [
        ('<gazebo reference="pole"><gravity>false</gravity></gazebo>', "<gravity>"),
        ('<gazebo reference="pole"><dampingFactor>0.1</dampingFactor></gazebo>', "<dampingFactor>"),
        ('<gazebo><plugin filename="gz-sim-lift-drag-system"/></gazebo>', "lift-drag"),
        ('<drake:linear_spring_damper name="s"/>', "linear_spring_damper"),
        ('<mujoco><option density="1.2"/></mujoco>', "<option>"),
        ('<gazebo reference="pole"><gravity>true</gravity><mu1>1</mu1></gazebo>', None),
    ],
)
def test_a_tag_that_changes_the_dynamics_is_never_dropped_without_a_note(tmp_path, tag, noted):
    notes = load_spec(cartpole_spec(tmp_path, ("</robot>", tag + "</robot>"))).notes
    assert len(notes) == (1 if noted else 0)
    for note in notes:
        assert noted in note


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"joint_limits": {"slider": [1, -1]}}, "lower below upper"),
        ({"joint_limits": {"hinge": [0.2, 1]}}, "outside its limits"),
        ({"velocity_limits": {"slider": 0}}, "positive"),
        ({"rotor_inertia": {"slidr": 1}}, "did you mean 'slider'"),
        ({"springs": {"hinge": {"rest": 1}}}, "'stiffness' is missing"),
        ({"drives": {"slider": {"command": "volts"}}}, "did you mean 'voltage'"),
        (
            {"drives": {"slider": {"command": "voltage", "supply": 12}}},
            "'effort_per_volt' is missing",
        ),
        ({"drives": {"slider": {"supply": 12}}}, "goes with 'command: voltage'"),
        ({"drives": {"slider": {"dead_zone": 50}}}, "leaves this drive no effort"),
        ({"resolution": {"hinge": 1024}}, "size of one count"),
        ({"delay": 20}, "the unit is seconds"),
        ({"trim": "maybe"}, "true or false"),
    ],
)
def test_bad_values_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        load_spec(spec_of("cartpole", **keys))


def test_a_wheel_that_passes_its_speed_limit(cli, tmp_path):
    def outcome(start, **keys):
        controller = quick(case("slow_wheel", "spin", **keys))
        controller.save(tmp_path / "c.json")
        arguments = "--start", f"pivot={start}", "--duration", 4, "-o", tmp_path
        return controller._blueprint.findings.warnings, *cli(
            "simulate", tmp_path / "c.json", *arguments
        )

    warnings, code, printed = outcome(0.16)
    assert "past the 50" in printed
    assert "past the 50" in "\n".join(warnings)
    assert code == 0
    limited = {"velocity_limits": {"spin": 50}}
    warnings, code, printed = outcome(0.16, **limited)
    assert warnings == []
    assert code == 1
    assert "never engaged" in printed
    assert outcome(0.09, **limited)[1] == 0


def test_a_stepper_is_noticed_by_check_and_by_init(cli, tmp_path):
    printed = cli("check", write(tmp_path / "a.yaml", case("stepper_cart", "slide")))[1]
    assert "drives: {slide: {command: velocity}}" in printed
    assert cli("init", ROBOTS / "stepper_cart.urdf", "-o", tmp_path / "b.yaml")[0] == 0
    spec = load_spec(tmp_path / "b.yaml")
    assert spec.plant.hardware.drives[0].command == "velocity"
    assert spec.trim
    assert spec.notes == []


def test_the_keys_that_init_offers_work_when_uncommented(cli, tmp_path):
    text = cli("init", ROBOTS / "small_cart.urdf")[1]
    for key in (
        "drives",
        "  slide: {c",
        "resolution",
        "delay",
        "rotor",
        "velocity_",
        "joint_l",
        "springs",
    ):
        text = edited(text, (f"# {key}", key))
    assert load_spec(write(tmp_path / "s.yaml", text)).plant.hardware.delay == 0.004


@pytest.mark.parametrize(("factor", "unstable"), [(0.8, False), (1.25, True)])
def test_the_margins_know_the_delay_the_drive_and_the_observer(factor, unstable):
    blueprint = quick(
        spec_of("cartpole", delay=0.05, trim=True, drives={"slider": VOLTS})
    )._blueprint
    found, start = blueprint.findings, tilted(blueprint.design, 1e-4)
    for flaws in (
        Flaws(0.05 + factor * found.delay_margin),
        Flaws(mass_error=factor * found.mass_range[1] - 1),
    ):
        run = simulate(blueprint, start, 12, flaws)
        assert (run.fell or run.final_error > 1e-3) == unstable, (run.fell, run.final_error)


@pytest.mark.parametrize(
    ("flags", "code", "expected"),
    [
        (("--zero-error", "hinge=0.03", "--no-velocity"), 0, "offset:hinge 0.0[23]"),
        (("--base-tilt", "0.03"), 0, "offset:hinge -?0.0[23]"),
        (("--slip", "hinge=0.005"), 0, "offset:hinge 0.0[23]"),
        (("--freeze", "motor=0.2", "--set", "sensor_check=true"), 1, "sensor check"),
        (("--dead-zone", "0.8"), 1, "limit|fell"),
        (("--encoder-counts", "16"), 1, "limit|fell"),
    ],
)
def test_simulate_injects_each_flaw(cli, tmp_path, flags, code, expected):
    status, printed = cli("simulate", "desktop", "--duration", 6, *flags, "-o", tmp_path)
    assert status == code, printed
    assert re.search(expected, printed), printed


def plan(name, folder, spec, **arguments):
    given = {"robot": str(write(folder / "s.yaml", spec))} | arguments
    return {
        process.executable: process for process in LAUNCHERS[name].plan(given, folder).processes
    }


@pytest.mark.parametrize("drive", [VOLTS, {"command": "velocity"}])
def test_the_hardware_launch_claims_the_matching_interface(tmp_path, drive):
    spec = spec_of("cartpole", drives={"slider": drive})
    nodes = plan("hardware", tmp_path, spec, hardware_plugin="a/B")
    forwarding = yaml.safe_load(Path(nodes["ros2_control_node"].parameter_files[0]).read_text())
    assert forwarding["effort_controller"]["ros__parameters"]["interface_name"] == drive["command"]
    robot = ElementTree.fromstring(nodes["robot_state_publisher"].parameters["robot_description"])
    assert [e.get("name") for e in robot.iter("command_interface")] == [drive["command"]]


def test_gazebo_gets_the_rotor_the_spring_and_the_drive(tmp_path):
    keys = {"rotor_inertia": {"slider": 2}, "springs": {"hinge": {"stiffness": 1}}, "delay": 0.01}
    spec = spec_of("cartpole", drives={"slider": VOLTS | {"dead_zone": 1}}, **keys)
    node = plan("gazebo", tmp_path, spec)["idapbc_controller"].parameters
    at_start = {"slider": 0, "hinge": -node["joints.hinge.offset"]}
    built = load_spec(
        {"robot": tmp_path / "robot.urdf", "actuated": "slider", "equilibrium": at_start}
    ).plant
    true = load_spec(spec).plant.linearisation
    assert built.linearisation.mass == pytest.approx(true.mass, rel=1e-5)
    assert built.linearisation.stiffness == pytest.approx(true.stiffness, abs=1e-5)
    assert built.viscous[0] == 10
    assert node["motors.slider.scale"] == 2
    assert load_controller(node["controller"])._blueprint.design.plant.hardware.delay == 0
    plan("gazebo", tmp_path, spec_of("cartpole", drives={"slider": {"command": "velocity"}}))
    assert "cmd_vel" in (tmp_path / "bridge.yaml").read_text()
    with pytest.raises(InputError, match="Gazebo has no rotors"):
        plan("gazebo", tmp_path, spec_of("acrobot", rotor_inertia={"elbow": 3}))


def test_the_desktop_rig_keeps_its_whole_spec_in_its_file():
    stored, fresh = shipped("desktop")._blueprint.design, load_spec(spec_of("desktop"))
    assert stored.plant.hardware.to_data() == fresh.plant.hardware.to_data()
    assert stored.trim
