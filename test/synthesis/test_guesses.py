"""What ``idapbc init`` makes of descriptions that are not a plain pendulum."""

import mujoco
import numpy as np
import pytest
import yaml
from support import CARTPOLE, ROOT, edited, joint, link, random_two_wheeler, robot, write

from idapbc_ros import InputError
from idapbc_ros._plant.spec import load_spec

ROBOTS = ROOT / "test/robots"


@pytest.fixture
def init(cli, tmp_path):
    def run(source):
        if isinstance(source, str):
            source = write(tmp_path / "robot.urdf", source)
        code, text = cli("init", source)
        assert code == 0, text
        assert "refuses" not in text
        return text, yaml.safe_load(text), load_spec(write(tmp_path / "spec.yaml", text))

    return run


def commanding(*names):
    interface = '<command_interface name="effort"><param name="min">-3</param>'
    interface += '<param name="max">5</param></command_interface>'
    joints = "".join(f'<joint name="{name}">{interface}</joint>' for name in names)
    return edited(CARTPOLE, ("</robot>", f"<ros2_control>{joints}</ros2_control></robot>"))


def test_a_cube_gets_its_wheels_as_motors_and_its_drift_set_free(init):
    _, keys, _ = init(ROBOTS / "cube.urdf")
    assert keys["actuated"] == ["spin_x", "spin_y", "spin_z"]
    assert keys["free"] == ["yaw", *keys["actuated"]]


def test_command_interfaces_and_their_ranges_are_believed_unless_they_cannot_work(init):
    _, keys, _ = init(commanding("slider", "hinge"))
    assert keys["actuated"] == ["slider", "hinge"]
    assert keys["effort_limits"]["slider"] == [-3, 5]
    text, keys, _ = init(commanding("hinge"))
    assert keys["actuated"] == ["slider"]
    assert "marks hinge, which cannot" in text


def test_upright_and_hanging_are_offered_and_taken_by_name(init):
    text, keys, spec = init(ROBOTS / "gantry_crane.urdf")
    offered = next(line for line in text.splitlines() if line.endswith("# hanging"))
    assert load_spec(keys | {"equilibrium": "upright"}).plant.equilibrium == pytest.approx(
        spec.plant.equilibrium
    )
    for pose in {"equilibrium": "hanging"}, yaml.safe_load(offered[2:]):
        plant = load_spec(keys | pose).plant
        assert not plant.equilibrium.any()
        assert plant.linearisation.holding == pytest.approx([0, 0, 9.81])
    with pytest.raises(InputError, match="hanging"):
        load_spec(keys | {"equilibrium": "hangng"})


def test_a_crane_whose_sway_is_limited_hangs(init, cli, tmp_path):
    text, keys, _ = init(ROBOTS / "limited_crane.urdf")
    assert keys["equilibrium"] == {"long": 0, "across": 0, "roll": 0, "tilt": 0}
    assert "pi/2" not in text
    assert cli("check", tmp_path / "spec.yaml")[0] == 0


def arm(lower, upper, effort=20, xyz=(0, 0, 0.5)):
    limit = f'<limit lower="{lower}" upper="{upper}" effort="{effort}"/>'
    return robot(link("arm", xyz=xyz), joint("lift", "world", "arm", "revolute", extra=limit))


@pytest.mark.parametrize(
    ("lower", "upper", "held"), [(0, 4, np.pi), (0, 1, 0.5), (0, 6.2832, 0), (-0.1, 3.14, 0)]
)
def test_the_pose_that_is_drafted_leaves_room_on_both_sides(init, lower, upper, held):
    angle = init(arm(lower, upper))[2].plant.equilibrium[0]
    assert np.cos(angle) == pytest.approx(np.cos(held))


LATE = edited((ROBOTS / "small_cart.xml").read_text(), ("<motor ", '<motor delay="2" nsample="9" '))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (arm(0.5, 1.5, effort=1), "no room within its effort limits"),
        pytest.param(
            LATE,
            "control periods",
            marks=pytest.mark.skipif(
                not hasattr(mujoco.MjModel, "actuator_delay"), reason="needs a MuJoCo with delays"
            ),
        ),
    ],
    ids=["a design that cannot work", "a spec that is refused"],
)
def test_init_says_so_when_check_refuses_its_draft(cli, tmp_path, text, cause):
    spec = tmp_path / "spec.yaml"
    code, printed = cli("init", write(tmp_path / "robot.txt", text), "-o", spec)
    assert code == 0
    assert cause in printed
    assert spec.read_text().startswith("# WARNING: 'idapbc check' refuses")
    code, printed = cli("check", spec)
    assert code != 0
    assert cause in printed


def test_a_two_wheeler_is_recognised_with_its_radius_legs_and_imu(init, tmp_path):
    _, keys, _ = init(ROBOTS / "two_wheeler.urdf")
    assert keys["wheels"] == {"left": "left_axle", "right": "right_axle", "radius": 0.04}
    stated = random_two_wheeler(1, tmp_path)
    arm = link("arm", 0.01) + joint("shoulder", "body", "arm") + "</robot>"
    text, keys, spec = init(edited((tmp_path / "rolling1.urdf").read_text(), ("</robot>", arm)))
    radius = pytest.approx(stated["wheels"]["radius"], rel=0.05)
    assert keys["wheels"] == stated["wheels"] | {"radius": radius}
    assert keys["locked"] == {"shoulder": 0}
    assert keys["imu"] == {"link": "imu"}
    assert "MEASURE" in text
    assert np.linalg.eigvals(spec.plant.linearisation.state_space()[0]).real.max() > 1


def test_a_heavy_root_that_is_held_fixed_is_pointed_out_by_init_and_check(init, cli, tmp_path):
    text = (ROBOTS / "small_cart.urdf").read_text()
    loose = edited(text, ('<link name="world"/>', link("table", 5)), ('"world"', '"table"'))
    assert "held fixed" not in init(text)[0]
    assert "held fixed" in cli("init", write(tmp_path / "a.urdf", loose), "-o", tmp_path / "a")[1]
    assert "'table' has 87% of the mass" in cli("check", tmp_path / "a")[1]
    welded = {"robot": str(ROBOTS / "two_wheeler.urdf"), "actuated": ["left_axle", "right_axle"]}
    assert "under 'wheels'" in cli("check", write(tmp_path / "b.yaml", welded))[1]


@pytest.mark.parametrize("name", ["small_cart.xml", "small_cart.sdf"])
def test_other_formats_get_their_motor_and_its_limit(init, name):
    _, keys, _ = init(ROBOTS / name)
    assert keys["actuated"] == ["slide"]
    assert keys["effort_limits"] == {"slide": 15}
