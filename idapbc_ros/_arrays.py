"""The array type used throughout. Entries are float64, or bool in a mask."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
