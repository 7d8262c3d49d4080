"""Seeded random two-wheelers, and a floor on which to try one with a hand.

Sizes are drawn evenly on a logarithmic scale, from a desk toy to a robot as tall as a person.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from idapbc_ros import Controller
from idapbc_ros._arrays import Array
from idapbc_ros._description import rotations
from idapbc_ros._plant.rolling import PITCH
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rig import Rig
from idapbc_ros._simulation.rolling_physics import RollingPhysics
from idapbc_ros._step.settings import ON_HARDWARE

DRIVES = ("torque", "voltage", "stepper")
# The rig of every trial has 2° of play, and an IMU with six axes and this noise in rad/s and m/s².
ROUGH = Flaws(play=np.radians(2), gyro_bias=0.02)
_IMU_NOISE = np.repeat([0, 0.01, 0.2], [4, 3, 3])
_GRAVITY = 9.81


def _words(values: Any) -> str:
    return " ".join(f"{value:.5g}" for value in values)


def _link(name: str, mass: float, centre: Any, moments: Any) -> str:
    xx, yy, zz = (f"{moment:.5g}" for moment in moments)
    return (
        f'<link name="{name}"><inertial><origin xyz="{_words(centre)}"/><mass value="{mass:.5g}"/>'
        f'<inertia ixx="{xx}" iyy="{yy}" izz="{zz}" ixy="0" ixz="0" iyz="0"/></inertial></link>'
    )


def _joint(name: str, kind: str, child: str, inside: str) -> str:
    ends = f'<parent link="body"/><child link="{child}"/>'
    return f'<joint name="{name}" type="{kind}">{ends}{inside}</joint>'


def random_two_wheeler(seed: int, folder: Path) -> dict[str, Any]:
    """Write a robot's URDF, and return its spec. The seeds take the ``DRIVES`` in turn."""
    random = np.random.default_rng(seed)

    def draw(least: float, most: float) -> float:
        return float(f"{np.exp(random.uniform(np.log(least), np.log(most))):.4g}")

    height = draw(0.06, 0.6)
    mass, radius = 150 * height**2.1 * draw(0.7, 2), round(height * draw(0.25, 0.6), 4)
    half_track, tyre = height * draw(0.6, 1.2), mass * draw(0.03, 0.12)
    limit = round(mass * _GRAVITY * radius * draw(0.3, 1), 4)
    top = round(np.sqrt(_GRAVITY * height) * draw(1.8, 3.5) / radius, 1)
    kind = DRIVES[seed % len(DRIVES)]
    geared = kind == "voltage"
    drag, dry = limit / top * draw(0.02, 0.2) * geared, limit * draw(0.005, 0.03) * geared
    centre = height * np.array([*random.uniform(-0.1, 0.1, 2), 1])
    mount = _words(height * random.uniform((-0.3, -0.3, 0), (0.3, 0.3, 1.5)))
    turn = _words(np.pi / 2 * random.integers(0, 4, 3))
    parts = [
        _link("body", mass, centre, mass * height**2 * random.uniform(0.2, 0.35, 3)),
        '<link name="imu_link"/>',
        _joint("mount", "fixed", "imu_link", f'<origin xyz="{mount}" rpy="{turn}"/>'),
    ]
    for name, side in (("left", 1), ("right", -1)):
        hub = (
            f'<origin xyz="0 {side * half_track:.4g} 0"/><axis xyz="0 {random.choice([-1, 1])} 0"/>'
            f'<limit effort="{limit}" velocity="{top}"/>'
            f'<dynamics damping="{drag:.4g}" friction="{dry:.4g}"/>'
        )
        moments = tyre * radius**2 * np.array([0.3, 0.6, 0.3])
        parts.append(_link(f"{name}_tyre", tyre, (0, 0, 0), moments))
        parts.append(_joint(name, "continuous", f"{name}_tyre", hub))
    path = folder / f"two_wheeler{seed}.urdf"
    path.write_text(f'<robot name="two_wheeler">{"".join(parts)}</robot>')
    drive = {
        "torque": {"command": "effort"},
        "voltage": {"command": "voltage", "effort_per_volt": limit / 12, "back_emf": 12 / top},
        "stepper": {"command": "velocity"},
    }[kind] | ({"supply": 12} if geared else {})
    on_each = {
        "drives": drive,
        "rotor_inertia": mass * radius**2 * (draw(0.03, 0.2) if geared else draw(0.005, 0.03)),
        "resolution": 2 * np.pi / random.choice([1024, 2048, 4096, 16384]),
    } | ({} if geared else {"velocity_limits": top})
    return {
        "robot": str(path),
        "wheels": {"left": "left", "right": "right", "radius": radius},
        "imu": {"link": "imu_link"},
        "delay": 0.002 * int(random.integers(1, 4)),
        "trim": True,
    } | {key: {"left": value, "right": value} for key, value in on_each.items()}


