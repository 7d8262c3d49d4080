"""The law for one passive direction: both matching PDEs solved along their characteristics.

With νᵀG = 0, w = M⁻¹M̂ν and a = νᵀM̂ν, the PDEs differentiate along w only. So the direction of w is
chosen as a field d(q), and with b = νᵀM d they become

    d·∇ ln a = (dᵀ(ν·∇M) d + 2 (d·∇ν)ᵀM d) / b        d·∇V̂ = b (ν·∇V) / a

which are integrated from q back to the plane cᵀq = 0. Then M̂ = a e eᵀ + G Σ Gᵀ with e = M d / b.
ν·∇M also takes in the Hessian of ν·f, where f(q, q̇) is the base's constraint force, as on wheels.
q is measured from the anchor, so the plane passes through that, and V̂ is least there.
docs/theory.md derives the form of the law that is used here.
"""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca
import numpy as np

from idapbc_ros._graphs import graphs
from idapbc_ros._law.parts import LawInputs, Shaping

# b and c·d may fall to this share of their values at the equilibrium.
_LEAST_MARGIN = 0.02
# Steps are shortest at q, the end of the path that is nearest to a singularity.
_GRADING = 1.25

_Slope = Callable[[ca.SX], tuple[ca.SX, ca.SX]]


def _left_inverse(inputs: ca.SX) -> ca.SX:
    return graphs.solve_definite(inputs.T @ inputs, inputs.T)


