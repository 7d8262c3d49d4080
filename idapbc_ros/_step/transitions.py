"""The step's modes, and the one table of the ways between them."""

from __future__ import annotations

from enum import Enum, IntEnum


class Mode(IntEnum):
    """``INACTIVE``, ``WAITING`` and ``LATCHED`` send nothing but the safe effort."""

    INACTIVE = 0
    WAITING = 1
    ENGAGED = 2
    BRAKING = 3
    CHECKING = 4
    LATCHED = 5
    SWINGING = 6
    LOWERING = 7


class Event(Enum):
    """What can change the mode, in the manual's words."""

    START = "activation or reset"
    STOP = "deactivation"
    ENGAGE = "can be caught"
    SWING = "swing_up"
    SHAKE = "bringup_check or record"
    LOWER = "rest"
    FINISH = "done"
    GIVE_UP = "out of tries"
    HALT = "halted by firmware"
    TRIP = "trip"
    TRIP_AND_LATCH = "trip that latches"
    TRIP_AND_BRAKE = "trip, moving"


# The modes that follow a reference, and those in which a fault is a trip.
FOLLOWING = (Mode.ENGAGED, Mode.SWINGING, Mode.LOWERING)
CONTROLLING = (*FOLLOWING, Mode.CHECKING)

# For each event: the modes in which it counts, and the mode that follows. Braking ends as a trip.
TRANSITIONS: dict[Event, tuple[tuple[Mode, ...], Mode]] = {
    Event.START: (tuple(Mode), Mode.WAITING),
    Event.STOP: (tuple(Mode), Mode.INACTIVE),
    Event.ENGAGE: ((Mode.WAITING, Mode.SWINGING), Mode.ENGAGED),
    Event.SWING: ((Mode.WAITING, Mode.ENGAGED), Mode.SWINGING),
    Event.SHAKE: ((Mode.WAITING,), Mode.CHECKING),
    Event.LOWER: ((Mode.ENGAGED, Mode.SWINGING), Mode.LOWERING),
    Event.FINISH: ((Mode.WAITING, Mode.CHECKING, Mode.LOWERING), Mode.LATCHED),
    Event.GIVE_UP: ((Mode.WAITING,), Mode.LATCHED),
    Event.HALT: ((Mode.WAITING,), Mode.LATCHED),
    Event.TRIP: ((*FOLLOWING, Mode.BRAKING), Mode.WAITING),
    Event.TRIP_AND_LATCH: ((*CONTROLLING, Mode.BRAKING), Mode.LATCHED),
    Event.TRIP_AND_BRAKE: (FOLLOWING, Mode.BRAKING),
}


def diagram() -> str:
    """Return the table as the Mermaid diagram that the manual shows."""
    lines = ["stateDiagram-v2"]
    for event, (sources, target) in TRANSITIONS.items():
        names = ["any"] if len(sources) == len(Mode) else [mode.name.lower() for mode in sources]
        lines += [f"  {name} --> {target.name.lower()}: {event.value}" for name in names]
    return "\n".join(lines)
