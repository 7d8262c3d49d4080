"""A compiled MuJoCo model's actuators: what each takes, and the effort that it can give at rest."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from idapbc_ros._arrays import Array

# Values of MuJoCo's enumerations: of transmissions, gains, biases, dynamics and kinds of control.
_ON_A_JOINT = (0, 1)
_FIXED_GAIN, _AFFINE_GAIN, _DC_MOTOR, _PID = 0, 1, 3, 5
_AFFINE_BIAS = 1
_NO_DYNAMICS, _FILTERS = 0, (2, 3)
_POSITION, _VELOCITY, _FEEDFORWARD, _VOLTAGE = 1, 2, 4, 8
_CONTROLS = (_POSITION, _VELOCITY, _FEEDFORWARD, _VOLTAGE)
# Only these groups can be disabled.
_GROUPS = range(31)
_ANY = np.array([-np.inf, np.inf])


def actuators(model: Any, clamped: bool) -> list[Actuator]:
    """Return them all. ``clamped`` says whether controls are kept within their ranges."""
    # Where an actuator may have several controls, ``nu`` counts those.
    count = getattr(model, "nactuator", model.nu)
    return [Actuator(model, index, clamped) for index in range(count)]


@dataclass(frozen=True)
class Actuator:
    """One actuator. Its joint's effort is ``gear`` times its force."""

    model: Any
    index: int
    clamped: bool

    def _own(self, field: str, default: Any = 0) -> Any:
        """Return an entry of ``actuator_<field>``, or ``default`` if this MuJoCo has no such."""
        values = getattr(self.model, f"actuator_{field}", None)
        return default if values is None else values[self.index]

    @property
    def name(self) -> str:
        """Its name, or else its number."""
        from mujoco import mj_id2name, mjtObj

        return str(mj_id2name(self.model, mjtObj.mjOBJ_ACTUATOR, self.index) or self.index)

    @property
    def joint(self) -> int | None:
        """The number of the joint that it drives, if it drives one."""
        return int(self._own("trnid")[0]) if self._own("trntype") in _ON_A_JOINT else None

    @property
    def gear(self) -> float:
        """The effort for a unit of force."""
        return float(self.model.actuator_gear[self._own("outadr", self.index), 0])

    @property
    def damping(self) -> float:
        """The viscous friction that it adds to its joint."""
        return float(self._own("damping")) * self.gear**2

    @property
    def armature(self) -> float:
        """The inertia that it adds to its joint."""
        return float(self._own("armature")) * self.gear**2

    @property
    def delay(self) -> float:
        """The seconds from a control to its force."""
        return float(self._own("delay"))

    def why_no_input(self) -> str | None:
        """Say why it is no input of the robot, if it is none."""
        group = int(self._own("group"))
        if group in _GROUPS and self.model.opt.disableactuator & (1 << group):
            return f"is in the disabled group {group}, and is left out"
        if self.joint is None:
            return "acts on no joint, and is left out; see 'thrusters'"
        damper = self._own("gaintype") == _AFFINE_GAIN and not self._own("gainprm")[:2].any()
        if damper or self._own("ctrlnum", 1) == 0:
            return "can only brake, and is left out; the spec has 'friction'"
        return None

    def _controls(self) -> dict[int, Array]:
        """Return the range of each kind of control that a DC motor or a PID takes."""
        kinds = [kind for kind in _CONTROLS if self._own("ctrlspec") & kind]
        return {kind: self._control_range(place) for place, kind in enumerate(kinds)}

    def _control_range(self, place: int) -> Array:
        address = self._own("ctrladr", self.index) + place
        limited = self.clamped and self.model.actuator_ctrllimited[address]
        return self.model.actuator_ctrlrange[address] if limited else _ANY

    @property
    def command(self) -> str:
        """``position`` or ``velocity`` for a servo, and otherwise ``effort``."""
        if self._own("gaintype") == _DC_MOTOR:
            on_position, integral, on_velocity = self._own("gainprm")[4:7]
            on_position = on_position or integral
        elif self._own("biastype") == _AFFINE_BIAS:
            on_position, on_velocity = self._own("biasprm")[1:3]
        else:
            return "effort"
        if on_position:
            return "position"
        return "velocity" if on_velocity else "effort"

    def effort_range(self) -> Array:
        """Return the least and the most effort at rest. What is not known is infinite."""
        force = self._force_range()
        if self._own("forcelimited"):
            force = np.clip(force, *self._own("forcerange"))
        return _scaled(force, self.gear or 1)

    def _force_range(self) -> Array:
        kind = self._own("gaintype")
        if kind == _DC_MOTOR:
            return self._stall_range()
        if self.command != "effort":
            return _ANY
        if kind == _PID:
            return self._controls().get(_FEEDFORWARD, _ANY)
        if kind not in (_FIXED_GAIN, _AFFINE_GAIN):
            return _ANY
        # The force is gain × activation + bias, and a filter's activation follows its control.
        follows = self._own("dyntype") in (_NO_DYNAMICS, *_FILTERS)
        activation = self._control_range(0) if follows else _ANY
        if self._own("actlimited"):
            activation = np.clip(activation, *self._own("actrange"))
        bias = self._own("biasprm")[0] if self._own("biastype") == _AFFINE_BIAS else 0.0
        return np.asarray(_scaled(activation, self._own("gainprm")[0]) + bias)

    def _stall_range(self) -> Array:
        """Return a DC motor's force at rest, K V / R.

        V is the voltage of its own controller, within that one's supply, plus any that it is given.
        """
        parameters, controls = self._own("gainprm"), self._controls()
        force_per_volt = parameters[1] / parameters[0]
        own = controls.get(_FEEDFORWARD, np.zeros(2)) if self.command == "effort" else _ANY
        if supply := parameters[7]:
            own = np.clip(own, -supply * force_per_volt, supply * force_per_volt)
        return np.asarray(own + force_per_volt * controls.get(_VOLTAGE, np.zeros(2)))

    def voltage_drive(self) -> dict[str, float] | None:
        """Return the spec's keys for a DC motor that takes volts alone. The supply may be infinite.

        With a gear n, its effort is u = n K / R × (V − n K q̇).
        """
        if self._own("gaintype") != _DC_MOTOR or self._own("ctrlspec") != _VOLTAGE:
            return None
        resistance, constant = self._own("gainprm")[:2].tolist()
        return {
            "effort_per_volt": abs(self.gear) * constant / resistance,
            "back_emf": abs(self.gear) * constant,
            "supply": float(np.abs(self._control_range(0)).max()),
        }

    def has_unread_dynamics(self) -> bool:
        """Say whether its force depends on more than is read here."""
        kind = self._own("gaintype")
        if kind == _DC_MOTOR:
            cogging_or_friction = self._own("biasprm").any()
            return bool(self._own("actnum") or cogging_or_friction or not self.voltage_drive())
        return bool(self._own("dyntype") != _NO_DYNAMICS or kind not in (_FIXED_GAIN, _PID))


def _scaled(bounds: Array, factor: float) -> Array:
    return np.sort(factor * bounds) if factor else np.zeros(2)
