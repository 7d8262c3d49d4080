"""What hardware.launch.py does with real drivers' blocks, such as those of the manual."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from feed import Feed
from support import ROOT, edited, shipped, spec_of, write

from idapbc_ros import InputError
from idapbc_ros._ros.plans import LAUNCHERS
from idapbc_ros._step.settings import ON_HARDWARE

SECTIONS = dict(x.split("\n", 1) for x in (ROOT / "docs/drivers.md").read_text().split("\n## ")[1:])
RECIPES = {"ODrive": "cartpole", "Dynamixel": "furuta", "A driver behind topics": "cartpole"}
THERMOMETER = (
    '<ros2_control name="heat" type="sensor"><hardware><plugin>a/Heat</plugin></hardware>'
    '<sensor name="board"><state_interface name="temperature"/></sensor></ros2_control>'
)
SIX_AXES = [f"{part}.{x}" for part in ("angular_velocity", "linear_acceleration") for x in "xyz"]


def listing(recipe, language):
    return "".join(re.findall(f"```{language}\n(.*?)```", SECTIONS[recipe], re.DOTALL))


def canonical(xml):
    text = xml if isinstance(xml, str) else ElementTree.tostring(xml, "unicode")
    return ElementTree.canonicalize(text, strip_text=True)


class Launch:
    """The plan for a bundled robot whose URDF has ``blocks``, with its plugin installed."""

    def __init__(self, folder, robot, blocks, **arguments):
        spec = spec_of(robot)
        urdf = edited(Path(spec["robot"]).read_text(), ("</robot>", f"{blocks}</robot>"))
        spec["robot"] = str(write(folder / "robot.urdf", urdf))
        (folder / "share/my_plugin/config").mkdir(parents=True, exist_ok=True)
        shipped(robot).save(folder / "share/my_plugin/config/controller.json")
        arguments |= {"robot": write(folder / "spec.yaml", spec), "controller": robot}
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("AMENT_PREFIX_PATH", str(folder))
            plan = LAUNCHERS["hardware"].plan({k: str(x) for k, x in arguments.items()}, folder)
        self.nodes = {process.executable: process for process in plan.processes}
        text = self.nodes["robot_state_publisher"].parameters["robot_description"]
        self.blocks = ElementTree.fromstring(text).findall("ros2_control")
        self.manager = self.nodes["ros2_control_node"]
        self.sections = yaml.safe_load(Path(self.manager.parameter_files[0]).read_text())
        self.spawned = self.nodes["spawner"].arguments


def interfaces(block):
    found = [(x, y) for x in block for y in x if y.tag.endswith("_interface")]
    return {f"{x.get('name')}/{y.get('name')}" for x, y in found}


@pytest.mark.parametrize("way", [{}, {"plugin": "my_plugin"}, {"calibrate": "true"}], ids=str)
@pytest.mark.parametrize("recipe", RECIPES)
def test_each_recipe_reaches_the_manager_as_it_is_printed(tmp_path, recipe, way):
    block, parameters = listing(recipe, "xml"), listing(recipe, "yaml")
    file = write(tmp_path / "rig.yaml", parameters) if parameters else ""
    launch = Launch(tmp_path, RECIPES[recipe], block, params_file=file, **way)
    assert list(map(canonical, launch.blocks)) == [canonical(block)]
    if parameters and "plugin" in way:
        given = launch.sections["idapbc_controller"]["ros__parameters"]
        assert given == ON_HARDWARE | yaml.safe_load(parameters)["/**"]["ros__parameters"]


def test_the_odrive_recipe_balances_on_motor_radians_that_repeat():
    parameters = yaml.safe_load(listing("ODrive", "yaml"))["/**"]["ros__parameters"]
    radius, frames = 0.02, []

    def over_can(q, qd):
        fresh = q / [radius, 1], qd / [radius, 1]
        frames.append(frames[-1] if len(frames) % 2 else fresh)
        return frames[-1]

    feed = Feed("cartpole", ON_HARDWARE | parameters)
    states = feed.drive([0.01, 0.05, 0, 0], 6, over_can, motor=1 / radius)
    assert feed.machine.reason == "engaged"
    assert np.abs(states[-1]).max() < 0.02


def test_the_topic_recipes_nan_moves_nothing_and_latches_nothing():
    start = float(
        ElementTree.fromstring(listing("A driver behind topics", "xml")).findtext(
            "joint/state_interface/param"
        )
    )
    feed = Feed("cartpole", ON_HARDWARE | {"swing_up": True, "joints.hinge.offset": np.pi})
    commands = [feed.send([start, start], []) for _ in range(500)]
    assert {command[0] for command in commands if command} == {0}
    for _ in range(50):
        feed.send([0, 0], [])
    assert feed.machine.reason == "swinging up"


@pytest.mark.parametrize("recipe", RECIPES)
@pytest.mark.parametrize("named", ["its own", "another/Driver"])
def test_naming_the_driver_keeps_every_block_and_parameter(tmp_path, recipe, named):
    own = ElementTree.fromstring(text := listing(recipe, "xml"))
    plugin = own.findtext("hardware/plugin") if named == "its own" else named
    launch = Launch(tmp_path, RECIPES[recipe], THERMOMETER + text, hardware_plugin=plugin)
    other, block = launch.blocks
    assert canonical(other) == canonical(THERMOMETER)
    assert [x.text for x in block.iter("plugin")] == [plugin]
    assert list(map(canonical, block.iter("param"))) == list(map(canonical, own.iter("param")))
    usual = {"slider/effort", "slider/position", "slider/velocity", "hinge/position"}
    assert interfaces(block) == (interfaces(own) or usual | {"hinge/velocity"})


def test_a_joint_stays_with_the_component_that_has_it(tmp_path):
    encoder = (
        '<ros2_control name="e" type="sensor"><hardware><plugin>a/Encoder</plugin></hardware>'
        '<joint name="hinge"><state_interface name="position"/></joint></ros2_control>'
    )
    motor = '<ros2_control name="m" type="system"><joint name="slider"/></ros2_control>'
    first, second = Launch(tmp_path, "cartpole", encoder + motor, hardware_plugin="a/Motor").blocks
    assert canonical(first) == canonical(encoder)
    assert second.findtext("hardware/plugin") == "a/Motor"
    assert interfaces(second) == {"slider/effort", "slider/position", "slider/velocity"}


def test_a_block_that_lacks_a_joint_is_refused(tmp_path):
    with pytest.raises(InputError, match="does not list the joint 'hinge'"):
        Launch(tmp_path, "cartpole", edited(listing("ODrive", "xml"), ("hinge", "pole")))


@pytest.mark.parametrize(
    ("argument", "in_file", "claims"),
    [
        ("true", "false", False),
        ("", "true", False),
        ("", "On", False),
        ("", "no", True),
        ("false", "true", True),
    ],
)
def test_a_dry_run_of_the_node_claims_no_drive(tmp_path, argument, in_file, claims):
    file = write(tmp_path / "rig.yaml", f"/**:\n  ros__parameters:\n    dry_run: {in_file}\n")
    block = listing("ODrive", "xml")
    launch = Launch(tmp_path, "cartpole", block, dry_run=argument, params_file=file)
    assert ("effort_controller" in launch.spawned) == claims
    assert "joint_state_broadcaster" in launch.spawned


def test_a_float32_is_for_the_plugin_alone(tmp_path):
    single = '<state_interface name="position" data_type="float32"/></joint>\n</ros2_control>'
    block = edited(listing("ODrive", "xml"), ("</joint>\n</ros2_control>", single))
    with pytest.raises(InputError, match=r"position of 'hinge' is a float32.*use plugin"):
        Launch(tmp_path, "cartpole", block)
    assert "idapbc_controller" in Launch(tmp_path, "cartpole", block, plugin="my_plugin").spawned


def wheels_with(imu):
    listed = "".join(f'<state_interface name="{name}"/>' for name in imu)
    joints = '<joint name="left_wheel"/><joint name="right_wheel"/>'
    return f'<ros2_control>{joints}<sensor name="chip">{listed}</sensor></ros2_control>'


def test_a_six_axis_imu_gets_the_orientation_that_its_broadcaster_needs(tmp_path):
    launch = Launch(tmp_path, "two_wheeler", wheels_with(SIX_AXES))
    own, padding = launch.blocks
    assert canonical(own) == canonical(wheels_with(SIX_AXES))
    assert interfaces(padding) == {f"chip/orientation.{axis}" for axis in "xyzw"}
    assert [x.text for x in padding.iter("param")] == ["0"] * 4
    assert launch.sections["imu_sensor_broadcaster"]["ros__parameters"]["sensor_name"] == "chip"
    for_plugin = Launch(tmp_path, "two_wheeler", wheels_with(SIX_AXES), plugin="my_plugin")
    assert len(for_plugin.blocks) == 1


def test_a_gyro_that_lacks_an_axis_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"no angular_velocity\.z"):
        Launch(tmp_path, "two_wheeler", wheels_with(SIX_AXES[:2]))


@pytest.mark.parametrize("key", ["/**", "/lab/rig/**", "/lab/rig/idapbc_controller"])
def test_nothing_names_the_root_under_a_pushed_namespace(tmp_path, key):
    sections = {key: {"latch": False}, "/lab/other/idapbc_controller": {"swing_up": True}}
    file = write(tmp_path / "rig.yaml", {k: {"ros__parameters": x} for k, x in sections.items()})
    arguments = {"ros_namespace": "/lab/rig", "plugin": "my_plugin", "params_file": file}
    launch = Launch(tmp_path, "cartpole", listing("ODrive", "xml"), **arguments)
    assert set(launch.sections) == {"/lab/rig/controller_manager", "/lab/rig/idapbc_controller"}
    given = launch.sections["/lab/rig/idapbc_controller"]["ros__parameters"]
    assert given == ON_HARDWARE | {"latch": False}
    assert launch.manager.remappings == (("~/robot_description", "robot_description"),)
