"""The flaws of a worn rig, as a user asks for them: flags, parameters and launch arguments."""

import re

import numpy as np
import pytest
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from support import shipped

from idapbc_ros._cli import simulate as command
from idapbc_ros._ros.plans import LAUNCHERS
from idapbc_ros._ros.simulator_settings import of_wear
from idapbc_ros._simulation.flaws import OF_THE_RIG, OF_WEAR, Flaws


@pytest.fixture
def asked(cli, monkeypatch):
    """Return the flaws and the parameters that some flags ask for."""
    calls = []
    monkeypatch.setattr(command, "simulate", lambda *arguments: calls.append(arguments[3:5]))
    monkeypatch.setattr(command, "save", lambda *_: 0)

    def run(*flags):
        code, printed = cli("simulate", "cartpole", *flags)
        assert code == 0, printed
        return calls[-1]

    return run


@pytest.mark.parametrize("name", [flaw.name for flaw in (*OF_THE_RIG, *OF_WEAR)])
def test_each_flag_sets_its_own_flaw(asked, name):
    value = 7 if name in ("seed", "encoder_counts") else 0.25
    assert asked("--" + name.replace("_", "-"), value)[0] == Flaws(**{name: value})


def test_a_flag_of_zero_wins_over_worn(asked):
    flaws = asked("--worn", "--play", 0)[0].filled_in(shipped("cartpole")._blueprint.design.plant)
    assert flaws.play == 0
    assert flaws.belt == 12


def test_the_hardware_settings_come_with_a_flag_and_set_wins(asked):
    parameters = asked("--as-on-hardware", "--hanging", "--set", "latch=false")[1]
    assert parameters == {
        "engage": "gentle",
        "latch": False,
        "move_speed": 0.3,
        "sensor_check": True,
        "swing_up": True,
    }


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["cartpole_closed_form", "--worn"], "need a URDF"),
        (["pvtol", "--belt", 12], "only thrusters"),
        (["cartpole", "--jitter", 0.002], "needs a delay"),
        (["cartpole", "--play", -1], "--play must be from 0"),
    ],
)
def test_a_flaw_that_cannot_apply_is_refused(cli, tmp_path, arguments, cause):
    code, printed = cli("simulate", *arguments, "-o", tmp_path)
    assert code == 2
    assert cause in printed
    assert not list(tmp_path.iterdir())


def test_the_printed_effort_is_the_tables_rms_over_the_limit(cli, tmp_path):
    printed = cli("simulate", "cartpole", "--duration", 0.5, "--noise", 0.01, "-o", tmp_path)[1]
    efforts = np.loadtxt(tmp_path / "cartpole.csv", delimiter=",", skiprows=1)[200:, 5]
    share = float(re.search(r"([\d.]+)% of its limit", printed)[1]) / 100
    assert share == pytest.approx(np.sqrt(np.mean(efforts**2)) / 40, abs=6e-4)
    assert share > 0.01


@pytest.mark.parametrize(("worn", "belt"), [(False, 0), (True, 12)])
def test_the_nodes_defaults_follow_worn(worn, belt):
    plant = shipped("cartpole")._blueprint.design.plant
    defaults = {p.name: p.default for p in of_wear(plant, {"worn": worn, "delay": 0.0})}
    assert defaults["belt"] == belt


def test_the_launch_file_passes_on_only_the_flaws_that_are_given(tmp_path):
    plan = LAUNCHERS["sim"].plan({"controller": "cartpole", "worn": "true", "play": "0"}, tmp_path)
    parameters = plan.processes[1].parameters
    del parameters["controller"]
    assert parameters == {"worn": True, "play": 0}


def test_the_node_sends_bursts_from_a_motor_that_has_the_worn_rigs_play(probe):
    """Within its play of 0.6 mm each way the motor is 0.1 kg, so 0.01 N gives it 0.1 m/s²."""
    seen = probe.listen(JointState, "joint_states")
    answers = probe.node.create_publisher(Float64MultiArray, "effort_controller/commands", 10)
    probe.node.create_subscription(
        JointState, "joint_states", lambda _: answers.publish(Float64MultiArray(data=[0.01])), 10
    )
    flaws = {"worn": True, "cogging": 0, "burst": 0.008}
    probe.start("simulator_node", hanging=True, lockstep=True, **flaws)
    probe.until(lambda: len({message.header.stamp.nanosec for message in seen}) >= 41)
    speeds = {message.header.stamp.nanosec / 1e9: message.velocity[0] for message in seen}
    stamps = sorted(speeds)[:41]
    assert stamps[1:] == pytest.approx(np.repeat(0.002 + 0.008 * np.arange(1, 11), 4), abs=1e-4)
    assert (speeds[stamps[40]] - speeds[stamps[20]]) / 0.04 == pytest.approx(0.1, rel=0.01)
