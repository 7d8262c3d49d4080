"""MJCF against MuJoCo, and SDF against sdformat."""

import cProfile
import subprocess
from itertools import product

import mujoco
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, edited, needs, quick, states, words, write

from idapbc_ros import InputError
from idapbc_ros._description import limits, vendor_tags
from idapbc_ros._description.description import read_description
from idapbc_ros._description.urdf import read_robot
from idapbc_ros._graphs import graphs
from idapbc_ros._plant.spec import load_spec

ROBOTS = ROOT / "test/robots"
MJCF, SDF = ((ROBOTS / f"small_cart.{ending}").read_text() for ending in ("xml", "sdf"))
POSE_FRAME = (ROBOTS / "pose_frame.sdf").read_text()
SDFORMAT = subprocess.run(
    "pkg-config --cflags --libs sdformat12", shell=True, capture_output=True, text=True, check=False
).stdout.split()


def cart(folder, text, *pairs, **changes):
    robot = write(folder / "robot.txt", edited(text, *pairs))
    return load_spec({"robot": str(robot), "actuated": ["slide"]} | changes)


def test_the_three_forms_of_the_small_cart_give_the_same_commands():
    # Only the URDF states the rail's ends, and SDF has a default gravity of its own.
    rest = {"actuated": ["slide"], "joint_limits": {"slide": [-0.3, 0.3]}, "gravity": 9.81}
    first, *others = (
        quick({"robot": str(ROBOTS / f"small_cart.{ending}")} | rest)
        for ending in ("urdf", "xml", "sdf")
    )
    q, qd = states(first, 1.0, 200)
    assert np.abs(first.effort(q, qd)).max() == 15
    for other in others:
        mass = other._blueprint.design.plant.linearisation.mass
        np.testing.assert_allclose(mass, [[0.72, 0.024], [0.024, 0.0064]], rtol=1e-12)
        np.testing.assert_allclose(other.effort(q, qd), first.effort(q, qd), atol=1e-7)


@pytest.mark.parametrize(
    ("text", "place", "addition"),
    [
        (SDF, "</model>", "<!-- gz sim --verbose --->"),
        (MJCF, "<actuator>", "<!------ motors ------>"),
        (MJCF, "<actuator>", '<include file="more.xml"/>'),
    ],
    ids=["sdf", "mjcf", "included"],
)
def test_a_comment_may_have_dashes(tmp_path, text, place, addition):
    write(tmp_path / "more.xml", "<mujoco><!-- a -- b --></mujoco>")
    plant = cart(tmp_path, text, (place, addition + place)).plant
    assert plant.linearisation.mass[0, 0] == pytest.approx(0.72)


def random_mjcf(random):
    def body(index):
        joints = "".join(
            f'<joint name="j{index}{k}" type="{random.choice(["hinge", "slide"])}" '
            f'axis="{words(random.normal(size=3))}" pos="{words(random.normal(0, 0.2, 3))}" '
            f'ref="{random.normal(0, 9)}" springref="{random.normal(0, 9)}" '
            f'stiffness="{random.uniform(0, 1)}" damping="{random.uniform(0, 1)}"/>'
            for k in range(random.integers(index == 0, 3))
        )
        return (
            f'<body pos="{words(random.normal(0, 0.3, 3))}" quat="{words(random.normal(size=4))}">'
            f'{joints}<geom fromto="{words(random.normal(0, 0.2, 6))}"/>'
            f"{body(index + 1) if index < 2 else ''}</body>"
        )

    return (
        f'<mujoco><option gravity="{words(random.normal(0, 6, 3))}"><flag contact="disable"/>'
        '</option><default><joint armature="0.03"/><geom type="capsule" size="0.04"/></default>'
        f"<worldbody>{body(0)}</worldbody></mujoco>"
    )


