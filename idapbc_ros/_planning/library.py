"""From a plant to a plan: the ways between its goals, and ways back from anywhere."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._errors import DesignError
from idapbc_ros._interrupts import never_lost
from idapbc_ros._law.plan import Plan
from idapbc_ros._planning import obstacles, sizes
from idapbc_ros._planning.changes import Changes
from idapbc_ros._planning.recoveries import Recoveries
from idapbc_ros._planning.search import Search
from idapbc_ros._plant.plant import Plant

MOST_JOINTS = 4
# The share of the recoveries that lead to rest.
_DOWN_SHARE = 0.1


@never_lost()
def plan_swing(
    plant: Plant,
    seed: int,
    progress: Callable[[float, str], None],
    poses: Sequence[Array] = (),
    quick: bool = False,
) -> Plan:
    """Plan how to get up, how to change among ``poses``, and how to come down.

    Args:
        plant: The robot.
        seed: That of the random guesses and starts.
        progress: Is told the share that is done, and what has been found.
        poses: Other equilibria, measured from the plant's. Some may prove ``missing``.
        quick: Whether to plan for time, and not for thrift.

    Raises:
        DesignError: No way to the equilibrium was found. The message says what is in the way.
    """
    if plant.n > MOST_JOINTS:
        raise DesignError(f"it is planned for at most {MOST_JOINTS} joints, not {plant.n}")
    plan = sizes.outline(plant, poses, quick)
    search = Search(plant, seed, plan)
    # Coming to rest is always gentle.
    gentle = Search(plant, seed, replace(plan, quick=False))
    goals, first_part = range(len(plan.goals)), 0.8 if poses else 0.1
    searches = [gentle if goal == plan.resting else search for goal in goals]
    changes = Changes(searches)
    changes.find(lambda share, text: progress(first_part * share, text))
    starts = sorted(goals, key=lambda start: start != plan.resting)
    ways = [[changes.ways[x, goal] for x in starts if (x, goal) in changes.ways] for goal in goals]
    plan = plan.with_libraries(ways)
    if not (plan.up and plan.reaches(plan.resting, 0)):
        progress(max(first_part, 0.5), "looking for what is in the way")
        raise DesignError(obstacles.in_the_way(search))
    text = "ways back from falls" if poses else f"up from rest in {plan.up[0].duration:.1f} s"
    shares = np.full(len(goals), (1 - _DOWN_SHARE) / (len(goals) - 1))
    shares[plan.resting] = _DOWN_SHARE
    for goal, share in enumerate(shares):
        library = Recoveries(searches[goal], goal, ways[goal])
        for done in library.fill(share):
            progress(first_part + (1 - first_part) * (shares[:goal].sum() + done * share), text)
        ways[goal] = library.trajectories
    return plan.with_libraries(ways)