class _Characteristics:
    """The field d, and the two integrals along it."""

    def __init__(self, parts: LawInputs) -> None:
        self.parts = parts
        linear = parts.plant.linearisation
        passive = np.linalg.svd(linear.inputs / np.linalg.norm(linear.inputs, axis=0))[0][:, -1]
        passive = np.where(np.abs(passive) < 1e-14, 0.0, passive)
        self._passive = (
            passive / np.linalg.norm(passive) * np.sign(passive[np.abs(passive).argmax()])
        )
        passive = self._passive_beside(parts.anchor.inputs)
        momentum = parts.shaped_mass @ passive
        inertia = ca.dot(momentum, passive)
        self.rest_values = [
            parts.anchor.stiffness.T @ passive,
            momentum,
            graphs.solve_definite(parts.rest_mass, momentum),
            inertia,
            inertia / ca.bilin(parts.rest_mass, passive, passive),
        ]
        # An anchor's values stand as symbols, so that a subroutine is given them ready-made.
        self.rest_symbols = [
            ca.SX.sym("rest", each.numel()) if parts.anchored else each for each in self.rest_values
        ]
        self.normal, self.momentum, self.rest_field, self.rest_inertia, self._share = (
            self.rest_symbols
        )
        self.local = self._local()

    def _passive_beside(self, inputs: ca.SX) -> ca.SX:
        """Return ν where G is ``inputs``."""
        nu = graphs.constant(self._passive)
        if self.parts.plant.inputs_vary:
            nu = nu - inputs @ (_left_inverse(inputs) @ nu)
            nu = nu / ca.norm_2(nu)
        return nu

    def _local(self) -> Callable[..., list[ca.SX]]:
        """Build q → ν, d, b, d·∇ln a and ν·∇V."""
        q, (mass, gradient, inputs) = self.parts.q, self.parts.terms()
        nu = self._passive_beside(inputs)
        straight, row = self.rest_field, mass @ nu
        collocated = straight + nu * (self._share - ca.dot(row, straight) / ca.dot(row, nu))
        constant_momentum = graphs.solve_definite(mass, self.momentum)
        d = self.parts.free.field(q, (constant_momentum, straight, collocated), self.normal)
        b = ca.dot(row, d)
        held = ca.SX.sym("d", q.numel())
        growth = ca.jtimes(ca.bilin(mass, held, held), q, nu)
        growth += 2 * ca.dot(ca.jtimes(nu, q, held), mass @ held)
        growth += 2 * ca.dot(nu, self.parts.plant.turning(q + self.parts.anchor.offset, held))
        growth = ca.substitute(growth, held, d) / b
        return graphs.template([q], [nu, d, b, growth, ca.dot(nu, gradient)])

    def integrate(self) -> tuple[ca.SX, ca.SX, ca.SX]:
        """Return (ln a/a(0), V̂, the foot point's level), its Jacobian, and if all is regular."""
        parts, n = self.parts, self.parts.plant.n
        start, distance = ca.vertcat(parts.q, 0, 0), -ca.dot(self.normal, parts.q)
        shares = np.diff(np.linspace(0, 1, parts.design.steps + 1) ** _GRADING).tolist()
        if not parts.compact:
            end, regular = self._walk(start, [share * distance for share in shares])
            integrals = self._integrals(end)
            return integrals, ca.jacobian(integrals, parts.q), regular
        ends, regular = self._walk_compactly(start, distance, shares)
        end = ca.SX.sym("end", n + 2)
        integrals = self._integrals(end)
        values = [integrals, ca.jacobian(integrals, end) @ ends[:, 1:]]
        integrals, jacobian = ca.substitute(values, [end], [ends[:, 0]])
        return integrals, jacobian, regular

    def _slope(self, state: ca.SX) -> tuple[ca.SX, ca.SX]:
        """Return the derivative of (q, ln a, the integral for V̂) by cᵀq, and if it is regular."""
        n, normal = self.parts.plant.n, self.normal
        _, d, b, growth, force = self.local(state[:n])
        speed, rest_speed = ca.dot(normal, d), ca.dot(normal, self.rest_field)
        regular = (speed > _LEAST_MARGIN * rest_speed) * (b > _LEAST_MARGIN * self.rest_inertia)
        return ca.vertcat(d, growth, b * force * ca.exp(-state[n])) * (1 / speed), regular

    def _walk(
        self, state: ca.SX, steps: list[ca.SX], slope: _Slope | None = None
    ) -> tuple[ca.SX, ca.SX]:
        """Return the state after these steps, and whether all of the way was regular."""
        regular = ca.SX(1)

        def noting_slope(state: ca.SX) -> ca.SX:
            nonlocal regular
            value, regular_here = (slope or self._slope)(state)
            regular *= regular_here
            return value

        for step in steps:
            state = graphs.runge_kutta(noting_slope, state, step)
        return state, regular

    def _walk_compactly(
        self, start: ca.SX, distance: ca.SX, shares: list[float]
    ) -> tuple[ca.SX, ca.SX]:
        """Walk with the slope and the step as subroutines, which no Jacobian can be taken of.

        So the state X gets a column more for each joint, which holds its derivative by that joint.
        With f the slope and h = ``distance``, those columns have the slope h ∂f X − f cᵀ.
        """
        shape = (start.numel(), 1 + self.parts.plant.n)
        x, length, share = ca.SX.sym("x", *shape), ca.SX.sym("length"), ca.SX.sym("share")

        def unpacked(column: ca.SX) -> tuple[ca.SX, ca.SX]:
            return ca.reshape(column[:-1], *shape), column[-1]

        value, regular = self._slope(x[:, 0])
        onward = length * ca.jacobian(value, x[:, 0]) @ x[:, 1:] - value @ self.normal.T
        result = ca.vertcat(length * value, ca.vec(onward), regular)
        fixed = graphs.other_symbols(result, ca.vertcat(ca.vec(x), length))
        slope = graphs.subroutine("slope", ca.vertcat(ca.vec(x), length, fixed), result)
        end, regular = self._walk(
            x, [share], lambda state: unpacked(slope(ca.vertcat(ca.vec(state), length, fixed)))
        )
        given = ca.vertcat(ca.vec(x), length, share, fixed)
        step = graphs.subroutine("step", given, ca.vertcat(ca.vec(end), regular))
        state, regular = ca.densify(ca.horzcat(start, ca.jacobian(start, self.parts.q))), ca.SX(1)
        for each in shares:
            state, regular_here = unpacked(step(ca.vertcat(ca.vec(state), distance, each, fixed)))
            regular *= regular_here
        return state, regular

    def _integrals(self, end: ca.SX) -> ca.SX:
        """Add the data on the plane to what was gathered on the way there."""
        parts, n = self.parts, self.parts.plant.n
        quadratic = ca.bilin(parts.shaped_stiffness, end[:n], end[:n]) / 2
        unit = self.plane_unit()
        log_inertia = parts.free.log_inertia(quadratic / unit) - end[n]
        potential = parts.free.potential(quadratic, unit)
        potential -= end[n + 1] * ca.exp(-log_inertia) / self.rest_inertia
        return ca.vertcat(log_inertia, potential, quadratic / unit)

    def plane_unit(self) -> ca.SX:
        """Return a typical value of ½ zᵀK̂z at the foot points of the envelope."""
        parts, normal = self.parts, self.normal
        foot = ca.SX.eye(parts.plant.n) - self.rest_field @ normal.T / ca.dot(
            normal, self.rest_field
        )
        spread = foot @ ca.DM(np.diag(parts.free.reach))
        # Where the plane holds only free coordinates, K̂ is zero on it.
        least = 1e-6 * parts.free.energy_unit if parts.plant.free else 0
        return ca.trace(spread.T @ parts.shaped_stiffness @ spread) / 4 + least


