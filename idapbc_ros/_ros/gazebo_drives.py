"""Rotors and drives in the terms that Gazebo has: links, joint damping, forces and speeds."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from idapbc_ros._description import rotations
from idapbc_ros._description.robot import Joint, Link, Robot
from idapbc_ros._errors import InputError
from idapbc_ros._plant import drives
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.tree import Tree
from idapbc_ros._ros import ros2_control

# Rotors that are built into links may change M and K by this share, or exactly, with no warning.
_ALLOWED, _EXACT = 0.1, 1e-9
_LOG = logging.getLogger("idapbc_ros")


def without_dead_zones_and_delay(plant: Plant) -> Plant:
    """Return the plant with those taken out, or the same object if it has none."""
    hardware = plant.hardware
    plain = tuple(replace(drive, dead_zone=0.0) for drive in hardware.drives)
    if plain == hardware.drives and not hardware.delay:
        return plant
    return replace(plant, hardware=replace(hardware, drives=plain, delay=0.0))


def interface(plant: Plant) -> str:
    """Return the command that gz_ros2_control gets. A voltage becomes an effort, by ``scales``."""
    if drives.speed_loops(plant):
        return ros2_control.command_interface(plant)
    return "effort"


def scales(plant: Plant) -> dict[str, float]:
    """Return the node's parameters that turn volts into k V. Damping then takes off k b q̇."""
    return {
        f"motors.{name}.scale": drive.effort_per_volt
        for name, drive in zip(plant.inputs, plant.hardware.drives, strict=True)
        if drive.command == "voltage"
    }


def _with_rotor(link: Link, joint: Joint) -> Link:
    if joint.kind == "prismatic":
        return replace(link, mass=link.mass + joint.rotor)
    turn = rotations.from_rpy(link.rpy)
    inertia = (
        turn.T @ (link.inertia_matrix() + joint.rotor * np.outer(joint.axis, joint.axis)) @ turn
    )
    return replace(link, inertia=tuple(inertia[np.triu_indices(3)].tolist()))


def robot_for(plant: Plant, tree: Tree) -> Robot:
    """Return the robot with back-EMF as damping, and each rotor added to the link that it drives.

    SDF has no rotors. Adding one to its link is exact for the first joint of a chain, unless it is
    a slide that gravity acts along.
    """
    robot, damping = plant.robot(), dict(zip(plant.shafts, drives.emf_damping(plant), strict=True))
    stalls = {
        name: d.stall
        for name, d in zip(plant.inputs, plant.hardware.drives, strict=True)
        if d.supply
    }
    joints = tuple(
        replace(
            j,
            viscous=j.viscous + float(damping.get(j.name, 0)),
            effort=stalls.get(j.name, j.effort),
        )
        for j in robot.joints
    )
    carried = zip(robot.links[1:], joints, strict=True)
    links = (robot.links[0], *(_with_rotor(link, j) if j.rotor else link for link, j in carried))
    robot = replace(robot, links=links, joints=joints)
    if plant.hardware.rotor_inertia.any():
        bare = replace(plant.hardware, rotor_inertia=np.zeros(plant.n))
        _compare(plant, replace(plant, mechanism=replace(tree, robot=robot), hardware=bare))
    return robot


def _compare(plant: Plant, built: Plant) -> None:
    true, near = plant.linearisation, built.linearisation
    scale = np.sqrt(np.diag(true.mass))
    change = max(
        np.abs((near.mass - true.mass) / np.outer(scale, scale)).max(),
        np.abs(near.stiffness - true.stiffness).max() / (np.abs(true.stiffness).max() + 1e-300),
        np.abs(near.holding - true.holding).max() / (np.abs(true.holding).max() + 1e-9),
    )
    text = (
        f"Gazebo has no rotors, and building them into the links changes the model by {change:.1%}"
    )
    if change > _ALLOWED:
        raise InputError(f"{text}; sim.launch.py simulates them exactly")
    if change > _EXACT:
        _LOG.warning(text)