@given(st.integers(0, 10_000))
def test_any_mjcf_tree_moves_as_in_mujoco(tmp_path, seed):
    random = np.random.default_rng(seed)
    model = mujoco.MjModel.from_xml_string(text := random_mjcf(random))
    names, data = [model.joint(i).name for i in range(model.njnt)], mujoco.MjData(model)
    plant = load_spec({"robot": str(write(tmp_path / "tree.xml", text)), "actuated": names}).plant
    data.qpos, data.qvel, data.qfrc_applied = q, qd, u = random.normal(size=(3, model.nv))
    mujoco.mj_forward(model, data)
    assert plant.joints == names
    ours = graphs.numbers(plant.acceleration, q, qd, -plant.viscous * qd, u)[0][:, 0]
    np.testing.assert_allclose(ours, data.qacc, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize(
    ("motor", "bounds"),
    [
        ('<motor joint="slide" gear="-4" ctrlrange="-1 3"/>', [-12, 4]),
        ('<general joint="slide" gainprm="5" ctrlrange="-2 2" forcerange="-7 20"/>', [-7, 10]),
        ('<motor joint="slide" ctrlrange="-1 1"/>' * 2, [-2, 2]),
        ('<velocity joint="slide" kv="9" ctrlrange="-1 1" forcerange="-6 6"/>', [-6, 6]),
        ('<motor joint="slide"/>', [-np.inf, np.inf]),
    ],
)
def test_an_actuator_gives_its_joint_the_effort_limits(tmp_path, motor, bounds):
    spec = cart(tmp_path, MJCF, ('<motor joint="slide" ctrlrange="-15 15"/>', motor))
    assert spec.plant.effort_limits[:, 0].tolist() == bounds
    assert any("command: velocity" in note for note in spec.notes) == ("velocity" in motor)


MOTOR = '<motor joint="slide" ctrlrange="-15 15"/>'
DC = '<dcmotor name="p" joint="slide" motorconst="0.05" resistance="2" gear="100" {}/>'
PID = '<pid joint="slide" {}/>'
SPARE = '<motor name="spare" joint="slide" group="2" ctrlrange="-9 9" {}/>'
WITHOUT_SPARE = ("<worldbody>", '<option actuatorgroupdisable="2"/><worldbody>')
newer_actuators = pytest.mark.skipif(
    not hasattr(mujoco.MjModel, "nactuator"), reason="needs a MuJoCo with <dcmotor> and <pid>"
)


def efforts_in_mujoco(file, speed=0.0):
    """The least and the most effort on the slide, held still for 3 s under huge controls."""
    model, efforts = mujoco.MjModel.from_xml_string(file.read_text()), []
    for signs in product((-1, 1), repeat=model.nu):
        data = mujoco.MjData(model)
        data.ctrl = 1e6 * np.array(signs)
        for _ in range(1500):
            data.qpos, data.qvel = 0, (speed, 0)
            mujoco.mj_step(model, data)
        efforts.append(data.qfrc_actuator[0])
    return [min(efforts), max(efforts)]


@newer_actuators
@pytest.mark.parametrize(
    "motor",
    [
        DC.format('ctrlrange="-12 12"'),
        DC.format('ctrlrange="-6 12" saturation="0.2"'),
        DC.format('ctrlrange="-12 12" inductance="0.02 0"'),
        DC.format('input="ff" ctrlrange="-0.1 1" controller="0 0 0 0 0 12"'),
        DC.format('input="ff voltage" ctrlrange="-1 1" controller="0 0 0 0 0 12"'),
        DC.format('input="pos vel" controller="3 0 1 0 0 12"'),
        DC.format('input="none"') + MOTOR,
        PID.format('kp="3" kv="2" forcerange="-5 6"'),
        PID.format('kp="0" input="pos vel ff" ffrange="-2 3" gear="2"'),
        '<pid joint="pivot" kp="3"/>' + MOTOR,
        '<orientation site="tip" refsite="base"/><motor joint="slide" gear="3" ctrlrange="-1 2"/>',
        '<damper joint="slide" kv="3" ctrlrange="0 1"/>' + MOTOR,
        '<general joint="slide" dyntype="integrator" ctrlrange="-3 3" actrange="-7 5"/>',
        '<general joint="slide" biastype="affine" biasprm="2" ctrlrange="-3 3"/>',
        '<motor joint="slide" ctrlrange="-4 4" delay="0.01" nsample="8"/>',
        SPARE.format("") + MOTOR,
    ],
    ids=range(16),
)
def test_the_effort_limits_are_what_mujoco_gives_at_rest(tmp_path, motor):
    sites = (
        ("<worldbody>", '<worldbody><site name="base"/>'),
        ("</body></b", '<site name="tip"/></body></b'),
    )
    plant = cart(tmp_path, MJCF, (MOTOR, motor), WITHOUT_SPARE, *sites).plant
    expected = efforts_in_mujoco(tmp_path / "robot.txt")
    assert plant.effort_limits[:, 0] == pytest.approx(expected)


@newer_actuators
@pytest.mark.parametrize(
    ("motor", "note"),
    [
        (DC.format('ctrlrange="-12 12"'), "effort_per_volt: 2.5, back_emf: 5, supply: 12}"),
        (DC.format(""), "supply: VOLTS"),
        (DC.format('cogging="0.1 6 0"'), "'p' has dynamics of its own"),
        (DC.format('input="none"'), "'p' can only brake"),
        (PID.format('kp="3"'), "only position"),
        (PID.format('kp="0" kv="3" input="vel"'), "command: velocity"),
        ('<motor joint="slide" delay="0.01" nsample="8"/>', "'delay: 0.01'"),
        (SPARE.format(""), "'spare' is in the disabled group 2"),
    ],
    ids=range(8),
)
def test_what_an_actuator_has_besides_gets_a_note(tmp_path, motor, note):
    assert note in "\n".join(cart(tmp_path, MJCF, (MOTOR, motor), WITHOUT_SPARE).notes)


@newer_actuators
def test_a_disabled_actuators_rotor_and_damping_count_as_in_mujoco(tmp_path):
    spare = SPARE.format('gear="3" armature="0.1" damping="0.2"')
    plant = cart(tmp_path, MJCF, (MOTOR, spare + MOTOR), WITHOUT_SPARE).plant
    model = mujoco.MjModel.from_xml_string((tmp_path / "robot.txt").read_text())
    data = mujoco.MjData(model)
    data.qvel = speed = np.array([1.0, 0.0])
    mujoco.mj_forward(model, data)
    ours = graphs.numbers(plant.acceleration, data.qpos, speed, -plant.viscous * speed, 0)[0]
    assert ours[:, 0] == pytest.approx(data.qacc)


@newer_actuators
def test_init_drafts_a_dc_motor_and_its_delay_and_no_disabled_motor(cli, tmp_path):
    motors = DC.format('ctrlrange="-12 12" delay="0.006" nsample="8"')
    motors += '<motor joint="pivot" group="2"/>'
    file = write(tmp_path / "r.xml", edited(MJCF, (MOTOR, motors), WITHOUT_SPARE))
    assert "disabled group 2" in cli("init", file, "-o", tmp_path / "s.yaml")[1]
    plant = load_spec(tmp_path / "s.yaml").plant
    assert plant.inputs == ["slide"]
    assert plant.hardware.delay == 0.006
    drive, speed = plant.hardware.drives[0], 0.7
    volts = np.array([-drive.supply, drive.supply]) - drive.back_emf * speed
    assert drive.effort_per_volt * volts == pytest.approx(efforts_in_mujoco(file, speed))


def test_mjcf_friction_limits_includes_and_missing_assets_are_read(tmp_path):
    write(
        tmp_path / "common/look.xml",
        '<mujoco><asset><texture name="t" file="gone.png" type="2d"/><mesh file="gone.stl"/>'
        '<material name="m" texture="t"/></asset></mujoco>'.encode("utf-16"),
    )
    pairs = [
        ("<worldbody>", '<include file="common/look.xml"/><worldbody>'),
        ('axis="0 1 0"/>', 'axis="0 1 0" range="-45 90" frictionloss="0.002"/>'),
        ('<body name="pole">', '<body name="pole"><geom type="mesh" mesh="gone" material="m"/>'),
    ]
    plant = cart(tmp_path, MJCF, *pairs).plant
    np.testing.assert_allclose(plant.joint_limits[:, 1], [-np.pi / 4, np.pi / 2])
    assert plant.dry.tolist() == [0, 0.002]
    assert plant.linearisation.mass[0, 0] == 0.72
    off = ("<worldbody>", '<option><flag constraint="disable"/></option><worldbody>')
    assert not cart(tmp_path, MJCF, *pairs, off).plant.limited.any()
    weightless = ('<inertial pos="0 0 0.2" mass="0.12" diaginertia="0.0016 0.0016 1e-5"/>', "")
    with pytest.raises(InputError, match=r"missing: gone\.stl"):
        cart(tmp_path, MJCF, *pairs, weightless)


def test_joints_that_are_tied_in_a_ratio_become_one(tmp_path):
    tie = '<equality><joint joint1="pivot" joint2="slide" polycoef="0 2 0 0 0"/></equality>'
    plant = cart(tmp_path, MJCF, ("<actuator>", f"{tie}<actuator>")).plant
    assert plant.linearisation.mass.item() == pytest.approx(0.72 + 4 * 0.024 + 4 * 0.0064)


TENDON = '<tendon><fixed name="belt"><joint joint="slide" coef="1"/></fixed></tendon>'
LOOP = '<equality><connect name="pin" body1="pole" anchor="0 0 1"/></equality>'
SECOND = '<joint name="strut" type="revolute"><parent>world</parent><child>pole</child></joint>'
CIRCLE = (
    '<frame name="a"><pose relative_to="pole"/></frame><link name="pole"><pose relative_to="a"/>'
)


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (MJCF, "<actuator>", f"{TENDON}<actuator>", "tendon 'belt'"),
        (MJCF, "<actuator>", f"{LOOP}<actuator>", "'pin' makes a closed loop"),
        (MJCF, 'name="pivot"', 'name="pivot" type="ball"', "'pivot' is a ball joint"),
        (MJCF, 'type="slide"', 'type="free"', "'slide' is a free joint"),
        (MJCF, 'name="pole"', 'name="pole" gravcomp="1"', "gravcomp of body 'pole'"),
        (MJCF, 'joint="slide" c', 'joint="slid" c', "MuJoCo cannot compile.*slid"),
        (MJCF, "<worldbody>", '<include file="robot.txt"/><worldbody>', "included twice"),
        (SDF, "</model>", f"{SECOND}</model>", "'strut' makes a closed loop"),
        (SDF, '"revolute"', '"universal"', "'pivot' is of the type 'universal'"),
        (SDF, "<child>pole", "<child>pol", "did you mean 'pole'"),
        (SDF, "<mass>0.6", "<mass>heavy", "link 'cart', <inertial/mass>"),
        (SDF, '<link name="pole">', CIRCLE, "in a circle"),
        (SDF, '"pole">', '"pole"><gravity>0</gravity>', "'pole' has its <gravity> off"),
        (SDF, "</model>", "<include><uri>model://arm</uri></include></model>", "model://arm"),
    ],
    ids=lambda value: value[:12],
)
def test_what_cannot_be_modelled_is_refused_by_name(tmp_path, text, old, new, message):
    with pytest.raises(InputError, match=message):
        cart(tmp_path, text, (old, new))


