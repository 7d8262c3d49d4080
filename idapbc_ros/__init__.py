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
    from idapbc_ros._controller.runner import Runner
    from idapbc_ros._synthesis.pipeline import synthesise

__version__ = "0.1.0"
__all__ = [
    "Controller",
    "DesignError",
    "IdapbcError",
    "InputError",
    "Runner",
    "load_controller",
    "synthesise",
]

# Imported on use, so that a node never pays for SciPy and SymPy.
_HOMES = {
    "Controller": "_controller.controller",
    "Runner": "_controller.runner",
    "load_controller": "_controller.controller",
    "synthesise": "_synthesis.pipeline",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
