"""The launch plans, and the model that Gazebo gets, under sdformat and on DART."""

import importlib.util
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from feed import Feed
from support import ROOT, SIX, cartpole_spec, joint, link, needs, robot, shipped, spec_of, write

from idapbc_ros import InputError
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._ros import gazebo_model
from idapbc_ros._ros.gazebo_model import FLAVOURS
from idapbc_ros._ros.plans import LAUNCHERS

SDF_TOOL = shutil.which("gz") or shutil.which("ign")


def plan(name, folder, **arguments):
    made = LAUNCHERS[name].plan({key: str(value) for key, value in arguments.items()}, folder)
    return made, {process.executable: process for process in made.processes}


def test_controller_and_sim_plans(tmp_path):
    _, nodes = plan(
        "sim", tmp_path, robot="furuta", lockstep="true", delay="4e-3", rviz="True", latch=""
    )
    assert set(nodes) == {"idapbc_controller", "idapbc_simulator", "robot_state_publisher", "rviz2"}
    file = str(ROOT.resolve() / "config/controllers/furuta.json")
    assert nodes["idapbc_simulator"].parameters == {
        "controller": file,
        "lockstep": True,
        "delay": 0.004,
    }
    assert nodes["idapbc_controller"].parameters == {"controller": file}
    assert "<visual>" in nodes["robot_state_publisher"].parameters["robot_description"]
    _, nodes = plan("controller", tmp_path, robot=ROOT / "config/ballbeam.yaml")
    assert Path(nodes["idapbc_controller"].parameters["controller"]).parent == tmp_path


@pytest.mark.parametrize(
    ("name", "arguments", "cause"),
    [
        ("controller", {}, "give controller:="),
        ("sim", {"robot": "cartpol"}, "did you mean 'cartpole'"),
        ("sim", {"lockstep": "maybe"}, "lockstep must be a bool"),
        ("gazebo", {"robot": "pvtol"}, "driven at its joints only"),
        ("gazebo", {"interface": "classic"}, "one of bridge, ros2_control"),
        ("hardware", {"robot": "cartpole"}, "no <ros2_control>"),
        ("hardware", {"robot": "cartpole", "dryrun": "true"}, "did you mean 'dry_run'"),
        ("hardware", {"plugin": "absent"}, "no exported controller is installed"),
    ],
)
def test_bad_launch_arguments(tmp_path, name, arguments, cause):
    with pytest.raises(InputError, match=cause):
        plan(name, tmp_path, **arguments)


@pytest.mark.parametrize(("line", "messages"), [("gz", "gz.msgs"), ("fortress", "ignition.msgs")])
def test_gazebo_through_the_bridge(tmp_path, line, messages):
    folder = tmp_path / "a b;c"
    nodes = plan("gazebo", folder, gazebo=line, gui="false")[1]
    server = nodes[FLAVOURS[line].tool]
    assert server.arguments[1:] == ("-s", str(folder / "world.sdf"))
    assert server.essential
    assert [name for name, node in nodes.items() if node.first] == ["idapbc_controller"]
    node = nodes["idapbc_controller"].parameters
    assert node["output"] == "joints"
    assert node["joints.hinge.offset"] == pytest.approx(0.15)
    rows = {
        row["ros_topic_name"]: row for row in yaml.safe_load((folder / "bridge.yaml").read_text())
    }
    force = rows["/" + nodes["_idapbc_gazebo_starter"].parameters["topic"]]
    assert force["gz_topic_name"] == "/model/robot/joint/slider/cmd_force"
    assert force["gz_type_name"] == f"{messages}.Double"
    assert force["direction"] == "ROS_TO_GZ"
    assert rows["/joint_states"]["direction"] == "GZ_TO_ROS"


