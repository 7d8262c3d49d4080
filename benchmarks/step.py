"""The runner's step beside NumPy's LQR line, and its longest step beside the control period."""

from __future__ import annotations

import time

import numpy as np

from benchmarks.common import SIX, bundled, judged, seconds
from idapbc_ros import Controller
from idapbc_ros._host.flight_recorder import FlightRecorder
from idapbc_ros._simulation.sampling import box


def while_balancing(controller: Controller) -> list[float]:
    """Return the seconds for one step, for one with the flight recorder, and for LQR."""
    design = controller._blueprint.design
    x, gain, (lower, upper) = 1e-3 * design.envelope, design.linear.gain, design.plant.effort_limits
    runner, (q, qd), period = controller.start(), np.split(x, 2), 1 / design.rate
    q = q + design.plant.equilibrium
    recorded = controller.start()
    FlightRecorder(recorded._machine, "")
    times = seconds(
        lambda: runner.step(q, qd, period),
        lambda: recorded.step(q, qd, period),
        lambda: np.clip(-gain @ x, lower, upper),
        number=1000,
    )
    if runner.mode != "engaged":
        raise RuntimeError(runner.reason)
    return times


def longest(controller: Controller) -> float:
    """Return the longest of the first steps from 256 starts, which is where the step looks ahead.

    Each step is timed five times and the least is kept, which leaves out the scheduler's pauses.
    """
    design = controller._blueprint.design
    times = np.zeros((5, 256, 10))
    for repeat in times:
        for row, start in zip(repeat, box(design.envelope, len(repeat), 0), strict=True):
            runner, (q, qd) = controller.start(), np.split(start, 2)
            q = q + design.plant.equilibrium
            for index in range(len(row)):
                began = time.perf_counter()
                runner.step(q, qd, 1 / design.rate)
                row[index] = time.perf_counter() - began
    return float(times.min(axis=0).max())


def main() -> None:
    """Print a row for each robot."""
    for name in (*SIX, "desktop", "chain8"):
        controller = bundled(name)
        (ours, recorded, rival), worst = while_balancing(controller), longest(controller)
        share, small = worst * controller._blueprint.design.rate, name != "chain8"
        print(
            f"{name:9} {1e6 * ours:5.1f} us, over LQR "
            f"{judged(ours / rival, 1.5) if small else f'{ours / rival:.2f}'}; "
            f"with the recorder, times {judged(recorded / ours, 1.1)}; longest "
            f"{1e6 * worst:.0f} us, of the period {judged(share, 0.1) if small else f'{share:.2f}'}"
        )
