"""The time to fit a minute of data, and the memory to read an hour of it."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import bundled, judged, whole_process
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rig import Rig, hanging


def _record(file: Path) -> None:
    controller = bundled("furuta")
    rig = Rig(
        controller._blueprint.design,
        hanging(controller._blueprint),
        Flaws(mass_error=0.3, encoder_counts=2048),
    )
    runner = controller.start({"record": str(file), "record_time": 60})
    while runner.mode != "latched":
        rig.advance(runner.step(rig.sense()[:2], None, 0.002))


def main() -> None:
    """Measure each beside a process that only imports the libraries."""
    base_time, base_memory = whole_process("-c", "import casadi, scipy.optimize, matplotlib.figure")
    with tempfile.TemporaryDirectory() as folder:
        _record(minute := Path(folder, "minute.csv"))
        header, *rows = minute.read_text().splitlines()
        with (hour := Path(folder, "hour.csv")).open("w") as file:
            print(header, file=file)
            cells = np.repeat([row.partition(",")[2] for row in rows], 2).tolist()
            file.writelines(f"{i / 1000},{cells[i % len(cells)]}\n" for i in range(3_600_000))
        for title, log, seconds in (
            ("a minute at 500 Hz", minute, 30),
            ("an hour at 1 kHz", hour, np.inf),
        ):
            took, memory = whole_process(
                "-m", "idapbc_ros", "identify", "furuta", str(log), "-o", f"{folder}/new.yaml"
            )
            print(
                f"{title}: seconds {judged(took, seconds)}, {took / base_time:.0f} x imports; "
                f"MB {judged(memory, 1000)}, {memory / base_memory:.1f} x imports"
            )
