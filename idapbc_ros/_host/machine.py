"""One running copy of the step: its memory, and Python's way in and out of it."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from idapbc_ros._errors import InputError
from idapbc_ros._graphs.execution import Executable
from idapbc_ros._host.bringup import SignCheck
from idapbc_ros._host.recording import Recording
from idapbc_ros._plant.imu_chain import ImuChain
from idapbc_ros._step import settings
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.causes import REASONS, Mode, Reason, describe
from idapbc_ros._step.sensing.observer_design import observer_for
from idapbc_ros._step.step import Step

_BUILT: WeakKeyDictionary[Blueprint, Executable] = WeakKeyDictionary()
_MODES = list(Mode)


class Machine:
    """It starts out waiting. ``values`` holds a view of each of the step's variables."""

    def __init__(self, blueprint: Blueprint, given: Mapping[str, Any]) -> None:
        self.blueprint, self.plant = blueprint, blueprint.design.plant
        self.settings = settings.resolve_all(self.plant, given)
        if self.settings["engage"] == "safe_region" and blueprint.findings.safe_level is None:
            raise InputError("engage is safe_region, but this controller file has no safe region")
        if self.settings["swing_up"]:
            self._require_plan("swing_up is on")
        if blueprint not in _BUILT:
            step = Step(blueprint.law, blueprint)
            _BUILT[blueprint] = Executable(step.program, step.entries)
        program = _BUILT[blueprint].program
        memory = np.array(program.initial)
        self.values = values = {name: memory[place] for name, place in program.slots.items()}
        for name, value in settings.step_values(self.plant, self.settings).items():
            values[name][:] = value
        # To the step, a recording is a bring-up check with other efforts.
        values["bringup_check"][0] += bool(self.settings["record"])
        self._run = _BUILT[blueprint].bind(memory)
        self._step, self.command, self._mode = self._run["step"], values["command"], values["mode"]
        self._reading, self._speed = values["reading"], values["speed"]
        self._dt, self._waited = values["dt"], values["waited"]
        self._notes: dict[float, str] = {}
        self.check: SignCheck | Recording | None = None
        self._run["reach"]()
        for name in self.plant.joints:
            self.check_target(name, self.settings[f"joints.{name}.target"])
        self.reset()

    def _require_plan(self, request: str) -> None:
        if self.blueprint.plan is None:
            raise InputError(
                f"{request}, but this controller file has no swing-up; "
                "synthesise it from a spec with 'swing_up: true'"
            )

    @property
    def mode(self) -> Mode:
        """What the step is doing."""
        return _MODES[int(self._mode[0])]

    @property
    def mode_name(self) -> str:
        """The mode as users see it."""
        recording = self.mode is Mode.CHECKING and self.settings["record"]
        return "recording" if recording else self.mode.name.lower()

    @property
    def reason(self) -> str:
        """Why."""
        return self._words("reason")

    @property
    def last_trip(self) -> str:
        """The reason for the last trip, if there was one."""
        return self._words("last_trip") if self.count("trips") else ""

    def count(self, name: str) -> int:
        """Return a variable that is a count or a flag."""
        return int(self.values[name][0])

    def _words(self, name: str) -> str:
        record = self.values[name].tolist()
        text = describe(record, self.plant.joints, self._notes.get(record[2], ""))
        reason, task = (
            REASONS[int(record[0])],
            "recording" if self.settings["record"] else "bring-up check",
        )
        if reason is Reason.CHECKING:
            return f"{task} running"
        return f"{task} stopped: {text}" if self.check and reason is Reason.NEAR_LIMIT else text

    def note(self, name: str, text: str, reason: Reason = Reason.NOTE) -> None:
        """Put a reason in the caller's own words into a variable. The memory holds its number."""
        used = {self.values[each][2] for each in ("reason", "last_trip", "problem")}
        number = max(self._notes, default=0.0) + 1
        self._notes = {key: old for key, old in self._notes.items() if key in used} | {number: text}
        self.values[name][:] = REASONS.index(reason), 0, number, 0

    def step(self, reading: Any, speed: Any, dt: float, waited: float) -> None:
        """Take in a state, ``dt`` after the last by its clock and ``waited`` by a steady one."""
        self._reading[:], self._speed[:], self._dt[0], self._waited[0] = reading, speed, dt, waited
        self._step()
        self._go_on_checking(dt)

    def sense(self, position: Any, speed: Any, dt: float, waited: float) -> None:
        """Like ``step``, for the readings of the plant's ``encoders``."""
        if not self.plant.hardware.imu:
            self.step(position, speed, dt, waited)
            return
        self.values["encoder"][:], self.values["encoder_speed"][:] = position, speed
        self._dt[0], self._waited[0] = dt, waited
        self._run["step_imu"]()
        self._go_on_checking(dt)

    def take_imu(self, reading: Any) -> None:
        """Keep a quaternion (x, y, z, w), a gyro and an accelerometer for the next ``sense``."""
        self.values["imu"][:], self.values["imu_fresh"][0] = reading, 1

    def mount(self, frame: str) -> None:
        """Take the IMU to be on this link, if it is part of the right body, or else the spec's."""
        chain = ImuChain(self.plant)
        turn, lever = chain.mountings.get(frame.lstrip("/"), chain.mountings[chain.imu.link])
        self.values["mounting"][:], self.values["lever"][:] = turn.T.ravel(), lever

    def steer(self, speed: float, turn: float) -> None:
        """Ask a robot on wheels for a speed and a turn rate, until the command is old."""
        if not self.plant.rolling:
            raise InputError("only a robot on 'wheels' can be driven")
        self.values["wanted"][:], self.values["wanted_age"][0] = (speed, turn), 0

    def _go_on_checking(self, dt: float) -> None:
        if self.check:
            if self.mode is Mode.CHECKING and self.count("usable"):
                self._shake(self.check, dt)
            self._close_log()

    def _close_log(self) -> None:
        if isinstance(self.check, Recording) and self.mode is not Mode.CHECKING:
            self.check.close()

    def _shake(self, check: SignCheck | Recording, dt: float) -> None:
        values = self.values
        effort: ArrayLike | None
        if isinstance(check, Recording):
            effort = check.step(
                values["measured"], values["measured_velocity"], values["effort"], dt
            )
        else:
            effort = check.step(values["measured"].tolist(), dt)
        values["request"][:] = 0 if effort is None else effort
        if effort is None:
            self.stop(check.result)
            self._mode[0], self.values["faulty"][0] = Mode.LATCHED, not check.passed

    @property
    def trim(self) -> dict[str, float]:
        """What the observer has found, by the names ``offset:JOINT`` and ``load:INPUT``."""
        names = observer_for(self.blueprint.design).names
        return dict(zip(names, self.values["unknowns"].tolist(), strict=True))

    def wait(self, waited: float) -> None:
        """Let time pass with no state."""
        self._waited[0] = waited
        self._run["wait"]()
        self._close_log()

    def fault(self, text: str) -> None:
        """Let go, with no braking."""
        self.note("cause", text)
        self._run["fault"]()
        self._close_log()

    def stop(self, text: str) -> None:
        """Become inactive until ``reset``."""
        self.note("cause", text)
        self._run["stop"]()
        self._close_log()

    def reset(self) -> None:
        """Wait for a state to engage on."""
        self._run["reset"]()
        self.values["request"][:] = 0
        if self.settings["bringup_check"]:
            self.check = SignCheck(self.blueprint.design, self.settings["check_effort"])
        if file := self.settings["record"]:
            limits = self.settings["record_time"], self.settings["record_effort"]
            self.check = Recording(self.blueprint.design, Path(file), *limits)

    def clear(self) -> None:
        """Reset a step that is latched, or that waits after a fault."""
        if self.mode is Mode.LATCHED:
            self.reset()
        self._run["clear"]()

    def rest(self) -> None:
        """Bring the robot down gently, and then latch."""
        if not self.check:
            self._require_plan("the robot was asked to rest")
        self._run["rest"]()
        self._close_log()

    def inspect(self) -> tuple[float, bool]:
        """Return Ĥ at the last state, and whether that state is in the domain."""
        self._run["inspect"]()
        return float(self.values["energy"][0]), bool(self.count("inside"))

    def check_target(self, joint: str, position: float) -> None:
        """Refuse a target that is no equilibrium of the same law, or too near a limit."""
        plant, index = self.plant, self.plant.joints.index(joint)
        lower, upper = (self.values[f"{end}_target"][index] for end in ("lowest", "highest"))
        if lower <= position <= upper:
            return
        if plant.movable[index]:
            raise InputError(f"the target of '{joint}' must be from {lower:g} to {upper:g}")
        why = "the dynamics depend on it" if plant.held[index] else "the spec leaves it free"
        raise InputError(
            f"the target of '{joint}' cannot move, because {why}. "
            f"Those that can: {', '.join(np.array(plant.joints)[plant.movable]) or 'none'}"
        )

    def aim(self, joint: str, position: float) -> None:
        """Set where one joint should go."""
        self.check_target(joint, position)
        self.values["joint_target"][self.plant.joints.index(joint)] = position
