"""Robots that cannot be modelled are told from those that are bolted down or balance."""

import json
from dataclasses import replace

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from sketches import Part, X, Z, around, as_mjcf, as_sdf, as_urdf, leg, rod, root, wheel
from support import ROOT, edited, random_tree, shorten_region_search, spec_of, write

from idapbc_ros import DesignError, InputError, synthesise
from idapbc_ros._plant.spec import load_spec

PAIR = [wheel("port", 0, 0.1), wheel("starboard", 0, -0.1)]
WHEELS = {"left": "port_joint", "right": "starboard_joint", "radius": 0.05}
CASTER = wheel("skid", 0.12, 0, radius=0.02, kind="fixed")
SWIVEL = [
    Part("fork", "body", (-0.15, 0, 0.07), Z, radius=0.01),
    wheel("castor", -0.17, 0, "fork", radius=0.02),
]
FORK = Part("fork", "body", (0.2, 0, 0.15), Z, "revolute", radius=0.01, limit=1)
FLYWHEEL = Part("fly", "body", (0, 0, 0.3), X)
BIKE = [root(0.15), wheel("rear", -0.2, 0), FORK, wheel("front", 0.2, 0, "fork"), FLYWHEEL]
FRONT = [wheel("a", 0.3, 0.1), wheel("b", 0.3, -0.1)]
LEGS = [root(0.5), *leg("l", 0.1), *leg("r", -0.1)]
WHEELED_LEGS = [*LEGS, wheel("port", 0, 0.1, "l2"), wheel("starboard", 0, -0.1, "r2")]
GIMBAL = [Part("ring", "globe", (0, 0, 0.1), X, mass=0.01, radius=0.01)]
GIMBAL += [rod("mast", "ring", (0, 0, 0.1), (0, 0, 0.5), mass=3)]
UNMODELLED = {
    "unicycle": ([root(0.2), wheel("only", 0, 0), FLYWHEEL], "unicycle"),
    "unicycle from its wheel": (
        [root(0.05, "tyre"), rod("mast", "tyre", (0, 0, 0.05), (0, 0, 0.3))],
        "unicycle",
    ),
    "ballbot": ([root(0.5), *around(3, 0.25, np.pi / 4)], "ballbot"),
    "ballbot from its ball": ([root(0.1, "globe", radius=0.1), *GIMBAL], "ballbot"),
    "bicycle": (BIKE, "bicycle"),
    "caster": ([root(0.1), *PAIR, CASTER], "rest on 'skid'"),
    "swivelling caster": ([root(0.1), *PAIR, *SWIVEL], "rest on 'castor'"),
    "tricycle": ([root(0.1), *PAIR, FORK, wheel("front", 0.2, 0, "fork")], "rest on 'front'"),
    "car": ([root(0.1), *PAIR, *FRONT], "more wheels"),
    "omni wheels": ([root(0.1), *around(3, 0.05, 0)], "omni wheels"),
    "biped": (LEGS, "legs"),
    "quadruped": ([*LEGS, *leg("m", 0.1, 0.3), *leg("n", -0.1, 0.3)], "legs"),
}

STAND = root(0.05, "stand", mass=20)
SLIDE = Part("cart", "stand", (0, 0, 0.1), X, "prismatic", mass=1, limit=1)
POLE = rod("pole", "cart", (0, 0, 0.1), (0, 0, 0.4))
TRIM = [wheel(f"t{x}{y}", x / 9, y / 9, "cart") for x in (-1, 1) for y in (-1, 1)]
PULLEYS = [wheel("idler", -1, 0, "stand", 0.01), wheel("pulley", 1, 0, "stand", 0.01)]


def pendulum(z, *ys):
    """Reaction wheels on a pendulum under a heavy bracket, or over it."""
    wheels = [Part(f"fly{i}", "pole", (0, y, z)) for i, y in enumerate(ys)]
    return [root(1, "stand", mass=20), rod("pole", "stand", (0, 0, 1), (0, 0, z)), *wheels]


