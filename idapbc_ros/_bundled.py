"""The robots that ship with the package."""

from __future__ import annotations

from pathlib import Path

from idapbc_ros._errors import InputError, unknown


def share() -> Path:
    """Return the folder that holds config/ and urdf/, in a checkout or in an installation."""
    parents = Path(__file__).resolve().parents
    for folder in (parents[1], *(parent / "share/idapbc_ros" for parent in parents)):
        if (folder / "package.xml").is_file() and (folder / "config").is_dir():
            return folder
    raise InputError("the bundled robots are missing from this installation")


def names() -> list[str]:
    """Return the bundled robots' names."""
    return sorted(path.stem for path in (share() / "config").glob("*.yaml"))


def spec_path(robot: str) -> Path:
    """Return the file that ``robot`` names, or else the bundled spec of that name."""
    path = Path(robot).expanduser()
    if path.is_file() or path.suffix or len(path.parts) != 1:
        return path
    if robot not in names():
        raise InputError(
            f"there is no file '{robot}', and it is an {unknown('robot', robot, names())}"
        )
    return share() / "config" / f"{robot}.yaml"


def controller_path(robot: str) -> Path:
    """Like ``spec_path``, but a bundled name gives its controller file."""
    path = spec_path(robot)
    if path == Path(robot).expanduser():
        return path
    return path.parent / "controllers" / f"{robot}.json"
