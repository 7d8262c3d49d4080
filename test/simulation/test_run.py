"""How a run is judged when a reaction wheel has gathered whole turns."""

import numpy as np
import pytest
from support import shipped

from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rig import hanging, tilted
from idapbc_ros._simulation.run import Run, simulate

TURN = 2 * np.pi


@pytest.mark.parametrize("scene", ["hanging", "knocked over", "wheel far away"])
def test_the_turns_that_the_step_drops_are_no_error(scene):
    blueprint = shipped("wheel")._blueprint
    start, flaws = tilted(blueprint.design, 0.01), Flaws()
    if scene == "hanging":
        start = hanging(blueprint)
    elif scene == "knocked over":
        flaws = Flaws(push={"hinge": 10.0}, push_time=0.1)
    else:
        start[1] += 5 * TURN
    run = simulate(blueprint, start, 6, flaws, {"swing_up": scene != "wheel far away"})
    assert abs(run.states[-1, 1]) > 0.9 * TURN
    assert run.outcome().startswith("balanced")
    assert run.energy(blueprint)[-1] == pytest.approx(0, abs=1e-6)


def judged(hinge_at_first, wheel):
    """Judge a run whose pendulum is upright after the first row, and whose speeds read zero."""
    states = np.zeros((len(wheel), 4))
    states[0, 0] = hinge_at_first
    states[:, 1] = wheel
    return Run(shipped("wheel")._blueprint.design, states, np.zeros((len(wheel), 1)), "")


def test_turns_gathered_while_balancing_are_an_error():
    assert judged(0.1, [0] + [3 * TURN] * 9).errors[-1, 1] == pytest.approx(3 * TURN)


def test_part_of_a_turn_is_an_error_after_a_swing():
    assert judged(np.pi, [0] + [3 * TURN + 2] * 9).errors[-1, 1] == pytest.approx(2)


def test_a_wheel_that_keeps_turning_after_a_swing_has_not_settled():
    assert "not settled" in judged(np.pi, TURN * np.arange(10)).outcome()
