"""The benchmark's random robots, and the LQR that it compares with."""

import numpy as np
import pytest
from support import shipped

from benchmarks import rough
from benchmarks.random_robots import random_robot, spec_in
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rig import tilted
from idapbc_ros._synthesis.feasibility import judge


@pytest.mark.parametrize("seed", range(10))
def test_a_random_robot_is_repeatable_and_falls_but_can_be_balanced(seed, tmp_path):
    assert random_robot(seed) == random_robot(seed)
    plant = spec_in(random_robot(seed), tmp_path)[0].plant
    assert np.linalg.eigvals(plant.linearisation.state_space()[0]).real.max() > 1
    assert judge(plant).verdict.kind == "exponential"


@pytest.mark.parametrize(("sign", "quiet"), [(1, True), (-1, False)])
def test_filtered_lqr_stands_a_rigid_robot_that_takes_volts_unless_reversed(sign, quiet):
    design = shipped("desktop")._blueprint.design
    run = rough.filtered_lqr(design, sign * design.linear.gain, tilted(design, 0.05), Flaws(), 0.02)
    assert rough.Outcome.of(run).quiet == quiet
