"""Which launch arguments are taken, which are refused, and which are left to a parent's file."""

from dataclasses import replace
from pathlib import Path

import pytest
from support import write
from typos import slips

from idapbc_ros import InputError
from idapbc_ros._ros import parameter_files
from idapbc_ros._ros.plans import LAUNCHERS

# From the launch files of Nav2, MoveIt, ros2_control's demos and ros_gz, and from launch itself.
OF_A_PARENT = """
    use_sim_time namespace use_namespace robot_name robot_ip robot_id robot_x robot_model robot_sdf
    robot_description robot_controller controller_name controller_manager controllers_file
    nav2_params_file slam_params_file rviz_config rviz_config_file use_rviz launch_rviz headless
    world map slam autostart output log_level use_respawn use_composition prefix description_file
    use_mock_hardware can_interface serial_port speed gpu gz_args gazebo_gui x y z yaw x_pose
    record_bag bag_file launch-prefix sigterm_timeout sigkill_timeout emulate_tty
    calibration calibration_file calibrate_imu calibrate_gyro auto_calibrate
"""


def values_of(name, texts):
    return replace(LAUNCHERS[name], function=lambda values, _: values).plan(texts, None)


@pytest.mark.parametrize("name", LAUNCHERS)
def test_one_slip_in_any_argument_is_refused(name):
    known = {argument.name for argument in LAUNCHERS[name].arguments}
    for typed in {x for each in known for x in (*slips(each), each.upper())} - known:
        with pytest.raises(InputError, match=f"unknown launch argument '{typed}'"):
            values_of(name, {typed: "true"})


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("param_file", "did you mean 'params_file'"),
        ("params-file", "did you mean 'params_file'"),
        ("params_file_path", "did you mean 'params_file'"),
        ("controller_file", "did you mean 'controller'"),
        ("hangin", "did you mean 'hanging'"),
        ("dry_run_on", "did you mean 'dry_run'"),
        ("record_effort", "set it in a params_file"),
        ("joints.hinge.sign", "unknown launch argument"),
    ],
)
def test_a_near_miss_is_refused_with_a_hint(typed, cause):
    with pytest.raises(InputError, match=cause):
        values_of("sim", {typed: "true"})


@pytest.mark.parametrize("name", LAUNCHERS)
def test_a_parents_own_arguments_change_nothing(name):
    assert values_of(name, dict.fromkeys(OF_A_PARENT.split(), "true")) == values_of(name, {})


@pytest.mark.parametrize("text", ["false", "False", "no", "off", "0", "None"])
def test_record_false_records_nothing_even_if_the_params_file_would(tmp_path, text):
    file = write(tmp_path / "rig.yaml", parameter_files.for_any_node({"record": "a.csv"}))
    arguments = {"robot": "cartpole", "record": text, "params_file": str(file)}
    (node,) = LAUNCHERS["controller"].plan(arguments, tmp_path).processes
    assert node.parameters["record"] == ""
    assert node.parameter_files == ()


@pytest.mark.parametrize("name", LAUNCHERS)
@pytest.mark.parametrize("text", ["true", "True", "1", "all", "bags/", "/data/run_3", "run.mcap"])
def test_a_record_that_names_no_file_is_refused(name, text):
    with pytest.raises(InputError, match=r"record must name a file.*forwarding=False"):
        values_of(name, {"record": text})


@pytest.mark.parametrize("text", ["log.csv", "/data/LOG.CSV", "false.csv", "shake.txt"])
def test_a_file_is_recorded(tmp_path, text):
    arguments = {"robot": "cartpole", "record": text}
    (node,) = LAUNCHERS["controller"].plan(arguments, tmp_path).processes
    assert node.parameters["record"] == text


@pytest.mark.parametrize("name", ["hardware", "serial"])
@pytest.mark.parametrize("other", ["dry_run", "swing_up", "bringup_check", "record"])
def test_calibrating_is_refused_with_what_needs_a_controller(tmp_path, name, other):
    arguments = {"calibrate": "true", other: "log.csv" if other == "record" else "true"}
    with pytest.raises(InputError, match=f"leave out {other}"):
        LAUNCHERS[name].plan(arguments, tmp_path)


def test_a_bases_limit_is_an_argument_that_wins_over_the_file(tmp_path):
    limits = {"linear": {"x": {"max_velocity": 0.9, "min_velocity": -0.1}}}
    file = write(tmp_path / "rig.yaml", {"/**": {"ros__parameters": limits}})
    arguments = {"controller": "two_wheeler", "params_file": str(file)}
    arguments["linear.x.max_velocity"] = "0.4"
    (node,) = LAUNCHERS["controller"].plan(arguments, tmp_path).processes
    assert node.parameters["linear.x.max_velocity"] == 0.4
    kept = parameter_files.texts_for(Path(node.parameter_files[0]), "idapbc_controller")
    assert kept == {"linear.x.min_velocity": "-0.1"}
    with pytest.raises(InputError, match=r"unknown launch argument 'linear\.x\.max_jerk'"):
        values_of("controller", {"linear.x.max_jerk": "1"})
