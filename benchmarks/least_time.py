"""What a move is compared with: the least time possible, and an input shaper."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._law.design import Design
from idapbc_ros._plant import motion
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rig import Rig
from idapbc_ros._simulation.run import Run

_STEPS = 80


def least_time(design: Design, run: Run, joint: int, speed: Array, lean: Array) -> float:
    """Return the seconds from rest to rest with all of the effort, by IPOPT on the true equations.

    ``run`` is the first guess. ``lean`` is measured from the straight line of equilibria.
    """
    plant, n, problem = design.plant, design.plant.n, ca.Opti()
    goal = np.asarray(run.target)[-1] - plant.equilibrium
    sizes, strength = design.envelope, np.abs(plant.effort_limits).max(axis=0)
    scaled, shares = problem.variable(2 * n, _STEPS + 1), problem.variable(plant.m, _STEPS)
    states, efforts, seconds = (
        ca.diag(sizes) @ scaled,
        ca.diag(strength) @ shares,
        problem.variable(),
    )
    x, u, step = ca.SX.sym("x", 2 * n), ca.SX.sym("u", plant.m), ca.SX.sym("step")
    advance = ca.Function("advance", [x, u, step], [motion.advance(plant, x, u, step) / sizes])
    problem.subject_to(
        scaled[:, 1:] == advance.map(_STEPS)(states[:, :-1], efforts, seconds / _STEPS)
    )
    problem.subject_to([scaled[:, 0] == 0, scaled[:, -1] == np.append(goal, 0 * goal) / sizes])
    for i in range(n):
        away = states[i, :] - goal[i] / goal[joint] * states[joint, :]
        lower, upper = plant.joint_limits[:, i] - plant.equilibrium[i]
        for value, least, most in (
            (states[n + i, :], -speed[i], speed[i]),
            (away, -lean[i], lean[i]),
            (states[i, :], lower, upper),
        ):
            if np.isfinite(most):
                problem.subject_to(problem.bounded(least, value, most))
    for j, (lower, upper) in enumerate(plant.effort_limits.T):
        problem.subject_to(problem.bounded(lower, efforts[j, :], upper))
    begun, guess = run.errands[0][0], run.arrival(run.errands[0][0]) or 10.0
    rows = np.searchsorted(run.times, begun + np.linspace(0, guess, _STEPS + 1)).clip(
        max=len(run.times) - 1
    )
    problem.set_initial(
        scaled, ((run.states[rows] - np.append(plant.equilibrium, 0 * goal)) / sizes).T
    )
    problem.set_initial(shares, (run.efforts[rows[:-1]] / strength).T)
    problem.set_initial(seconds, guess)
    problem.subject_to(seconds >= guess / 20)
    problem.minimize(seconds / guess)
    problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    return float(problem.solve().value(seconds))


def shaper_time(design: Design, joint: int, distance: float, speed: float) -> float | None:
    """Return the seconds that a zero-vibration shaper takes, for a robot that hangs.

    The joint follows a trapezoid of speeds under a stiff loop, in two halves that are half a swing
    apart. It speeds up with half of the effort.
    """
    plant, period = design.plant, 1 / design.rate
    linear, others = plant.linearisation, np.arange(plant.n) != joint
    held = np.ix_(others, others)
    squares = np.linalg.eigvals(np.linalg.solve(linear.mass[held], linear.stiffness[held])).real
    if plant.m > 1 or not plant.cyclic[joint] or not plant.driven[joint] or squares.min() <= 0:
        return None
    acceleration = plant.effort_limits[1, 0] / 2 / linear.mass[joint, joint]
    speed = min(speed, np.sqrt(acceleration * distance))
    times = np.arange(0, 4 * (distance / speed + speed / acceleration) + 5, period)

    def trapezoid(time: Array) -> Array:
        left = distance / speed + speed / acceleration - time
        return np.asarray(np.clip(acceleration * np.minimum(time, left), 0, speed))

    speeds = (trapezoid(times) + trapezoid(times - np.pi / np.sqrt(squares.min()))) / 2
    rig, states, pace = Rig(design, np.zeros(2 * plant.n), Flaws()), [], design.rate / 10
    for position, wanted in zip(np.cumsum(speeds) * period, speeds, strict=True):
        states.append(state := rig.physics.state)
        error = position + plant.equilibrium[joint] - state[joint]
        push = pace**2 * error + 2 * pace * (wanted - state[plant.n + joint])
        rig.advance(np.array([push / plant.shaft_mobility[joint]]))
    target = plant.equilibrium + distance * ~others
    return Run(design, np.array(states), np.zeros((len(times), 1)), "", target).arrival(0.0)
