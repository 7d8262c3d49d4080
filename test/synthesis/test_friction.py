import functools
from dataclasses import replace

import numpy as np
import pytest
from reference import Reference, linearised
from scipy import linalg
from support import gain_of, quick, spec_of, states, unlimited, untuned

from idapbc_ros import DesignError
from idapbc_ros._law.law import Law
from idapbc_ros._simulation.basin import caught, lqr_design
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rig import tilted
from idapbc_ros._simulation.run import BALANCED, simulate
from idapbc_ros._simulation.sampling import box


def test_friction_on_a_driven_joint_is_cancelled():
    controller = unlimited(
        quick(spec_of("cartpole", friction={"slider": {"viscous": 2, "dry": 1.5}}))
    )
    q, qd = states(controller, 1, 100)
    extra = (controller.effort(q, qd) - unlimited(untuned("cartpole")).effort(q, qd))[:, 0]
    moving = np.abs(qd[:, 0]) > 0.5
    assert extra[moving] == pytest.approx(
        (2 * qd[:, 0] + 1.5 * np.sign(qd[:, 0]))[moving], abs=0.01
    )
    assert (
        simulate(
            controller._blueprint, tilted(controller._blueprint.design, 0.1), 8, Flaws()
        ).final_error
        < BALANCED
    )


def warnings_of(controller):
    return "\n".join(controller._blueprint.findings.warnings)


@functools.cache
def rubbing(name, viscous):
    passive = {"pendubot": "elbow", "ballbeam": "slide"}[name]
    return quick(spec_of(name, friction={passive: {"viscous": viscous}}))


@pytest.mark.parametrize(
    ("viscous", "kind"),
    [
        (0.1, "matched"),
        (1, "corrected"),
        (8, "lqr"),
        pytest.param(30, "lqr", marks=pytest.mark.slow),
    ],
)
def test_the_sampled_loop_is_stable_with_passive_friction(viscous, kind):
    controller = rubbing("pendubot", viscous)
    reference = Reference(spec_of("pendubot"), ["shoulder", "elbow"])
    assert controller._blueprint.design.kind == kind
    assert "friction on elbow" in warnings_of(controller)

    def acceleration(q, qd, u):
        return reference.acceleration(q, qd, u) - np.linalg.solve(
            reference.terms(q)[0], [0, viscous * qd[1]]
        )

    a, b = linearised(acceleration, controller)
    held = linalg.expm(np.block([[a, b], [np.zeros((1, 5))]]) / 500)
    assert np.abs(np.linalg.eigvals(held[:4, :4] - held[:4, 4:] @ gain_of(controller))).max() < 1
    assert (
        simulate(
            controller._blueprint, tilted(controller._blueprint.design, 0.01), 10, Flaws()
        ).final_error
        < 0.01
    )


def test_a_design_by_hand_that_friction_upsets_is_refused():
    with pytest.raises(DesignError, match="friction on theta makes the linearised loop unstable"):
        quick(spec_of("cartpole_closed_form", friction={"theta": {"viscous": 5}}))


def test_the_user_is_told_when_dry_friction_or_a_weak_motor_is_in_the_way():
    sticking = quick(spec_of("acrobot", friction={"shoulder": {"dry": 1}}))
    assert "dry friction on shoulder may prevent balancing" in warnings_of(sticking)
    weak = quick(spec_of("wheel", effort_limits={"motor": 0.01}))
    assert "more than about 0.017 rad" in warnings_of(weak)
    assert untuned("wheel")._blueprint.findings.warnings == []


@pytest.mark.parametrize(
    ("name", "viscous", "kind"),
    [
        ("pendubot", 1, "corrected"),
        ("pendubot", 8, "lqr"),
        pytest.param("pendubot", 30, "lqr", marks=pytest.mark.slow),
        pytest.param("ballbeam", 3, "corrected", marks=pytest.mark.slow),
    ],
)
def test_the_nonlinear_law_is_kept_with_a_correction_only_where_it_catches_more(
    name, viscous, kind
):
    controller = rubbing(name, viscous)
    design = controller._blueprint.design
    starts, plain = box(design.envelope, 1024, seed=5), lqr_design(controller._blueprint)
    assert caught(design, starts).mean() >= caught(plain, starts).mean() - 0.01
    assert design.kind == kind
    assert gain_of(controller) == pytest.approx(design.linear.gain, rel=1e-4)


def test_a_robot_whose_passive_joint_sticks_is_kept_up_by_that_friction():
    controller = quick(spec_of("acrobot", friction={"shoulder": {"dry": 5}}))
    blueprint, start = controller._blueprint, tilted(controller._blueprint.design, 0.1)
    run = simulate(blueprint, start, 6, Flaws(), {"sensor_check": True})
    assert not run.fell
    assert run.final_error < 0.15
    hunting = replace(blueprint, law=Law(replace(blueprint.design, stiction=None)))
    run = simulate(hunting, start, 6, Flaws(), {"engage": "envelope"})
    assert run.fell or run.final_error > 0.5
