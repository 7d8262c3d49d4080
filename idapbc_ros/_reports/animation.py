"""A run as an animated GIF, drawn without a graphics card."""

from __future__ import annotations

import io
from itertools import product

import numpy as np
from PIL import Image, ImageDraw
from scipy.spatial import ConvexHull

from idapbc_ros._arrays import Array
from idapbc_ros._description import rotations
from idapbc_ros._description.robot import Robot, Shape
from idapbc_ros._description.urdf_writer import with_shapes
from idapbc_ros._plant.tree import Tree
from idapbc_ros._simulation.run import Run

_SIZE = (480, 320)
_FRAMES_PER_SECOND = 20
_MOST_FRAMES = 100
_COLOURS = ("#8c8c96", "#1f77b4", "#ff7f0e", "#2ca02c")
_OVERSAMPLING = 2


def _corners(shape: Shape) -> Array:
    """Return points whose convex hull is the shape."""
    turn = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    ring = np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])
    if shape.kind == "box":
        points = np.array(list(product((-0.5, 0.5), repeat=3))) * shape.size
    elif shape.kind == "cylinder":
        points = np.vstack(
            [shape.size[0] * ring + (0, 0, end * shape.size[1]) for end in (-0.5, 0.5)]
        )
    else:
        points = shape.size[0] * np.vstack([np.roll(ring, shift, axis=1) for shift in range(3)])
    return np.asarray(points @ rotations.from_rpy(shape.rpy).T + shape.xyz)


def _robot_frames(
    robot: Robot, joints: list[str], positions: Array
) -> list[list[tuple[int, Array]]]:
    robot = with_shapes(robot, meshes=False)
    solids = [
        (i, link.name, _corners(s)) for i, link in enumerate(robot.links) for s in link.shapes
    ][:300]
    scenes = []
    for position in positions:
        frames = robot.frames(dict(zip(joints, position.tolist(), strict=True)))
        scenes.append(
            [(i, points @ frames[name][0].T + frames[name][1]) for i, name, points in solids]
        )
    centres = np.array([[points.mean(axis=0) for _, points in scene] for scene in scenes])
    travel = np.ptp(centres, axis=0).max(axis=0)
    # Look at a planar robot square on, and at any other from a corner.
    flat = travel[:2].min() < 1e-3 * travel.max()
    yaw, pitch = (np.pi / 2 * (travel[1] > travel[0]), 0.0) if flat else (-1.0, 0.35)
    view = (rotations.from_rpy((pitch, 0, 0)) @ rotations.from_rpy((0, 0, yaw)))[[0, 2]]
    return [[(index, points @ view.T) for index, points in scene] for scene in scenes]


def _bar_frames(errors: Array) -> list[list[tuple[int, Array]]]:
    """A ``model`` has no geometry, so each coordinate is a slider on its own track."""
    square = np.array(list(product((-1, 1), repeat=2)))
    scale = np.abs(errors).max(axis=0) + 1e-300
    tracks = [(0, square * (1.1, 0.01) - (0, 0.4 * row)) for row in range(errors.shape[1])]
    return [
        tracks
        + [(row % 3 + 1, square * 0.08 + (x, -0.4 * row)) for row, x in enumerate(error / scale)]
        for error in errors
    ]


def gif(run: Run) -> bytes:
    """Animate the first seconds of a run in real time."""
    plant = run.design.plant
    times = np.arange(_MOST_FRAMES) / _FRAMES_PER_SECOND
    rows = np.searchsorted(run.times, times[times <= run.times[-1]])
    positions = run.states[rows, : plant.n]
    if isinstance(plant.mechanism, Tree):
        scenes = _robot_frames(plant.mechanism.robot, plant.joints, positions)
    else:
        scenes = _bar_frames(positions - plant.equilibrium)
    # Frame what moves: a long rail would shrink everything else to a dot.
    moving = [points for scene in scenes for index, points in scene if index]
    cloud = np.vstack(moving or [points for _, points in scenes[0]])
    size = np.array(_SIZE) * _OVERSAMPLING
    centre, scale = (
        (cloud.min(axis=0) + cloud.max(axis=0)) / 2,
        0.8 * (size / np.ptp(cloud, axis=0)).min(),
    )
    images = []
    for time, scene in zip(times, scenes, strict=False):
        image = Image.new("RGB", (int(size[0]), int(size[1])), "white")
        draw = ImageDraw.Draw(image)
        for index, points in scene:
            pixels = (points - centre) * scale * (1, -1) + size / 2
            outline = pixels[ConvexHull(pixels, qhull_options="QJ").vertices]
            draw.polygon(outline.ravel().tolist(), fill=_COLOURS[index % len(_COLOURS)])
        images.append(image.reduce(_OVERSAMPLING))
        ImageDraw.Draw(images[-1]).text((8, 6), f"t = {time:.2f} s", fill="black")
    stream, pause = io.BytesIO(), 1000 // _FRAMES_PER_SECOND
    images[0].save(stream, "GIF", save_all=True, append_images=images[1:], duration=pause, loop=0)
    return stream.getvalue()