def test_an_sdf_world_gives_its_gravity_and_its_one_robot(tmp_path):
    world = (
        '<world name="w"><gravity>0 0 -1.6</gravity><include><uri>model://sun</uri></include>'
        '<model name="floor"><static>true</static><link name="l"/></model><model name="cart">'
        "<pose>1 2 3 3.141592653589793 0 0</pose>"
    )
    spring = (
        "<dynamics><spring_stiffness>0.5</spring_stiffness></dynamics></axis></joint>\n</model>"
    )
    pairs = ('<model name="cart">', world), ("</axis></joint>\n</model>", f"{spring}</world>")
    stiffness = cart(tmp_path, SDF, *pairs).plant.linearisation.stiffness
    assert stiffness[1, 1] == pytest.approx(0.5 + 0.024 * 1.6)


def test_an_old_sdf_names_the_frame_of_a_pose_and_has_sdfs_gravity():
    description = read_description(ROBOTS / "pose_frame.sdf")
    turn, origin = read_robot(description).frames({})["pole"]
    assert origin == pytest.approx([0.5, 0, 1], abs=1e-6)
    assert turn[:, 2] == pytest.approx([1, 0, 0], abs=1e-6)
    assert vendor_tags.gravity(description) == 9.8


def with_links(count):
    """The cart with a row of welded links. Each pose rests on that of the next link in the file."""
    parts = (
        f'<link name="l{i}"><pose relative_to="l{i + 1}">0.001 0 0 0 0 0</pose></link>'
        f'<joint name="j{i}" type="fixed"><parent>l{i + 1}</parent><child>l{i}</child>'
        "<pose>0 0 1 0 0 0</pose></joint>"
        for i in range(count - 2)
    )
    row = "".join(parts).replace(f'"l{count - 2}"', '"cart"').replace(f">l{count - 2}<", ">cart<")
    return edited(SDF, ("</model>", f"{row}</model>"))