def matched(parts: LawInputs) -> Shaping:
    """Build the law. With L = G⁺(I − e νᵀ), y = Gᵀv and σ = νᵀp / a, it is

    u = L ∂qH − Σ GᵀM⁻¹∂qĤ − Kd y − σ L Q (v + σν),   Q = S(·,·,ν).
    """
    plant, q, qd, free = parts.plant, parts.q, parts.qd, parts.free
    path = _Characteristics(parts)
    integrals, slope, regular = path.integrate()
    # The integrals enter as symbols, so that their costly Jacobian is taken once.
    held, held_slope = ca.SX.sym("o", 3), ca.SX.sym("slope", 3, plant.n)

    def gradient(value: ca.SX) -> ca.SX:
        return ca.gradient(value, q) + held_slope.T @ ca.gradient(value, held)

    def along(value: ca.SX, direction: ca.SX) -> ca.SX:
        both = ca.vertcat(q, held)
        return ca.jtimes(value, both, ca.vertcat(direction, held_slope @ direction))

    mass, force, inputs = parts.terms()
    here = q + parts.anchor.offset
    nu, d, b, growth, passive_force = path.local(q)
    a, e, left = path.rest_inertia * ca.exp(held[0]), mass @ d / b, _left_inverse(inputs)
    w = a / b * d

    def split(vector: ca.SX) -> ca.SX:
        return left @ (vector - e * ca.dot(nu, vector))

    rest_left = _left_inverse(parts.anchor.inputs)
    schur = parts.shaped_mass - path.momentum @ path.momentum.T / path.rest_inertia
    rest_sigma = rest_left @ schur @ rest_left.T
    levels = [held[0], held[1] / free.energy_unit, held[2]]
    gain = free.mass_gain(q, levels)
    sigma = gain * rest_sigma
    rest_sigma_inverse = graphs.solve_definite(rest_sigma, ca.SX.eye(plant.m))

    p, x, velocity = (ca.SX.sym(name, plant.n) for name in ("p", "x", "velocity"))
    y = rest_sigma_inverse @ split(p) / gain
    spin = ca.dot(nu, p) / a
    energies = [spin * ca.dot(nu, p) / 2, ca.dot(y, split(p)) / 2]
    target = gradient(energies[0] + energies[1] + held[1])
    effort = split(force - ca.gradient(ca.bilin(mass, qd, qd), q) / 2 - plant.turning(here, qd))

    lifted = left.T @ y
    v = nu * (spin - ca.dot(e, lifted)) + lifted
    plant_slope = ca.jtimes(mass @ velocity, q, nu)
    plant_slope += ca.gradient(ca.densify(ca.dot(nu, plant.turning(here, velocity))), velocity)
    effort -= sigma @ (inputs.T @ graphs.solve_definite(mass, target + spin / 2 * plant_slope))
    # L e = 0 removes the derivative of a from L (w·∇M̂).
    target_slope = 2 * a * spin * along(e, w) + along(inputs @ (sigma @ (inputs.T @ x)), w)
    effort += spin / 2 * split(target_slope)
    motion = [energy / free.energy_unit for energy in energies]
    effort -= free.damping_gain(q, qd, [*levels, *motion]) * (parts.damping @ y)

    pull = graphs.solve_definite(mass, held_slope[1, :].T)
    size = a * ca.dot(e, pull) ** 2 + ca.bilin(sigma, inputs.T @ pull, inputs.T @ pull)
    size += 1e-14 * ca.sumsqr(path.normal * free.reach) / path.rest_inertia
    potential_error = (passive_force - held_slope[1, :] @ w) ** 2 / a
    kinetic_error = (held_slope[0, :] @ d - growth) ** 2
    scale = growth**2 + ca.sumsqr(d / free.reach)
    excess = (potential_error / size + kinetic_error / scale) / parts.design.tolerance**2

    values = [effort, (excess <= 1) * regular, regular, energies[0] + energies[1], held[1]]
    values += [a * e @ e.T + inputs @ sigma @ inputs.T, excess]
    values = ca.substitute(values, [x, velocity], [v + spin * nu, qd + spin * w])
    values = ca.substitute(values, [p, held, held_slope], [mass @ qd, integrals, ca.densify(slope)])
    if parts.anchored:
        values = ca.substitute(values, path.rest_symbols, list(map(ca.densify, path.rest_values)))
    return Shaping(*values)
