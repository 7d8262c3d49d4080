"""The frames of a robot on wheels, and which hangs on which. ``frames.hpp`` has the same rule.

The *footprint* is level, faces forward, and lies one wheel radius below the axle's middle. The
*root* is the description's first link, from which robot_state_publisher places all others.
A *pose* is x, y, z and a quaternion (x, y, z, w).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

from idapbc_ros._description import rotations
from idapbc_ros._plant.bases.two_wheels import TwoWheels
from idapbc_ros._plant.plant import Plant


def links_of(plant: Plant) -> dict[str, list[float]]:
    """Return each link's pose in the axle's frame, from the root on, with the wheels at zero."""
    base = cast(TwoWheels, plant.base)
    poses: dict[str, list[float]] = {}
    axle = base.mechanism.axle
    for name, (turn, origin) in base.mechanism.robot.frames({}).items():
        if poses or name == base.root_link:
            quaternion = rotations.to_quaternion(axle.turn.T @ turn)[[1, 2, 3, 0]]
            poses[name] = [*(axle.turn.T @ (origin - axle.origin)).tolist(), *quaternion.tolist()]
    return poses


def footprint_of(plant: Plant) -> str:
    """Return the footprint's usual name. A link of that name leans, and has its own parent."""
    name, links = "base_footprint", links_of(plant)
    while name in links:
        name = f"level_{name}"
    return name


def prefix_of(given: str, namespace: str) -> str:
    """Return what ``tf_frame_prefix`` puts before a name."""
    prefix = given.replace("~", namespace).strip("/")
    return prefix and f"{prefix}/"


@dataclass(frozen=True)
class Frames:
    """Whole names.

    Attributes:
        child: The frame that the odometry's message describes.
        link: The pose of that frame in the axle's, or nothing if it is the footprint.
        root_first: Whether the footprint hangs on the root, and not the root on the footprint.
    """

    odom: str
    footprint: str
    root: str
    child: str
    link: list[float] | None
    root_first: bool

    @staticmethod
    def of(plant: Plant, settings: Mapping[str, Any], namespace: str) -> Frames:
        """Name the frames so that none gets two parents.

        Whoever publishes the odometry's transform is the parent of ``base_frame_id``. If that is
        a link, the footprint must hang on the root. So it must too where a filter publishes the
        transform and no frame is named, since a filter usually moves the root. A prefix
        within ``base_frame_id`` is taken to be that of the robot's other frames too.
        """
        links, given = links_of(plant), settings["base_frame_id"]
        prefix = prefix_of(settings["tf_frame_prefix"], namespace)
        head, slash, name = ("", "", given) if given in links else given.rpartition("/")
        link, own = links.get(name), prefix + head + slash
        footprint = own + (footprint_of(plant) if link or not name else name)
        return Frames(
            odom=prefix + settings["odom_frame_id"],
            footprint=footprint,
            root=own + next(iter(links)),
            child=prefix + given if link else footprint,
            link=link,
            root_first=bool(link) or not (given or settings["enable_odom_tf"]),
        )
