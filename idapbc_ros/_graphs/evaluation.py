"""Calling a function of (q, q̇) quickly: as native code if there is a compiler, else in CasADi."""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Callable

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import c_code, compiler, graphs
from idapbc_ros._graphs.dialects import Dialect

Evaluator = Callable[[Array, Array], Array]
"""Takes float64 arrays of exactly the right shape, and returns a new array."""

_SINGLE = """
void single(const double *q, const double *qd, double *out) { law(q, qd, out); }
"""
_BATCH = """
void batch(long count, const double *q, const double *qd, double *out)
{
  V a[N], b[P], c[M];
  for (long first = 0; first < count; first += LANES) {
    for (int lane = 0; lane < LANES; lane++) {
      const long row = first + lane < count ? first + lane : first;
      for (int i = 0; i < N; i++) a[i][lane] = q[row * N + i];
      for (int i = 0; i < P; i++) b[i][lane] = qd[row * P + i];
    }
    law(a, b, c);
    for (int lane = 0; lane < LANES && first + lane < count; lane++)
      for (int i = 0; i < M; i++) out[(first + lane) * M + i] = c[i][lane];
  }
}
"""


def buffered(f: ca.Function) -> Evaluator:
    """Evaluate one state through CasADi's buffers, which skips its conversion of arguments."""
    position, velocity, result = (
        np.zeros(f.nnz_in(0)),
        np.zeros(f.nnz_in(1)),
        np.zeros(f.nnz_out(0)),
    )
    buffer, run = f.buffer()
    buffer.set_arg(0, position.data)
    buffer.set_arg(1, velocity.data)
    buffer.set_res(0, result.data)
    lock = threading.Lock()

    def evaluate(q: Array, qd: Array, _keep_alive: object = buffer) -> Array:
        with lock:
            position[:], velocity[:] = q, qd
            run()
            return result.copy()

    return evaluate


def single(f: ca.Function) -> Evaluator:
    """Return the fastest evaluator of one state. It shares no buffer between calls."""
    library = compiler.compiler() and compiler.build(
        "#include <math.h>\n" + c_code.emit(f, "law") + _SINGLE
    )
    if not library:
        return buffered(f)
    # This prototype keeps the interpreter's lock: releasing it would cost more than the law.
    native = ctypes.PYFUNCTYPE(None)(("single", library))
    native.argtypes = None  # type: ignore[assignment]
    result_type, as_array = ctypes.c_double * f.nnz_out(0), np.frombuffer

    def evaluate(q: Array, qd: Array) -> Array:
        result = result_type()
        native(q.tobytes(), qd.tobytes(), result)
        return as_array(result)

    return evaluate


def batch(f: ca.Function) -> Evaluator:
    """Return the fastest evaluator of many states, one to a row."""
    sizes = f"#define N {f.nnz_in(0)}\n#define P {f.nnz_in(1)}\n#define M {f.nnz_out(0)}\n"
    library = compiler.compiler() and compiler.build(
        sizes + c_code.emit(f, "law", Dialect("V")) + _BATCH, lanes=True
    )
    if not library:
        return lambda q, qd: graphs.rows(f, q, qd)[0]
    native = library.batch
    native.restype = None

    def evaluate(q: Array, qd: Array) -> Array:
        result = np.empty((len(q), f.nnz_out(0)))
        native(ctypes.c_long(len(q)), q.tobytes(), qd.tobytes(), result.ctypes)
        return result

    return evaluate
