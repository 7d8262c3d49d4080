import codecs

import numpy as np
import pytest
from support import CARTPOLE, cartpole_spec, edited, joint, link, robot, spec_of, write

from idapbc_ros import InputError
from idapbc_ros._plant.spec import load_spec

SPEC = """\
# Pôle à l'équilibre
robot: robot.urdf
actuated: [slider]
equilibrium: {hinge: 3.141592653589793}
effort_limits: {slider: 0.001}
"""


def load(folder, content):
    write(folder / "robot.urdf", CARTPOLE)
    return load_spec(write(folder / "spec.yaml", content))


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + SPEC.encode(),
        SPEC.encode("utf-16"),
        SPEC.encode("utf-16-be"),
        SPEC.encode("latin-1"),
        SPEC.replace("\n", "\r\n"),
        "\n---\n" + SPEC,
        edited(SPEC, ("0.001", "1e-3")),
        edited(SPEC, ("0.001", "[-1e-3, '0.001']")),
        edited(SPEC, ("3.141592653589793", "pi")),
        edited(SPEC, ("3.141592653589793", "2*pi/2")),
        edited(SPEC, ("3.141592653589793", "180 deg")),
        edited(SPEC, ("[slider]", "slider")),
        edited(SPEC, (": robot", ":\trobot"), ("actuated: ", "actuated:\u00a0")),
        SPEC + "friction:\n  hinge: &none {dry: 0}\n  slider: {<<: *none}\n",
    ],
    ids=range(14),
)
def test_a_spec_as_typed_and_saved(tmp_path, content):
    plant = load(tmp_path, content).plant
    assert plant.inputs == ["slider"]
    assert plant.equilibrium == pytest.approx([0, np.pi])
    assert plant.effort_limits[:, 0] == pytest.approx([-0.001, 0.001])


BOMB = "a: &a [x, x, x, x, x, x, x, x]\n" + "".join(
    f"{new}: &{new} [{', '.join([f'*{old}'] * 8)}]\n"
    for old, new in zip("abcdefghi", "bcdefghij", strict=True)
)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (SPEC + "actuated: [hinge]\n", "line 6.*duplicate key 'actuated'.*line 3"),
        (edited(SPEC, ("0.001", "0,5")), "line 5.*decimal comma"),
        (SPEC + "rate: 500,5\n", "line 6.*decimal comma"),
        (SPEC + "rat: 100\n", "line 6.*unknown key 'rat'; did you mean 'rate'"),
        (SPEC + "tolerances: {positon: {}}\n", "did you mean 'position'"),
        (edited(SPEC, ("[slider]", "[slidr]")), "unknown joint 'slidr'.*slider, hinge"),
        (edited(SPEC, ("[slider]", "[slider, slider]")), "named twice"),
        (edited(SPEC, ("[slider]", "[]")), "name the driven joints"),
        (edited(SPEC, ("robot.urdf", "absent.urdf")), "absent.urdf does not exist"),
        (edited(SPEC, ("0.001", "-5")), "positive bound"),
        (SPEC + "rate: .nan\n", "line 6"),
        (SPEC + "rate: 0\n", "positive"),
        (SPEC + "friction: {hinge: {dry: -1}}\n", "negative"),
        (SPEC + "tuning: {cost_factor: 0.5}\n", "1 or more"),
        (SPEC + "rate: !!python/object/apply:os.getpid []\n", "tag"),
        (SPEC + "envelope:\n\tposition: {}\n", "line 7.*tabs"),
        (SPEC + "model: {coordinates: [x]}\n", "either 'robot'"),
        (CARTPOLE, "XML, not a spec"),
        ("", "empty"),
        (b"\x89PNG\x00\x01\x02 binary", "not a text file"),
        (BOMB, "aliases expanded"),
        ("a: &a [*a]\n", "contains itself"),
        ("a: " + "[" * 5000, "nested deeper"),
        ("#" * (1 << 21), "larger than the limit"),
    ],
    ids=lambda value: value[-24:] if isinstance(value, str) else "bytes",
)
def test_a_faulty_spec_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, content)


