"""The time and memory of ``idapbc synth --no-tune``, and how loading grows with fixed links."""

from __future__ import annotations

import tempfile
from pathlib import Path

from benchmarks.common import SIX, judged, seconds, whole_process
from idapbc_ros import _bundled
from idapbc_ros._plant.spec import load_spec

_WELDED = """<link name="w{i}"><inertial><mass value="1e-4"/></inertial></link>
<joint name="w{i}" type="fixed"><parent link="{parent}"/><child link="w{i}"/>
<origin xyz="0 0 1e-4" rpy="0 0 0.1"/></joint>"""


def main() -> None:
    """Measure each synthesis beside a process that only imports the libraries."""
    base_time, base_memory = whole_process("-c", "import casadi, scipy.stats, sympy, yaml")
    print(f"imports alone: {base_time:.2f} s, {base_memory:.0f} MB")
    with tempfile.TemporaryDirectory() as folder:
        for name in (*SIX, "chain8"):
            text = _bundled.spec_path(name).read_text().replace("swing_up: true", "")
            spec = Path(folder, "spec.yaml")
            spec.write_text(text.replace("../urdf", str(_bundled.share() / "urdf")))
            took, memory = whole_process(
                "-m", "idapbc_ros", "synth", str(spec), "--no-tune", "-o", f"{folder}/c.json"
            )
            print(
                f"{name:9} seconds {judged(took, 5 if name in SIX else 60)}, "
                f"{took / base_time:.1f} x imports; "
                f"MB {judged(memory, 500)}, {memory / base_memory:.1f} x imports"
            )
        text, specs = (_bundled.share() / "urdf/cartpole.urdf").read_text(), []
        for count in (2000, 8000):
            links = "".join(
                _WELDED.format(i=i, parent=f"w{i - 1}" if i else "pole") for i in range(count)
            )
            path = Path(folder, f"{count}.urdf")
            path.write_text(text.replace("</robot>", links + "</robot>"))
            specs.append({"robot": path, "actuated": "slider"})
        small, large = seconds(lambda: load_spec(specs[0]), lambda: load_spec(specs[1]), number=1)
        print(
            f"2,000 fixed links load in {small:.2f} s; "
            f"4 times as many take {large / small:.1f} times as long"
        )
