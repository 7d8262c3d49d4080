"""The kinds of C in which a graph can be written."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

_FLOAT = np.finfo(np.float32)
_IN_FLOATS_H = ("fmin", "fmax", "floor", "exp")


@dataclass(frozen=True)
class Dialect:
    """How numbers are written.

    Attributes:
        kind: Their type: ``double``, ``float``, or ``V`` of lanes.h.
        rough: Whether the code may round otherwise than CasADi does, to run faster.
    """

    kind: str = "double"
    rough: bool = False

    @property
    def lanes(self) -> bool:
        """Whether each value is a SIMD vector."""
        return self.kind == "V"

    @property
    def compact(self) -> bool:
        """Whether the code is for a small board, where its size counts."""
        return self.kind == "float"

    @property
    def helpers(self) -> str:
        """Definitions that must come once before any code, and after math.h."""
        return Path(__file__).with_name("floats.h").read_text() if self.kind == "float" else ""

    def literal(self, value: float) -> str:
        """Write a number. In single precision, one that is out of range gets the nearest in it.

        So a guard such as 1e-300 does not become zero, nor a bound such as 1e300 infinite.
        """
        single = self.kind == "float"
        if math.isnan(value):
            return "NAN"
        if math.isinf(value):
            text = "HUGE_VALF" if single else "HUGE_VAL"
        elif single:
            size = value and min(max(abs(value), float(_FLOAT.tiny)), float(_FLOAT.max))
            text = f"{np.float32(abs(size))!s}f"
        else:
            text = repr(abs(float(value)))
        return text if math.copysign(1, value) > 0 else f"(-{text})"

    def call(self, function: str, arguments: list[str]) -> str:
        """Write a call to one of libm's functions, by the name that it has for doubles."""
        if self.kind == "float":
            function = f"f_{function}" if function in _IN_FLOATS_H else f"{function}f"
        return f"{'v_' if self.lanes else ''}{function}({', '.join(arguments)})"


DOUBLE, FLOAT = Dialect(), Dialect("float")
