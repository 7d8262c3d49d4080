"""Reading a tree of transforms as tf2 would. A tree maps each child to its parent and its pose."""

import numpy as np
from scipy.spatial.transform import Rotation


def tree_of(transforms):
    tree = {child: (parent, pose) for parent, child, pose in transforms}
    assert len(tree) == len(transforms), "a frame has two parents"
    return tree


def numbers_of(place, turn):
    return [place.x, place.y, place.z, turn.x, turn.y, turn.z, turn.w]


def poses_in(message):
    return tree_of(
        [
            (
                x.header.frame_id,
                x.child_frame_id,
                numbers_of(x.transform.translation, x.transform.rotation),
            )
            for x in message.transforms
        ]
    )


def chained(tree, frame):
    """Return a frame's origin and rotation in the topmost frame."""
    if frame not in tree:
        return np.zeros(3), Rotation.identity()
    parent, pose = tree[frame]
    origin, turn = chained(tree, parent)
    return origin + turn.apply(pose[:3]), turn * Rotation.from_quat(pose[3:])
