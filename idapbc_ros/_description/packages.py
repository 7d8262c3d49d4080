"""Finding ROS packages, through the ament index or among the folders around a file."""

from __future__ import annotations

import os
import re
from collections import deque
from contextlib import suppress
from pathlib import Path

from idapbc_ros._errors import InputError

_LEVELS_UP = 6
_LEVELS_DOWN = 3
_FOLDERS_SEARCHED = 3000


def find_package(name: str, near: Path) -> Path:
    """Return the folder of package ``name``, for a file in the folder ``near``."""
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        if Path(prefix, "share/ament_index/resource_index/packages", name).is_file():
            return Path(prefix, "share", name)
    near = near.resolve()
    ancestors = [folder for folder in (near, *near.parents) if folder != folder.parent]
    for folder in ancestors:
        if _is_package(folder, name):
            return folder
    for folder in ancestors[:_LEVELS_UP]:
        if found := _search_below(folder, name):
            return found
    raise InputError(
        f"cannot find the package '{name}' in the ament index or in the folders around {near}; "
        "source its workspace, or put it beside the robot's package"
    )


def resolve(reference: str, near: Path) -> Path:
    """Turn a relative, absolute, ``file://``, ``package://`` or ``$(find)`` name into a path."""
    reference = reference.replace("\\", "/").removeprefix("file://")
    if inside := re.fullmatch(r"(?:package://([^/]+)|\$\(find ([^)]+)\))/*(.*)", reference):
        return find_package((inside[1] or inside[2]).strip(), near) / inside[3]
    return near / os.path.expanduser(reference)


def _is_package(folder: Path, name: str) -> bool:
    with suppress(OSError):
        manifest = folder / "package.xml"
        if manifest.is_file():
            declared = re.search(r"<name>\s*([^<\s]+)", manifest.read_text(errors="replace"))
            if declared and declared[1] == name:
                return True
    return folder.name == name


def _search_below(top: Path, name: str) -> Path | None:
    queue = deque([(top, 0)])
    for _ in range(_FOLDERS_SEARCHED):
        if not queue:
            break
        folder, depth = queue.popleft()
        if _is_package(folder, name):
            return folder
        if depth < _LEVELS_DOWN:
            with suppress(OSError), os.scandir(folder) as entries:
                names = sorted(entry.name for entry in entries if entry.is_dir())
                queue.extend(
                    (folder / child, depth + 1)
                    for child in names
                    if not child.startswith(".") and child not in ("build", "log")
                )
    return None