def test_an_sdf_may_have_as_many_links_as_the_limit_and_no_more(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "LINKS", 1202)
    robot = read_robot(read_description(write(tmp_path / "a.sdf", with_links(1202))))
    assert robot.frames({})["l0"][1] == pytest.approx([1.2, 0, 0])
    with pytest.raises(InputError, match="limit of 1202 links"):
        read_description(write(tmp_path / "a.sdf", with_links(1203)))


def test_the_work_of_reading_an_sdf_grows_as_its_size(tmp_path):
    def calls(count):
        path = write(tmp_path / "a.sdf", with_links(count))
        with cProfile.Profile() as profile:
            read_description(path)
        return sum(entry.callcount for entry in profile.getstats())

    assert calls(240) / calls(30) < 8.8


def random_sdf(random, version):
    modern = version == "1.9"
    attribute = {"1.4": None, "1.5": "frame", "1.6": "frame"}.get(version, "relative_to")

    def placed(*frames):
        return f' placement_frame="{random.choice(frames)}"' if modern else ""

    def pose(*frames):
        values, style = random.uniform(-1, 1, 7), random.integers(3) * modern
        other = f' {attribute}="{random.choice(frames)}"' if attribute and frames else ""
        form = ("", ' degrees="true"', ' rotation_format="quat_xyzw"')[style]
        values[3:] = (2.0, 100.0, 1 / np.linalg.norm(values[3:]))[style] * values[3:]
        return f"<pose{other}{form}>{words(values[: 6 + (style == 2)])}</pose>"

    def link(name, *frames):
        inertia = "<ixx>0.5</ixx><iyy>0.6</iyy><ixz>0.1</ixz>"
        inertial = f"<inertial>{pose()}<mass>2</mass><inertia>{inertia}</inertia></inertial>"
        return f'<link name="{name}">{pose(*frames)}{inertial * (random.random() < 0.8)}</link>'

    def joint(name, parent, child, *frames):
        seen = f' expressed_in="{random.choice(["", "__model__", *frames])}"' * modern
        old = f"<use_parent_model_frame>{random.integers(2)}</use_parent_model_frame>"
        return (
            f'<joint name="{name}" type="{random.choice(["revolute", "prismatic"])}">'
            f"<parent>{parent}</parent><child>{child}</child>{pose('', *frames)}"
            f"<axis><xyz{seen}>{words(random.normal(size=3))}</xyz>{old * (attribute == 'frame')}"
            f"<dynamics><damping>{random.random()}</damping></dynamics></axis></joint>"
        )

    parts = [link("a"), link("b", "", "a"), joint("ja", "world", "a"), joint("jb", "a", "b", "a")]
    if modern:
        inner = link("c") + link("d", "", "c") + joint("jd", "c", "d", "c")
        parts += [
            f'<frame name="f" attached_to="b">{pose("", "a", "jb")}</frame>',
            f'<model name="in"{placed("", "d", "jd")}>{pose("", "f", "b")}{inner}</model>',
            joint("jc", random.choice(["f", "b", "jb"]), random.choice(["in", "in::c"]), "in::d"),
        ]
    top = f'<model name="m"{placed("", "b", "f", "in::d")}>'
    if random.random() < 0.5:
        return f'<sdf version="{version}">{top}{pose()}{"".join(parts)}</model></sdf>'
    table = f'<frame name="table">{pose()}</frame>' if modern else ""
    model = f"{top}{pose('table', 'world') if modern else pose()}{''.join(parts)}</model>"
    return f'<sdf version="{version}"><world name="w">{table}{model}</world></sdf>'


