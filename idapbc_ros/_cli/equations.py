"""``idapbc equations``."""

from __future__ import annotations

from argparse import Namespace

from idapbc_ros import _bundled
from idapbc_ros._analysis.equations import equations
from idapbc_ros._model.spec import load_spec


def run(options: Namespace) -> int:
    """Print the equations."""
    print(equations(load_spec(_bundled.spec_path(options.spec)), options.latex))
    return 0
