"""The routines that every stage of the step shares: the law, and the plant's motion."""

from __future__ import annotations

import math
from dataclasses import astuple

import casadi as ca
import numpy as np

from idapbc_ros._graphs.program import Program
from idapbc_ros._law.design import Design
from idapbc_ros._law.law import Law
from idapbc_ros._plant import drives, motion
from idapbc_ros._plant.rolling import PITCH, TRAVEL

_LONGEST_STEP = 0.025
# A gap of more periods than this is not bridged by the model.
LONGEST_GAP = 12


def record_law(program: Program, law: Law, weights: ca.SX | None) -> None:
    """The routine ``law``: from ``query``, (q, q̇) about the reference, to the effort ``answer``.

    The reference moves at ``pace``, and speeds up by ``surge``. The routine also takes ``load`` off
    the effort, and sets ``energy``, ``inside``, ``stuck``, and ``rub``: the part of the effort that
    only overcomes dry friction.
    """
    m, design, plant = program.variables, law.design, law.design.plant
    efforts = np.zeros(plant.m)
    program.declare(
        query=np.zeros(2 * plant.n), answer=efforts, rub=efforts, energy=0, inside=0, stuck=0
    )
    (program.declare if design.trim else program.fix)(load=efforts)
    (program.declare if plant.rolling else program.fix)(pace=np.zeros(plant.n), surge=0)
    with program.routine("law"):
        lean, push = _for_surge(design)
        symbols, values = [ca.vertcat(law.q, law.qd)], [m.query - lean * m.surge]
        if weights is not None:
            program.declare(weights=np.zeros(weights.numel()))
            symbols, values = [*symbols, weights], [*values, m.weights]
        results = [*_demand(law), law.energy, ca.SX(law.inside)]
        demand, m.stuck, m.energy, m.inside = ca.substitute(results, symbols, values)
        offset, velocity = ca.vertsplit(m.query, plant.n)
        if plant.rolling:
            demand += design.friction(velocity + m.pace) - design.friction(velocity)
            demand += push * m.surge
            velocity += m.pace
        sliding = design.dry_friction(velocity)
        breakaway = _breakaway(design, offset, velocity, demand - sliding)
        m.answer, m.rub = (
            law.limited(demand - m.load + breakaway, offset, velocity),
            sliding + breakaway,
        )


def _for_surge(design: Design) -> tuple[ca.DM, ca.DM]:
    """Return the (q, q̇) and the effort that keep a robot on wheels gaining 1 m/s each second."""
    plant, linear = design.plant, design.plant.linearisation
    lean, push = np.zeros(2 * plant.n), np.zeros(plant.m)
    if plant.rolling:
        forces = np.column_stack([-linear.stiffness[:, PITCH], linear.inputs])
        lean[PITCH], *push = np.linalg.lstsq(forces, linear.mass[:, TRAVEL], rcond=None)[0]
    return ca.DM(lean), ca.DM(push)


def _demand(law: Law) -> tuple[ca.SX, ca.SX]:
    """Return the effort before limits, and whether it is that for stuck passive joints."""
    stiction, state = law.design.stiction, ca.vertcat(law.q, law.qd)
    if stiction is None:
        return law.demand, ca.SX(0)
    gain, holding, stopping = (ca.DM(matrix) @ state for matrix in astuple(stiction))
    stuck = ca.mmax(ca.fabs(holding) + ca.fabs(stopping)) < 1
    resting = law.design.plant.linearisation.holding - gain + law.friction
    return ca.if_else(stuck, resting, law.demand), stuck


def _breakaway(design: Design, offset: ca.SX, velocity: ca.SX, effort: ca.SX) -> ca.SX:
    """The law cancels dry friction in motion. At rest, cancel it the way the joint should go."""
    plant, extra = design.plant, ca.SX.zeros(design.plant.m)
    if not (plant.dry * plant.driven).any():
        return extra
    to_joints = np.linalg.inv(plant.gearing)
    inertia = np.diag(to_joints.T @ plant.linearisation.mass @ to_joints)
    wanted = plant.at_shafts(plant.acceleration(offset, velocity, 0, effort)) * inertia
    resting = 1 - ca.fabs(design.sliding(velocity))
    for joint, j, gear in plant.motors:
        extra[j] = resting[joint] * drives.jump(wanted[joint], float(plant.dry[joint])) / gear
    return extra


def longest_step(design: Design) -> float:
    """Return the longest step in seconds that integrates the plant stably."""
    return min(_LONGEST_STEP, 1.5 / (motion.fastest_pole(design.plant) + 1e-9))


def operations(design: Design, span: float) -> int:
    """Return about how many operations ``move`` takes for a span."""
    steps = math.ceil(span / longest_step(design))
    return int(4 * steps * design.plant.acceleration.n_instructions())


def record_move(program: Program, design: Design) -> None:
    """The routine ``move``: carry ``ahead``, a true (q, q̇), ``span`` seconds on under ``push``."""
    m, plant, longest = program.variables, design.plant, longest_step(design)
    program.declare(ahead=np.zeros(2 * plant.n), push=np.zeros(plant.m), span=0, mass_factor=1)
    rest = np.append(plant.equilibrium, np.zeros(plant.n))
    most = max(_LONGEST_STEP, LONGEST_GAP / design.rate, plant.hardware.delay) / longest
    with program.routine("move"), program.repeat("span", min(math.ceil(most), 1000)):
        step = ca.fmin(m.span, longest)
        friction = motion.passive_dry_friction(plant, m.ahead - rest, m.push, step)
        m.ahead = rest + motion.advance(
            plant, m.ahead - rest, m.push, step, friction, m.mass_factor
        )
        m.span -= step