BOLTED = {
    "cart with wheels for show": [STAND, SLIDE, POLE, *TRIM],
    "rail with pulleys": [root(0.1, "stand"), SLIDE, POLE, *PULLEYS],
    "reaction wheel, upright": pendulum(1.3, 0),
    "reaction wheel, hanging": pendulum(0.7, 0),
    "twin reaction wheels, hanging": pendulum(0.7, 0.05, -0.05),
    "flywheel on a stand": [STAND, Part("fly", "stand", (0, 0, 0.3))],
    "two arms on a table": [replace(STAND, name="body"), *leg("l", 0.1), *leg("r", -0.1)],
    "one leg on a bench": [root(0.5), *leg("l", 0.1)],
}


def spec_for(folder, text, parts, **changes):
    """With a motor on every joint, the bolted robot is controllable."""
    moving = [f"{part.name}_joint" for part in parts[1:] if part.kind != "fixed"]
    return {"robot": str(write(folder / "robot.txt", text)), "actuated": moving} | changes


@pytest.mark.parametrize("form", [as_urdf, as_sdf, as_mjcf])
@pytest.mark.parametrize("kind", UNMODELLED)
def test_init_and_check_say_what_cannot_be_modelled(cli, tmp_path, kind, form):
    parts, words = UNMODELLED[kind]
    spec = spec_for(tmp_path, form(parts), parts)
    drafted = cli("init", spec["robot"], "-o", tmp_path / "draft.yaml")
    for code, text in drafted, cli("check", write(tmp_path / "spec.yaml", spec)):
        assert code != 0
        assert "cannot be modelled" in text
        assert words in text.replace(str(tmp_path), "")
        assert "exponential" not in text
    assert not (tmp_path / "draft.yaml").exists()


@settings(max_examples=15)
@given(st.sampled_from(list(UNMODELLED)), st.floats(-1.5, 1.5), st.floats(0, 6.3))
def test_neither_size_nor_heading_hides_one(tmp_path_factory, kind, log_size, heading):
    size, (parts, words) = np.exp(log_size), UNMODELLED[kind]
    c, s = np.cos(heading), np.sin(heading)
    turn = np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]])
    changed = [
        replace(
            part,
            at=tuple(size * turn @ part.at),
            centre=part.centre and tuple(size * turn @ part.centre),
            axis=turn @ part.axis,
            radius=size * part.radius,
            mass=size**3 * part.mass,
        )
        for part in parts
    ]
    spec = spec_for(tmp_path_factory.mktemp("r"), as_urdf(changed), changed)
    assert words in load_spec(spec).wrong_base


