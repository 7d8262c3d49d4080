"""The shipped controllers' basins beside LQR's and a linear gain's that is tuned for basin."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import casadi as ca
import cma
import numpy as np

from benchmarks.common import REPORTED_SEED, SIX, bundled
from idapbc_ros import _bundled
from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._law.design import Design
from idapbc_ros._law.free import Weights
from idapbc_ros._law.law import Law
from idapbc_ros._plant import motion
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._simulation.basin import SETTLED, Runs, caught, lqr_design
from idapbc_ros._simulation.safe_region import lqr_rays
from idapbc_ros._simulation.sampling import box
from idapbc_ros._synthesis import domain
from idapbc_ros._synthesis.gain import Choice
from idapbc_ros._synthesis.pipeline import outline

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
        return excess if excess > 0 else -float(runs(starts, gain.ravel()).caught.mean())

    with ThreadPoolExecutor() as pool:
        for _ in range(60):
            points = strategy.ask()
            gains = [plain.linear.gain * np.exp(point) for point in points]
            losses = list(pool.map(loss, gains))
            strategy.tell(points, losses)
            best = min(best, *zip(losses, gains, strict=True), key=lambda entry: entry[0])
    return replace(plain, linear=replace(plain.linear, gain=best[1]))


def unsupervised(design: Design, starts: Array) -> Array:
    """Return which starts a bare law catches: the rival is spared our trips and their margins.

    It fails only at a joint limit, when an angle passes ±π, or at ten times the envelope.
    """
    law, plant = Law(design), design.plant
    state = ca.vertcat(law.q, law.qd)
    advance = law.of_state(motion.advance(plant, state, law.command, 1 / design.rate))
    bounds = np.where(np.append(design.wrapped, [False] * plant.n), np.pi, 10 * design.envelope)
    lower, upper = plant.joint_limits - plant.equilibrium
    home, live, states = np.zeros(len(starts), bool), np.arange(len(starts)), starts
    for _ in range(round(20 * design.rate)):
        states = graphs.rows(advance, states)[0]
        home[live] = (np.abs(states) < SETTLED * design.envelope).all(axis=1)
        clear = ((lower < states[:, : plant.n]) & (states[:, : plant.n] < upper)).all(axis=1)
        going = ~home[live] & clear & (np.abs(states) <= bounds).all(axis=1)
        live, states = live[going], states[going]
    return home


def main() -> None:
    """Print the share of 4,096 fresh starts that each law catches, and the safe regions."""
    print("| plant | LQR | tuned gain | untuned | LQR outside the domain | tuned | over LQR |")
    table, regions = [], []
    for name in SIX:
        blueprint, start = bundled(name)._blueprint, outline(load_spec(_bundled.spec_path(name)))
        tuned, plain, found = blueprint.design, lqr_design(blueprint), blueprint.findings
        inner = {key: value for key, value in tuned.weights.items() if not key.startswith("outer")}
        designs = (
            tuned_gain(plain, start.choice),
            domain.untuned(start.design),
            replace(tuned, weights=inner),
            tuned,
        )
        starts = box(tuned.envelope, 4096, REPORTED_SEED)
        row = [unsupervised(plain, starts).mean(), *(caught(d, starts).mean() for d in designs)]
        table.append(row)
        print(f"| {name} | {' | '.join(f'{x:.3f}' for x in row)} | {row[-1] / row[0]:.2f} |")
        saturating = lqr_rays(tuned, np.array(found.tolerances), saturating=True).estimate().size
        sizes = (found.safe_size or 0, found.lqr_safe_size or 0, saturating)
        regions.append(f"| {name} | {' | '.join(f'{100 * size:.2g}%' for size in sizes)} |")
    means = np.exp(np.log(table).mean(axis=0))
    print(f"| geometric mean over LQR | {' | '.join(f'{x:.2f}' for x in means / means[0])} | |")
    print("\n| plant | safe region | LQR's | LQR's, saturating |", *regions, sep="\n")
