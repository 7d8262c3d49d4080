"""The spec's key ``imu``."""

from __future__ import annotations

from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np

from idapbc_ros._description import vendor_tags
from idapbc_ros._description.fields import Field
from idapbc_ros._errors import unknown
from idapbc_ros._plant.hardware import Imu
from idapbc_ros._plant.imu_chain import ImuChain
from idapbc_ros._plant.keys import KEYS, MODEL, refusal
from idapbc_ros._plant.plant import Plant


def imu_link(description: Element | None, links: list[str]) -> str | None:
    """Return the one of these links that a sensor tag or its own name marks as an IMU's."""
    named = (name for name in links if "imu" in name.lower().replace("simu", ""))
    tagged = [] if description is None else vendor_tags.imu_links(description)
    return next((x for x in (*tagged, *named) if x in links), None)


def with_imu(top: Field, plant: Plant, description: Element | None) -> Plant:
    """Return the plant with the IMU that the spec names. A mobile base always has one."""
    section, base = top["imu"], plant.base
    given = KEYS["imu"].read(section)
    if not given and not base.mobile:
        return plant
    tree = plant.mechanism.as_tree(refusal("imu", MODEL))
    links = base.imu_links(tree)
    if "link" in given and (link := given["link"].text()) not in links:
        given["link"].fail(unknown("link for an IMU", link, links))
    if "link" not in given:
        link = imu_link(description, links) or (links[0] if base.mobile else "")
    if not link:
        section.fail("'link' is missing, and the description marks no link as an IMU's")
    stages, _ = base.imu_stages(tree, link)
    hinges = [s.joint.name for s in stages if s.joint.kind == "revolute" and not s.joint.leader]
    carrying = [name for name in hinges if not base.on_floor[plant.joints.index(name)]]
    joints = [name for name in carrying if name not in plant.inputs]
    if "joints" in given:
        joints = given["joints"].names("hinge that carries the IMU", carrying)
    if not joints:
        section.fail(f"no passive hinge carries '{link}', so an IMU there replaces no encoder")
    imu = Imu(link, tuple(name for name in plant.joints if name in joints))
    plant = replace(plant, hardware=replace(plant.hardware, imu=imu))
    if not plant.encoders:
        section.fail("one joint at least needs an encoder, since joint states set the pace")
    if tree.gravity <= 0:
        section.fail("an IMU needs gravity to tell which way is up")
    chain = ImuChain(plant)
    if np.linalg.svd(chain.rest_axes, compute_uv=False)[-1] < 0.1 or len(joints) > 3:
        section.fail(f"one IMU cannot tell {', '.join(joints)} apart; list fewer 'joints'")
    for name in (name for name in chain.upright if plant.swinging[plant.joints.index(name)]):
        section.fail(f"'{name}' turns about the vertical, so gravity cannot show its angle")
    return plant
