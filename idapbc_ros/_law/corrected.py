"""The matched law, corrected for passive friction that its own gain cannot bear."""

from __future__ import annotations

from dataclasses import replace

import casadi as ca

from idapbc_ros._law.matched import matched
from idapbc_ros._law.parts import LawInputs, Shaping


def corrected(parts: LawInputs) -> Shaping:
    """u = u_matched − (K − K_matched)(q, q̇), so that the linearisation is the design's gain K."""
    difference = parts.gain - parts.anchor.shaping_gain()
    return replace(matched(parts), correction=-difference @ ca.vertcat(parts.q, parts.qd))
