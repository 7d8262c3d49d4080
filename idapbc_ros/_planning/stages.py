"""A problem of many like stages, whose values and derivatives are evaluated for all at once.

With a compiler that is vectorised C, which makes the solver some fifteen times as fast.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from idapbc_ros._planning.callbacks import Batched, Interruption


class Stages:
    """Minimise Σ cost(xₖ, vₖ, p), where xₖ₊₁ = end(xₖ, vₖ) and limited(xₖ, vₖ) has bounds.

    The unknowns are x₀, v₀, x₁, …, and the constraints each stage's xₖ₊₁ − end and then limited.

    Attributes:
        interruption: What stands between Ctrl-C and its solvers.
    """

    def __init__(self, stage: ca.Function) -> None:
        """``stage`` is the function (x, v), p → end, cost, limited."""
        self._stage = stage
        here, price = ca.SX.sym("here", stage.nnz_in(0)), ca.SX.sym("price", stage.nnz_in(1))
        end, cost, limited = stage(here, price)
        rules = ca.vertcat(-end, limited)
        weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("multipliers", rules.numel())
        slope = ca.jacobian(rules, here)
        curvature, gradient = ca.hessian(weight * cost + ca.dot(multipliers, rules), here)
        self._patterns = slope.sparsity(), curvature.sparsity()
        self.interruption = interruption = Interruption()
        shared = ca.vertcat(price, weight, multipliers)
        self._parts = [
            Batched([here, price], [rules, cost, ca.gradient(cost, here)], interruption),
            Batched([here, price], [rules, slope], interruption),
            Batched([here, shared], [gradient, curvature], interruption),
        ]

    def solver(self, count: int, options: dict[str, Any]) -> ca.Function:
        """Return Fatrop, with these options, for ``count`` stages. Call it ``deferred``."""
        width, size = self._stage.nnz_in(0), self._stage.nnz_out(0)
        height = self._patterns[0].size1()
        x, price = ca.MX.sym("x", width * count + size), ca.MX.sym("price", self._stage.nnz_in(1))
        here = ca.reshape(x[:-size], width, count)
        stage, entry = np.divmod(np.arange(size * count), size)
        places = (height * stage + entry).tolist(), (width * (stage + 1) + entry).tolist()
        onward = ca.DM.triplet(*places, ca.DM.ones(size * count), height * count, x.numel())

        prices = ca.repmat(price, 1, count)
        weight, multipliers = ca.MX.sym("weight"), ca.MX.sym("multipliers", height * count)
        shared = prices, ca.repmat(weight, 1, count), ca.reshape(multipliers, height, count)

        def constraints(rules: ca.MX) -> ca.MX:
            return ca.vec(rules) + onward @ x

        def whole(gradients: ca.MX) -> ca.MX:
            return ca.vertcat(ca.vec(gradients), ca.DM.zeros(size))

        rules, costs, cost_slopes = self._parts[0](here, prices)
        same_rules, slopes = self._parts[1](here, prices)
        gradients, curvatures = self._parts[2](here, ca.vertcat(*shared))
        jacobian = _blocks(self._patterns[0], slopes, ca.Sparsity(0, size)) + onward
        hessian = _blocks(self._patterns[1], curvatures, ca.Sparsity(size, size))
        gradient = whole(gradients) + onward.T @ multipliers
        # The solver takes functions of these names in place of its own.
        known = [
            ca.Function("nlp_f", [x, price], [ca.sum2(costs)]),
            ca.Function("nlp_g", [x, price], [constraints(rules)]),
            ca.Function("nlp_grad_f", [x, price], [whole(cost_slopes)]),
            ca.Function("nlp_jac_g", [x, price], [constraints(same_rules), jacobian]),
            ca.Function("nlp_hess_l", [x, price, weight, multipliers], [gradient, hessian]),
        ]
        end, cost, limited = self._stage.map(count)(here, price)
        return ca.nlpsol(
            "swing",
            "fatrop",
            {"x": x, "p": price, "f": ca.sum2(cost), "g": constraints(ca.vertcat(-end, limited))},
            {
                "structure_detection": "auto",
                "equality": ([True] * size + [False] * (height - size)) * count,
                "cache": {f.name(): f for f in known},
                "calc_lam_p": False,
                "print_time": False,
                "fatrop": options,
            },
        )


def _blocks(pattern: ca.Sparsity, columns: ca.MX, last: ca.Sparsity) -> ca.MX:
    """Return the block diagonal with a block for each column of nonzeros, and then an empty one."""
    return ca.MX(ca.diagcat(*[pattern] * columns.size2(), last), ca.vec(columns))
