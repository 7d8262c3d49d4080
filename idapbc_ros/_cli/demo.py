"""``idapbc demo``."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from idapbc_ros import _bundled
from idapbc_ros._cli import common, simulate
from idapbc_ros._cli.synth import build_with_progress
from idapbc_ros._controller import storage
from idapbc_ros._moving.atlas import atlas_for
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._reports.summary import summary
from idapbc_ros._ros.entry import require_ros
from idapbc_ros._simulation.basin import decay_time
from idapbc_ros._simulation.errands import Errand, sample_move, sample_tour
from idapbc_ros._simulation.rig import hanging, tilted
from idapbc_ros._simulation.run import Run, run_errands
from idapbc_ros._step.blueprint import Blueprint

# The push, in the swing's usual speeds.
_PUSH = 1.5


def _scene(blueprint: Blueprint, tilt: float | None) -> dict[str, Any]:
    """Return the simulator's parameters: for a tilt or a swing, and perhaps a push."""
    settling = float(np.clip(np.ceil(8 * decay_time(blueprint.design)), 5, 20))
    if tilt is not None:
        return {"tilt": tilt, "duration": settling}
    return SCENES[blueprint.design.plant.base.kind](blueprint, settling)


def _lean_and_knock(blueprint: Blueprint, settling: float) -> dict[str, Any]:
    """Start a robot on two wheels from a tilt, and then knock its heading and its pitch."""
    design, plant = blueprint.design, blueprint.design.plant
    pushes = zip(plant.joints[1:], design.envelope[plant.n + 1 :].tolist(), strict=True)
    knock = {f"joints.{name}.push": 0.5 * speed for name, speed in pushes}
    return {"tilt": 0.4, "push_time": 2.0, **knock, "duration": 2 + settling}


def _swing_or_tilt(blueprint: Blueprint, settling: float) -> dict[str, Any]:
    """Swing up and get pushed over, or start from a small tilt if there is no swing-up."""
    plan, plant = blueprint.plan, blueprint.design.plant
    if plan is None:
        return {"tilt": 0.1, "duration": settling}
    joint = int(np.argmax(2 * plant.swinging + ~plant.driven))
    pushed = float(np.ceil(plan.up[0].duration + 1.5))
    # A cyclic angle that a swing leaves far from its target has to glide home.
    gliding = 6.0 * (plant.movable & ~plant.limited).any()
    return {
        "hanging": True,
        "push_time": pushed,
        f"joints.{plant.joints[joint]}.push": float(_PUSH * plan.sizes[plant.n + joint]),
        "duration": float(2 * pushed + settling + gliding),
    }


# For each kind of base, the scene that shows it best, given the seconds that it takes to settle.
SCENES = {"fixed": _swing_or_tilt, "two_wheels": _lean_and_knock}


def _errands(options: Namespace, blueprint: Blueprint) -> list[Errand]:
    """Return those that were asked for. Otherwise tour the poses, or move a robot that hangs."""
    given = simulate.errands_of(options, blueprint.design.plant)
    if given or options.tilt is not None:
        return given
    plant, sheet = blueprint.design.plant, atlas_for(blueprint.design).sheets[0]
    hangs = plant.m < plant.n and sheet.swings_back
    return sample_tour(blueprint) or ([*sample_move(blueprint)] if hangs else [])


def _rehearse(
    blueprint: Blueprint, errands: list[Errand], tilt: float | None
) -> tuple[Run, dict[str, Any]]:
    """Run the errands without ROS, to learn when each is due. Return that run, and the scene."""
    swings = bool(blueprint.plan) and any(isinstance(errand, str) for errand in errands)
    start = hanging(blueprint) if swings else tilted(blueprint.design, tilt or 0.0)
    rehearsed = run_errands(blueprint, errands, start=start)
    scene = {"hanging": True} if swings else {"tilt": tilt or 0.0}
    return rehearsed, scene | {"duration": float(rehearsed.times[-1])}


def _with_orders(result: Run, rehearsed: Run) -> Run:
    """The simulator knows of no targets, nor of Ĥ about them."""
    rows = np.arange(len(result.states)).clip(max=len(rehearsed.states) - 1)
    return replace(
        result,
        target=np.asarray(rehearsed.target)[rows],
        moving=np.array(rehearsed.moving)[rows].tolist(),
        errands=[each for each in rehearsed.errands if each[0] < result.times[-1]],
        energies=np.full(len(rows), np.nan),
    )


def run(options: Namespace) -> int:
    """Run a robot over DDS, save pictures of the run, and exit with 1 if it ends up fallen."""
    source, folder = _bundled.controller_path(options.robot), Path(options.output or "demo_output")
    tilt = None if options.tilt is None else common.number(options.tilt, "--tilt", -10, 10)
    name = common.stem(source)
    require_ros()
    from idapbc_ros._ros.demo import perform

    if not storage.is_controller_file(source):
        print(f"synthesising a controller from {source}, without tuning", flush=True)
        spec, source = load_spec(source), folder / f"{name}.untuned.json"
        spec = replace(spec, swing_up=spec.swing_up and tilt is None)
        storage.write(source, build_with_progress(spec, tune=False))
    blueprint = storage.read(source)
    common.show(summary(blueprint), blueprint.findings.notes, blueprint.findings.warnings)
    errands, line = _errands(options, blueprint), common.ProgressLine("running over ROS 2")
    rehearsed, scene = (
        _rehearse(blueprint, errands, tilt) if errands else (None, _scene(blueprint, tilt))
    )
    if "push_time" in scene:
        start = "hanging" if "hanging" in scene else "a tilt"
        print(f"starting from {start}, with a push after {scene['push_time']:g} s", flush=True)
    seconds = scene["duration"]
    result = perform(
        source, scene, lambda time: line(min(time / seconds, 1), f"t = {time:.1f} s"), rehearsed
    )
    line.finish()
    result = _with_orders(result, rehearsed) if rehearsed else result
    return simulate.save(blueprint, result, folder, name)
