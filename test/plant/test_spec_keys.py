"""The table of a spec's keys, against the manual and against the reader."""

import re

import pytest
from support import ROOT, spec_of

from idapbc_ros import InputError
from idapbc_ros._plant.keys import KEYS, MODEL
from idapbc_ros._plant.spec import load_spec


def documented(page, heading):
    """The names in the first column of each table of a page whose first heading is this."""
    text = (ROOT / "docs" / page).read_text()
    tables = re.findall(rf"^\| {re.escape(heading)} \|.*\n((?:\|.*\n)+)", text, re.M)
    cells = [row.split("|")[1] for table in tables for row in table.splitlines()]
    return {name for cell in cells for name in re.findall(r"`(\w+)`", cell)}


def test_the_manuals_tables_have_every_key():
    assert set(KEYS) - documented("spec.md", "key") - documented("rigs.md", "key") == set()


@pytest.mark.parametrize("page", ["spec.md", "rigs.md"])
def test_a_manuals_table_has_no_other_key(page):
    listed = documented(page, "key")
    assert listed
    assert listed - set(KEYS) == set()


@pytest.mark.parametrize(("page", "name"), [("wheels.md", "wheels"), ("imu.md", "imu")])
def test_a_keys_own_table_has_the_keys_within_it(page, name):
    assert documented(page, f"in `{name}`") == set(KEYS[name].keys)


# For each key that has keys within: a robot that takes it, and the name that its entries are under.
NESTED = {
    "thrusters": ("pvtol", "left"),
    "wheels": ("two_wheeler", None),
    "model": ("pvtol_coupled", None),
    "design": ("cartpole", None),
    "friction": ("cartpole", "hinge"),
    "tolerances": ("cartpole", None),
    "envelope": ("cartpole", None),
    "tuning": ("cartpole", None),
    "springs": ("cartpole", "hinge"),
    "drives": ("cartpole", "slider"),
    "uncertainty": ("cartpole", None),
    "imu": ("cartpole", None),
    "motion": ("cartpole", None),
}


@pytest.mark.parametrize("name", [name for name, key in KEYS.items() if key.keys])
def test_an_unknown_key_within_a_key_is_refused_with_the_tables_choices(name):
    robot, entry = NESTED[name]
    value = {entry: {"zzz": 1}} if entry else {"zzz": 1}
    value = [value] if name == "uncertainty" else value
    with pytest.raises(InputError, match=f"'zzz'. Choices: {', '.join(KEYS[name].keys)}$"):
        load_spec(spec_of(robot, **{name: value}))


ROBOTS = {MODEL: "pvtol_coupled", "fixed": "cartpole", "two_wheels": "two_wheeler"}
REFUSED = [(kind, name) for name, key in KEYS.items() for kind in key.refusals]


@pytest.mark.parametrize(("kind", "name"), REFUSED)
def test_a_refused_key_is_named_with_the_tables_reason(kind, name):
    value = True if name == "swing_up" else {"link": "x"}
    with pytest.raises(InputError) as caught:
        load_spec(spec_of(ROBOTS[kind], **{name: value}))
    reason = KEYS[name].refusals[kind].text.replace("{key}", name)
    assert str(caught.value) == f"spec.{name}: {reason}"


def test_a_key_that_asks_for_nothing_is_not_refused():
    assert load_spec(spec_of("two_wheeler", springs={}, swing_up=False)).plant.n == 3
    assert load_spec(spec_of("pvtol_coupled", imu={})).plant.hardware.imu is None


def test_the_defaults_are_those_of_the_manual():
    bare = {key: spec_of("two_wheeler")[key] for key in ("robot", "wheels")}
    spec = load_spec(bare)
    assert spec.rate == 500
    assert spec.bandwidth is None
    assert spec.cost_factor == 1
    assert spec.seed == 0
    assert spec.trim is False
    assert spec.swing_up is False
    assert spec.plant.hardware.delay == 0
    assert spec.plant.mechanism.wheels.grip == 0.8
