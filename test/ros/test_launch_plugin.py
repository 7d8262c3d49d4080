"""What the launch files give to ros2_control, with the node and with an exported plugin."""

from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml
from support import CARTPOLE, cartpole_spec, edited, quick, shipped, write

from idapbc_ros import InputError
from idapbc_ros._ros.plans import LAUNCHERS

DRIVER = "my_driver/System"


@pytest.fixture
def plan(tmp_path, monkeypatch):
    """A workspace in which a driver and two exported controllers are installed."""
    share = tmp_path / "install/share"
    index = share / "ament_index/resource_index/hardware_interface__pluginlib__plugin"
    write(index / "my_driver", "share/my_driver/plugins.xml\n")
    write(share / "my_driver/plugins.xml", f'<library><class name="{DRIVER}"/></library>')
    for name in ("cartpole", "desktop"):
        (share / f"my_{name}/config").mkdir(parents=True)
        shipped(name).save(share / f"my_{name}/config/controller.json")
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(share.parent))

    def make(name="hardware", **arguments):
        arguments = {"hardware_plugin": DRIVER} | arguments
        made = LAUNCHERS[name].plan({key: str(x) for key, x in arguments.items()}, tmp_path)
        nodes = {process.executable: process for process in made.processes}
        given = nodes["spawner"].arguments
        return nodes, Path(given[given.index("--param-file") + 1]).read_text()

    return make


def description(nodes):
    return ElementTree.fromstring(nodes["robot_state_publisher"].parameters["robot_description"])


def test_the_plugin_replaces_the_node_and_takes_its_parameters(plan, tmp_path):
    file = write(
        tmp_path / "rig.yaml",
        "/**:\n  ros__parameters:\n    joints: {hinge: {offset: 1e-3}}\n    latch: false\n"
        "    dry_run: false\n    use_sim_time: false\n    motors.motor.interface: current\n"
        "other:\n  ros__parameters: {engage: envelope}\n",
    )
    nodes, text = plan(plugin="my_desktop", params_file=file, dry_run="true", controller="desktop")
    assert set(nodes) == {"ros2_control_node", "spawner", "robot_state_publisher"}
    content = yaml.safe_load(text)
    manager = content["controller_manager"]["ros__parameters"]
    assert manager["idapbc_controller"] == {"type": "my_desktop/Controller"}
    assert manager["enforce_command_limits"] is False
    assert content["idapbc_controller"]["ros__parameters"] == {
        **{"engage": "gentle", "sensor_check": True, "latch": False, "dry_run": True},
        **{"joints.hinge.offset": 0.001, "motors.motor.interface": "current"},
        "move_speed": 0.3,
    }
    assert description(nodes).find("ros2_control/joint/command_interface").get("name") == "current"


def test_the_plugin_in_gazebo(plan):
    nodes, text = plan("gazebo", plugin="my_cartpole", hanging="true", latch="true")
    own = yaml.safe_load(text)["idapbc_controller"]["ros__parameters"]
    assert own["swing_up"] is True
    assert own["latch"] is True
    assert own["state_timeout"] > 3
    assert own["joints.hinge.offset"] == pytest.approx(3.14159, abs=1e-4)
    assert "idapbc_controller" not in nodes
    with pytest.raises(InputError, match="Gazebo has neither"):
        plan("gazebo", plugin="my_desktop")


@pytest.mark.parametrize(
    ("arguments", "content", "cause"),
    [
        ({"hardware_plugin": "my_driver/Sistem"}, "latch: true", f"did you mean '{DRIVER}'"),
        ({"controller": "furuta"}, "latch: true", "export and build it again"),
        ({"bringup_check": "true"}, "latch: true", "needs the Python node"),
        ({}, "joints.hinge.ofset: 1", "did you mean 'joints.hinge.offset'"),
        ({}, "engage: [gentle]", "must be one of"),
    ],
)
def test_what_cannot_start_is_refused_before_anything_does(
    plan, tmp_path, arguments, content, cause
):
    file = write(tmp_path / "rig.yaml", f"idapbc_controller:\n  ros__parameters:\n    {content}\n")
    with pytest.raises(InputError, match=cause):
        plan(plugin="my_cartpole", params_file=file, **arguments)


def test_a_joint_named_y_stays_text_and_urdfdom_gets_its_limits(plan, tmp_path):
    changes = ('"slider"', '"y"'), (' velocity="1000"', ""), ('"continuous"', '"revolute"')
    assert edited(CARTPOLE, *changes).count("<limit") == 1
    spec = cartpole_spec(tmp_path, *changes, actuated=["y"])
    quick(spec).save(file := tmp_path / "c.json")
    nodes, text = plan(robot=write(tmp_path / "s.yaml", spec), controller=file)
    limits = [joint.find("limit").attrib for joint in description(nodes).findall("joint")]
    assert '- "y"' in text
    for each in limits:
        assert {"effort", "velocity"} <= each.keys()
    assert limits[0]["effort"] == "40"
    assert float(limits[1]["upper"]) > 1e6
    assert nodes["idapbc_controller"].environment == {"FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}


def test_calibrating_starts_what_the_node_needs_without_the_node(plan):
    with_node, wanted = plan(robot="cartpole")
    nodes, text = plan(robot="cartpole", calibrate="true")
    assert nodes == {name: x for name, x in with_node.items() if name != "idapbc_controller"}
    assert text == wanted
    assert "effort_controller" in nodes["spawner"].arguments
    with pytest.raises(InputError, match="leave out plugin"):
        plan(plugin="my_cartpole", calibrate="true")
