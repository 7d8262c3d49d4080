"""In MuJoCo: the share of the starts that engage which is caught, and of the basin that engages."""

from __future__ import annotations

import numpy as np

from benchmarks.common import REPORTED_SEED, SIX, bundled
from idapbc_ros import Controller
from idapbc_ros._arrays import Array
from idapbc_ros._simulation.basin import SETTLED
from idapbc_ros._simulation.closed_loop import PATIENCE
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rig import Rig
from idapbc_ros._simulation.sampling import box

_FLAWED = Flaws(delay=0.006, mass_error=0.1)


def outcomes(controller: Controller, engage: str, flaws: Flaws) -> Array:
    """Return two rows: whether each of 256 starts engages within ten steps, and is then caught."""
    design, results = controller._blueprint.design, []
    for start in box(design.envelope, 256, REPORTED_SEED):
        rig, engaged, home = Rig(design, start, flaws), False, False
        runner = controller.start({"engage": engage, "latch": True})
        for count in range(round(20 * design.rate)):
            state = rig.sense()
            rig.advance(runner.step(*np.split(state, 2), 1 / design.rate))
            running = runner.mode == "engaged"
            home = running and (np.abs(state - rig.rest) < SETTLED * design.envelope).all()
            engaged = engaged or running
            if home or (not running and (engaged or count + 1 >= PATIENCE)):
                break
        results.append((engaged, home))
    return np.array(results).T


def main() -> None:
    """Print a row for each robot."""
    print("| plant | basin | caught | caught, flawed | share of the basin that engages |")
    for name in SIX:
        controller = bundled(name)
        basin = outcomes(controller, "envelope", Flaws())[1]
        engaged, home = outcomes(controller, "catchable", Flaws())
        late, flawed = outcomes(controller, "catchable", _FLAWED)
        shares = (basin, home[engaged], flawed[late], engaged[basin])
        print(f"| {name} | {' | '.join(f'{share.mean():.3f}' for share in shares)} |", flush=True)
