"""The shipped controllers' basins beside LQR's and a linear gain's that is tuned for basin."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import casadi as ca
import cma
import numpy as np

from benchmarks.common import SIX, bundled
from idapbc_ros import _bundled
from idapbc_ros._arrays import Array
from idapbc_ros._law.design import Design
from idapbc_ros._law.free import Weights
from idapbc_ros._law.law import Law
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._simulation.basin import Runs, caught, lqr_design
from idapbc_ros._simulation.sampling import box
from idapbc_ros._synthesis import domain
from idapbc_ros._synthesis.gain import Choice
from idapbc_ros._synthesis.pipeline import outline

# No search draws starts with this seed.
_REPORTED_SEED = 12
_COST_FACTOR = 2.0


class _FreeGain(Weights):
    def __init__(self, gain: ca.SX) -> None:
        super().__init__({})
        self.gain = gain

    def matrix(self, name: str, value: Array) -> ca.SX:
        return self.gain if name == "gain" else super().matrix(name, value)


def tuned_gain(plain: Design, choice: Choice) -> Design:
    """Search all of a one-input gain's entries for basin, at up to twice LQR's cost."""
    symbols = ca.SX.sym("gain", *plain.linear.gain.shape)
    runs = Runs(Law(plain, _FreeGain(symbols)), ca.vec(symbols))
    options = {"seed": 1, "verbose": -9, "verb_log": 0, "popsize": 16}
    strategy = cma.CMAEvolutionStrategy(np.zeros(symbols.numel()), 0.2, options)
    starts, best = box(plain.envelope, 1024, seed=2**20), (0.0, plain.linear.gain)

    def loss(gain: Array) -> float:
        excess = min(choice.cost_ratio(gain), 1e3) - _COST_FACTOR
        return excess if excess > 0 else -float(runs(starts, gain.ravel())[0].mean())

    with ThreadPoolExecutor() as pool:
        for _ in range(60):
            points = strategy.ask()
            gains = [plain.linear.gain * np.exp(point) for point in points]
            losses = list(pool.map(loss, gains))
            strategy.tell(points, losses)
            best = min(best, *zip(losses, gains, strict=True), key=lambda entry: entry[0])
    return replace(plain, linear=replace(plain.linear, gain=best[1]))


def main() -> None:
    """Print the share of 1,024 fresh starts that each law catches."""
    print(
        "| plant | LQR | tuned gain | untuned | tuned, LQR outside the domain | tuned | over LQR |"
    )
    table = []
    for name in SIX:
        controller, start = bundled(name), outline(load_spec(_bundled.spec_path(name)))
        tuned, plain = controller._blueprint.design, lqr_design(controller._blueprint)
        inner = {
            group: values
            for group, values in tuned.weights.items()
            if not group.startswith("outer")
        }
        designs = (
            plain,
            tuned_gain(plain, start.choice),
            domain.untuned(start.design),
            replace(tuned, weights=inner),
            tuned,
        )
        starts = box(tuned.envelope, 1024, _REPORTED_SEED)
        table.append(row := [caught(design, starts).mean() for design in designs])
        print(
            f"| {name} | {' | '.join(f'{share:.3f}' for share in row)} | {row[-1] / row[0]:.2f} |",
            flush=True,
        )
    means = np.exp(np.log(table).mean(axis=0))
    print(
        f"| geometric mean over LQR | {' | '.join(f'{mean:.2f}' for mean in means / means[0])} | |"
    )