@pytest.mark.parametrize("name", ["sim", "gazebo"])
def test_a_simulation_can_start_from_hanging(tmp_path, name):
    nodes = plan(name, tmp_path, hanging="true")[1]
    node = nodes["idapbc_controller"]
    assert yaml.safe_load(Path(node.parameter_files[0]).read_text())["/**"]["ros__parameters"][
        "swing_up"
    ]
    if name == "sim":
        assert nodes["idapbc_simulator"].parameters["hanging"]
    else:
        assert node.parameters["joints.hinge.offset"] == pytest.approx(np.pi)


def interfaces(description):
    return {
        (j.get("name"), i.tag, i.get("name"))
        for j in description.findall("ros2_control/joint")
        for i in j
    }


def test_gazebo_through_ros2_control(tmp_path):
    nodes = plan("gazebo", tmp_path, interface="ros2_control", gazebo="gz")[1]
    assert "-r" not in nodes["gz"].arguments
    arguments = nodes["spawner"].arguments
    assert float(arguments[arguments.index("--switch-timeout") + 1]) >= 60
    offered = interfaces(
        ElementTree.fromstring(nodes["robot_state_publisher"].parameters["robot_description"])
    )
    assert {entry for entry in offered if entry[1] == "command_interface"} == {
        ("slider", "command_interface", "effort")
    }
    assert ("hinge", "state_interface", "position") in offered


def test_hardware(tmp_path):
    _, nodes = plan(
        "hardware", tmp_path, robot="furuta", hardware_plugin="mock_components/GenericSystem"
    )
    configuration = yaml.safe_load(Path(nodes["ros2_control_node"].parameter_files[0]).read_text())
    assert configuration["controller_manager"]["ros__parameters"]["update_rate"] == 500
    assert configuration["effort_controller"]["ros__parameters"] == {
        "joints": ["motor"],
        "interface_name": "effort",
    }
    cautious = yaml.safe_load(Path(nodes["idapbc_controller"].parameter_files[0]).read_text())
    assert cautious["/**"]["ros__parameters"] == {
        "engage": "gentle",
        "latch": True,
        "move_speed": 0.3,
        "sensor_check": True,
        "pause_timeout": 0.1,
    }
    block = (
        '<ros2_control><joint name="hinge"><state_interface name="position"/></joint>'
        '<joint name="slider">'
        '<state_interface name="position"/><command_interface name="position"/>'
        "</joint></ros2_control></robot>"
    )
    with pytest.raises(InputError, match="'slider' no effort command_interface"):
        plan(
            "hardware",
            tmp_path,
            robot=write(tmp_path / "s.yaml", cartpole_spec(tmp_path, ("</robot>", block))),
        )


def awkward(folder):
    """No world link, a massless moving link, an unreal inertia, and a link named like its joint."""
    parts = (
        '<link name="carrier"/>'
        + joint("the rail", "world", "carrier", "prismatic", axis=(1, 0, 0)),
        link("hinge", 1, (0, 0, 0.5), (0.3, 0.02, 0)) + joint("hinge", "carrier", "hinge"),
    )
    path = write(folder / "awkward.urdf", robot(*parts).replace('"world"', '"base"'))
    return {"robot": str(path), "actuated": "the rail", "springs": {"hinge": {"stiffness": 1}}}


@needs(SDF_TOOL, "sdformat's command: Debian's ignition-tools and libsdformat-dev")
@pytest.mark.parametrize("name", [*SIX, "desktop", "awkward"])
@pytest.mark.parametrize("interface", ["bridge", "ros2_control"])
def test_sdformat_keeps_every_joint(tmp_path, name, interface):
    spec = awkward(tmp_path) if name == "awkward" else spec_of(name)
    plan(
        "gazebo",
        tmp_path,
        robot=write(tmp_path / "s.yaml", spec) if name == "awkward" else name,
        interface=interface,
    )
    done = subprocess.run(
        [SDF_TOOL, "sdf", "-p", tmp_path / "world.sdf"], capture_output=True, text=True, check=True
    )
    assert "Err" not in done.stderr
    model = ElementTree.fromstring(done.stdout).find("world/model")
    assert {element.get("name") for element in model.findall("joint")} >= set(
        load_spec(spec).plant.joints
    )
    assert "world" in [element.findtext("parent") for element in model.findall("joint")]
    assert model.findall("plugin")
    springs = [float(element.text) for element in model.iter("spring_stiffness")]
    assert max(springs) == (1 if name == "awkward" else 0)


