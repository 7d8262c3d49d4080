"""Judging each joint's equation of motion on its own, with no simulation.

For a smooth φ that is zero at both ends of a window, and p = M q̇, joint i obeys

    ∫ −φ̇ pᵢ + φ (∂ᵢV − ∂ᵢT + b q̇ᵢ + f sign q̇ᵢ) dt = ∫ φ (G u)ᵢ dt.

That is linear in the inertial sums, the friction and a gain on u. So least squares finds them in a
millisecond, however far they are from the spec. Mᵢᵢ is held as described, which sets the scale.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy import optimize

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._identification.model import Guess, Model
from idapbc_ros._identification.windows import STEP, STEPS, Windows
from idapbc_ros._plant import drives

# The data count as this many witnesses against the description, and a share this small as none.
_WITNESSES, _FLOOR = 12.0, 0.03
# Every so many steps of a window are used.
_STRIDE = 3
# The doubt in an encoder's zero, in rad, and in a spring, as a share.
_ZERO, _SPRING = 0.1, 0.4


class Balance(NamedTuple):
    """How well the equations can be met. Arrays have an entry for each joint, or input.

    Attributes:
        missed: What is left of each, as a share of the joint's own inertial force.
        surprise: The squared deviations by which the inertial sums leave the description.
        viscous: The friction, if the masses are as described.
        dry: Likewise.
        gain: The effort in one unit of an input's column, likewise. NaN if that is unknown.
    """

    missed: Array
    surprise: float
    viscous: Array
    dry: Array
    gain: Array

    @property
    def cost(self) -> float:
        """Minus twice the logarithm of how likely that is, up to a constant."""
        gains = np.log(np.abs(self.gain[np.isfinite(self.gain)]) + 1e-12)
        misfit = _WITNESSES * np.log(self.missed**2 + _FLOOR**2).sum()
        return float(misfit + self.surprise + 2 * np.log1p(gains**2).sum())


def _test_functions() -> tuple[Array, Array]:
    """Return three φ, and their rates, by function and sample."""
    phase = np.pi * np.arange(_STRIDE, STEPS, _STRIDE) / STEPS
    waves = np.arange(3)[:, None]
    values = np.sin(phase) ** 2 * np.cos(waves * phase)
    rates = np.sin(2 * phase) * np.cos(waves * phase)
    rates -= np.sin(phase) ** 2 * waves * np.sin(waves * phase)
    return values, rates * np.pi / (STEP * STEPS)


def _solve(wanted: Array, size: Array, doubted: Array, positive: Array) -> tuple[float, Array]:
    """Minimise W log(share left²) + |z|² over wanted ≈ doubted z + positive x, with x ≥ 0.

    Arguments are by window and test function. Return that share, and z followed by x. A window
    counts for less if it misses by far more than the others, as one with a knock does.
    """
    count = doubted.shape[2]
    units = np.sqrt((positive**2).sum(axis=(0, 1))) + 1e-300
    columns = np.concatenate([doubted, -doubted, positive / units, wanted[..., None]], axis=2)
    prior = np.eye(2 * count, columns.shape[2])
    sizes = (size**2).sum(axis=1)
    even = weights = 1 / (sizes + 2 * sizes.mean() + 1e-300)
    share = 0.1
    for _ in range(4):
        weights = weights / (weights @ sizes + 1e-300)
        data = (columns * np.sqrt(weights)[:, None, None]).reshape(-1, columns.shape[2])
        both = np.vstack([data, prior * np.hypot(share, _FLOOR) / np.sqrt(_WITNESSES)])
        both = np.asarray(np.linalg.qr(both, mode="r"))
        found = optimize.nnls(both[:, :-1], both[:, -1], maxiter=100 * len(both))[0]
        left = ((columns @ np.append(found, -1)) ** 2).sum(axis=1)
        share = float(np.sqrt(weights @ left))
        weights = even / (1 + even * left / (8 * np.median(even * left) + 1e-300))
    z = found[:count] - found[count : 2 * count]
    return share, np.append(z, found[2 * count :] / units)


class Regression:
    """The equations of one robot, to be tried on any windows."""

    def __init__(self, model: Model) -> None:
        self._model, self._plant = model, model.plant
        self._sums, prior = model.parts(model.described).sums, model.parts(model.prior).sums
        shapes, sizes, _ = np.linalg.svd(prior, full_matrices=False)
        n, plant = model.plant.n, model.plant
        q, qd, sums = ca.SX.sym("q", n), ca.SX.sym("qd", n), ca.SX.sym("sums", len(self._sums))
        mass, gradient, inputs = model.terms(q, sums)
        force = gradient - ca.gradient(ca.bilin(mass, qd, qd), q) / 2
        spring = (q - plant.hardware.rest) * plant.hardware.stiffness
        zeros = _ZERO * ca.jacobian(force, q)[:, np.flatnonzero(plant.swinging).tolist()]
        outputs = [
            ca.jacobian(mass @ qd, sums).T,
            ca.horzcat(ca.jacobian(force, sums), spring, zeros).T,
            ca.diag(mass) * qd,
            inputs.T,
        ]
        self._terms = graphs.function([q, qd], ca.substitute(outputs, [sums], [ca.SX(self._sums)]))
        own = graphs.function([q], [ca.jacobian(ca.diag(mass), sums)])
        self._doubts = []
        for row in graphs.numbers(own, plant.equilibrium)[0]:
            held = row @ (shapes * sizes)
            held /= np.linalg.norm(held) + 1e-300
            self._doubts.append(shapes * sizes @ (np.eye(len(held)) - np.outer(held, held)))

    def balance(self, windows: Windows) -> Balance:
        """Fit each joint's equation. That of a velocity drive's joint has no known effort."""
        plant, count, (phi, rate) = self._plant, len(self._sums), _test_functions()
        ahead, here, behind = (windows.position[:, k::_STRIDE] for k in (1, 0, _STRIDE - 1))
        q, qd = here[:, 1:-1], (ahead[:, 1:] - behind[:, :-1]) / (2 * STEP)
        terms = graphs.rows(self._terms, q.reshape(-1, plant.n), qd.reshape(-1, plant.n))
        momentum, force, own, inputs = (x.reshape(*q.shape, -1) for x in terms)
        efforts, late = (
            x.reshape(len(q), -1, _STRIDE, plant.m).mean(axis=2)
            for x in windows.efforts(plant.hardware.delay)
        )
        efforts, late = ((x[:, 1:] + x[:, :-1]) / 2 for x in (efforts, late))
        missed, viscous, dry = np.zeros((3, plant.n))
        gain, strongest, surprise = np.full(plant.m, np.nan), np.zeros(plant.m), 0.0
        for i in np.flatnonzero(~self._model.prescribed):
            forces, size = phi @ force[:, :, i], (rate @ own[:, :, i])[..., 0]
            by_sums, spring = forces[..., :count] - rate @ momentum[:, :, i], forces[..., count]
            doubted = np.dstack(
                [by_sums @ self._doubts[i], _SPRING * spring, forces[..., count + 1 :]]
            )
            speed, pushes = qd[..., i], phi @ (inputs[:, :, i] * efforts)
            friction = phi @ np.dstack([speed, np.tanh(speed / (0.05 * speed.std() + 1e-300))])
            signed = np.dstack([pushes, phi @ (inputs[:, :, i] * late)])
            wanted = -by_sums @ self._sums - spring
            missed[i], found = _solve(wanted, size, doubted, np.dstack([friction, -signed, signed]))
            z, (viscous[i], dry[i]), either = np.split(found, doubted.shape[2] + np.array([0, 2]))
            surprise += float(z @ z)
            gains = np.subtract(*either.reshape(2, -1))[: plant.m]
            # An input's gain is read from the joint where it explains most, if that is enough.
            strength = np.abs(gains) * np.linalg.norm(pushes, axis=(0, 1))
            strength /= np.linalg.norm(size) * (missed[i] + _FLOOR) + 1e-300
            better = strength > np.maximum(strongest, 1)
            gain[better], strongest[better] = gains[better], strength[better]
            missed[i] = missed[i] if size.any() else 1.0
        return Balance(missed, surprise, viscous, dry, gain)

    def guess(self, windows: Windows, weighed: bool) -> Guess:
        """Return a start for the fit. A joint whose equation is not met keeps the spec's."""
        plant, found = self._plant, self.balance(windows)
        gains = found.gain[found.gain > 0]
        heavier = float(np.exp(-np.log(gains).mean())) if len(gains) and not weighed else 1.0
        viscous, dry = heavier * found.viscous, heavier * found.dry
        for joint, j, _ in plant.motors:
            drive = plant.hardware.drives[j]
            viscous[joint] -= drive.effort_per_volt * drive.back_emf * windows.in_volts[:, j].mean()
        met = (found.missed < 0.7) & ~self._model.prescribed
        viscous = np.where(met, np.maximum(viscous, -drives.emf_damping(plant) / 2), plant.viscous)
        return Guess(heavier, viscous, np.where(met, dry, plant.dry))
