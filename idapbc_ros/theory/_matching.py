"""The matching conditions, the gyroscopic force that completes them, the law, and their dual."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import sympy as sp

from idapbc_ros._errors import InputError
from idapbc_ros.theory._tensors import gyroscopic_force, is_gyroscopic
from idapbc_ros.theory._values import (
    Values,
    arrays,
    cyclic_sum,
    each,
    exact,
    in_basis,
    inverse,
    null_columns,
    result,
    shaped,
    square,
)


def annihilator(inputs: Any) -> Any:
    """Return G⊥, whose rows span the left null space of G."""
    return result(_passive(shaped(arrays(inputs)[0], (-1, -1), "G")).T)


def _passive(inputs: Values) -> Values:
    if exact(inputs):
        basis = null_columns(inputs.T)
        for column in basis.T:
            common = sp.lcm([sp.denom(sp.together(entry)) for entry in column])
            column[:] = [sp.simplify(entry * common) for entry in column]
    else:
        basis = null_columns((inputs / (np.linalg.norm(inputs, axis=0) + 1e-300)).T)
    if basis.shape[1] != len(inputs) - inputs.shape[1]:
        raise InputError("the columns of G are not independent")
    return basis


def dual_mass(mass: Any, shaped_mass: Any) -> Any:
    """Return M M̂⁻¹ M: the controlled Lagrangian's mass from M̂, and equally M̂ from that."""
    plant, target = arrays(mass, shaped_mass)
    plant = square(plant, "M")
    target = shaped(target, plant.shape, "the shaped mass")
    return result(plant @ inverse(target, "the shaped mass") @ plant)


