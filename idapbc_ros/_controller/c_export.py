"""The whole of ``effort`` as a C99 source file and its header."""

from __future__ import annotations

import re

from idapbc_ros._errors import InputError
from idapbc_ros._graphs import c_code
from idapbc_ros._law.law import Law

_HEADER = """\
/* An IDA-PBC controller, written by 'idapbc export'. C99; needs only libm; allocates nothing;
 * keeps no state, so it is reentrant. Build it without -ffast-math, which removes its guards
 * against NaN. Units are SI, and angles are in radians.
 *
 * This is the law alone. The caller must send a safe effort when states stop or the robot falls.
 */
#ifndef {upper}_H
#define {upper}_H

#ifdef __cplusplus
extern "C" {{
#endif

#define {upper}_NUM_JOINTS {n}
#define {upper}_NUM_INPUTS {m}
/* The rate in Hz at which the loop was checked. */
#define {upper}_RATE {rate!r}

/* The order of q and qd, and of efforts. */
extern const char *const {prefix}_joint_names[{upper}_NUM_JOINTS];
extern const char *const {prefix}_input_names[{upper}_NUM_INPUTS];

/* The pose that is held. */
extern const double {prefix}_equilibrium[{upper}_NUM_JOINTS];

/* Write the command for positions q, as the robot reports them, and velocities qd to effort.
 * It is always finite and within the limits: the energy-shaping law inside its domain, the linear
 * law outside, and the effort nearest to zero for a state that is not finite.
 * Return 1 inside the domain and 0 outside. The array effort must not overlap q or qd.
 */
int {prefix}_effort(const double *q, const double *qd, double *effort);

#ifdef __cplusplus
}}
#endif

#endif
"""
_SOURCE = """\
/* Written by 'idapbc export'. See {prefix}.h. */
#include "{prefix}.h"

#include <float.h>
#include <math.h>

#if DBL_MANT_DIG < 53
#error "this law needs 64-bit doubles"
#endif
#ifdef __FAST_MATH__
#error "-ffast-math removes the guards against NaN"
#endif

const char *const {prefix}_joint_names[{upper}_NUM_JOINTS] = {{{joints}}};
const char *const {prefix}_input_names[{upper}_NUM_INPUTS] = {{{inputs}}};
const double {prefix}_equilibrium[{upper}_NUM_JOINTS] = {{{equilibrium}}};

{law}
int {prefix}_effort(const double *q, const double *qd, double *effort)
{{
  double inside;
  {prefix}_law(q, qd, effort, &inside);
  return inside > 0.0;
}}
"""


def default_prefix(stem: str) -> str:
    """Make a C identifier from a file's name."""
    return "idapbc_" + (re.sub(r"[^A-Za-z0-9]+", "_", stem).strip("_")[:40] or "controller")


def _string(text: str) -> str:
    """Escape all but plain characters: no quote, comment mark or trigraph survives."""
    plain = re.compile(rb"[\w .-]")
    data = text.encode(errors="replace")
    return '"' + "".join(chr(b) if plain.match(bytes([b])) else f"\\{b:03o}" for b in data) + '"'


def export(law: Law, prefix: str) -> dict[str, str]:
    """Return the content of each file, by name."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,62}", prefix):
        raise InputError(f"the prefix '{prefix}' must be a letter, then letters, digits or _")
    plant = law.design.plant
    fields = {
        "prefix": prefix,
        "upper": prefix.upper(),
        "n": plant.n,
        "m": plant.m,
        "rate": float(law.design.rate),
        "joints": ", ".join(map(_string, plant.joints)),
        "inputs": ", ".join(map(_string, plant.inputs)),
        "equilibrium": ", ".join(map(repr, plant.equilibrium.tolist())),
        "law": c_code.emit(law.reported(law.command, law.inside), f"{prefix}_law"),
    }
    return {f"{prefix}.h": _HEADER.format(**fields), f"{prefix}.c": _SOURCE.format(**fields)}
