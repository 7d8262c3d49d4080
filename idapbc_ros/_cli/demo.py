"""``idapbc demo``."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

import numpy as np

from idapbc_ros import _bundled
from idapbc_ros._cli import common, simulate
from idapbc_ros._controller import storage
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._reports.summary import summary
from idapbc_ros._ros.entry import require_ros
from idapbc_ros._simulation.basin import decay_time
from idapbc_ros._synthesis.pipeline import build


def run(options: Namespace) -> int:
    """Balance a robot over DDS, save pictures of the run, and exit with 1 if it falls."""
    source, folder = _bundled.controller_path(options.robot), Path(options.output or "demo_output")
    tilt, name = common.number(options.tilt, "--tilt", -10, 10), common.stem(source)
    require_ros()
    from idapbc_ros._ros.demo import balance

    if not storage.is_controller_file(source):
        print(f"synthesising a controller from {source}, without tuning", flush=True)
        spec, source = load_spec(source), folder / f"{name}.untuned.json"
        storage.write(source, build(spec, tune=False))
    blueprint = storage.read(source)
    common.show(summary(blueprint), blueprint.findings.notes, blueprint.findings.warnings)
    seconds = float(np.clip(np.ceil(8 * decay_time(blueprint.design)), 5, 20))
    line = common.ProgressLine("balancing over ROS 2")
    result = balance(
        source, tilt, seconds, lambda time: line(min(time / seconds, 1), f"t = {time:.1f} s")
    )
    line.finish()
    return simulate.save(blueprint, result, folder, name)
