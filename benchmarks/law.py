"""One ``effort`` call beside NumPy's LQR line, and a batch beside single calls."""

from __future__ import annotations

import numpy as np

from benchmarks.common import SIX, bundled, judged, seconds
from idapbc_ros import Controller
from idapbc_ros._graphs import evaluation


def one_call(controller: Controller) -> list[float]:
    """Return the seconds for ``effort``, for LQR, and for ``effort`` without a compiler."""
    design = controller._blueprint.design
    x, gain, (lower, upper) = 0.01 * design.envelope, design.linear.gain, design.plant.effort_limits
    q, qd = np.split(x, 2)
    buffered = evaluation.buffered(controller._law.effort)
    return seconds(
        lambda: controller.effort(q, qd),
        lambda: np.clip(-gain @ x, lower, upper),
        lambda: buffered(q, qd),
        number=1000,
    )


def batch_ratio(controller: Controller) -> float:
    """Return the time of one call on 1,000 states over that of 1,000 calls."""
    envelope = controller._blueprint.design.envelope
    states = np.random.default_rng(0).uniform(-0.25, 0.25, (1000, len(envelope))) * envelope
    q, qd = (part.copy() for part in np.hsplit(states, 2))
    pairs = list(zip(q, qd, strict=True))
    together, apart = seconds(
        lambda: controller.effort(q, qd),
        lambda: [controller.effort(a, b) for a, b in pairs],
        number=2,
    )
    return together / apart


def main() -> None:
    """Print a row for each robot."""
    for name in (*SIX, "chain8"):
        controller = bundled(name)
        ours, rival, buffered = one_call(controller)
        print(
            f"{name:9} {1e6 * ours:5.1f} us, LQR {1e6 * rival:.1f} us, "
            f"ratio {judged(ours / rival, 2 if name in SIX else 25)}; "
            f"batch {judged(batch_ratio(controller), 0.5)}; no compiler {1e6 * buffered:.0f} us"
        )
