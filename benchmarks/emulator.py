"""Building for a Cortex-M4F, and running that under qemu."""

from __future__ import annotations

import subprocess
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._export import c_export
from idapbc_ros._export.flash import COMPILER, CORTEX_M4F
from idapbc_ros._simulation.rig import Rig
from idapbc_ros._step.blueprint import Blueprint

SOURCES = Path(__file__).with_name("cortex_m4")
QEMU = "qemu-system-arm"
BUILDING = (COMPILER, *CORTEX_M4F, "-O2", "-ffunction-sections", "-fdata-sections", f"-I{SOURCES}")


def link(files: Iterable[Path], image: Path, *flags: str) -> Path:
    """Build sources and objects into an image, with the machine's own start-up code."""
    linking = ["--specs=nano.specs", "-nostartfiles", "-Wl,--gc-sections", f"-T{SOURCES}/memory.ld"]
    files = [*files, SOURCES / "machine.c"]
    subprocess.run([*BUILDING, *files, *linking, *flags, "-lm", "-o", image], check=True)
    return image


def command(image: Path, uart: str = "null", *more: str) -> list[str]:
    """Return the command that runs an image, with its first UART on one of qemu's devices."""
    quiet = ["-display", "none", "-monitor", "none", "-nic", "none", "-semihosting"]
    return [QEMU, "-M", "mps2-an386", *quiet, "-serial", uart, *more, "-kernel", str(image)]


@dataclass(frozen=True)
class Image:
    """The exported step, linked with a loop that counts its instructions."""

    blueprint: Blueprint
    path: Path

    @staticmethod
    def build(blueprint: Blueprint, folder: Path) -> Image:
        """Export and link in a folder."""
        for name, text in c_export.export(blueprint, "law").items():
            (folder / name).write_text(text)
        files = [folder / "law.c", SOURCES / "counted.c"]
        strict = ["-Wall", "-Wextra", "-Werror", "-Wdouble-promotion", f"-I{folder}"]
        return Image(blueprint, link(files, folder / "law.elf", *strict))

    def sizes(self) -> tuple[int, int]:
        """Return the bytes of flash, and of RAM without the stack."""
        listed = subprocess.check_output(["arm-none-eabi-size", self.path], text=True)
        code, data, zeroed = map(int, listed.splitlines()[1].split()[:3])
        return code + data, data + zeroed

    @contextmanager
    def running(self) -> Iterator[Counter]:
        """Start the emulator, for the length of a block."""
        arguments = command(self.path, "null", "-icount", "shift=0")
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        with subprocess.Popen(arguments, **pipes) as process:
            try:
                yield Counter(
                    process, np.float32 if self.blueprint.processor.single else np.float64
                )
            finally:
                process.kill()


class Counter:
    """Closes the loop through the emulator. It keeps each step's mode, instructions and stack."""

    def __init__(self, process: subprocess.Popen[bytes], kind: type) -> None:
        self._process, self._kind = process, np.dtype(kind)
        self.rows: list[Array] = []
        self._goal: Array | None = None

    def move(self, goal: Array) -> None:
        """Order a move with the next step, which then counts that order too."""
        self._goal = goal

    def run(self, rig: Rig, seconds: float, cmd_vel: tuple[float, float] = (0, 0)) -> Array:
        """Go on for some seconds, from positions and a raw IMU alone. Return those steps' rows."""
        process, inputs, first = self._process, rig.design.plant.m, len(self.rows)
        for _ in range(round(seconds * rig.design.rate)):
            position, _, imu = rig.read()
            raw = np.zeros(10) if imu is None else np.append(np.zeros(4), imu[4:])
            order = (
                np.zeros(1 + rig.design.plant.n) if self._goal is None else np.append(1, self._goal)
            )
            self._goal, given = None, np.concatenate([position, raw, cmd_vel, order])
            process.stdin.write(given.astype(self._kind).tobytes())
            process.stdin.flush()
            data = process.stdout.read((inputs + 3) * self._kind.itemsize)
            if not data:
                raise RuntimeError(f"the emulator stopped: {process.stderr.read().decode()}")
            answer = np.frombuffer(data, self._kind).astype(float)
            rig.advance(answer[:inputs])
            self.rows.append(answer[inputs:])
        return np.array(self.rows[first:])
