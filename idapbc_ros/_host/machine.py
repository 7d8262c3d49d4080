"""One running copy of the step: its memory, and Python's way in and out of it."""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from numpy.typing import ArrayLike

from idapbc_ros._arrays import Array
from idapbc_ros._errors import InputError
from idapbc_ros._graphs.execution import Executable
from idapbc_ros._graphs.tape import Tape
from idapbc_ros._host import reporting
from idapbc_ros._host.bringup import Check, SignCheck
from idapbc_ros._host.held_check import HeldCheck
from idapbc_ros._host.orders import Orders
from idapbc_ros._host.recording import Recording
from idapbc_ros._host.snapshot import Snapshot, layout_of, packed, unpacked
from idapbc_ros._host.tour import Tour
from idapbc_ros._plant.imu_chain import ImuChain
from idapbc_ros._step import settings, status
from idapbc_ros._step.assembly import whole_step
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.causes import REASONS, Reason, describe
from idapbc_ros._step.sensing.observer_design import observer_for
from idapbc_ros._step.transitions import Mode

_BUILT: WeakKeyDictionary[Blueprint, Executable] = WeakKeyDictionary()
_MODES = list(Mode)
_MISREAD = (Reason.LEAP, Reason.GLITCHES, Reason.RUNAWAY)
# What a machine remembers outside its memory, unless it records.
_REMEMBERED = ("check", "refusals", "last_refusal", "unlogged", "_notes")
_LOG = logging.getLogger("idapbc_ros")


def _executable(blueprint: Blueprint) -> Executable:
    if blueprint not in _BUILT:
        step = whole_step(blueprint)
        dialect = blueprint.processor.dialect
        _BUILT[blueprint] = Executable(step.program, step.record_entries(), dialect)
    return _BUILT[blueprint]


def _read_only(view: Array) -> Array:
    view.flags.writeable = False
    return view


