"""The flash, RAM and stack that the exported step takes on a Cortex-M7."""

from __future__ import annotations

import re
import subprocess
import tempfile
from functools import cache
from pathlib import Path

from benchmarks.common import bundled
from idapbc_ros._export import c_export

_COMPILER = [
    "arm-none-eabi-gcc",
    "-mcpu=cortex-m7",
    "-mthumb",
    "-mfloat-abi=hard",
    "-mfpu=fpv5-d16",
]
_MAIN = """#include "law.h"
law_runner runner;
double state[2 * LAW_NUM_JOINTS], command[LAW_NUM_INPUTS];
int main(void) {
  law_init(&runner, 0);
  for (;;) law_step(&runner, state, state + LAW_NUM_JOINTS, 1 / LAW_RATE, command);
}
"""


def _deepest(graph: str) -> int:
    """Return the bytes of stack on the step's worst chain of calls, from GCC's call graph."""
    own = dict(re.findall(r'title: "([^"]+)"[^}]*?(\d+) bytes \(static\)', graph))
    calls = re.findall(r'sourcename: "([^"]+)" targetname: "([^"]+)"', graph)

    @cache
    def depth(name: str) -> int:
        return int(own.get(name, 0)) + max((depth(b) for a, b in calls if a == name), default=0)

    return depth("law_step")


def measure(name: str) -> tuple[int, int, int]:
    """Return the bytes of flash with libm, of static RAM, and of stack without libm's."""
    with tempfile.TemporaryDirectory() as folder:
        files = c_export.export(bundled(name)._blueprint, "law") | {"main.c": _MAIN}
        for file, text in files.items():
            Path(folder, file).write_text(text)
        strict = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O2"]
        compiling = [*strict, "-ffunction-sections", "-fcallgraph-info=su", "-c", "law.c"]
        linking = [
            "main.c",
            "law.o",
            "-lm",
            "--specs=nano.specs",
            "-nostartfiles",
            "-Wl,--gc-sections,-emain",
        ]
        for arguments in (compiling, linking):
            subprocess.run([*_COMPILER, *arguments], cwd=folder, check=True)
        sizes = subprocess.check_output(["arm-none-eabi-size", "a.out"], cwd=folder, text=True)
        code, data, zeroed = map(int, sizes.splitlines()[1].split()[:3])
        return code + data, data + zeroed, _deepest(Path(folder, "law.ci").read_text())


def main() -> None:
    """Print a row for each robot."""
    print("| robot | flash | RAM | stack |")
    for name in ("ballbeam", "cartpole", "desktop", "double_cartpole", "chain8"):
        print(
            f"| {name} | {' | '.join(f'{size / 1000:.1f} kB' for size in measure(name))} |",
            flush=True,
        )
