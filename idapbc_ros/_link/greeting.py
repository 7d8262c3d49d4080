"""Listening to a board before anything is sent, and refusing one that will not do."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field

from idapbc_ros._errors import InputError
from idapbc_ros._host.health import needed_rate
from idapbc_ros._link.frames import Frame, Reader
from idapbc_ros._link.layout import HELLO, OLDEST_RELAY, VERSION, Kind, Layout
from idapbc_ros._link.port import Port
from idapbc_ros._link.stamps import seconds_between

# Seconds to wait for a HELLO. Opening the port restarts an Uno, which then takes two.
PATIENCE = 8.0
# The rate is measured from this HELLO to this one, since the first may have waited in a buffer.
_FIRST, _LAST = 2, 5
_AGAIN = "export it again with --arduino, and upload the sketch"


def mismatch(hello: Frame, layout: Layout, step_on_board: bool) -> str:
    """Say why the firmware that sent a HELLO cannot serve this controller, if it cannot."""
    said = dict(zip(HELLO, hello.wholes, strict=False))
    versions = range(VERSION if step_on_board else OLDEST_RELAY, VERSION + 1)
    if said.get("version") not in versions or len(said) < len(HELLO):
        return f"the firmware speaks protocol {said.get('version')}, and not {VERSION}; {_AGAIN}"
    if said["rig"] != layout.rig:
        return (
            "the firmware was made from another controller, with other joints, drives or another "
            f"rate; name that controller, or for this one {_AGAIN}"
        )
    if step_on_board and not said["controller"]:
        return "the firmware has no step; upload the example Balance, or give step_on:=computer"
    if step_on_board and said["controller"] != layout.controller:
        return (
            f"the firmware was made from another controller file; name that one, or {_AGAIN}, "
            "or give step_on:=computer"
        )
    return ""


def check_baud(baud: int, layout: Layout, step_on_board: bool) -> None:
    """Refuse a baud rate that cannot carry the frames."""
    if (needed := layout.bits_per_second(step_on_board)) > baud:
        raise InputError(
            f"{baud} baud is too slow: {layout.blueprint.design.rate:g} Hz needs {needed} bits a "
            f"second. Use {layout.baud} in the sketch's Serial.begin and as baud, or lower the "
            "spec's 'rate'"
        )


@dataclass
class Greeting:
    """What a board has said: its HELLOs, the number of readings before each, and its parameters."""

    hellos: list[Frame] = field(default_factory=list)
    readings_before: list[int] = field(default_factory=list)
    parameters: list[float] = field(default_factory=list)

    def count(self, name: str, index: int = -1) -> int:
        """Return one of a HELLO's numbers."""
        return self.hellos[index].wholes[HELLO.index(name)]


def _check_rate(greeting: Greeting, layout: Layout, port: Port) -> None:
    seconds = seconds_between(greeting.hellos[_FIRST - 1].stamp, greeting.hellos[-1].stamp)
    readings = greeting.readings_before[-1] - greeting.readings_before[_FIRST - 1]
    rate, needed = layout.blueprint.design.rate, needed_rate(layout.blueprint)
    if readings >= needed * seconds:
        return
    found = f"{readings / seconds:.0f} readings a second come, and this controller runs at {rate:g}"
    dropped, late = (greeting.count(x) - greeting.count(x, _FIRST - 1) for x in ("dropped", "late"))
    if dropped > late:
        raise InputError(
            f"the port {port.path} is too slow: {found}. Use {layout.baud} or more in the sketch's "
            "Serial.begin and as baud, or lower the spec's 'rate'"
        )
    if late:
        raise InputError(
            f"the board's loop is too slow: {found}. Shorten what loop() and read_sensors do, "
            "or lower the spec's 'rate'"
        )
    raise InputError(f"frames are being lost: {found}. Try a shorter cable, away from the motors")


def _no_answer(port: Port, size: int) -> InputError:
    if port.problem:
        return InputError(port.problem)
    heard = f"{size} bytes came, but no greeting" if size else "nothing came"
    return InputError(
        f"no board answers on {port.path} at {port.baud} baud: {heard}. Upload a sketch from "
        "'idapbc export --arduino', and give the baud that its Serial.begin has"
    )


def greet(
    port: Port, layout: Layout, step_on_board: bool, stopped: Callable[[], object] = lambda: False
) -> Greeting | None:
    """Return what a board that will do has said, or None if ``stopped`` first."""
    greeting, reader, readings, size = Greeting(), Reader(), 0, 0
    deadline = time.monotonic() + PATIENCE
    while len(greeting.hellos) < _LAST or (step_on_board and not greeting.parameters):
        if stopped():
            return None
        if time.monotonic() > deadline:
            raise _no_answer(port, size)
        size += len(data := port.read())
        for frame in filter(None, reader.read(data)):
            readings += frame.kind == Kind.READINGS
            if frame.kind == Kind.PARAMETERS and len(frame.reals) == len(layout.parameters):
                greeting.parameters = frame.reals
            elif frame.kind == Kind.PARAMETERS and step_on_board and greeting.hellos:
                raise InputError(f"the firmware's step is from another release; {_AGAIN}")
            if frame.kind == Kind.HELLO and len(greeting.hellos) < _LAST:
                if problem := mismatch(frame, layout, step_on_board):
                    raise InputError(problem)
                greeting.hellos.append(frame)
                greeting.readings_before.append(readings)
                deadline = time.monotonic() + PATIENCE
    _check_rate(greeting, layout, port)
    return greeting
