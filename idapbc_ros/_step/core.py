"""The stages that every step has, and on which the others are built."""

from __future__ import annotations

from dataclasses import dataclass

from idapbc_ros._step.allowance import Allowance
from idapbc_ros._step.clock import Clock
from idapbc_ros._step.drives import Drives
from idapbc_ros._step.law import BalancingLaw
from idapbc_ros._step.modes import Modes
from idapbc_ros._step.motion import Motion
from idapbc_ros._step.references.setpoint import Setpoint
from idapbc_ros._step.safety.rules import Rules
from idapbc_ros._step.sensing.observer import Observer
from idapbc_ros._step.sensing.sensors import Sensors


@dataclass(frozen=True)
class Core:
    """In the order in which a state passes through them, and then what serves them all."""

    clock: Clock
    sensors: Sensors
    observer: Observer
    modes: Modes
    setpoint: Setpoint
    law: BalancingLaw
    drives: Drives
    motion: Motion
    rules: Rules
    allowance: Allowance