class Matching:
    """A plant (M, V, G) beside a target (M̂, V̂), each with its first derivatives.

    Build it from expressions with ``from_expressions``, or from values at one configuration:
    ``mass_slope[k]`` is ∂M/∂qᵏ, ``potential_slope`` is ∂qV, and likewise for the target.
    """

    def __init__(
        self,
        *,
        mass: Any,
        mass_slope: Any,
        potential_slope: Any,
        inputs: Any,
        shaped_mass: Any,
        shaped_mass_slope: Any,
        shaped_potential_slope: Any,
    ) -> None:
        """Check the shapes and keep the values."""
        given = {
            "mass": (mass, 2),
            "mass_slope": (mass_slope, 3),
            "potential_slope": (potential_slope, 1),
            "inputs": (inputs, 0),
            "shaped_mass": (shaped_mass, 2),
            "shaped_mass_slope": (shaped_mass_slope, 3),
            "shaped_potential_slope": (shaped_potential_slope, 1),
        }
        values = arrays(*(value for value, _ in given.values()))
        n = len(square(values[0], "mass"))
        self._values = {
            name: shaped(value, (n,) * rank or (n, -1), name)
            for (name, (_, rank)), value in zip(given.items(), values, strict=True)
        }
        self._m, self._dm, self._dv, self._g, self._mh, self._dmh, self._dvh = self._values.values()
        self._inverse = inverse(self._m, "M")
        self._ratio = self._mh @ self._inverse
        self._perp = _passive(self._g)

    @classmethod
    def from_expressions(
        cls,
        q: Sequence[sp.Symbol],
        mass: Any,
        potential: Any,
        inputs: Any,
        shaped_mass: Any,
        shaped_potential: Any,
    ) -> Matching:
        """Differentiate SymPy expressions in the coordinates ``q``; unknown functions are fine."""
        m, v, mh, vh, _ = arrays(mass, potential, shaped_mass, shaped_potential, list(q))
        m, mh = square(m, "mass"), square(mh, "shaped_mass")

        def slope(values: Values) -> Values:
            return np.array([each(lambda entry, x=x: entry.diff(x), values).tolist() for x in q])

        return cls(
            mass=m,
            mass_slope=slope(m),
            potential_slope=slope(v),
            inputs=inputs,
            shaped_mass=mh,
            shaped_mass_slope=slope(mh),
            shaped_potential_slope=slope(vh),
        )

    def at(self, point: Mapping[sp.Symbol, float]) -> Matching:
        """Put a number in for every symbol."""
        try:
            numbers = {
                name: each(lambda entry: sp.S(entry).subs(dict(point)), value).astype(float)
                for name, value in self._values.items()
            }
        except TypeError as error:
            raise InputError("give a value for every symbol, where all terms are real") from error
        return Matching(**numbers)

    def _s(self) -> Values:
        along = np.tensordot(self._ratio, self._dmh, (1, 0))
        plant = np.array([self._ratio @ slope @ self._ratio.T for slope in self._dm])
        return np.asarray((plant - along).transpose(1, 2, 0) / 2)

    def _reduced(self, tensor: Values) -> Any:
        total = cyclic_sum(in_basis(tensor, self._perp))
        triples = combinations_with_replacement(range(len(total)), 3)
        return result(np.array([total[triple] for triple in triples], dtype=tensor.dtype))

    def s_tensor(self) -> Any:
        """Return S_ijk = −½ M̂_kl M^{lt} ∂_t M̂_ij − ½ (∂_k M^{rs}) M̂_ri M̂_sj."""
        return result(self._s())

    def potential_residual(self) -> Any:
        """Return G⊥ (∂qV − M̂M⁻¹∂qV̂): the n − m potential PDEs are that it is zero."""
        return result(self._perp.T @ (self._dv - self._ratio @ self._dvh))

    def kinetic_residual(self) -> Any:
        """Return S_αβγ + S_βγα + S_γαβ for α ≤ β ≤ γ: the reduced kinetic PDEs."""
        return self._reduced(self._s())

    def lagrangian_residual(self) -> Any:
        """Return the kinetic conditions of the dual controlled Lagrangian, with T̂ = M̂.

        They are the cyclic sums of ½ T̂_γs M^{sk} (∂_k T̂_αβ − T̂_αi Γⁱ_βk − T̂_βi Γⁱ_αk), with the
        Christoffel symbols Γ of M, and equal the kinetic residual with its sign changed.
        """
        dm = self._dm
        first_kind = (dm.transpose(1, 0, 2) + dm.transpose(1, 2, 0) - dm) / 2
        carried = np.tensordot(self._ratio, first_kind, (1, 0))
        covariant = self._dmh.transpose(1, 2, 0) - carried - carried.transpose(1, 0, 2)
        return self._reduced(np.tensordot(covariant, self._ratio, (2, 1)) / 2)

    def gyroscopic(self, free: Any = None) -> Any:
        """Complete C. It is gyroscopic exactly where the kinetic residual is zero.

        The basis is G⊥ᵀ followed by the columns of G, at each point. ``free`` is C_abc in that
        basis: any m × m × m gyroscopic tensor, zero by default.
        """
        (n, m), basis = self._g.shape, np.hstack([self._perp, self._g])
        passive, driven = slice(n - m), slice(n - m, n)
        s = in_basis(self._s(), basis)
        c = 0 * s
        c[:, :, passive] = s[:, :, passive]
        across = s[driven, passive, passive].transpose(1, 2, 0)
        c[passive, passive, driven] = -across - across.transpose(1, 0, 2)
        c[passive, driven, driven] = -s[driven, driven, passive].transpose(2, 0, 1) / 2
        c[driven, passive, driven] = c[passive, driven, driven].transpose(1, 0, 2)
        if free is not None:
            c, block = arrays(c, free)
            if not is_gyroscopic(shaped(block, (m, m, m), "C_abc")):
                raise InputError("C_abc is not gyroscopic")
            c[driven, driven, driven] = block
        return result(in_basis(c, inverse(basis)))

    def law(self, momentum: Any, damping: Any, free: Any = None) -> Any:
        """Return u = (GᵀG)⁻¹Gᵀ (∂qH − M̂M⁻¹∂qĤ − G Kd Gᵀv + C(v,v,·)) at p = ``momentum``."""
        (n, m), g = self._g.shape, self._g
        p, kd, c = arrays(momentum, damping, self.gyroscopic(free))
        p, kd = shaped(p, (n,), "the momentum"), shaped(kd, (m, m), "Kd")
        velocity, v = self._inverse @ p, inverse(self._mh, "the shaped mass") @ p
        plant = self._dv - np.dot(self._dm, velocity) @ velocity / 2
        target = self._dvh - np.dot(self._dmh, v) @ v / 2
        force = plant - self._ratio @ target + arrays(gyroscopic_force(c, v))[0].ravel()
        return result(inverse(g.T @ g) @ (g.T @ force) - kd @ (g.T @ v))
