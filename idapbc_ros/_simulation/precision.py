"""Checking a small board's step against the node's, in closed loop.

A replay of recorded readings would not do: without a robot to answer it, the smallest difference
in a command grows. So each step runs its own copy of the plant's equations.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._errors import DesignError
from idapbc_ros._host.machine import Machine
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.physics import FormulaPhysics
from idapbc_ros._simulation.rig import Rig, hanging
from idapbc_ros._simulation.simulated_drives import effort_limit
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.transitions import Mode

# Balancing runs start in these shares of the envelope, and last this many seconds or steps.
_SHARES, _SECONDS, _MOST_STEPS = (0.003, 0.01, 0.03, 0.1, 0.2, 0.4), 2.0, 4000
# Positions may differ by this share of the envelope and so many counts, and the rms of an effort
# by this share of its limit.
_POSITION, _COUNTS, _EFFORT = 0.02, 4, 0.02


@dataclass(frozen=True)
class _Run:
    positions: Array
    efforts: Array
    failure: str

    @property
    def late_effort(self) -> Array:
        """The rms of each effort over the second half."""
        return np.asarray(np.sqrt(np.mean(self.efforts[len(self.efforts) // 2 :] ** 2, axis=0)))


def _run(blueprint: Blueprint, start: Array, seconds: float, parameters: dict[str, Any]) -> _Run:
    """Run for some seconds, or after a swing-up until it has balanced for ``_SECONDS``."""
    design, plant = blueprint.design, blueprint.design.plant
    period, to_joints = 1 / design.rate, np.linalg.inv(plant.gearing)
    machine = Machine(blueprint, {"state_timeout": min(0.1 + 3 * period, 3600), **parameters})
    rig = Rig(design, start, Flaws(), lambda plant, step, _: FormulaPhysics(plant, step, 1.0))
    positions, efforts, engaged = [], [], 0
    while rig.time < seconds and engaged < min(_SECONDS * design.rate, _MOST_STEPS):
        # No speed is given, since finding it from positions is what needs the most digits.
        machine.step(to_joints @ rig.sense()[: plant.n], np.nan, period, period)
        efforts.append(rig.advance(machine.command.astype(float)))
        positions.append(rig.physics.state[: plant.n])
        engaged = engaged + 1 if machine.mode is Mode.ENGAGED else 0
        if machine.count("trips"):
            break
    failure = machine.last_trip or ("" if machine.mode is Mode.ENGAGED else machine.reason)
    return _Run(np.array(positions), np.array(efforts), failure)


def _refusal(board: Blueprint, finding: str) -> DesignError:
    if not board.processor.single:
        return DesignError(f"on a small board {finding}; allow more with --flash")
    return DesignError(
        f"single precision does not suit this robot: {finding}. Its numbers may span too wide a "
        "range, as with a pose far from zero. Export it without --float, for a board that has "
        "doubles, or let the computer run the step"
    )


def _compare_balancing(node: Blueprint, board: Blueprint, start: Array) -> float | None:
    """Return the runs' distance as a share of the envelope, or None if the node's fails."""
    design, plant = node.design, node.design.plant
    wanted, got = (
        _run(each, start, 2 * _SECONDS, {"engage": "envelope"}) for each in (node, board)
    )
    if wanted.failure:
        return None
    if got.failure:
        raise _refusal(board, f"it fails from a start that the node catches ({got.failure})")
    rows, reach = min(len(wanted.positions), len(got.positions)), design.envelope[: plant.n]
    gaps = np.abs(got.positions[:rows] - wanted.positions[:rows]).max(axis=0) * plant.held
    excess = gaps / (_POSITION * reach + _COUNTS * plant.resolution)
    if not excess.max() <= 1:
        worst = int(excess.argmax())
        raise _refusal(
            board, f"'{plant.joints[worst]}' strays {gaps[worst]:.2g} from the node's run"
        )
    noise = float(((got.late_effort - 1.5 * wanted.late_effort) / effort_limit(design)).max())
    if not noise <= _EFFORT:
        raise _refusal(board, f"rounding adds {noise:.0%} of the limit to an effort, rms")
    return float((gaps / reach).max())


def check_board(node: Blueprint, board: Blueprint) -> str:
    """Return a line on how well the board's step does what the node's does, or refuse it."""
    envelope = node.design.envelope
    directions = np.random.default_rng(0).choice([-1.0, 1.0], (len(_SHARES), len(envelope)))
    starts = directions * envelope * np.array(_SHARES)[:, None]
    gaps = [gap for x in starts if (gap := _compare_balancing(node, board, x)) is not None]
    if not gaps:
        raise DesignError("the export cannot be checked: the node's own step fails in every trial")
    found = f"{len(gaps)} balancing runs stay within {max(gaps):.2%} of the envelope of the node's"
    if node.plan is None:
        return found
    swing = hanging(node), 2 * node.plan.patience, {"swing_up": True}
    if not (failure := _run(board, *swing).failure):
        return f"{found}, and it swings up"
    if not _run(node, *swing).failure:
        raise _refusal(board, f"it does not swing up, though the node does ({failure})")
    return f"{found}; neither swings up on the model"
