"""``idapbc equations``."""

from __future__ import annotations

from argparse import Namespace

from idapbc_ros import _bundled
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._reports.equations import equations


def run(options: Namespace) -> int:
    """Print the equations."""
    print(equations(load_spec(_bundled.spec_path(options.spec)), options.latex))
    return 0
