"""Choosing and connecting the stages of one robot's step. Only this asks what a robot has."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs.program import Program
from idapbc_ros._law.design import Design
from idapbc_ros._law.law import Law
from idapbc_ros._law.plan import Plan
from idapbc_ros._step import settings
from idapbc_ros._step.allowance import Allowance
from idapbc_ros._step.bases.kinds import BASES
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.clock import Clock
from idapbc_ros._step.context import Context, Parameters
from idapbc_ros._step.core import Core
from idapbc_ros._step.drives import Drives
from idapbc_ros._step.inertial_step import InertialStep
from idapbc_ros._step.law import BalancingLaw
from idapbc_ros._step.modes import Modes
from idapbc_ros._step.motion import Motion
from idapbc_ros._step.moving.orders import Orders, OrdersWithPaths
from idapbc_ros._step.moving.stations import Stations
from idapbc_ros._step.moving.targets import Targets
from idapbc_ros._step.processor import COMPUTER
from idapbc_ros._step.references.handover import Handover
from idapbc_ros._step.references.moving import Moving
from idapbc_ros._step.references.reference import Reference, Shared
from idapbc_ros._step.references.setpoint import Setpoint
from idapbc_ros._step.references.swing import Swing
from idapbc_ros._step.safety.braking import Brakes
from idapbc_ros._step.safety.catching import Catching
from idapbc_ros._step.safety.engaging import Engaging
from idapbc_ros._step.safety.monitor import Monitor
from idapbc_ros._step.safety.rules import Rules
from idapbc_ros._step.sensing.observer import Observer
from idapbc_ros._step.sensing.plausibility import Possible
from idapbc_ros._step.sensing.sensor_check import SensorCheck
from idapbc_ros._step.sensing.sensors import Sensors
from idapbc_ros._step.step import Step


def whole_step(blueprint: Blueprint) -> Step:
    """Return the step that runs on a robot. Its parameters are inputs."""
    return _assemble(blueprint.step_law, blueprint, blueprint.plan, None, ca.SX(0, 1))


def balancing_step(
    law: Law, blueprint: Blueprint | None, parameters: Mapping[str, Any], free_symbols: ca.SX | None
) -> Step:
    """Return a step with no swing-up and with its parameters built in, for many runs at once.

    Args:
        law: The balancing law.
        blueprint: The law's findings. Without them, only ``engage: envelope`` works.
        parameters: The values that differ from the defaults.
        free_symbols: The law's, whose values then are the input ``weights``.
    """
    symbols = ca.SX(0, 1) if free_symbols is None else free_symbols
    return _assemble(law, blueprint, None, parameters, symbols)


def _assemble(
    law: Law,
    blueprint: Blueprint | None,
    plan: Plan | None,
    built_in: Mapping[str, Any] | None,
    free_symbols: ca.SX,
) -> Step:
    design, plant, program = law.design, law.design.plant, Program()
    base_kind = BASES[plant.base.kind]
    values = settings.step_values(plant, settings.resolve_all(plant, built_in or {}))
    _, target = (values.pop(name) for name in settings.ORDERS)
    parameters = Parameters(program, values, constant=built_in is not None)
    context = Context(program, design, parameters, blueprint.processor if blueprint else COMPUTER)

    rules = Rules(design)
    clock = Clock(context)
    motion = Motion(context)
    sensors = Sensors(context, clock, Possible.of(design, blueprint.plan if blueprint else None))
    observer = Observer(context, sensors, motion)
    stations = Stations(context) if built_in is None else None
    moves = bool(stations and stations.chart.leading and context.processor.moves)
    setpoint = Setpoint(
        context, target, moves or base_kind.reference.feeds_forward, stations, law.anchor
    )
    balancing = BalancingLaw(context, law, free_symbols, observer, setpoint)
    drives = Drives(context, observer, sensors.possible)
    modes = Modes(context, drives)
    stages = (clock, sensors, observer, modes, setpoint, balancing, drives)
    core = Core(*stages, motion, rules, Allowance(context))

    base = base_kind.stage(context, core)
    modes.forgive(base.forgives)
    engaging = (
        Catching(context, core, base, blueprint) if blueprint else Engaging(context, core, base)
    )
    sensor_check = SensorCheck(context, core)
    brakes = Brakes(context, core)
    # A batch of runs is judged by how each ends, and nobody reads its warnings.
    monitors = (Monitor(context, core, brakes),) if built_in is None else ()
    shared = Shared(core, engaging, sensor_check, brakes, Handover(context, core), monitors)
    references: list[Reference] = [base_kind.reference(context, shared)]
    if plan:
        references.append(Swing(context, shared, plan))
    orders: Orders | None = None
    if stations:
        targets, ways = Targets(context, core, stations), _ways(design, plan)
        moving = Moving(context, shared, stations, targets) if moves else None
        references[:0] = [moving] if moving else []
        if moving and context.processor.paths:
            orders = OrdersWithPaths(context, core, targets, ways, moving)
        else:
            orders = Orders(context, core, targets, ways)
    kind = InertialStep if plant.hardware.imu else Step
    return kind(context, shared, base, references, orders)


def _ways(design: Design, plan: Plan | None) -> Array:
    """Return, for each two families, whether the robot can get from the first to the second."""
    numbers = range(len(design.families))
    return np.array(
        [[a == b or bool(plan and plan.reaches(a, b)) for b in numbers] for a in numbers]
    )
