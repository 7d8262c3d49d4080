"""How the cost of ``effort`` grows with the joints of a chain on one passive foot."""

from __future__ import annotations

import tempfile
import warnings
from pathlib import Path

import numpy as np

from benchmarks.common import judged
from benchmarks.law import one_call
from idapbc_ros import synthesise

_LINK = """<link name="link{i}"><inertial><origin xyz="0 0 0.25"/><mass value="1"/>
<inertia ixx="0.0208" iyy="0.0208" izz="0.0001"/></inertial></link>
<joint name="joint{i}" type="continuous"><parent link="link{below}"/><child link="link{i}"/>
<origin xyz="0 0 0.5"/><axis xyz="0 1 0"/></joint>"""


def main() -> None:
    """Print the curve, and its steepest slope on logarithmic axes."""
    sizes, times = (2, 4, 8, 12, 16), []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for n in sizes:
            links = "".join(_LINK.format(i=i, below=i - 1) for i in range(1, n + 1))
            path = Path(folder, "chain.urdf")
            path.write_text(f'<robot name="chain"><link name="link0"/>{links}</robot>')
            spec = {"robot": path, "actuated": [f"joint{i}" for i in range(2, n + 1)]}
            controller = synthesise(spec, tune=False)
            times.append(one_call(controller)[0])
            steps, operations = (
                controller._blueprint.design.steps,
                controller._law.effort.n_instructions(),
            )
            print(
                f"{n:2} joints {1e6 * times[-1]:6.1f} us, {operations} operations, {steps} steps",
                flush=True,
            )
    slopes = np.diff(np.log(times)) / np.diff(np.log(sizes))
    print(f"exponent, fitted: {judged(np.polyfit(np.log(sizes), np.log(times), 1)[0], 3)}")
    print(f"exponent, steepest stretch: {judged(slopes.max(), 3)}")
