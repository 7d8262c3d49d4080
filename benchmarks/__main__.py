"""``python -m benchmarks NAME ...`` runs the named benchmarks."""

import argparse
import os
import platform
from importlib import import_module

from idapbc_ros._ros.entry import stay_on_loopback

NAMES = (
    "law",
    "step",
    "scaling",
    "node",
    "synthesis",
    "basin",
    "fitted",
    "engaging",
    "swing",
    "poses",
    "moves",
    "wheels",
    "wheel_fits",
    "wheel_failures",
    "calibrate_wheels",
    "leaderboard",
    "firmware",
    "identification",
    "rough",
    "explain",
    "calibrate",
    "soak",
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("names", nargs="+", choices=NAMES)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    stay_on_loopback()
    names = parser.parse_args().names
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in names:
        print(f"\n## {name}", flush=True)
        import_module(f"benchmarks.{name}").main()