@pytest.mark.parametrize("form", [as_urdf, pytest.param(as_sdf, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", BOLTED)
def test_a_bolted_robot_needs_no_world_to_be_taken_as_one(cli, tmp_path, kind, form):
    spec = spec_for(tmp_path, form(BOLTED[kind]), BOLTED[kind])
    assert load_spec(spec).wrong_base == ""
    code, text = cli("init", spec["robot"])
    assert code == 0
    assert "wheels" not in yaml.safe_load(text[text.index("robot:") :].split("warning:")[0])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cube", "slow_wheel", "geared_cart", "gantry_crane", "arm"])
def test_nor_does_one_of_ours(cli, tmp_path, name):
    text = (ROOT / f"test/robots/{name}.urdf").read_text()
    mass = '<link name="world"><inertial><mass value="9"/></inertial></link>'
    loose = edited(text, ('<link name="world"/>', mass), ('"world"', '"table"'))
    code, printed = cli("init", write(tmp_path / "robot.urdf", loose))
    assert code == 0
    assert "refuses" not in printed


@pytest.mark.slow
@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_nor_does_a_random_chain(tmp_path_factory, seed):
    text = random_tree(seed, 4, ("continuous",), chain=True).replace('"world"', '"table"')
    path = write(tmp_path_factory.mktemp("r") / "robot.urdf", text)
    spec = {"robot": str(path), "actuated": [f"continuous{i}" for i in range(4)]}
    assert load_spec(spec).wrong_base == ""


def test_a_stored_spec_still_gives_a_controller_but_not_the_verdict(cli, tmp_path, monkeypatch):
    shorten_region_search(monkeypatch)
    spec = spec_for(tmp_path, as_urdf(BIKE), BIKE)
    with pytest.warns(UserWarning, match="will not hold the real robot.*bicycle"):
        controller = synthesise(spec, tune=False)
    assert controller._blueprint.findings.verdict == "unmodelled"
    path = write(tmp_path / "spec.yaml", spec)
    code, text = cli("synth", path, "--no-tune", "-o", tmp_path / "out.json")
    assert code == 0
    assert "unmodelled: the robot seems to roll" in text
    assert "exponential" not in text
    code, text = cli("check", path, "--json")
    assert code == 1
    assert json.loads(text)["verdict"] == "unmodelled"


def test_the_errors_that_follow_from_a_wrong_base_name_it(tmp_path):
    spec = spec_for(tmp_path, as_urdf(BIKE), BIKE, actuated=["fly_joint"])
    with pytest.raises(DesignError, match=r"^unmodelled: .*bicycle"):
        synthesise(spec)
    bent = spec_for(tmp_path, as_urdf(LEGS), LEGS, equilibrium={"l1_joint": 1})
    with pytest.raises(InputError, match=r"not an equilibrium.*Besides.*legs"):
        load_spec(bent | {"actuated": ["r1_joint"]})
    with pytest.raises(DesignError, match=r"no room.*Besides.*legs"):
        synthesise(bent | {"effort_limits": {"l1_joint": 0.01}})


def test_base_overrules_the_guess(cli, tmp_path):
    robot, draft = write(tmp_path / "biped.urdf", as_urdf(LEGS)), tmp_path / "biped.yaml"
    assert "--base bolted" in cli("init", robot)[1]
    assert cli("init", robot, "--base", "bolted", "-o", draft)[0] == 0
    code, text = cli("check", draft)
    assert code == 0
    assert "exponential" in text
    assert "held fixed" not in text
    assert "one level axle" in cli("init", robot, "--base", "balancing")[1]

    robot = write(tmp_path / "trolley.urdf", as_urdf([root(0.1), *PAIR, CASTER]))
    assert "base: balancing" in load_spec({"robot": robot, "wheels": WHEELS}).wrong_base
    keys = yaml.safe_load(cli("init", robot, "--base", "balancing")[1])
    assert keys["wheels"] == WHEELS
    assert load_spec(keys).wrong_base == ""


@pytest.mark.parametrize(
    ("robot", "base", "cause"),
    [
        ("cartpole", "boltd", "did you mean 'bolted'"),
        ("cartpole", "balancing", "goes with 'wheels'"),
        ("two_wheeler", "bolted", "goes with 'wheels'"),
    ],
)
def test_a_base_that_does_not_fit_the_spec_is_refused(robot, base, cause):
    with pytest.raises(InputError, match=cause):
        load_spec(spec_of(robot, base=base))


def test_a_parked_base_is_as_good_as_bolted_but_a_braked_bicycle_is_not(tmp_path):
    parts = [root(0.1), *PAIR, CASTER, rod("boom", "body", (0, 0, 0.2), (0, 0, 0.5))]
    spec = spec_for(tmp_path, as_urdf(parts), parts, actuated=["boom_joint"])
    assert "caster" in load_spec(spec).wrong_base
    assert load_spec(spec | {"locked": ["port_joint", "starboard_joint"]}).wrong_base == ""
    braked = {"actuated": ["fly_joint"], "locked": ["rear_joint", "front_joint", "fork_joint"]}
    assert "bicycle" in load_spec(spec_for(tmp_path, as_urdf(BIKE), BIKE, **braked)).wrong_base


def test_a_tie_to_the_world_holds_legs_but_does_not_hide_wheels(cli, tmp_path):
    assert load_spec(spec_for(tmp_path, as_urdf(LEGS, tied=True), LEGS)).wrong_base == ""
    parts = [root(0.15), *PAIR]
    for form in as_urdf, as_mjcf:
        spec = spec_for(tmp_path, form(parts, tied=True), parts)
        assert "under 'wheels'" in load_spec(spec).wrong_base
        assert load_spec(yaml.safe_load(cli("init", spec["robot"])[1])).plant.base.mobile


def test_a_stand_that_clears_the_floor_is_no_caster(cli, tmp_path):
    raised = replace(CASTER, at=(0.12, 0, 0.05))
    text = cli("init", write(tmp_path / "robot.urdf", as_urdf([root(0.15), *PAIR, raised])))[1]
    assert yaml.safe_load(text)["wheels"] == WHEELS


def test_a_caster_with_no_plain_shape_is_told_by_its_name(tmp_path):
    for name, seen in ("rear_caster", True), ("battery", False):
        parts = [root(0.1), *PAIR, Part(name, "body", (-0.1, 0, 0.04), kind="fixed", radius=0)]
        spec = {"robot": write(tmp_path / "robot.urdf", as_urdf(parts)), "wheels": WHEELS}
        assert bool(load_spec(spec).wrong_base) == seen


@pytest.mark.parametrize("form", [as_urdf, as_sdf, as_mjcf])
def test_wheeled_legs_are_locked_by_init_and_refused_if_they_are_not(cli, tmp_path, form):
    spec = spec_for(tmp_path, form(WHEELED_LEGS), WHEELED_LEGS)
    keys = yaml.safe_load(cli("init", spec["robot"])[1])
    assert keys["wheels"] == WHEELS
    assert load_spec(keys).plant.mechanism.rigid[0] == pytest.approx(2.6)
    assert set(keys.pop("locked")) == {"l1_joint", "l2_joint", "r1_joint", "r2_joint"}
    for wrong, cause in (keys, "cannot be modelled"), (spec, "'wheels'"):
        code, text = cli("check", write(tmp_path / "spec.yaml", wrong))
        assert code != 0
        assert cause in text
        assert "exponential" not in text


def test_a_gearbox_with_play_gets_wheels_and_the_play_is_locked(cli, tmp_path):
    draft = tmp_path / "spec.yaml"
    assert cli("init", ROOT / "test/robots/wheel_play.urdf", "-o", draft)[0] == 0
    keys = yaml.safe_load(draft.read_text())
    assert keys["wheels"] == {"left": "port", "right": "starboard", "radius": 0.05}
    assert keys["locked"] == {"port_play": 0, "starboard_play": 0}
    assert load_spec(draft).plant.mechanism.rigid[0] == pytest.approx(1.7)
    assert cli("check", draft)[0] == 0


def test_a_free_body_that_is_written_as_slides_is_not_given_motors_on_them(cli, tmp_path):
    slide = Part("along", "ground", (0, 0, 0.05), X, "prismatic", mass=0.01, radius=0.01)
    body = rod("body", "along", (0, 0, 0.05), (0, 0, 0.3), mass=2)
    parts = [root(0, "ground"), slide, body, wheel("tyre", 0, 0)]
    text = as_mjcf(parts, tied=True, driven=["tyre"])
    assert "by rolling on 'tyre_joint'" in cli("init", write(tmp_path / "planar.xml", text))[1]
    up = '<joint name="up" type="slide" axis="0 0 1"/><joint name="body_joint"'
    hopping = edited(text, ('<joint name="body_joint"', up), ('joint="tyre', 'joint="body'))
    assert "nothing else holds up 'up'" in cli("init", write(tmp_path / "hop.xml", hopping))[1]
    parts[-1] = Part("tyre", "body", (0, 0, 0.3))
    reacting = spec_for(tmp_path, as_mjcf(parts, tied=True), parts, actuated=["tyre_joint"])
    assert load_spec(reacting).wrong_base == ""


@pytest.mark.parametrize(
    "text",
    [
        edited(
            as_mjcf(BIKE), ("</worldbody>", '<body><freejoint/><geom size="1"/></body></worldbody>')
        ),
        edited(as_mjcf(BIKE), ('"rear_joint" type="hinge"', '"rear_joint" type="ball"')),
        edited(as_sdf(BIKE), ("continuous", "ball")),
        edited(as_urdf(BIKE), ("continuous", "spherical")),
    ],
    ids=["a loose ball", "MJCF", "SDF", "URDF"],
)
def test_a_ball_that_no_tree_can_have_gets_the_message_too(cli, tmp_path, text):
    code, printed = cli("init", write(tmp_path / "robot.txt", text))
    assert code == 2
    assert "rolls on a ball or a caster, or that walks, cannot be modelled" in printed
