"""The linear stage: the energy-shaping design that comes closest to LQR.

With one input, any stabilising gain can be matched exactly. With more, or where passive friction
upsets that gain, the LQR cost is minimised over the gains that can be.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize

from idapbc_ros._arrays import Array
from idapbc_ros._errors import DesignError
from idapbc_ros._law.design import LinearPart
from idapbc_ros._plant.linearisation import Linearisation
from idapbc_ros._synthesis.blocks import Block, blocks_of
from idapbc_ros._synthesis.modal import Family, Modes, admissible
from idapbc_ros.theory import Verdict

_UNSTABLE = 1e3
_CLOSE_ENOUGH = 1.003
# Each step of full BFGS costs the cube of the number of unknowns.
_MOST_FOR_BFGS = 450
# With more joints, a search from a random start ends far above the one from LQR's modes.
_MOST_JOINTS_FOR_RESTARTS = 12


@dataclass(frozen=True, eq=False)
class _Problem:
    """LQR on the controllable part, in coordinates where M and R are the identity.

    The columns ``free`` span the positions that do not matter. LQR's state is ``kept`` × (q, q̇),
    which leaves those out.
    """

    plant: Linearisation
    weight: Array
    friction: Array
    free: Array
    kept: Array

    def system(self, share: float) -> tuple[Array, Array]:
        a, b = self.plant.state_space()
        a[len(self.friction) :, len(self.friction) :] -= share * self.friction
        return self.kept @ a @ self.kept.T, self.kept @ b

    def riccati(self, share: float = 0.0) -> Array:
        a, b = self.system(share)
        return np.asarray(linalg.solve_continuous_are(a, b, self.weight, np.eye(b.shape[1])))

    def gain(self, share: float = 0.0) -> Array:
        """Return LQR's gain on (q, q̇)."""
        return np.asarray(self.system(share)[1].T @ self.riccati(share) @ self.kept)


