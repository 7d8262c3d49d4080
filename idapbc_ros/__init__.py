"""IDA-PBC energy-shaping controllers for underactuated robots, from a URDF to ROS 2.

The public names are those in ``__all__`` and in ``idapbc_ros.theory``. Every module whose name
starts with an underscore is private.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from idapbc_ros._errors import DesignError, IdapbcError, InputError

if TYPE_CHECKING:
    from idapbc_ros._controller.controller import Controller, load_controller
    from idapbc_ros._controller.findings import Findings
    from idapbc_ros._controller.model import Model
    from idapbc_ros._controller.runner import Runner
    from idapbc_ros._study.basin import Basin, basin, plot_basin
    from idapbc_ros._study.margins import Margins, margins
    from idapbc_ros._study.safe_region import SafeRegion, plot_safe_region, safe_region
    from idapbc_ros._study.simulation import Simulation, simulate
    from idapbc_ros._synthesis.pipeline import synthesise

__version__ = "0.1.0"
__all__ = [
    "Basin",
    "Controller",
    "DesignError",
    "Findings",
    "IdapbcError",
    "InputError",
    "Margins",
    "Model",
    "Runner",
    "SafeRegion",
    "Simulation",
    "basin",
    "load_controller",
    "margins",
    "plot_basin",
    "plot_safe_region",
    "safe_region",
    "simulate",
    "synthesise",
]

# Imported on use, so that a node never pays for SciPy, SymPy, MuJoCo or Matplotlib.
_HOMES = {
    "Basin": "_study.basin",
    "Controller": "_controller.controller",
    "Findings": "_controller.findings",
    "Margins": "_study.margins",
    "Model": "_controller.model",
    "Runner": "_controller.runner",
    "SafeRegion": "_study.safe_region",
    "Simulation": "_study.simulation",
    "basin": "_study.basin",
    "load_controller": "_controller.controller",
    "margins": "_study.margins",
    "plot_basin": "_study.basin",
    "plot_safe_region": "_study.safe_region",
    "safe_region": "_study.safe_region",
    "simulate": "_study.simulation",
    "synthesise": "_synthesis.pipeline",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
