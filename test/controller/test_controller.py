"""The controller object, its file, and its native code."""

import ctypes
import json
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, cartpole_spec, quick, shipped, states, unlimited, untuned, write

from idapbc_ros import InputError, load_controller
from idapbc_ros._controller import storage
from idapbc_ros._description import expressions
from idapbc_ros._graphs import compiler, evaluation, graphs
from idapbc_ros._plant.spec import load_spec

FILE = ROOT / "config/controllers/cartpole.json"
anything = st.lists(st.floats(), min_size=4, max_size=4)


@given(anything)
def test_every_command_is_finite_and_within_limits(state):
    for controller in (shipped("cartpole"), untuned("pendubot"), shipped("cartpole_closed_form")):
        lower, upper = controller._blueprint.design.plant.effort_limits
        for effort in (
            controller.effort(state[:2], state[2:]),
            controller.effort([state[:2]], [state[2:]]),
        ):
            assert np.abs(effort).max() < np.inf
            assert (effort - lower).min() >= 0
            assert (effort - upper).max() <= 0


def test_a_state_that_is_not_finite_gives_zero():
    controller = shipped("cartpole")
    assert (
        controller.effort([0.1, np.nan], [0, 0]) == controller.effort([0, 0.1], [np.inf, 0]) == [0]
    )
    assert controller.in_domain([np.nan, 0]) is False


def test_shapes():
    controller = shipped("pvtol")
    q, qd = states(controller, 0.2, 5)
    assert controller.joints == ["x", "z", "pitch"]
    assert controller.inputs == ["left", "right"]
    for method, arguments, shape in (
        (controller.effort, (q, qd), (2,)),
        (controller.energy, (q, qd), ()),
        (controller.in_domain, (q,), ()),
        (controller.shaped_mass, (q,), (3, 3)),
        (controller.shaped_potential, (q,), ()),
    ):
        assert method(*arguments).shape == (5, *shape)
        assert method(*(a[:0] for a in arguments)).shape == (0, *shape)
        assert method(*map(np.asfortranarray, arguments))[3] == pytest.approx(
            method(*(a[3].tolist() for a in arguments))
        )
    with pytest.raises(InputError, match="x, z, pitch"):
        controller.effort([0, 0], [0, 0])


def test_angles_wrap_but_carts_and_wheels_do_not():
    for name, index, wraps in (
        ("cartpole", 1, True),
        ("cartpole", 0, False),
        ("furuta", 0, True),
        ("wheel", 1, False),
    ):
        controller, q = unlimited(shipped(name)), np.array([0.05, 0.02])
        turned = controller.effort(q + 2 * np.pi * np.eye(2)[index], 0 * q)
        assert np.allclose(turned, controller.effort(q, 0 * q)) == wraps


def test_threads_share_one_controller():
    controller = shipped("furuta")
    q, qd = states(controller, 0.2, 2000)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(controller.energy, q, qd)) == pytest.approx(controller.energy(q, qd))
        assert np.array(list(pool.map(controller.effort, q, qd))) == pytest.approx(
            controller.effort(q, qd)
        )


def test_loading_needs_neither_ros_nor_the_robots_files(tmp_path):
    controller = quick(cartpole_spec(tmp_path))
    controller.save(tmp_path / "c.json")
    (tmp_path / "robot.urdf").unlink()
    assert str(tmp_path) not in (tmp_path / "c.json").read_text()
    script = (
        "import sys, idapbc_ros; c = idapbc_ros.load_controller(sys.argv[1]);"
        "c.gain, c.findings, c.model.linearisation(), c.in_safe_region(c.equilibrium, [0, 0]);"
        "assert not {'rclpy', 'mujoco', 'sympy', 'scipy', 'matplotlib'} & set(sys.modules);"
        "print(c.effort([0.1, 0.1], [0, 0])[0])"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path / "c.json"])
    assert float(printed) == pytest.approx(controller.effort([0.1, 0.1], [0, 0])[0])


