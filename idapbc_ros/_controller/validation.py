"""The ranges of a controller file's values.

A checksum shows only that a file is as its last writer left it. These checks keep a file that was
edited and sealed again from dividing by zero, or from promising what its law cannot do.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from idapbc_ros._graphs import graphs
from idapbc_ros._law.design import Design, LinearPart
from idapbc_ros._law.kinds import KINDS
from idapbc_ros._law.law import Law
from idapbc_ros._law.plan import Plan
from idapbc_ros._law.swing_model import SwingModel
from idapbc_ros._plant.hardware import COMMANDS, MOST_DELAYED_PERIODS
from idapbc_ros._plant.imu_chain import ImuChain
from idapbc_ros._plant.keys import KEYS
from idapbc_ros._plant.motion_keys import MOST_POSES
from idapbc_ros._plant.plant import HOME, Plant
from idapbc_ros._step.findings import Findings
from idapbc_ros._step.safety.rules import Rules

_MOST_STEPS, _MOST_TERMS, _MOST_POWER = 16, 5000, 16
_POSITIVE, _NOT_NEGATIVE, _ANY = (1e-300, 1e300), (0.0, 1e300), (-1e300, 1e300)
# A few coarse rays judge the safe level, so they allow this many times what they find.
_SLACK = 10.0


def require(
    name: str, value: Any, bounds: tuple[float, float], shape: tuple[int, ...] = ()
) -> None:
    """Raise ValueError unless ``value`` holds numbers of this shape within the bounds."""
    numbers = np.asarray(value)
    if numbers.shape != shape or numbers.dtype.kind not in "if":
        raise ValueError(f"'{name}' is not {f'an array of shape {shape}' if shape else 'a number'}")
    if not ((bounds[0] <= numbers) & (numbers <= bounds[1])).all():
        raise ValueError(f"'{name}' is not from {bounds[0]:g} to {bounds[1]:g}")


def check_design(design: Design) -> None:
    """Raise ValueError for a number that no synthesis could have written."""
    plant, n, m = design.plant, design.plant.n, design.plant.m
    if design.kind not in KINDS:
        raise ValueError(f"'kind' is not one of {', '.join(KINDS)}")
    require("rate", design.rate, (1e-12, 1e12))
    if design.bandwidth is not None:
        require("bandwidth", design.bandwidth, (1e-12, 1e12))
    require("steps", design.steps, (1, _MOST_STEPS))
    require("tolerance", design.tolerance, (1e-12, 1e-2))
    require("envelope", design.envelope, _POSITIVE, (2 * n,))
    require("equilibrium", plant.equilibrium, _ANY, (n,))
    require("viscous", plant.viscous, _NOT_NEGATIVE, (n,))
    require("dry", plant.dry, _NOT_NEGATIVE, (n,))
    _check_hardware(design)
    if not (set(plant.free) < set(range(n)) and plant.may_be_free[list(plant.free)].all()):
        raise ValueError("'free' names a coordinate whose position matters")
    for family in design.families:
        _check_linear(family.linear, plant)
    _check_poses(design)
    _check_polynomial(design)
    if design.stiction:
        for name, rows in (("gain", m), ("holding", n - m), ("stopping", n - m)):
            require(f"stiction's {name}", getattr(design.stiction, name), _ANY, (rows, 2 * n))
    for name, weights in design.weights.items():
        require(name, weights, (-100, 100), (len(weights),))
    for name, limits, within in (
        ("joint_limits", plant.joint_limits, plant.equilibrium),
        ("effort_limits", plant.effort_limits, plant.linearisation.holding),
    ):
        if (
            limits.shape != (2, len(within))
            or not ((limits[0] < within) & (within < limits[1])).all()
        ):
            raise ValueError(f"'{name}' do not enclose the equilibrium")


def _check_linear(linear: LinearPart, plant: Plant) -> None:
    n, m = plant.n, plant.m
    require("gain", linear.gain, _ANY, (m, 2 * n))
    for name, size in (("shaped_mass", n), ("shaped_stiffness", n), ("damping", m)):
        require(name, getattr(linear, name), _ANY, (size, size))
        diagonal = np.diag(getattr(linear, name))
        diagonal = diagonal[plant.held] if name == "shaped_stiffness" else diagonal
        require(f"the diagonal of {name}", diagonal, _POSITIVE, diagonal.shape)


def _check_polynomial(design: Design) -> None:
    polynomial, n = design.polynomial, design.plant.n
    if (polynomial is None) == (design.kind == "fitted"):
        raise ValueError("a 'polynomial' goes with the kind 'fitted', and with no other")
    if polynomial is None:
        return
    count = min(len(polynomial.powers), _MOST_TERMS)
    require("frame", polynomial.frame, _ANY, (2 * n, 2 * n))
    require("powers", polynomial.powers, (0, _MOST_POWER), (count, 2 * n))
    require("coefficients", polynomial.coefficients, _ANY, (count,))
    speeds = polynomial.powers[:, n:].sum(axis=1)
    if polynomial.powers.dtype.kind != "i" or not np.isin(speeds, (0, 2)).all():
        raise ValueError("'powers' are not whole numbers, with two velocities in a term or none")
    require("radius", polynomial.radius, _POSITIVE)
    require("level", polynomial.level, _POSITIVE)
    require("outer_level", polynomial.outer_level, (1.01 * polynomial.level, 1e300))


def _check_poses(design: Design) -> None:
    plant, families = design.plant, design.other_families
    require("the number of poses", len(plant.poses), (len(families), MOST_POSES))
    if HOME in plant.poses or not all(isinstance(name, str) for name in plant.poses):
        raise ValueError(f"a pose's name is '{HOME}', or is not text")
    if not all(family.poses and set(family.poses) <= set(plant.poses) for family in families):
        raise ValueError("a family names no pose, or an unknown one")
    for pose in (*plant.poses.values(), *(plant.equilibrium + each.centre for each in families)):
        require("a pose", pose, (-1e9, 1e9), (plant.n,))
        _, gradient, inputs = graphs.numbers(plant.terms, pose - plant.equilibrium)
        unheld = gradient - inputs @ np.linalg.lstsq(inputs, gradient, rcond=None)[0]
        usual = np.abs(plant.linearisation.stiffness).max() + np.abs(gradient).max()
        within = (plant.joint_limits[0] < pose) & (pose < plant.joint_limits[1])
        if not (within.all() and np.abs(unheld).max() <= 1e-6 * usual + plant.round_off):
            raise ValueError("a pose is no equilibrium within the joints' limits")
    for kind, limits in plant.motion.items():
        if kind not in KEYS["motion"].keys or not set(limits) <= set(plant.joints):
            raise ValueError("'motion' has an unknown key or joint")
        require("motion", [*limits.values(), 1.0], _POSITIVE, (len(limits) + 1,))


def _check_hardware(design: Design) -> None:
    hardware, n = design.plant.hardware, design.plant.n
    for name in ("rotor_inertia", "stiffness", "velocity_limits", "resolution"):
        require(name, getattr(hardware, name), _NOT_NEGATIVE, (n,))
    for name, sizes in design.plant.base.sizes.items():
        require(name, sizes, (1e-12, 1e12), (len(sizes),))
    if (design.plant.base.mobile or hardware.imu) and not ImuChain(design.plant).measured:
        raise ValueError("its IMU measures no joint")
    if hardware.spare_effort is not None:
        require("spare_effort", np.array(hardware.spare_effort), _NOT_NEGATIVE, (design.plant.m,))
    require("rest", hardware.rest, _ANY, (n,))
    require("delay", hardware.delay, (0, MOST_DELAYED_PERIODS / design.rate))
    if len(hardware.drives) != design.plant.m:
        raise ValueError("'drives' has not one entry for each input")
    for drive in hardware.drives:
        if drive.command not in COMMANDS or (drive.supply is None) == (drive.command == "voltage"):
            raise ValueError(f"'command' is not one of {', '.join(COMMANDS)}, with its own keys")
        require("dead_zone", drive.dead_zone, _NOT_NEGATIVE)
        require("back_emf", drive.back_emf, _NOT_NEGATIVE)
        require("effort_per_volt", drive.effort_per_volt, _POSITIVE)
        require("supply", min(drive.stall, 1.0), _POSITIVE)


def check_plan(plan: Plan, plant: Plant) -> None:
    """Raise ValueError for a swing-up that is malformed, or that the plant would not follow."""
    n, m = plant.n, plant.m
    require("rest", plan.rest, _ANY, (n,))
    for name in ("frequency", "longest_step"):
        require(name, getattr(plan, name), (1e-9, 1e9))
    for name, size in (("sizes", 2 * n + m), ("tolerances", 2 * n + m), ("top_speeds", n)):
        require(name, getattr(plan, name), (1e-30, 1e30), (size,))
    for name in ("stiffness", "damping"):
        require(name, getattr(plan, name), _NOT_NEGATIVE, (m,))
    if not plan.up:
        raise ValueError("its swing-up has no trajectory")
    for pose in plan.poses:
        require("a pose of its swing-up", pose, _ANY, (n,))
    goals, families = range(len(plan.goals)), 1 + len(plan.poses)
    if len(plan.ways) != len(plan.poses) or plan.resting not in range(families + 1):
        raise ValueError("the ways of its swing-up do not match its poses")
    model, segments = SwingModel(plant, plan), []
    glide, ends = model.glide, []
    for goal, library in enumerate(plan.libraries):
        if any(each.start not in (None, *goals) or each.start == goal for each in library):
            raise ValueError("a trajectory of its swing-up starts at no other pose")
        ends += [(each, -1, goal) for each in library]
        ends += [(each, 0, each.start) for each in library if each.start is not None]
    for each in (each for library in plan.libraries for each in library):
        require(
            "a trajectory's step", each.step, (plan.longest_step / 10, plan.longest_step * 1.01)
        )
        require("a trajectory", each.knots, (-1e30, 1e30), (max(len(each.knots), 2), 2 * n + m))
        steps = np.full(len(each.knots) - 1, each.step)
        segments.append(np.column_stack([each.knots[:-1], each.knots[1:], steps]))
    edges = np.cumsum([2 * n, m, 2 * n, m])
    state, first, end, last, step = np.hsplit(np.vstack(segments), edges)
    defects = (graphs.rows(glide, state, first, last, step)[0] - end) / plan.sizes[: 2 * n]
    if not np.abs(defects).max() < 0.01:
        raise ValueError("a trajectory of its swing-up does not obey the robot's equations")
    for each, knot, goal in ends:
        if not model.is_at(each.knots[knot], goal):
            raise ValueError("a trajectory of its swing-up does not start or end at its pose")


def check_findings(found: Findings, law: Law) -> None:
    """Raise ValueError for a finding that is out of range, or that the law contradicts."""
    n, m = law.design.plant.n, law.design.plant.m
    require("tolerances", found.tolerances, _POSITIVE, (2 * n + m,))
    require("poles", found.poles, _ANY, (2 * n - law.design.plant.linearisation.neutral, 2))
    require("delay_margin", found.delay_margin, (1e-300, 10))
    require("lowest_rate", found.lowest_rate, _NOT_NEGATIVE)
    require("mass_range", found.mass_range, _POSITIVE, (2,))
    require("mass_range", (found.mass_range[0], 1 / found.mass_range[1]), (0.09, 1), (2,))
    for name in ("quarter_coverage", "envelope_coverage"):
        require(name, getattr(found, name), (0, 1))
    require("stable_share", found.stable_share or 0.0, (0, 1))
    for name in ("cost_ratio", "residual_median", "residual_maximum", "safe_size", "lqr_safe_size"):
        require(name, getattr(found, name) or 0.0, _NOT_NEGATIVE)
    texts = [found.verdict, found.theorem, found.reason, *found.notes, *found.warnings]
    if not all(isinstance(text, str) for text in texts):
        raise ValueError("a verdict, a note or a warning is not text")
    if found.safe_level is not None:
        least = law.least_energy
        require("safe_level", found.safe_level, (least, least + _SLACK * _highest_level(law)))


def _highest_level(law: Law) -> float:
    """Along a few lines of poses at rest, find the usual rise of Ĥ to a broken rule."""
    design, n = law.design, law.design.plant.n
    lines = np.random.default_rng(0).normal(size=(8, n)) * Rules(design).fall_bounds
    lines *= design.plant.held
    lines /= np.abs(lines / Rules(design).fall_bounds).max(axis=1, keepdims=True)
    poses = (lines[:, None] * np.geomspace(1e-5, 1, 40)[:, None]).reshape(-1, n)
    function = law.of_state(law.energy, law.inside, law.demand)
    energy, inside, demand = graphs.rows(function, np.hstack([poses, 0 * poses]))
    lower, upper = design.plant.effort_limits
    fine = ((inside[:, 0] > 0) & ((lower <= demand) & (demand <= upper)).all(axis=1)).reshape(8, -1)
    # Each line counts up to its first bad point, which is a rise too far.
    reached = np.cumprod(np.column_stack([np.ones(8), fine[:, :-1]]), axis=1) > 0
    rises = np.where(reached, np.nan_to_num(energy.reshape(8, -1) - law.least_energy), 0)
    return float(np.median(rises.max(axis=1)))