class Floor:
    """A robot on MuJoCo's contacts, with the hardware settings. It starts upright and at rest.

    Attributes:
        states: The true (q, q̇) at each step. The pitch is from the floor's normal.
        wheel_speeds: Those of the motors, in rad/s.
    """

    def __init__(
        self, controller: Controller, parameters: Mapping[str, Any] | None = None, **flaws: Any
    ) -> None:
        self.design = controller._blueprint.design
        self.runner = controller.start(ON_HARDWARE | dict(parameters or {}))
        start = np.zeros(6)
        start[PITCH] = -flaws.get("base_tilt", 0.0)
        self.rig = Rig(self.design, start, replace(ROUGH, **flaws))
        self.physics = cast(RollingPhysics, self.rig.physics)
        self._rows: list[Array] = []
        self.modes: list[str] = []
        self._hand: Callable[[], None] | None = None

    def run(self, seconds: float, command: Any = None) -> Floor:
        """Run on. ``command`` is a speed and a turn rate, or gives them for the seconds so far."""
        period = 1 / self.design.rate
        for step in range(round(seconds / period)):
            if command is not None:
                self.runner.drive(*(command(step * period) if callable(command) else command))
            position, speed, imu = self.rig.read()
            imu = (_IMU_NOISE > 0) * imu + _IMU_NOISE * self.rig.random.standard_normal(10)
            sent = self.runner.step_imu(position, speed, imu, period)
            if self._hand:
                self._hand()
            effort = self.rig.advance(sent)
            self._rows.append(np.concatenate([self.physics.state, speed, effort]))
            self.modes.append(self.runner.mode)
        return self

    @property
    def states(self) -> Array:
        """See the class."""
        return np.array(self._rows)[:, :6]

    @property
    def wheel_speeds(self) -> Array:
        """See the class."""
        return np.array(self._rows)[:, 6:8]

    @property
    def efforts(self) -> Array:
        """What the motors gave at each step."""
        return np.array(self._rows)[:, 8:]

    @property
    def limits(self) -> Array:
        """Those that the step states: of speed and acceleration, then its stop and its lag."""
        machine = self.runner._machine
        machine.inspect()
        return machine._memory[machine.program.slots["glide.limits"]].copy()

    @property
    def trouble(self) -> str:
        """Why the robot is not balancing, or has tripped. Empty if all is well."""
        return self.runner.last_trip or (
            "" if self.runner.mode == "engaged" else self.runner.reason
        )

    def carry(self, seconds: float, rising: float = 0.0, tipping: float = 0.0) -> Floor:
        """Move the body by m/s and rad/s, in a hand that nothing moves, and then let go."""
        model, data, rolling = self.physics.model, self.physics.data, self.physics.rolling
        model.dof_armature[:6] = 1e6 * rolling.rigid[0]
        data.qvel[:6] = 0, 0, rising, *(tipping * rolling.axle.turn[:, 1])
        self.run(seconds)
        model.dof_armature[:6] = data.qvel[:6] = 0
        return self

    def touch(self, force: Callable[[Array, Array], Array] | None) -> Floor:
        """Apply a force, in weights, at 1.5 times the height of the centre of mass, or end it.

        It is given how far that point has moved, in those heights, and its velocity, in √(g l).
        """
        rolling, data = self.physics.rolling, self.physics.data
        body = self.physics.model.jnt_bodyid[0]
        mass, moment, _ = rolling.rigid
        grip = rolling.axle.origin + rolling.axle.turn @ (1.5 * moment / mass)

        def arm() -> Array:
            return rotations.from_quaternion(data.qpos[3:7]) @ grip

        first = data.qpos[:3] + arm()

        def press() -> None:
            spin = rotations.from_quaternion(data.qpos[3:7]) @ data.qvel[3:6]
            place, velocity = data.qpos[:3] + arm(), data.qvel[:3] + np.cross(spin, arm())
            speed = np.sqrt(_GRAVITY * rolling.height)
            push = mass * _GRAVITY * force((place - first) / rolling.height, velocity / speed)
            data.xfrc_applied[body] = *push, *np.cross(place - data.xipos[body], push)

        data.xfrc_applied[body] = 0
        self._hand = press if force else None
        return self


def steadying(moved: Array, velocity: Array) -> Array:
    """A hand that keeps the top where it is, and bears none of the weight."""
    return -(3 * moved + 1.5 * velocity) * (1, 1, 0)


def wall(moved: Array, velocity: Array) -> Array:
    """A wall just ahead of the top."""
    return np.array([min(-5 * moved[0] - 2 * velocity[0], 0) * (moved[0] > 0), 0, 0])
