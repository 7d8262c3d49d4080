"""The robot and the simulator of version 2 of DFKI's double-pendulum leaderboard, restated.

The figures are those of design C.1, model 1.0, in dfki-ric-underactuated-lab/double_pendulum, with
no friction and no rotor. Angles are zero when hanging. Nothing here uses this package's dynamics.
"""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from idapbc_ros import Controller
from idapbc_ros._arrays import Array
from idapbc_ros._graphs import evaluation

PERIOD, STEPS, LIMIT = 0.002, 5000, 6.0
LENGTHS, _GRAVITY, _GEAR = (0.2, 0.3), 9.81, 6.0


@dataclass(frozen=True)
class Body:
    """Masses, distances to their centres, inertias about the joints, and what the task adds."""

    m1: float = 0.5234602302310271
    m2: float = 0.6255677234174437
    r1: float = 0.2
    r2: float = 0.25569305436052964
    i1: float = 0.031887199591513114
    i2: float = 0.05086984812807257
    rotor: float = 0.0
    viscous1: float = 0.0
    viscous2: float = 0.0
    dry1: float = 0.0
    dry2: float = 0.0


@dataclass(frozen=True)
class Trial:
    """What differs from the plain task. ``pushes`` has a row of torques for each step."""

    body: Body = field(default_factory=Body)
    velocity_noise: float = 0.0
    torque_noise: float = 0.0
    responsiveness: float = 1.0
    delay: float = 0.0
    pushes: Array | None = None


def urdf() -> str:
    """Describe the plain robot."""
    b, text = Body(), '<robot name="double_pendulum"><link name="world"/>'
    for name, parent, drop, mass, radius, inertia in (
        ("shoulder", "world", 0.0, b.m1, b.r1, b.i1),
        ("elbow", "shoulder_link", LENGTHS[0], b.m2, b.r2, b.i2),
    ):
        own = inertia - mass * radius**2
        text += (
            f'<link name="{name}_link"><inertial><origin xyz="0 0 {-radius}"/>'
            f'<mass value="{mass}"/><inertia ixx="{own}" iyy="{own}" izz="{own}" '
            'ixy="0" ixz="0" iyz="0"/></inertial></link>'
            f'<joint name="{name}" type="continuous"><parent link="{parent}"/>'
            f'<child link="{name}_link"/><origin xyz="0 0 {-drop}"/><axis xyz="0 1 0"/></joint>'
        )
    return text + "</robot>"


def weight(b: Body, q1: Any, q2: Any) -> Any:
    """Return the torques that hold a pose."""
    outer = _GRAVITY * b.m2 * b.r2 * ca.sin(q1 + q2)
    return ca.vertcat(_GRAVITY * (b.m1 * b.r1 + b.m2 * LENGTHS[0]) * ca.sin(q1) + outer, outer)


@cache
def advance() -> evaluation.Evaluator:
    """Return the function (state, torques), body → the state after one RK4 step."""
    given, numbers = ca.SX.sym("given", 6), ca.SX.sym("body", len(asdict(Body())))
    b, length = Body(*ca.vertsplit(numbers)), LENGTHS[0]

    def slope(x: ca.SX) -> ca.SX:
        (q1, q2, v1, v2), coupling = ca.vertsplit(x), b.m2 * length * b.r2
        across = b.i2 + coupling * ca.cos(q2) - _GEAR * b.rotor
        first = (
            b.i1 + b.i2 + b.m2 * length**2 + 2 * coupling * ca.cos(q2) + (_GEAR**2 + 1) * b.rotor
        )
        mass = ca.blockcat(first, across, across, b.i2 + _GEAR**2 * b.rotor)
        whirl = coupling * ca.sin(q2) * ca.vertcat(-(2 * v1 + v2) * v2, v1**2)
        friction = ca.vertcat(b.viscous1, b.viscous2) * x[2:]
        friction += ca.vertcat(b.dry1, b.dry2) * ca.atan(100 * x[2:])
        return ca.vertcat(x[2:], ca.solve(mass, given[4:] - weight(b, q1, q2) - whirl - friction))

    x = given[:4]
    k1 = slope(x)
    k2 = slope(x + PERIOD / 2 * k1)
    k3 = slope(x + PERIOD / 2 * k2)
    end = x + PERIOD / 6 * (k1 + 2 * (k2 + k3) + slope(x + PERIOD * k3))
    return evaluation.buffered(ca.Function("step", [given, numbers], [end]))


def simulate(
    controller: Controller, trial: Trial, random: np.random.Generator
) -> tuple[Array, Array]:
    """Return the states and the commands of ten seconds from hanging.

    As in the task's simulator, the drive's lag acts on the last torque with its push included,
    and a push on the joint with no motor does nothing.
    """
    runner, move = controller.start({"swing_up": True}), advance()
    motor, body = (
        controller.joints.index(controller.inputs[0]),
        np.array([*asdict(trial.body).values()]),
    )
    rows, commands = np.zeros((STEPS + 1, 6)), np.zeros(STEPS)
    jitter, noise = (
        random.normal(0, trial.velocity_noise, (STEPS, 2)),
        random.normal(0, trial.torque_noise, STEPS),
    )
    pushes = (np.zeros(STEPS) if trial.pushes is None else trial.pushes[:, motor]).tolist()
    late, torque = int(trial.delay / PERIOD), 0.0
    for step in range(STEPS):
        seen = rows[max(step - late, 0)]
        commands[step] = command = runner.step(seen[:2], seen[2:4] + jitter[step], PERIOD)[0]
        torque += trial.responsiveness * (command - torque) + noise[step]
        rows[step, 4 + motor] = torque = min(max(torque, -LIMIT), LIMIT) + pushes[step]
        rows[step + 1, :4] = move(rows[step], body)
    return rows[:, :4], commands
