"""The spec's keys that describe the real rig."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np

from idapbc_ros._description import vendor_tags
from idapbc_ros._description.fields import Field
from idapbc_ros._errors import unknown
from idapbc_ros._plant.hardware import COMMANDS, MOST_DELAYED_PERIODS, Drive
from idapbc_ros._plant.keys import KEYS, or_default
from idapbc_ros._plant.plant import Plant

_VOLTAGE_KEYS = ("effort_per_volt", "back_emf", "supply")
Parameters = dict[str, float]


def joints_of(plant: Plant) -> list[str]:
    """Return the shafts that are real joints."""
    return plant.base.joint_shafts


def _each(section: Field, plant: Plant) -> Iterator[tuple[int, Field]]:
    for name, field in section.pairs("joint", joints_of(plant)).items():
        yield plant.shafts.index(name), field


def _amount(field: Field, parameters: Parameters) -> float:
    """Read a size that may be zero or absent."""
    return field.positive(parameters) if field and field.number(parameters) else 0.0


def with_mechanics(top: Field, plant: Plant, parameters: Parameters) -> Plant:
    """Read the keys that move the equilibrium or bound it, into a plant that is still unused."""
    hardware = plant.hardware
    for index, field in _each(top["joint_limits"], plant):
        lower, upper = (item.bound(parameters) for item in field.items(2))
        if not lower < upper:
            field.fail("expected [lower, upper] with lower below upper")
        plant.joint_limits[:, index] = lower, upper
    for index, field in _each(top["rotor_inertia"], plant):
        hardware.rotor_inertia[index] = _amount(field, parameters)
    for index, field in _each(top["springs"], plant):
        given = KEYS["springs"].read(field)
        if "stiffness" in given or not hardware.stiffness[index]:
            hardware.stiffness[index] = _amount(_required(field, "stiffness"), parameters)
        if "rest" in given:
            hardware.rest[index] = given["rest"].number(parameters)
    return plant


def _required(section: Field, key: str) -> Field:
    if not section[key]:
        section.fail(f"'{key}' is missing")
    return section[key]


def with_drives_and_sensors(top: Field, plant: Plant, parameters: Parameters, rate: float) -> Plant:
    """Read the rest. The effort limits become what the drives can really give at rest."""
    speeds, resolution = np.zeros((2, plant.n))
    for index, field in _each(top["velocity_limits"], plant):
        speeds[index] = 0.0 if field.bound(parameters) == np.inf else field.positive(parameters)
    for index, field in _each(top["resolution"], plant):
        resolution[index] = _amount(field, parameters)
        if plant.revolute_shafts[index] and resolution[index] > 0.5:
            field.fail("expected the size of one count in radians, such as 2*pi/1024")
    delay = _amount(or_default(top["delay"], KEYS["delay"]), parameters)
    if delay * rate > MOST_DELAYED_PERIODS:
        top["delay"].fail(
            f"{delay:g} s is more than the limit of {MOST_DELAYED_PERIODS} control periods; "
            "the unit is seconds"
        )
    drives, limits, dry = list(plant.hardware.drives), plant.effort_limits.copy(), plant.dry.copy()
    for name, field in top["drives"].pairs("input", plant.inputs).items():
        index = plant.inputs.index(name)
        drives[index] = drive = _drive(field, parameters)
        joints = [i for i, j, gear in plant.motors if j == index and gear == 1]
        if not joints and (drive.command == "velocity" or drive.back_emf):
            field.fail(f"'{name}' drives no single joint, so it has no speed")
        # A speed loop overcomes dry friction by itself.
        dry[joints] *= drive.command != "velocity"
        lost = drive.dead_zone * (drive.command == "effort")
        sizes = np.clip(np.abs(limits[:, index]) - lost, 0, max(drive.stall, 0))
        limits[:, index] = np.sign(limits[:, index]) * sizes
        if not limits[0, index] < limits[1, index]:
            field.fail("the dead zone leaves this drive no effort")
    hardware = replace(
        plant.hardware,
        velocity_limits=speeds,
        resolution=resolution,
        drives=tuple(drives),
        delay=delay,
    )
    return replace(plant, hardware=hardware, effort_limits=limits, dry=dry)


def _drive(field: Field, parameters: Parameters) -> Drive:
    given = KEYS["drives"].read(field)
    command = or_default(field["command"], KEYS["drives"].keys["command"]).text()
    if command not in COMMANDS:
        field["command"].fail(unknown("command", command, COMMANDS))
    dead_zone = _amount(field["dead_zone"], parameters)
    if command == "voltage":
        gain, supply = (_required(field, key).positive(parameters) for key in _VOLTAGE_KEYS[::2])
        return Drive(command, dead_zone, gain, _amount(field["back_emf"], parameters), supply)
    for key in given.keys() & _VOLTAGE_KEYS:
        given[key].fail(f"'{key}' goes with 'command: voltage'")
    if dead_zone and command == "velocity":
        field["dead_zone"].fail("a velocity drive's own loop overcomes its dead zone; leave it out")
    return Drive(command, dead_zone)


def notes_on(description: Element, plant: Plant) -> list[str]:
    """Return what the description says that the plant does not follow."""
    notes = vendor_tags.notes_on_unmodelled(description)
    for name, drive in zip(plant.inputs, plant.hardware.drives, strict=True):
        offered = vendor_tags.command_interfaces(description, name)
        if offered and drive.command not in offered:
            usable = [command for command in COMMANDS if command in offered]
            cure = f"add 'drives: {{{name}: {{command: {usable[0]}}}}}'" if usable else "add one"
            notes.append(
                f"<ros2_control> offers '{name}' no {drive.command} command, only "
                f"{', '.join(offered)}, so hardware.launch.py could not drive it; {cure}"
            )
    return notes