class LinearStage:
    """Designs for one plant and its tolerances on q, q̇ and u.

    LQR's fastest poles are the singular values of Q^½ B R^−½. Adding BᵀQ B / ``fastest``² to R
    holds them below ``fastest`` and hardly touches the slow ones.
    """

    def __init__(
        self,
        plant: Linearisation,
        verdict: Verdict,
        tolerances: Array,
        friction: Array,
        fastest: float = np.inf,
    ) -> None:
        self.plant, self.basis, n = plant, verdict.reachable, len(plant.mass)
        basis, effort = self.basis, tolerances[2 * n :]
        push = np.linalg.solve(plant.mass, plant.inputs) * effort / tolerances[n : 2 * n, None]
        root = np.linalg.cholesky(np.eye(len(effort)) + push.T @ push / fastest**2)
        self.effort = effort[:, None] * np.linalg.inv(root).T
        reduced = Linearisation(
            np.eye(basis.shape[1]),
            basis.T @ plant.stiffness @ basis,
            basis.T @ plant.inputs @ self.effort,
            plant.holding,
        )
        scaled = (linalg.block_diag(basis, basis) / tolerances[: 2 * n, None])[plant.kept]
        size = basis.shape[1]
        held, free = np.eye(size), np.zeros((size, 0))
        if plant.free:
            directions = np.linalg.svd(scaled[: n - len(plant.free), :size])[2]
            count = size - len(plant.free) + plant.drifts.shape[1]
            held, free = directions[:count], directions[count:].T
        kept = linalg.block_diag(held, np.eye(size))
        scaled, rubbing = scaled @ kept.T, basis.T @ np.diag(friction) @ basis
        self.problem = _Problem(reduced, scaled.T @ scaled, rubbing, free, kept)
        self._given = verdict, tolerances, friction, fastest

    def design(self, with_friction: bool = False) -> LinearPart:
        """Return the design, for the plant with or without its passive viscous friction."""
        (n, m), blocks = self.plant.inputs.shape, blocks_of(self.plant)
        if n - m > 1 and len(blocks) > 1 and self.basis.shape[1] == n:
            return self._block_by_block(blocks, with_friction)
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                modes = self._frictionless()
                if with_friction:
                    modes = _add_friction(self.problem, modes)
                part, kept = self._whole(modes).part(self.plant), self.plant.kept
                held = kept[: len(self.basis)]
                np.linalg.cholesky(part.shaped_mass)
                np.linalg.cholesky(part.shaped_stiffness[np.ix_(held, held)])
        except (np.linalg.LinAlgError, ValueError) as error:
            raise DesignError(
                "the plant is too close to uncontrollable, or its tolerances too far apart, "
                f"for a design in double precision ({error})"
            ) from error
        stiffness = part.shaped_stiffness * np.outer(held, held)
        return replace(part, shaped_stiffness=stiffness, gain=part.gain * kept)

    def _block_by_block(self, blocks: list[Block], with_friction: bool) -> LinearPart:
        """A block with one input gets LQR's gain exactly, and the blocks' energies stay apart."""
        (verdict, tolerances, friction, fastest), plant = self._given, self.plant
        n, m = plant.inputs.shape
        whole = LinearPart(*map(np.zeros, [(n, n), (n, n), (m, m), (m, 2 * n)]))
        for joints, inputs in blocks:
            square, states = np.ix_(joints, joints), np.append(joints, n + joints)
            own = Linearisation(
                plant.mass[square],
                plant.stiffness[square],
                plant.inputs[np.ix_(joints, inputs)],
                plant.holding[inputs],
                tuple(np.flatnonzero(np.isin(joints, plant.free)).tolist()),
            )
            reach = replace(verdict, reachable=np.linalg.inv(linalg.cholesky(own.mass)))
            sizes = tolerances[np.append(states, 2 * n + inputs)]
            part = LinearStage(own, reach, sizes, friction[joints], fastest).design(with_friction)
            whole.shaped_mass[square] = part.shaped_mass
            whole.shaped_stiffness[square] = part.shaped_stiffness
            whole.damping[np.ix_(inputs, inputs)] = part.damping
            whole.gain[np.ix_(inputs, states)] = part.gain
        return whole

    def lqr_with_friction(self) -> Array:
        """Return LQR's gain for the plant with its passive friction."""
        reduction = linalg.block_diag(*[self.basis.T @ self.plant.mass] * 2)
        return np.asarray(self.effort @ self.problem.gain(1.0) @ reduction @ self.plant.regulated)

    def cost_ratio(self, gain: Array, with_friction: bool = False) -> float:
        """Return a gain's mean cost over LQR's, from starts that are the size of the tolerances."""
        (a, b), weight = self.problem.system(with_friction), self.problem.weight
        gain = np.linalg.solve(self.effort, gain @ linalg.block_diag(self.basis, self.basis))
        gain = gain @ self.problem.kept.T
        if not np.isfinite(gain).all() or np.linalg.eigvals(a - b @ gain).real.max() >= 0:
            return np.inf
        cost = linalg.solve_continuous_lyapunov((a - b @ gain).T, -weight - gain.T @ gain)
        least = self.problem.riccati(with_friction)
        return float(
            np.trace(np.linalg.solve(weight, cost)) / np.trace(np.linalg.solve(weight, least))
        )

    def _frictionless(self) -> Modes:
        plant, free = self.problem.plant, self.problem.free
        n, m = plant.inputs.shape
        position, velocity = np.hsplit(self.problem.gain(), 2)
        values, vectors = np.linalg.eig(plant.stiffness + plant.inputs @ position)
        still = np.isin(np.arange(n), np.argsort(np.abs(values))[: free.shape[1]])
        values[still], vectors[:, still] = 0, free
        if m == 1:
            values, vectors = values.real, vectors.real
            weights = np.linalg.solve(vectors, plant.inputs)[:, 0] / (velocity @ vectors)[0]
            if not ((values[~still] > 0).all() and weights.min() > 0):
                raise ValueError("LQR's gain has no positive modes")
            return Modes(values, vectors * np.sqrt(weights), np.eye(1))
        random, tried = np.random.default_rng(0), []
        for attempt in range(4 if n <= _MOST_JOINTS_FOR_RESTARTS else 1):
            eigenvalues = np.abs(values) * np.exp(random.normal(0, 0.02 + 0.2 * attempt, n))
            noise = random.normal(0, 0.1 * attempt, (n, n))
            shapes = admissible(plant, eigenvalues, vectors.real + vectors.imag + noise)
            shapes[:, still] = free
            # Scale each mode so that, with Kd = I, it is damped as strongly as under LQR.
            reach = np.linalg.norm(np.linalg.solve(shapes, plant.inputs), axis=1)
            shapes *= np.sqrt(reach / np.linalg.norm(velocity @ shapes, axis=0))
            tried.append(_minimise(self.problem, Modes(eigenvalues, shapes, np.eye(m)), 0.0))
            if tried[-1][0] < _CLOSE_ENOUGH:
                break
        return min(tried, key=lambda found: found[0])[1]

    def _whole(self, modes: Modes) -> Modes:
        """Return to the plant's coordinates, and add the modes that no input reaches."""
        plant, basis, reduced = self.plant, self.basis, self.problem.plant
        shapes, eigenvalues = basis @ modes.shapes, modes.eigenvalues
        if basis.shape[1] < len(basis):
            hidden = linalg.null_space(basis.T @ plant.mass)
            own, vectors = linalg.eig(
                hidden.T @ plant.stiffness @ hidden, hidden.T @ plant.mass @ hidden
            )
            extra = hidden @ (vectors.real + vectors.imag)
            closed = (
                reduced.stiffness + reduced.inputs @ modes.part(reduced).gain[:, : basis.shape[1]]
            )
            coupling = basis.T @ plant.stiffness @ extra
            for index, value in enumerate(own.real):
                detuned = value * np.eye(len(closed)) - closed
                extra[:, index] += (
                    basis @ np.linalg.lstsq(detuned, coupling[:, index], rcond=1e-9)[0]
                )
            if drifts := plant.drifts.shape[1]:
                still = np.argsort(np.abs(own))[:drifts]
                own[still], extra[:, still] = 0, plant.drifts
            size = np.linalg.norm(modes.shapes, axis=0).mean()
            extra *= size / np.sqrt(np.diag(extra.T @ plant.mass @ extra))
            shapes, eigenvalues = np.hstack([shapes, extra]), np.append(eigenvalues, own.real)
        return Modes(eigenvalues, shapes, self.effort @ modes.damping @ self.effort.T)


