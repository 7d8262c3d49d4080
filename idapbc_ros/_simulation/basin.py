"""Many closed-loop runs at once, to measure which starts a controller catches."""

from __future__ import annotations

import ctypes
from dataclasses import replace

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import c_code, compiler, graphs
from idapbc_ros._law.design import Design
from idapbc_ros._law.law import Law
from idapbc_ros._plant.plant import Plant
from idapbc_ros._runtime.blueprint import Blueprint
from idapbc_ros._simulation.loop import Loop, lqr

SETTLED = 0.01
_LONGEST_STEP = 0.005

# Each lane follows one run, and takes the next start as soon as its run ends.
_DRIVER = """
void run(long count, long most, const double *starts, const double *weights, double *ends)
{
  V state[N], next[N], given[P], end[1];
  long row[LANES], steps[LANES], started = 0, finished = 0;
  for (int i = 0; i < P; i++) given[i] = K(weights[i]);
  for (int i = 0; i < N; i++) state[i] = K(0.0);
  for (int lane = 0; lane < LANES; lane++) row[lane] = -1;
  while (finished < count) {
    for (int lane = 0; lane < LANES && started < count; lane++)
      if (row[lane] < 0) {
        row[lane] = started++, steps[lane] = 0;
        for (int i = 0; i < N; i++) state[i][lane] = starts[row[lane] * N + i];
      }
    advance(state, given, next, end);
    for (int i = 0; i < N; i++) state[i] = next[i];
    for (int lane = 0; lane < LANES; lane++)
      if (row[lane] >= 0 && (++steps[lane] >= most || end[0][lane] != 0.0)) {
        ends[2 * row[lane]] = end[0][lane], ends[2 * row[lane] + 1] = steps[lane];
        row[lane] = -1, finished++;
        for (int i = 0; i < N; i++) state[i][lane] = 0.0;
      }
  }
}
"""


def without_dry_friction(design: Design) -> Design:
    """Dry friction keeps any controller from settling exactly, so basins leave it out."""
    if not design.plant.dry.any():
        return design
    return replace(design, plant=replace(design.plant, dry=0 * design.plant.dry))


def advance(
    plant: Plant, state: ca.SX, effort: ca.SX, duration: float, force: ca.SX | int = 0
) -> ca.SX:
    """Integrate the plant, with its viscous friction, while an effort is held."""
    n = plant.n
    fastest = np.abs(np.linalg.eigvals(Loop.real(plant, np.zeros((plant.m, 2 * n))).a)).max()
    steps = min(int(np.ceil(duration * max(1 / _LONGEST_STEP, fastest))), 100)

    def slope(x: ca.SX) -> ca.SX:
        friction = force - x[n:] * plant.viscous
        return ca.vertcat(x[n:], plant.acceleration(x[:n], x[n:], friction, effort))

    for _ in range(steps):
        state = graphs.runge_kutta(slope, state, duration / steps)
    return state


def decay_time(design: Design) -> float:
    """Return the time constant of the linearised loop's slowest mode."""
    return 1 / max(-float(Loop.real(design.plant, design.linear.gain).poles().real.max()), 1e-9)


def horizon(design: Design) -> float:
    """Return the time allowed for a run: 20 s, or up to 120 s for a loop too slow for that."""
    return float(np.clip(5 * decay_time(design), 20, 120))


class Runs:
    """Runs of one law with its efforts clipped and held between samples.

    A run is caught once within ``settled`` of the envelope in every coordinate. It is lost when a
    wrapped angle passes ±π, another coordinate passes ten envelopes, or its time is up.
    """

    def __init__(
        self,
        law: Law,
        symbols: ca.SX | None = None,
        settled: float = SETTLED,
        seconds: float | None = None,
    ) -> None:
        design = law.design
        self.most_samples = max(1, round((seconds or horizon(design)) * design.rate))
        state = ca.vertcat(law.q, law.qd)
        following = advance(design.plant, state, law.command, 1 / design.rate)
        alive = ca.mmin(ca.fabs(following) <= design.bounds)
        end = alive * (ca.mmax(ca.fabs(following) / design.envelope) < settled) - (1 - alive)
        given = ca.SX.sym("unused") if symbols is None else symbols
        self.step = graphs.function([state, given], [following, end])
        sizes = f"#define N {state.numel()}\n#define P {given.numel()}\n"
        self._library = compiler.compiler() and compiler.build(
            sizes + c_code.emit(self.step, "advance", lanes=True, rough=True) + _DRIVER,
            lanes=True,
            rough=True,
        )

    @property
    def native(self) -> bool:
        """Whether the runs are compiled."""
        return bool(self._library)

    def __call__(self, starts: Array, values: Array | None = None) -> tuple[Array, Array]:
        """Return whether each start is caught, and how many samples its run lasted."""
        most, values = self.most_samples, np.zeros(1) if values is None else values
        ends = np.zeros((len(starts), 2))
        if self._library:
            counts = ctypes.c_long(len(starts)), ctypes.c_long(most)
            self._library.run(*counts, starts.tobytes(), values.tobytes(), ends.ctypes)
            return ends[:, 0] > 0, ends[:, 1]
        live, states = np.arange(len(starts)), starts
        for count in range(1, most + 1):
            states, end = graphs.rows(self.step, states, values)
            ends[live, 0], ends[live, 1] = end[:, 0], count
            live, states = live[end[:, 0] == 0], states[end[:, 0] == 0]
            if not len(live):
                break
        return ends[:, 0] > 0, ends[:, 1]


def caught(design: Design, starts: Array) -> Array:
    """Return whether a design catches each start."""
    return Runs(Law(without_dry_friction(design)))(starts)[0]


def lqr_design(blueprint: Blueprint) -> Design:
    """Return plain LQR, for the same tolerances, in the form of a design that can be run."""
    design, findings = blueprint.design, blueprint.findings
    gain = design.linear.gain
    if findings.verdict == "exponential" and design.kind != "lqr":
        gain = lqr(design.plant.linearisation, np.array(findings.tolerances))[0]
    return replace(design, kind="linear", linear=replace(design.linear, gain=gain), weights={})
