"""Letting a solver call vectorised C through Python, in a way that Ctrl-C can still stop."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import casadi as ca
import numpy as np

from idapbc_ros._graphs import evaluation, graphs

_Result = TypeVar("_Result")


class Interruption:
    """CasADi prints an exception in a callback and carries on, so Ctrl-C must wait for its return.

    Attributes:
        pending: Whether Ctrl-C is waiting.
    """

    def __init__(self) -> None:
        self.pending = False

    def deferred(self, work: Callable[[], _Result]) -> _Result:
        """Do some work, and pass on any Ctrl-C after it. If that raises nothing, do it again."""
        handler = signal.getsignal(signal.SIGINT)
        if not callable(handler) or threading.current_thread() is not threading.main_thread():
            return work()
        while True:
            self.pending = False
            signal.signal(signal.SIGINT, self._note)
            try:
                result = work()
            finally:
                signal.signal(signal.SIGINT, handler)
            if not self.pending:
                return result
            handler(signal.SIGINT, None)

    def _note(self, *_: object) -> None:
        self.pending = True


class Batched:
    """Some values of one stage, for many at once. A matrix among them stands for its nonzeros."""

    def __init__(self, given: list[ca.SX], values: list[ca.SX], interruption: Interruption) -> None:
        columns = [ca.densify(x) if x.is_column() else ca.vertcat(*x.nonzeros()) for x in values]
        self._edges = np.cumsum([0, *(column.numel() for column in columns)]).tolist()
        self._f = graphs.function(given, [ca.vertcat(*columns)])
        self._evaluate, self._interruption = evaluation.batch(self._f), interruption
        # CasADi does not keep a callback alive.
        self._callbacks: list[_Callback] = []

    def __call__(self, first: ca.MX, second: ca.MX) -> list[ca.MX]:
        """Return the values. They and both arguments have a column for each stage."""
        self._callbacks.append(_Callback(self._f, self._fill, first.size2()))
        return list(ca.vertsplit(self._callbacks[-1](first, second), self._edges))

    def _fill(self, given: Any, result: Any, count: int) -> None:
        """After Ctrl-C all is zero, which ends the solver soon. A NaN would hang it."""
        rows = (np.frombuffer(each).reshape(count, -1) for each in given)
        wanted = not self._interruption.pending
        np.frombuffer(result)[:] = self._evaluate(*rows).ravel() if wanted else 0.0


class _Callback(ca.Callback):
    def __init__(self, f: ca.Function, fill: Callable[[Any, Any, int], None], count: int) -> None:
        super().__init__()
        self._f, self._fill, self._count = f, fill, count
        self.construct("batch", {})

    def get_n_in(self) -> int:
        return 2

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._f.nnz_in(index), self._count)

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._f.nnz_out(index), self._count)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, given: Any, results: Any) -> int:
        self._fill(given, results[0], self._count)
        return 0
