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
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._reports.summary import summary
from idapbc_ros._ros.entry import require_ros
from idapbc_ros._simulation.basin import decay_time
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
    scene, line = _scene(blueprint, tilt), common.ProgressLine("running over ROS 2")
    if "push_time" in scene:
        start = "hanging" if "hanging" in scene else "a tilt"
        print(f"starting from {start}, with a push after {scene['push_time']:g} s", flush=True)
    seconds = scene["duration"]
    result = perform(source, scene, lambda time: line(min(time / seconds, 1), f"t = {time:.1f} s"))
    line.finish()
    return simulate.save(blueprint, result, folder, name)
