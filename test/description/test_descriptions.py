"""One small edit of the cart-pole for each kind of fault that public descriptions have."""

import re
from dataclasses import replace

import numpy as np
import pytest
from feed import Loop
from support import CARTPOLE, cartpole_spec, edited, joint, link, quick, untuned, write

from idapbc_ros import InputError
from idapbc_ros._description import limits
from idapbc_ros._description.inertial_editor import with_inertials
from idapbc_ros._description.robot import Link
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rig import Rig, tilted
from idapbc_ros._simulation.run import BALANCED, simulate

MASS = np.array([[2, 1], [1, 1]])
BOB = 'ixx="1e-06" iyy="1e-06" izz="1e-06"'
WORLD = re.search(r'<link name="world">.*?</link>', CARTPOLE, re.S)[0]
TOP = '<robot name="cartpole">'
XACRO = '<robot name="cartpole" xmlns:xacro="http://www.ros.org/wiki/xacro">'
DASHES = '<!-- ----- rig -- <link name="old"/>\n------><!----><!-- é --->'
TAGS = re.findall(r"<link .*?</link>|<joint .*?</joint>", CARTPOLE, re.S)


def added(text):
    return [("</robot>", text + "</robot>")]


HARMLESS = {
    "default namespace": [(TOP, '<robot xmlns="http://example.org/ns" name="a robot">')],
    "vendor tags": added('<vendor:thing a="1"/><frame name="tip" link="pole"/><material/>'),
    "nested joints": added(
        '<transmission><joint name="slider"/></transmission>'
        '<ros2_control><joint name="ghost" type="floating"/></ros2_control>'
    ),
    "undeclared world": [(WORLD, "")],
    "no world": [('"world"', '"base"')],
    "unused world": [('"world"', '"base"'), *added('<link name="world"/>')],
    "any order": [("\n  ".join(TAGS), "".join(reversed(TAGS)))],
    "spaces in names": [('"pole"', '"the pole"')],
    "shared name": [('"pole"', '"hinge"')],
    "point mass": [(BOB, 'ixx="0" iyy="0" izz="0"')],
    "no inertia tag": [(f"<inertia {BOB}", "<unused")],
    "unreal inertia": [(BOB, 'ixx="5" iyy="0" izz="-1"')],
    "no limit": [("<limit", "<unused")],
    "zero limits": [
        (
            'lower="-3" upper="3" effort="40" velocity="1000"',
            'lower="0" upper="0" effort="0" velocity="0"',
        )
    ],
    "placeholder effort": [('effort="40"', 'effort="1e9"')],
    "long axis": [('axis xyz="0 1 0"', 'axis xyz="0 2.5 0"')],
    "default axis": [('<axis xyz="1 0 0"/>', "")],
    "missing mesh": [('<sphere radius="0.07"/>', '<mesh filename="package://absent/bob.stl"/>')],
    "faulty visual": [('radius="0.07"', 'radius="big"')],
    "massless link": added('<link name="tip"/>' + joint("tip", "pole", "tip", "fixed")),
    "dashes in comments": [(TOP, DASHES + TOP + DASHES)],
    "dashes in a xacro": [(TOP, DASHES + XACRO + DASHES + '<xacro:property name="a" value="1"/>')],
    "a comment's start as data": [(TOP, TOP + "<a><![CDATA[<!--]]></a><?note <!-- ?>" + DASHES)],
    "blank first line": [("<?xml", "\n<?xml")],
    "xacro in a urdf": [
        (TOP, XACRO + '<xacro:property name="l" value="2"/>'),
        ('"0 0 1"', '"0 0 ${l/2}"'),
    ],
    "xacro without its namespace": [
        (TOP, TOP + '<xacro:property name="m" value="1.0"/>'),
        ('value="1"/>\n', 'value="${m}"/>\n'),
    ],
    "mesh in an absent package": [
        (TOP, XACRO),
        ('<sphere radius="0.07"/>', '<mesh filename="$(find absent)/b.stl"/>'),
    ],
}


def assert_is_the_cartpole(spec):
    linear = load_spec(spec).plant.linearisation
    assert linear.mass == pytest.approx(MASS, abs=2e-6)
    assert linear.stiffness == pytest.approx(np.diag([0, -9.81]))


@pytest.mark.parametrize("fault", HARMLESS)
def test_a_harmless_fault_gives_the_same_robot_and_it_balances(tmp_path, fault):
    spec = cartpole_spec(tmp_path, *HARMLESS[fault])
    assert_is_the_cartpole(spec)
    if "limit" in fault or "effort" in fault:
        controller = quick(spec)
    else:  # Synthesis would only repeat itself, so the clean file's law runs on this robot.
        controller = untuned("cartpole")
        assert (load_spec(spec).plant.effort_limits == [[-40], [40]]).all()
    loop = Loop(controller, np.zeros(4))
    design = replace(loop.design, plant=load_spec(spec).plant)
    loop.rig = Rig(design, tilted(design, 0.1), Flaws())
    assert loop.run(4).error() < BALANCED


@pytest.mark.slow
@pytest.mark.parametrize("fault", HARMLESS)
def test_a_harmless_fault_balances_under_a_law_synthesised_from_it(tmp_path, fault):
    blueprint = quick(cartpole_spec(tmp_path, *HARMLESS[fault]))._blueprint
    assert simulate(blueprint, tilted(blueprint.design, 0.1), 4, Flaws()).final_error < BALANCED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