class _Cost:
    """ln of a gain's cost over LQR's, with starts spread evenly in LQR's cost, and its gradient."""

    def __init__(self, problem: _Problem, share: float) -> None:
        a, b = problem.system(share)
        root = np.linalg.cholesky(problem.riccati(share)).T
        self.back = np.linalg.inv(root)
        self.a, self.b = root @ a @ self.back, root @ b
        self.weight = self.back.T @ problem.weight @ self.back
        self.back = problem.kept.T @ self.back

    def __call__(self, gain: Array) -> tuple[float, Array]:
        gain = gain @ self.back
        closed = self.a - self.b @ gain
        if np.isfinite(closed).all() and np.linalg.eigvals(closed).real.max() < 0:
            cost = linalg.solve_continuous_lyapunov(closed.T, -self.weight - gain.T @ gain)
            spread = linalg.solve_continuous_lyapunov(closed, -np.eye(len(closed)))
            if (total := np.trace(cost)) > 0.99 * len(cost):
                slope = 2 * (gain - self.b.T @ cost) @ spread @ self.back.T / total
                return float(np.log(total / len(cost))), slope
        return _UNSTABLE, np.zeros((len(gain), len(self.back)))


def _minimise(problem: _Problem, start: Modes, share: float) -> tuple[float, Modes]:
    family, cost = Family(problem.plant, start, problem.free), _Cost(problem, share)
    # A slight pull toward the start keeps M̂ and Kd away from singular.
    pull = 1e-5
    # The nonlinear law is built on the loop without friction, so that must stay well damped too.
    costs = [cost, _Cost(problem, 0.0)] if share else [cost]

    def objective(numbers: Array) -> tuple[float, Array]:
        values, slopes = zip(*(each(family.gain(numbers)) for each in costs), strict=True)
        value, slope = sum(values), np.sum(slopes, axis=0)
        gradient = np.nan_to_num(family.pull_back(numbers, slope))
        return float(value + pull * numbers @ numbers), gradient + 2 * pull * numbers

    method, options = "BFGS", {"maxiter": 600, "gtol": 1e-5}
    if family.size > _MOST_FOR_BFGS:
        method, options = "L-BFGS-B", {"maxiter": 1500, "maxfun": 2000, "maxcor": 30}
    found = optimize.minimize(
        objective, np.zeros(family.size), jac=True, method=method, options=options
    )
    return float(np.exp(min(cost(family.gain(found.x))[0], 100))), family.modes(found.x)


def _add_friction(problem: _Problem, modes: Modes) -> Modes:
    """Raise the friction in steps small enough that each starts from a stable loop."""
    share = 0.0
    for _ in range(12):
        gain, step = modes.part(problem.plant).gain, 1.0 - share
        while step > 1e-5 and _Cost(problem, share + step)(gain)[0] > 8:
            step /= 2
        share += step
        modes = _minimise(problem, modes, share)[1]
        if share >= 1 - 1e-12 or step <= 1e-5:
            break
    return modes
