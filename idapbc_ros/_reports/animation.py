"""A run as an animated GIF, drawn without a graphics card."""

from __future__ import annotations

import io
from itertools import product

import numpy as np
from matplotlib import font_manager
from PIL import Image, ImageColor, ImageDraw, ImageFont
from scipy.spatial import ConvexHull

from idapbc_ros._arrays import Array
from idapbc_ros._description import rotations
from idapbc_ros._description.robot import Shape
from idapbc_ros._description.urdf_writer import with_shapes
from idapbc_ros._plant.tree import Tree
from idapbc_ros._simulation.run import Run
from idapbc_ros._step.transitions import Mode

_WIDTH, _HEIGHTS, _CAPTION = 560, (120, 320), 28
_FRAMES_PER_SECOND, _MOST_FRAMES, _GHOSTS = 25, 500, 3
_COLOURS = ("#b4b4be", "#1f77b4", "#e8710a", "#2ca02c")
_OVERSAMPLING = 3
_CAPTIONS = {Mode.ENGAGED: "balancing", Mode.SWINGING: "swinging up"}
_Scene = list[tuple[int, Array]]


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


def _poses(run: Run, rows: Array) -> list[dict[str, tuple[Array, Array]]]:
    """Return each link's rotation and origin in the world, at each of these rows."""
    plant, robot = run.design.plant, run.design.plant.robot()
    positions = run.states[:, : plant.n]
    poses = [
        robot.frames(dict(zip(plant.shafts, (plant.gearing @ q).tolist(), strict=True)))
        for q in positions[rows]
    ]
    for pose, (turn, origin) in zip(poses, plant.base.root_frames(positions, rows), strict=True):
        pose.update({name: (turn @ r, origin + turn @ x) for name, (r, x) in pose.items()})
    return poses


def _robot_frames(run: Run, rows: Array) -> list[_Scene]:
    """Colour 0 is for a base that stands still."""
    robot = with_shapes(run.design.plant.robot(), meshes=False)
    first = 1 if run.design.plant.base.mobile else 0
    solids = [
        (i, link.name, _corners(s))
        for i, link in enumerate(robot.links, first)
        for s in link.shapes
    ][:300]
    scenes = [
        [(i, points @ frames[name][0].T + frames[name][1]) for i, name, points in solids]
        for frames in _poses(run, rows)
    ]
    centres = np.array([[points.mean(axis=0) for _, points in scene] for scene in scenes])
    travel = np.ptp(centres, axis=0).max(axis=0)
    # Look at a planar robot square on, and at any other from a corner.
    flat = travel[:2].min() < 1e-3 * travel.max()
    yaw, pitch = (np.pi / 2 * (travel[1] > travel[0]), 0.0) if flat else (-1.0, 0.35)
    view = (rotations.from_rpy((pitch, 0, 0)) @ rotations.from_rpy((0, 0, yaw)))[[0, 2]]
    return [[(index, points @ view.T) for index, points in scene] for scene in scenes]


def _bar_frames(errors: Array) -> list[_Scene]:
    """A ``model`` has no geometry, so each coordinate is a slider on its own track."""
    square = np.array(list(product((-1, 1), repeat=2)))
    scale = np.abs(errors).max(axis=0) + 1e-300
    tracks = [(0, square * (1.1, 0.01) - (0, 0.4 * row)) for row in range(errors.shape[1])]
    return [
        tracks
        + [(row % 3 + 1, square * 0.08 + (x, -0.4 * row)) for row, x in enumerate(error / scale)]
        for error in errors
    ]


def _caption(run: Run, row: int) -> str:
    if run.pushed is not None and 0 <= run.times[row] - run.pushed < 0.5:
        return "pushed!"
    if begun := [errand for time, errand in run.errands if time <= run.times[row]]:
        place = begun[-1] if isinstance(begun[-1], str) else "its target"
        return f"{'moving to' if run.moving[row] else 'holding'} {place}"
    if run.modes and run.modes[row] is Mode.ENGAGED and run.hangs:
        return "holding its target"
    return _CAPTIONS.get(run.modes[row], run.modes[row].name.lower()) if run.modes else ""


def _draw(scenes: list[_Scene], size: Array) -> Image.Image:
    """Draw the last scene, in pixels, over paler copies of what moved in the earlier ones."""
    image = Image.new("RGB", tuple(_OVERSAMPLING * size), "white")
    draw = ImageDraw.Draw(image)
    for age, scene in zip(range(len(scenes) - 1, -1, -1), scenes, strict=True):
        for index, points in scene:
            colour = np.array(ImageColor.getrgb(_COLOURS[index and 1 + (index - 1) % 3]))
            colour = 255 - (255 - colour) * (0.24 / age if age else 1)
            outline = _OVERSAMPLING * points[ConvexHull(points, qhull_options="QJ").vertices]
            fill = tuple(colour.astype(int).tolist())
            # The line keeps a thin rod visible.
            draw.polygon(outline.ravel().tolist(), fill=fill)
            draw.line([*outline.ravel(), *outline[0]], fill=fill, width=2 * _OVERSAMPLING)
    return image.reduce(_OVERSAMPLING)


def gif(run: Run) -> bytes:
    """Animate a run in real time, until it has settled."""
    plant, times = run.design.plant, np.arange(_MOST_FRAMES) / _FRAMES_PER_SECOND
    rows = np.searchsorted(run.times, times[times <= run.times[run.lively - 1]])
    positions = run.states[rows, : plant.n]
    if isinstance(plant.mechanism, Tree):
        scenes = _robot_frames(run, rows)
    else:
        scenes = _bar_frames(positions - plant.equilibrium)
    # Frame what moves: a long rail would shrink everything else to a dot.
    moving = [points for scene in scenes for index, points in scene if index]
    cloud = np.vstack(moving or [points for _, points in scenes[0]])
    span, centre = np.ptp(cloud, axis=0), (cloud.min(axis=0) + cloud.max(axis=0)) / 2
    stage = np.array([_WIDTH, np.clip(_WIDTH * span[1] / span[0], *_HEIGHTS)], int)
    scale, middle = 0.9 * (stage / span).min() * np.array([1, -1]), stage / 2 + (0, _CAPTION)
    scenes = [[(i, (points - centre) * scale + middle) for i, points in each] for each in scenes]
    font, images = ImageFont.truetype(font_manager.findfont("DejaVu Sans"), 15), []
    for index, row in enumerate(rows):
        images.append(
            _draw(scenes[max(index - _GHOSTS, 0) : index + 1], stage + np.array([0, _CAPTION]))
        )
        text = f"{run.times[row]:4.1f} s   {_caption(run, row)}"
        ImageDraw.Draw(images[-1]).text((10, 6), text, fill="#333333", font=font)
    palette = images[len(images) // 8].quantize(32)
    colours = np.array(palette.getpalette() or []).reshape(-1, 3)
    palette.putpalette(np.where(colours.min(axis=1)[:, None] > 240, 255, colours).ravel().tolist())
    frames = [image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images]
    stream, pause = io.BytesIO(), 1000 // _FRAMES_PER_SECOND
    frames[0].save(stream, "GIF", save_all=True, append_images=frames[1:], duration=pause, loop=0)
    return stream.getvalue()