def test_joint_names_that_yaml_would_read_as_other_things(tmp_path):
    write(tmp_path / "robot.urdf", edited(CARTPOLE, ('"slider"', '"on"'), ('"hinge"', '"010"')))
    path = write(tmp_path / "spec.yaml", "robot: robot.urdf\nactuated: on\nequilibrium: {010: pi}")
    assert load_spec(path).plant.equilibrium == pytest.approx([0, np.pi])


def test_a_rounded_pi_moves_to_the_true_equilibrium(tmp_path):
    spec = load_spec(cartpole_spec(tmp_path, equilibrium={"slider": 0.5, "hinge": 3.14}))
    assert spec.plant.equilibrium == pytest.approx([0.5, np.pi], abs=1e-11)
    assert "moved 'hinge'" in spec.notes[0]


def test_a_rounded_pi_that_only_a_driven_joint_can_mend():
    assert load_spec(
        spec_of("ballbeam", equilibrium={"tilt": 3.1416})
    ).plant.equilibrium == pytest.approx([np.pi, 0])


def limited(lower, upper):
    return ('type="continuous">', f'type="revolute"><limit lower="{lower}" upper="{upper}"/>')


def test_an_equilibrium_just_outside_a_rounded_limit(tmp_path):
    spec = load_spec(cartpole_spec(tmp_path, limited(-3.1415, 3.1415), equilibrium={"hinge": "pi"}))
    assert np.isinf(spec.plant.joint_limits[:, 1]).all()
    assert "limit is ignored" in spec.notes[0]
    with pytest.raises(InputError, match="'hinge' is outside its limits"):
        load_spec(cartpole_spec(tmp_path, limited(-1, 1), equilibrium={"hinge": "pi"}))


def test_a_far_pose_names_the_joint_the_torque_and_the_nearest_equilibrium(tmp_path):
    with pytest.raises(InputError, match=r"2\.899 acts on 'hinge'.*\{slider: 0, hinge: 0\}"):
        load_spec(cartpole_spec(tmp_path, equilibrium={"hinge": 0.3}))


def test_the_specs_friction_overrides_the_files(tmp_path):
    rubbing = ('<axis xyz="0 1 0"/>', '<axis xyz="0 1 0"/><dynamics damping="0.7" friction="0.2"/>')
    plant = load_spec(cartpole_spec(tmp_path, rubbing, friction={"hinge": {"viscous": 0.01}})).plant
    assert plant.viscous[1] == 0.01
    assert plant.dry[1] == 0.2


@pytest.mark.parametrize(
    "keys", [{"locked": {"finger": 0.5}}, {"locked": "finger", "equilibrium": {"finger": 0.5}}]
)
def test_a_locked_joint_and_its_mimic_become_part_of_their_link(tmp_path, keys):
    hand = link("tip", 1, (0, 0, 0), (0, 0, 0)) + joint(
        "finger", "pole", "tip", "prismatic", (0, 0, 1), (0, 0, 1)
    )
    hand += link("other", 1, (0, 0, 0), (0, 0, 0))
    hand += joint(
        "thumb", "pole", "other", "prismatic", axis=(0, 0, 1), extra='<mimic joint="finger"/>'
    )
    plant = load_spec(cartpole_spec(tmp_path, ("</robot>", hand + "</robot>"), **keys)).plant
    assert plant.joints == ["slider", "hinge"]
    assert plant.linearisation.mass[1, 1] == pytest.approx(1 + 1e-6 + 1.5**2 + 0.5**2)


def test_inputs_that_repeat_one_another():
    spec = spec_of("pvtol")
    spec["thrusters"]["right"] = spec["thrusters"]["left"]
    with pytest.raises(InputError, match="not independent"):
        load_spec(spec)


def test_too_many_joints(tmp_path):
    parts = [link(f"l{i}") + joint(f"j{i}", "world", f"l{i}") for i in range(40)]
    with pytest.raises(InputError, match="limit of 32"):
        load_spec({"robot": write(tmp_path / "big.urdf", robot(*parts)), "actuated": "j0"})