def assert_holds(new, old, place):
    """All of ``old`` must be in ``new``. A migration may add keys, and brackets in text."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_holds(new[key], value, f"{place}.{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), place
        for index, value in enumerate(old):
            assert_holds(new[index], value, f"{place}[{index}]")
    elif isinstance(old, str):
        assert re.sub("[()]", "", new) == re.sub("[()]", "", old), place
    else:
        assert new == old, place


@pytest.mark.parametrize(
    "path", sorted((ROOT / "test/formats").glob("*/*.json")), ids=lambda p: p.name
)
def test_a_stored_sample_of_each_format_opens_whole(path, tmp_path):
    stored, controller = json.loads(path.read_text()), load_controller(path)
    checks = stored["checks"]
    assert controller.effort(checks["q"], checks["qd"]) == pytest.approx(np.array(checks["effort"]))
    controller.save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text())
    for section in stored.keys() & {"model", "design", "findings", "swing_up"}:
        assert_holds(again[section], stored[section], section)
    assert load_controller(tmp_path / "again.json").effort(
        checks["q"], checks["qd"]
    ) == pytest.approx(np.array(checks["effort"]))


@pytest.mark.parametrize("sample", ["v1/matched", "v2/every_rig_key", "v3/no_bandwidth"])
def test_a_file_with_no_bandwidth_is_saved_as_version_3_with_none(sample, tmp_path):
    load_controller(ROOT / f"test/formats/{sample}.json").save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text())
    assert again["version"] == 3
    assert again["design"]["bandwidth"] is None


@pytest.mark.parametrize("value", [0, -5, "5", True, [5]])
def test_a_stored_bandwidth_that_is_no_positive_number_is_refused(tmp_path, value):
    data = json.loads((ROOT / "test/formats/v3/bandwidth.json").read_text())
    data["design"]["bandwidth"] = value
    text = json.dumps(data | {"checksum": storage.checksum(data)})
    with pytest.raises(InputError, match="damaged: 'bandwidth'"):
        load_controller(write(tmp_path / "c.json", text))


def test_the_stored_specs_still_open():
    assert load_spec(ROOT / "test/formats/v3/bandwidth.yaml").bandwidth == 4.5
    assert quick(ROOT / "test/formats/v2/every_rig_key.yaml")._blueprint.design.observed
    for name in ("wheels", "free_imu"):
        plant = load_spec(ROOT / f"test/formats/v2/{name}.yaml").plant
        assert plant.free == (1,)
        assert plant.hardware.imu is not None
    assert quick(ROOT / "test/formats/v1/by_hand.yaml")._blueprint.design.kind == "by_hand"
    controller = quick(ROOT / "test/formats/v1/every_key.yaml")
    assert controller.joints == ["slider", "hinge", "spin"]
    assert controller.inputs == ["slider", "fan"]


def changed(change, reseal=False):
    data = json.loads(FILE.read_text())
    change(data)
    return json.dumps(data | ({"checksum": storage.checksum(data)} if reseal else {}))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: FILE.read_text()[:2000], "cut short"),
        (lambda: "robot: cartpole.urdf", "not a controller file"),
        (lambda: "[" * 100_000, "not a controller file"),
        (lambda: changed(lambda d: d.update(version=99)), "version 99, newer"),
        (lambda: changed(lambda d: d["model"].update(effort_limits=[[-99, 99]])), "checksum"),
        (lambda: changed(lambda d: d["design"].update(weights={}), reseal=True), "check values"),
        (lambda: changed(lambda d: d["design"].update(steps=10**9), reseal=True), "steps"),
        (lambda: changed(lambda d: d.pop("model"), reseal=True), "damaged"),
    ],
    ids=range(8),
)
def test_a_damaged_file_is_refused_with_the_reason(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        load_controller(write(tmp_path / "c.json", content()))


@pytest.mark.parametrize(
    ("section", "key", "value"),
    [
        *(("design", "rate", value) for value in (0, -500, "500", None, True)),
        ("design", "envelope", [2, 0, 4, 4]),
        ("design", "tolerance", 1e9),
        ("design", "kind", "other"),
        ("model", "joint_limits", [[1, 3], [None, None]]),
        ("model", "viscous", [0, -1]),
        *(("findings", "safe_level", value) for value in (1e9, 1e4, -1, "high")),
        ("findings", "delay_margin", 0),
        ("findings", "mass_range", [2, 1]),
        ("findings", "poles", []),
    ],
)
def test_a_value_out_of_range_is_refused_though_the_checksum_holds(tmp_path, section, key, value):
    text = changed(lambda data: data[section].update({key: value}), reseal=True)
    with pytest.raises(InputError, match=f"damaged: '{key}'"):
        load_controller(write(tmp_path / "c.json", text))


def test_a_file_that_was_saved_again_elsewhere_still_loads(tmp_path):
    text = json.dumps(json.loads(FILE.read_text()), sort_keys=True, indent=4).replace("\n", "\r\n")
    assert load_controller(write(tmp_path / "c.json", text.encode("utf-16"))).inputs == ["slider"]


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    controller, path = shipped("cartpole"), write(tmp_path / "c.json", "precious")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="No space left"):
        controller.save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["precious"]


@pytest.mark.parametrize("name", ["pendubot", "pvtol", "chain5"])
@pytest.mark.parametrize("variable", [("IDAPBC_NATIVE", "0"), ("CC", "false")])
def test_the_same_results_without_a_working_compiler(name, variable, monkeypatch, tmp_path):
    native = shipped(name)
    q, qd = (
        np.vstack(parts)
        for parts in zip(states(native, 0.1, 100), states(native, 1.5, 100), strict=True)
    )
    batch = native.effort(q, qd)
    monkeypatch.setenv(*variable)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    plain = load_controller(ROOT / f"config/controllers/{name}.json")
    for result in (batch, list(map(native.effort, q, qd)), list(map(plain.effort, q, qd))):
        assert np.array(result) == pytest.approx(plain.effort(q, qd), rel=1e-9, abs=1e-9)
    assert list(tmp_path.rglob("*.so")) == []


def test_every_function_and_its_derivative_compiles_for_one_state_and_for_many():
    x, y = ca.SX.sym("x"), ca.SX.sym("y")
    values = [getattr(ca, name)(*[x, y][:count]) for name, count in expressions.FUNCTIONS.items()]
    values += [x**y, x**2.5, ca.fabs(x), ca.floor(x), ca.fmin(x, y), ca.if_else(x <= y, x, y)]
    f = graphs.function([x, y], [ca.vertcat(*values, ca.jacobian(ca.vertcat(*values), x))])
    a = np.concatenate([np.linspace(-3.1, 3.1, 200), [0.0, 650.0, -650.0, 12345.678, np.nan]])[
        :, None
    ]
    b = np.full_like(a, 0.7)
    expected, single = graphs.rows(f, a, b)[0], evaluation.single(f)
    np.testing.assert_allclose(evaluation.batch(f)(a, b), expected, rtol=1e-14)
    np.testing.assert_allclose(list(map(single, a, b)), expected, rtol=1e-12, atol=1e-14)


def test_the_cache_is_reused_and_distrusts_damage_and_open_folders(tmp_path, monkeypatch):
    source = "int answer(void) { return 42; }"
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert compiler.build(source).answer() == 42
    (cached,) = tmp_path.rglob("*.so")
    whole = cached.read_bytes()
    with monkeypatch.context() as broken:
        broken.setenv("CC", "false")
        assert compiler.build(source).answer() == 42
        cached.parent.chmod(0o777)
        assert compiler.build(source) is None
        cached.parent.chmod(0o700)
        cached.unlink()
        cached.write_bytes(whole[:1000])
        assert compiler.build(source) is None
    assert compiler.build(source).answer() == 42
    assert cached.stat().st_size == len(whole)


def test_the_rough_vector_functions_are_good_to_the_last_bits():
    driver = "void all(double x, double *y) { y[0] = v_sin(K(x))[1]; "
    driver += "y[1] = v_cos(K(x))[1]; y[2] = v_exp(K(x))[1]; }"
    library, result = compiler.build(driver, lanes=True, rough=True), np.zeros(3)
    for x in [*np.linspace(-7, 7, 501), 650.0, -650.0]:
        library.all(ctypes.c_double(x), result.ctypes)
        assert result[:2] == pytest.approx([np.sin(x), np.cos(x)], abs=1e-15)
        assert result[2] == pytest.approx(np.exp(x), rel=1e-15, abs=0)