class Machine:
    """It starts out waiting.

    Attributes:
        values: A live, read-only view of each field in ``status``.
        orders: The way to tell it where to go.
        refusals: How many refusals have been noted, of which ``last_refusal`` is the last.
        unlogged: The causes of the last few, for the log to take away.
        check: The bring-up check or the recording, if one is asked for.
        no_paths: Why this step cannot be given a path, if it cannot.
    """

    no_paths = ""

    def __init__(self, blueprint: Blueprint, given: Mapping[str, Any]) -> None:
        self.blueprint = blueprint
        self.plant = blueprint.design.plant
        self.settings = settings.resolve_all(self.plant, given)
        if self.settings["engage"] == "safe_region" and blueprint.findings.safe_level is None:
            raise InputError("engage is safe_region, but this controller file has no safe region")
        if self.settings["swing_up"]:
            self._require_plan("swing_up is on")
        executable = _executable(blueprint)
        self.program = executable.program
        self._memory = memory = executable.new_memory()
        self._run = executable.bind(memory)
        self._inputs = {name: memory[place] for name, place in executable.program.inputs.items()}
        outputs = status.outputs(executable.program)
        self.values = {name: _read_only(memory[place]) for name, place in outputs.items()}
        # These are used at every step, so they are looked up once.
        self._step = self._run["step"]
        self._reading, self._speed = self._inputs["reading"], self._inputs["speed"]
        self._dt, self._waited = self._inputs["dt"], self._inputs["waited"]
        self.command = self.values["command"]
        self._mode = self.values["mode"]
        self._notes: dict[float, str] = {}
        self.check: Check | Recording | Tour | None = None
        self._tour: Tour | None = None
        self._last_tour = ""
        self.refusals, self.last_refusal = 0, ""
        self.unlogged: deque[str] = deque(maxlen=reporting.MOST_REFUSALS)
        values = settings.step_values(self.plant, self.settings)
        for name in values.keys() - settings.ORDERS:
            self._inputs[name][:] = values[name]
        self.orders = Orders(blueprint.design, executable, memory)
        self.start()
        self._take_first_orders()

    def _take_first_orders(self) -> None:
        """A target that is left at its default follows the pose, and the other targets."""
        self.orders.go(self.settings["pose"], brisk=False)
        homes = zip(self.plant.joints, self.plant.equilibrium.tolist(), strict=True)
        targets = {name: (self.settings[f"joints.{name}.target"], home) for name, home in homes}
        if given := {name: target for name, (target, home) in targets.items() if target != home}:
            self.orders.aim(given)

    def snapshot(self) -> Snapshot:
        """Return all that is needed to go on from this point."""
        if self.settings["record"]:
            raise InputError("a runner with 'record' cannot be copied: both would write one log")
        attributes = packed({name: getattr(self, name) for name in _REMEMBERED}, self._shared())
        layout = layout_of(self.program)
        return Snapshot(dict(self.settings), layout, self._memory.copy(), attributes)

    @staticmethod
    def restored(blueprint: Blueprint, snapshot: Snapshot) -> Machine:
        """Return a new machine that goes on from a snapshot."""
        machine = Machine(blueprint, snapshot.settings)
        if snapshot.layout != layout_of(machine.program):
            raise InputError("this runner was pickled by another release, whose step differs")
        machine._memory[:] = snapshot.memory
        vars(machine).update(unpacked(snapshot.attributes, machine._shared()))
        return machine

    def _shared(self) -> dict[str, Any]:
        """Name what a check may hold that is not its own: the design, and views of the memory."""
        views = {f"input {name}": view for name, view in self._inputs.items()}
        return views | {"design": self.blueprint.design, "plant": self.plant}

    def tape(self, places: Sequence[int], capacity: int) -> Tape:
        """From now on, keep these places of the memory after each state."""
        self._tape = Tape(self._memory, places, capacity)
        for entry in self._run.keys() & {"step", "step_imu"}:
            self._run[entry] = self._tape.around(self._run[entry])
        self._step = self._run["step"]
        return self._tape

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
        return "recording" if recording or self._touring else self.mode.name.lower()

    @property
    def _touring(self) -> bool:
        return self._tour is not None and self.mode is Mode.ENGAGED

    @property
    def reason(self) -> str:
        """Why the step is in its mode."""
        return self._words("reason")

    @property
    def last_trip(self) -> str:
        """The reason for the last trip, if there was one."""
        return self._words("last_trip") if self.count("trips") else ""

    @property
    def trim(self) -> dict[str, float]:
        """What the observer has found, by the names ``offset:JOINT`` and ``load:INPUT``."""
        names = observer_for(self.blueprint.design).names
        return dict(zip(names, self.values["trim"].tolist(), strict=True))

    def count(self, name: str) -> int:
        """Return a field that is a count or a flag."""
        return int(self.values[name][0])

    def _words(self, name: str) -> str:
        record = self.values[name].tolist()
        reason = REASONS[int(record[0])]
        task = "recording" if self.settings["record"] else "bring-up check"
        if reason is Reason.CHECKING:
            return f"{task} running{self.check.request if isinstance(self.check, Check) else ''}"
        if reason is Reason.ENGAGED and (self._tour or self._last_tour):
            return self._last_tour or f"{task} running"
        text = describe(record, self.plant.joints, self._notes.get(record[2], ""))
        if isinstance(self.check, Check) and reason in _MISREAD:
            text += self.check.suspicion()
        return f"{task} stopped: {text}" if self.check and reason is Reason.NEAR_LIMIT else text

    def _call_with(self, entry: str, text: str, reason: Reason = Reason.NOTE) -> None:
        """Call an entry with a cause in our own words. The memory holds only their number."""
        in_use = {self.values[each][2] for each in ("reason", "last_trip", "problem")}
        number = max(self._notes, default=0.0) + 1
        self._notes = {key: old for key, old in self._notes.items() if key in in_use}
        self._notes[number] = text
        self._inputs["cause"][:] = REASONS.index(reason), 0, number, 0
        self._run[entry]()
        self._close_log()

    def step(self, reading: Any, speed: Any, dt: float, waited: float) -> None:
        """Take in a state, ``dt`` after the last by its clock and ``waited`` by a steady one."""
        self._reading[:] = reading
        self._speed[:] = speed
        self._dt[0] = dt
        self._waited[0] = waited
        self._step()
        if self.check:
            self._go_on_shaking(self.check, dt)

    def sense(self, position: Any, speed: Any, dt: float, waited: float) -> None:
        """Like ``step``, for the readings of the plant's ``encoders``."""
        if not self.plant.hardware.imu:
            self.step(position, speed, dt, waited)
            return
        self._inputs["encoder"][:] = position
        self._inputs["encoder_speed"][:] = speed
        self._dt[0] = dt
        self._waited[0] = waited
        self._run["step_imu"]()
        if self.check:
            self._go_on_shaking(self.check, dt)

    def take_imu(self, reading: Any) -> None:
        """Keep a quaternion (x, y, z, w), a gyro and an accelerometer for the next ``sense``."""
        self._inputs["imu"][:] = reading
        self._inputs["imu_fresh"][0] = True

    def mount(self, frame: str) -> None:
        """Take the IMU to be on this link, if it is part of the right body, or else the spec's."""
        turn, lever = ImuChain(self.plant).mounting_of(frame)
        self._inputs["mounting"][:] = turn.T.ravel()
        self._inputs["imu_turn"][:] = (turn @ settings.imu_turn(self.settings)).T.ravel()
        self._inputs["lever"][:] = lever

    def steer(self, speed: float, turn: float) -> None:
        """Ask a robot on wheels for a speed and a turn rate, until the command is old.

        A recording steers by itself, and until it ends this does nothing.
        """
        if refusal := self.plant.base.refusal("steer"):
            raise InputError(refusal)
        if not self._tour:
            self._steer(speed, turn)

    def _steer(self, speed: float, turn: float) -> None:
        self._inputs["cmd_vel"][:] = speed, turn
        self._inputs["cmd_vel_age"][0] = 0

    def _go_on_shaking(self, check: Check | Recording | Tour, dt: float) -> None:
        if self._tour and self._touring and self.count("usable"):
            self._drive_on(self._tour, dt)
        elif self.mode is Mode.CHECKING and self.count("usable"):
            effort = self._next_shake(check, dt)
            self._inputs["shaking_effort"][:] = 0 if effort is None else effort
            if effort is None:
                self._inputs["shaking_failed"][0] = not check.passed
                self._call_with("finish_shaking", check.result)
        self._close_log()

    def _drive_on(self, tour: Tour, dt: float) -> None:
        dither = self._next_shake(tour, dt)
        if dither is None:
            self._end_tour(tour)
        else:
            self._inputs["dither"][:] = dither
            self._steer(*tour.twist)

    def _end_tour(self, tour: Tour) -> None:
        """A robot that still stands goes on balancing, since it would fall if the step latched."""
        self._tour = None
        self._inputs["dither"][:] = 0
        self._steer(0, 0)
        if self.mode is Mode.ENGAGED:
            self._last_tour = tour.result
        else:
            _LOG.warning("%s", tour.result)

    def _next_shake(self, check: Check | Recording | Tour, dt: float) -> ArrayLike | None:
        position = self.values["measured"]
        if isinstance(check, Check):
            return check.step(position.tolist(), dt)
        commands = self.command / (self._inputs["motor_sign"] * self._inputs["motor_scale"])
        velocity, effort = self.values["measured_velocity"], self.values["effort"]
        return check.step(position, velocity, effort, commands, dt)

    def _close_log(self) -> None:
        if isinstance(self.check, Recording) and self.mode is not Mode.CHECKING:
            self.check.close()
        if self.mode is not Mode.ENGAGED:
            self._last_tour = ""
            if self._tour and self._tour.begun:
                self._tour.end(self.reason)
                self._end_tour(self._tour)

    def wait(self, waited: float) -> None:
        """Let time pass with no state."""
        self._waited[0] = waited
        self._run["wait"]()
        self._close_log()

    def hear(self) -> None:
        """Note that a state has come, though the step is not given it."""
        self._run["hear"]()

    def explain(self, text: str) -> None:
        """Give another reason for the present mode."""
        self._call_with("explain", text)

    def complain(self, text: str) -> None:
        """Say why a message could not be used, in case that lasts until the timeout."""
        self._call_with("complain", text, Reason.BAD_MESSAGE)

    def fault(self, text: str) -> None:
        """Let go, with no braking."""
        self._call_with("fault", text)

    def stop(self, text: str) -> None:
        """Become inactive until ``start``."""
        self._call_with("stop", text)

    def start(self) -> None:
        """Wait for a state to engage on, or to start shaking from, whatever came before."""
        self._run["start"]()
        self._close_log()
        design, values = self.blueprint.design, self.settings
        if values["bringup_check"]:
            share, held = values["check_effort"], self.plant.base.mobile
            self.check = (
                HeldCheck(design, share, self._inputs) if held else SignCheck(design, share)
            )
        if values["record"]:
            kind = Tour if self.plant.base.mobile else Recording
            file = Path(values["record"])
            self.check = kind(design, file, values["record_time"], values["record_effort"])
        self._tour = self.check if isinstance(self.check, Tour) else None
        self._inputs["shaking_wanted"][0] = self.check is not None and not self._tour
        self._inputs["shaking_effort"][:] = 0

    def reset(self) -> None:
        """Start again, if the step is latched or waits after a fault."""
        if self.mode is Mode.LATCHED:
            self.start()
        else:
            self._run["reset"]()

    def rest(self) -> None:
        """Stop any shaking, or else bring the robot down gently. Then latch.

        On wheels it ends a recording, and the robot stands.
        """
        if self._tour:
            self._tour.end("the robot was asked to rest")
            self._end_tour(self._tour)
            return
        if not self.check or isinstance(self.check, Tour):
            self._require_plan("the robot was asked to rest")
        self._run["rest"]()
        self._close_log()

    def inspect(self) -> tuple[float, bool]:
        """Return Ĥ at the last state, and whether that state is in the domain."""
        self._run["inspect"]()
        return float(self.values["energy"][0]), bool(self.count("in_domain"))

    def note_refusal(self, cause: str) -> None:
        """Keep the cause of a refusal that no caller is waiting to hear."""
        self.last_refusal = cause
        self.refusals += 1
        self.unlogged.append(cause)

    def aim(self, joint: str, position: float) -> None:
        """Set where one joint should glide to."""
        self.orders.aim({joint: position})
