"""Miswired random rigs, with a URDF that is 30% off: through calibrate, identify and synth, and up.

``python -m benchmarks.calibrate --help`` shows how to pick other robots.
"""

from __future__ import annotations

import io
import json
import tempfile
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import yaml

from benchmarks.common import seeded_options, workers
from benchmarks.failures import ordinary_scene
from benchmarks.miswired import OwnedRig, Wiring
from benchmarks.random_robots import random_robot, resized, untuned_controller
from idapbc_ros._cli.calibrate import calibrate
from idapbc_ros._cli.main import main as command
from idapbc_ros._controller import storage
from idapbc_ros._description.inertial_editor import with_inertials
from idapbc_ros._errors import IdapbcError
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._synthesis.pipeline import build

# These robots are the ones to report on. The procedure was chosen on others.
REPORTED_SEEDS = range(6000, 6020)
_SECONDS = 20.0


def rough_rig(seed: int, folder: Path, work: Path) -> tuple[OwnedRig, Path]:
    """Return a miswired rig, and a spec in which each link's mass and size are 30% off."""
    robot, blueprint = random_robot(seed), untuned_controller(seed, folder)
    if blueprint is None:
        raise IdapbcError("synthesis refuses even the true robot")
    scene = ordinary_scene(blueprint, seed)
    design = replace(blueprint.design, plant=scene.plant)
    factors = np.random.default_rng(seed).choice([0.7, 1.3], (2, design.plant.n))
    links = resized(design.plant, *factors).robot().links[1:]
    (work / "rough.urdf").write_text(with_inertials(robot.urdf, links))
    spec = {"robot": "rough.urdf", **robot.spec, "swing_up": True}
    (work / "rough.yaml").write_text(json.dumps(spec))
    return OwnedRig(design, Wiring.random(design, seed), scene.flaws), work / "rough.yaml"


def _bring_up(rig: OwnedRig, spec: Path) -> tuple[float, str]:
    """Return the seconds that the rig was needed, and what failed."""
    file, fitted, controller = (spec.with_name(x) for x in ("rig.yaml", "fit.yaml", "fit.json"))
    rough = build(replace(load_spec(spec), swing_up=False), tune=False)
    log, seconds = calibrate(rough, {}, rig, rig, file), rig.rig.time
    for arguments in (
        ("identify", spec, log, "-o", fitted),
        ("synth", fitted, "-o", controller, "--no-tune"),
    ):
        with redirect_stderr(errors := io.StringIO()):
            if command(list(map(str, arguments))):
                return seconds, errors.getvalue().splitlines()[-1]
    parameters = yaml.safe_load(file.read_text())["/**"]["ros__parameters"]
    return seconds, rig.swing_up(storage.read(controller), parameters, _SECONDS)


def trial(seed: int, folder: Path) -> tuple[float, str]:
    """Bring one rig up, and keep its files and what was printed in a folder of its own."""
    work = Path(tempfile.mkdtemp(prefix=f"{seed}-", dir=folder))
    with (work / "printed.txt").open("w") as printed, redirect_stdout(printed):
        try:
            return _bring_up(*rough_rig(seed, folder, work))
        except IdapbcError as error:
            return 0.0, str(error)


def main(
    seeds: Sequence[int] = REPORTED_SEEDS, keep: Path | None = None, every: bool = False
) -> None:
    """Print a line for each rig that fails, or for ``every`` one, and then the count."""
    up, longest = 0, 0.0
    with workers(keep) as (pool, folder):
        results = pool.map(partial(trial, folder=folder), seeds)
        for seed, (seconds, failure) in zip(seeds, results, strict=True):
            up, longest = up + (not failure), max(longest, seconds)
            if every or failure:
                print(f"{seed}, {random_robot(seed).title}: {failure or 'up'}", flush=True)
    print(f"Of {len(seeds)} rigs, {up} swing up and stand.", end=" ")
    print(f"The longest needs the rig for {longest:.0f} s (target 600).")


if __name__ == "__main__":
    options = seeded_options("calibrate")
    main(options.seeds, options.keep, options.every)