@needs(SDF_TOOL, "the gz or ign command")
@pytest.mark.parametrize("interface", ["bridge", "ros2_control"])
def test_a_two_wheeler_stands_loose_on_a_floor_with_its_imu(tmp_path, interface):
    _, nodes = plan("gazebo", tmp_path, robot="two_wheeler", interface=interface)
    printed = subprocess.check_output([SDF_TOOL, "sdf", "-p", tmp_path / "world.sdf"], text=True)
    floor, model = sorted(
        ElementTree.fromstring(printed).iter("model"), key=lambda x: x.get("name")
    )
    assert floor.find("link/collision/geometry/plane") is not None
    assert [joint.findtext("parent") for joint in model.findall("joint")] == ["base_link"] * 2
    assert float(model.findtext("pose").split()[2]) == pytest.approx(0.06)
    assert len(model.findall("link/collision/geometry/sphere")) == 3
    sensor = np.array(model.findtext("link/sensor[@type='imu']/pose").split(), float)
    assert sensor == pytest.approx([0, 0.02, 0.1, 0, 0, np.pi / 2], abs=1e-4)
    bridge = (tmp_path / "bridge.yaml").read_text()
    remappings = nodes["idapbc_controller"].remappings
    if interface == "bridge":
        assert "/imu" in bridge
        assert "spawner" not in nodes
        assert remappings == ()
    else:
        assert "/imu" not in bridge
        assert "imu_sensor_broadcaster" in nodes["spawner"].arguments
        assert remappings == (("imu", "imu_sensor_broadcaster/imu"),)


def test_mending_the_model_for_gazebo_keeps_its_dynamics(tmp_path):
    spec = awkward(tmp_path)
    plant = load_spec(spec).plant
    mended = write(
        tmp_path / "mended.urdf",
        ElementTree.tostring(gazebo_model.description(plant, {"hinge": 0.2}, 500)),
    )
    again = load_spec(spec | {"robot": mended, "equilibrium": {"hinge": -0.2}, "springs": {}}).plant
    assert again.linearisation.mass == pytest.approx(plant.linearisation.mass, rel=1e-5)
    for body in again.robot().links:
        small, middle, large = np.linalg.eigvalsh(body.inertia_matrix())
        assert small + middle >= large


@needs(importlib.util.find_spec("dartpy"), "dartpy")
def test_the_cartpole_balances_on_dart(tmp_path):
    import dartpy

    _, nodes = plan("gazebo", tmp_path, robot="cartpole")
    feed = Feed(shipped("cartpole"), nodes["idapbc_controller"].parameters)
    world = dartpy.simulation.World()
    world.setTimeStep(0.001)
    world.setGravity([0, 0, -9.81])
    skeleton = dartpy.utils.DartLoader().parseSkeleton(str(tmp_path / "robot.urdf"))
    world.addSkeleton(skeleton)
    assert [skeleton.getDof(i).getName() for i in range(skeleton.getNumDofs())] == [
        "slider",
        "hinge",
    ]
    held = [0.0]
    for _ in range(6000):
        held = (
            feed.send(
                skeleton.getPositions().tolist(), skeleton.getVelocities().tolist(), step=0.001
            )
            or held
        )
        skeleton.setForces([held[0], 0])
        world.step()
    assert skeleton.getPositions() == pytest.approx([-0.2, -0.15], abs=2e-3)
    assert feed.machine.count("trips") == 0