@needs(SDFORMAT, "libsdformat-dev")
def test_sdf_frames_are_read_as_sdformat_reads_them(tmp_path):
    program, source = tmp_path / "dump", ROOT / "test/sdf_dump.cpp"
    subprocess.run(["g++", "-std=c++17", source, "-o", program, *SDFORMAT], check=True)
    random = np.random.default_rng(0)
    versions = ["1.4", "1.5", "1.6", "1.6", "1.7"] * 2 + ["1.9"] * 14
    texts = [random_sdf(random, version) for version in versions]
    for text in [POSE_FRAME, edited(POSE_FRAME, ('"1.6"', '"1.7"')), *texts]:
        path = write(tmp_path / "model.sdf", text)
        description = read_description(path)
        robot, ours = read_robot(description), {}
        if "<world" in text:
            ours["world", "gravity"] = [0, 0, -vendor_tags.gravity(description)]
        frames = robot.frames({})
        for link in (link for link in robot.links if link.mass):
            turn, origin = frames[link.name]
            inertia = turn @ link.inertia_matrix() @ turn.T
            ours["link", link.name] = [link.mass, *(origin + turn @ link.xyz), *inertia.flat]
        for joint in robot.moving:
            turn, origin = frames[joint.child]
            ours["joint", joint.name] = [*origin, *(turn @ joint.axis), joint.viscous]
        printed = subprocess.run([program, path], capture_output=True, text=True, check=True).stdout
        theirs = {tuple(row[:2]): row[2:] for row in map(str.split, printed.splitlines())}
        assert theirs.keys() == ours.keys()
        for key, values in theirs.items():
            np.testing.assert_allclose(
                ours[key], np.array(values, float), atol=2e-5, err_msg=key[1]
            )
