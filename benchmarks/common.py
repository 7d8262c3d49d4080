"""Timing, printing and child processes for the benchmarks."""

from __future__ import annotations

import argparse
import os
import shlex
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from multiprocessing import get_context
from pathlib import Path

from idapbc_ros import Controller, _bundled, load_controller
from idapbc_ros._graphs import compiler
from idapbc_ros._ros import children

SIX = ("cartpole", "furuta", "acrobot", "pendubot", "wheel", "ballbeam")
# No search draws starts with this seed.
REPORTED_SEED = 12


def bundled(name: str) -> Controller:
    """Load a shipped controller."""
    return load_controller(_bundled.controller_path(name))


def seconds(*calls: Callable[[], object], number: int) -> list[float]:
    """Time each call, in turns so that all meet the same load, and keep the best of nine."""
    rounds = [[timeit.timeit(call, number=number) / number for call in calls] for _ in range(9)]
    return [min(column) for column in zip(*rounds, strict=True)]


def judged(value: float, target: float) -> str:
    """Show a figure beside the most that it should be."""
    return f"{value:.2f} (target {target:g}: {'met' if value <= target else 'MISSED'})"


def resident_megabytes(process: subprocess.Popen[bytes]) -> float:
    """Return a running process's resident memory."""
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.split("VmRSS:")[1].split()[0]) / 1024


@contextmanager
def child(
    module: list[str], namespace: str, **parameters: object
) -> Iterator[subprocess.Popen[bytes]]:
    """Run a node for the length of a block."""
    command = [
        sys.executable,
        "-m",
        *module,
        "--ros-args",
        "-r",
        f"__ns:={namespace}",
        "--log-level",
        "warn",
    ]
    for name, value in parameters.items():
        command += ["-p", f"{name}:={value}"]
    process = subprocess.Popen(command)
    try:
        yield process
    finally:
        children.end([process])


def whole_process(*arguments: str) -> tuple[float, float]:
    """Run Python with these arguments, and return its seconds and its peak megabytes."""
    began = time.perf_counter()
    process = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed")
    return time.perf_counter() - began, usage.ru_maxrss / 1024


def _compile_without_optimising(folder: Path) -> None:
    """Give the compiler -O0 as its last flag, and keep that slow code out of the user's cache."""
    os.environ["XDG_CACHE_HOME"] = str(folder)
    if command := compiler.compiler():
        os.environ["CC"] = shlex.join(["sh", "-c", '"$@" -O0', "sh", *command])


@contextmanager
def workers(keep: Path | None, count: int = 2) -> Iterator[tuple[ProcessPoolExecutor, Path]]:
    """Yield processes that compile quickly, and a folder: ``keep``, or else one that is removed."""
    with ExitStack() as stack:
        folder = keep or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="idapbc-")))
        folder = folder.resolve()
        folder.mkdir(parents=True, exist_ok=True)
        context = get_context("spawn")
        pool = ProcessPoolExecutor(count, context, _compile_without_optimising, (folder,))
        stack.callback(pool.shutdown, cancel_futures=True)
        yield pool, folder


def seeded_options(name: str) -> argparse.Namespace:
    """Read the command line of a benchmark on random robots."""
    parser = argparse.ArgumentParser(prog=f"python -m benchmarks.{name}")
    parser.add_argument("first", type=int, help="the first robot's seed")
    parser.add_argument("count", type=int, help="how many robots")
    parser.add_argument(
        "--keep",
        type=Path,
        metavar="FOLDER",
        help="where to keep the files for the next run; empty it if what makes them changes",
    )
    parser.add_argument("--every", action="store_true", help="print a line for every case")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    options = parser.parse_args()
    options.seeds = range(options.first, options.first + options.count)
    return options