@pytest.mark.parametrize("top", [TOP, XACRO + '<xacro:property name="a" value="1"/>'])
def test_encodings(tmp_path, encoding, top):
    text = edited(CARTPOLE, ("A 1 kg", "Équilibré: 1 kg"), (TOP, top), ("\n", "\r\n"))
    assert_is_the_cartpole(
        {"robot": write(tmp_path / "r.txt", text.encode(encoding)), "actuated": "slider"}
    )


def test_a_fitted_urdf_keeps_its_comments_as_they_were(tmp_path):
    text = with_inertials(edited(CARTPOLE, (TOP, TOP + DASHES)), [Link("cart", 3.0)])
    assert TOP + DASHES in text
    plant = load_spec({"robot": write(tmp_path / "r.urdf", text), "actuated": "slider"}).plant
    assert plant.linearisation.mass[0, 0] == pytest.approx(4)


LAUGHS = '<!DOCTYPE r [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]>'
FATAL = {
    "floating": ([('"continuous"', '"floating"')], "'hinge' is floating"),
    "planar": ([('"prismatic"', '"planar"')], "'slider' is planar"),
    "loop": (added(joint("strut", "world", "pole")), "closed loop"),
    "ring": ([('parent link="world"', 'parent link="pole"')], "closed loop"),
    "gazebo loop": (added(f"<gazebo>{joint('strut', 'world', 'pole')}</gazebo>"), "closed loop"),
    "wrong parent": (
        [('parent link="cart"', 'parent link="kart"')],
        "unknown parent link 'kart'; did you mean 'cart'",
    ),
    "loose link": (added(link("spare")), "no joint connects.*spare"),
    "twin links": (added(link("pole")), "two different links are named 'pole'"),
    "no mass": ([("inertial>", "unused>")], "links cart, pole lack mass or inertia"),
    "negative mass": ([('value="1"', 'value="-1"')], "negative mass"),
    "zero axis": ([('axis xyz="0 1 0"', 'axis xyz="0 0 0"')], "axis of joint 'hinge' is zero"),
    "decimal comma": ([('"0 0 1"', '"0 0 1,5"')], "link 'pole'.*decimal comma"),
    "nan": ([('value="1"', 'value="nan"')], "link 'cart'"),
    "broken xml": ([("</robot>", "")], r"line \d+: not valid XML"),
    "endless comment": (added("<!-- -- " * 50_000), r"line \d+: not valid XML"),
    "sdf": ([("<robot ", "<sdf "), ("</robot>", "</sdf>")], "no <model> with a joint"),
    "entities": ([(TOP, LAUGHS + TOP)], "entities"),
    "deep": (added("<a>" * 5000 + "</a>" * 5000), "nested deeper"),
    "mimic of nothing": (
        [('<axis xyz="0 1 0"/>', '<mimic joint="absent"/>')],
        "unknown joint 'absent'",
    ),
    "mimic circle": ([('<axis xyz="0 1 0"/>', '<mimic joint="hinge"/>')], "circle"),
    "missing argument": ([(TOP, XACRO), ('value="1"', 'value="$(arg mass)"')], "mass.*xacro_args"),
    "missing include": (
        [(TOP, XACRO + '<xacro:include filename="$(find absent)/a.xacro"/>')],
        "package 'absent'",
    ),
    "endless macro": (
        [(TOP, XACRO + '<xacro:macro name="m"><xacro:m/></xacro:macro><xacro:m/>')],
        "recursion",
    ),
}


@pytest.mark.parametrize("fault", FATAL)
def test_a_fatal_fault_is_refused_by_cause(tmp_path, fault):
    edits, cause = FATAL[fault]
    with pytest.raises(InputError, match=cause):
        load_spec(cartpole_spec(tmp_path, *edits))


def test_xacro_that_never_ends_is_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "XACRO_SECONDS", 1)
    with pytest.raises(InputError, match="ran past the limit"):
        load_spec(cartpole_spec(tmp_path, (TOP, XACRO), ('value="1"', 'value="${9**9**9}"')))


@pytest.mark.parametrize("installed", [False, True])
def test_packages_are_found_nearby_or_in_the_ament_index(tmp_path, monkeypatch, installed):
    include = XACRO + '<xacro:include filename="$(find parts)/bob.xacro"/>'
    write(
        tmp_path / "ws/src/cart/urdf/r.xacro",
        edited(CARTPOLE, (TOP, include), ('value="1"', 'value="${m}"')),
    )
    home = tmp_path / ("a/b/c/d/share/parts" if installed else "ws/src/vendor/renamed")
    write(home / "package.xml", "<package><name>parts</name></package>")
    write(home / "bob.xacro", XACRO + '<xacro:property name="m" value="$(arg kilos)"/></robot>')
    if installed:
        write(home.parent / "ament_index/resource_index/packages/parts", "")
        monkeypatch.setenv("AMENT_PREFIX_PATH", str(home.parents[1]))
    spec = {
        "robot": "package://cart/urdf/r.xacro",
        "actuated": "slider",
        "xacro_args": {"kilos": 1},
    }
    assert_is_the_cartpole(write(tmp_path / "ws/src/specs/spec.yaml", spec))


def test_two_thousand_fixed_links_load_and_simulate(tmp_path):
    chain = "".join(
        link(f"w{i}", 1 / 2000, (0, 0, 0), (0, 0, 0))
        + joint(f"f{i}", f"w{i - 1}" if i else "cart", f"w{i}", "fixed")
        for i in range(2000)
    )
    controller = quick(cartpole_spec(tmp_path, *added(chain)))
    assert controller._blueprint.design.plant.linearisation.mass[0, 0] == pytest.approx(3)
    assert not simulate(
        controller._blueprint, tilted(controller._blueprint.design, 0.1), 0.2, Flaws()
    ).fell
