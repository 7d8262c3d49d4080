"""The method as pure functions, on SymPy expressions or on numbers.

The results are those of D. E. Chang, "On the Method of Interconnection and Damping Assignment
Passivity-Based Control for the Stabilization of Mechanical Systems", Regular and Chaotic Dynamics
19(5), 556-575, 2014. If any argument holds a SymPy object, the result is a SymPy matrix or array;
otherwise it is a NumPy array. docs/theory.md has the symbols.
"""

from idapbc_ros.theory._criterion import Mode, Verdict, verdict
from idapbc_ros.theory._matching import Matching, annihilator, dual_mass
from idapbc_ros.theory._recipe import LinearDesign, linear_design
from idapbc_ros.theory._tensors import (
    Counts,
    b_to_c,
    b_to_j,
    c_to_b,
    counts,
    gyroscopic_basis,
    gyroscopic_force,
    is_gyroscopic,
    j_to_b,
)

__all__ = [
    "Counts",
    "LinearDesign",
    "Matching",
    "Mode",
    "Verdict",
    "annihilator",
    "b_to_c",
    "b_to_j",
    "c_to_b",
    "counts",
    "dual_mass",
    "gyroscopic_basis",
    "gyroscopic_force",
    "is_gyroscopic",
    "j_to_b",
    "linear_design",
    "verdict",
]
