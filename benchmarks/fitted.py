"""What robots with several passive joints get: the fitted law beside their linear design and LQR.

The first five are fixed. The others are seeded random ones, which nothing was tuned on.
"""

from __future__ import annotations

import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import REPORTED_SEED, judged
from benchmarks.random_robots import Draw, joint, link, rod
from benchmarks.step import while_balancing
from idapbc_ros import Controller, _bundled
from idapbc_ros._plant.spec import SpecSource, load_spec
from idapbc_ros._simulation.basin import caught
from idapbc_ros._simulation.safe_region import lqr_rays
from idapbc_ros._simulation.sampling import box
from idapbc_ros._synthesis.pipeline import build

_ROBOTS = Path(__file__).parents[1] / "test/robots"
NAMED: dict[str, SpecSource] = {
    "double_cartpole": _bundled.spec_path("double_cartpole"),
    "spherical": _ROBOTS / "spherical.yaml",
    "3-D crane": {"robot": str(_ROBOTS / "gantry_crane.urdf"), "actuated": ["x", "y", "rope"]},
    "quadrotor": _ROBOTS / "quadrotor.yaml",
    "triple_cartpole": _bundled.spec_path("triple_cartpole"),
}
KINDS = ("two links on a cart", "a gimbal", "two links on an arm", "two poles", "a hook and load")
REPORTED_SEEDS = range(100, 105)


def random_spec(seed: int, folder: Path) -> dict[str, Any]:
    """Write the URDF of a robot with two passive joints. The seeds take the ``KINDS`` in turn."""
    draw, kind = Draw(seed), KINDS[seed % len(KINDS)]
    length = draw(0.15, 1.0)
    mass, other = length * draw(0.2, 2), length * draw(1.5, 2.5)
    carriage, tip = mass * draw(2, 8), f"0 0 {length:.6g}"
    parts = link("carriage", carriage, "0 0 0", *[carriage * length**2 / 4] * 3)
    parts += rod("first", mass, length) + rod("second", mass * draw(0.5, 1.5), other)
    motor = joint("motor", "world", "carriage", "0 0 0", "1 0 0", 4 * length)
    a = joint("a", "carriage", "first", "0 0 0", "0 1 0")
    b = joint("b", "first", "second", tip, "0 1 0")
    most, motors = 9.81 * (carriage + 2 * mass) * draw(1.5, 4), ["motor"]
    if kind == "a gimbal":  # The second hinge is above the first, and not square to it.
        b = joint("b", "first", "second", f"0 0 {length / 10:.6g}", f"1 {draw(0.05, 0.3)} 0")
        motor = joint("motor", "bridge", "carriage", "0 0 0", "1 0 0", 4 * length)
        motor += joint("across", "world", "bridge", "0 0 0", "0 1 0", 4 * length)
        parts, motors = parts + link("bridge", carriage, "0 0 0", 1, 1, 1), ["across", "motor"]
    elif kind == "two links on an arm":
        motor = joint("motor", "world", "carriage", "0 0 0", "0 0 1")
        a, most = joint("a", "carriage", "first", f"0 {2 * length:.6g} 0", "0 1 0"), most * length
    elif kind == "two poles":
        b = joint("b", "carriage", "second", "0 0 0", "0 1 0")
    path = folder / f"passive{seed}.urdf"
    path.write_text(f'<robot name="r"><link name="world"/>{parts}{motor}{a}{b}</robot>')
    return {
        "robot": str(path),
        "actuated": motors,
        "equilibrium": {"a": np.pi * (kind == "a hook and load")},
        "effort_limits": dict.fromkeys(motors, round(most, 3)),
    }


def row(name: str, source: SpecSource) -> str:
    """Synthesise a robot with no tuning, and measure it."""
    began: list[float] = []
    spec = replace(load_spec(source), swing_up=False)
    blueprint = build(spec, tune=False, fitting=lambda *_: began.append(time.perf_counter()))
    design, found = blueprint.design, blueprint.findings
    if design.kind != "fitted" or found.safe_size is None:
        return f"| {name} | {found.warnings[-1]} |"
    seconds = time.perf_counter() - began[0]
    rival = lqr_rays(design, np.array(found.tolerances), saturating=True).estimate().size
    starts = box(design.envelope, 1024, REPORTED_SEED)
    linear = replace(design, kind="linear", polynomial=None)
    step, _, lqr = while_balancing(Controller(blueprint))
    figures = (
        f"{100 * found.safe_size:.2g}%",
        f"{found.safe_size / rival:.2g}",
        f"{found.residual_median:.0e}, {found.residual_maximum:.0e}",
        f"{caught(design, starts).mean():.3f}, {caught(linear, starts).mean():.3f}",
        judged(seconds, 60),
        judged(step / lqr, 5),
    )
    return f"| {name} | {' | '.join(figures)} |"


def main() -> None:
    """Print a row for each robot."""
    print("| robot | safe region | over saturating LQR's | residual | basin, linear | s | step |")
    with tempfile.TemporaryDirectory() as folder:
        drawn = {KINDS[i % len(KINDS)]: random_spec(i, Path(folder)) for i in REPORTED_SEEDS}
        for name, source in (NAMED | drawn).items():
            print(row(name, source), flush=True)
