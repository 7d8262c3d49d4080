"""``idapbc export``."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from idapbc_ros import _bundled
from idapbc_ros._cli import common
from idapbc_ros._controller import storage
from idapbc_ros._errors import InputError
from idapbc_ros._export import c_export, plugin_export
from idapbc_ros._step.blueprint import Blueprint


def _package(blueprint: Blueprint, name: str, folder: Path) -> dict[str, str]:
    """Return the package's files. Another package is never replaced, nor a configuration."""
    files = plugin_export.export(blueprint, name)
    for file in (folder / "package.xml", folder / "CMakeLists.txt"):
        if file.exists() and plugin_export.MARK not in file.read_text(errors="replace"):
            raise InputError(f"{file} belongs to another package; name a new folder with -o")
    own = folder / plugin_export.CONFIGURATION
    if own.is_file() and own.read_bytes() != files.pop(plugin_export.CONFIGURATION).encode():
        print(f"kept {own}, which differs from a new one; delete it to have that")
    return files


def run(options: Namespace) -> int:
    """Write the source file and its header, or a package around them."""
    source = _bundled.controller_path(options.file)
    blueprint = storage.read(source)
    prefix = options.prefix or c_export.default_prefix(common.stem(source))
    if options.ros2_control:
        prefix = options.prefix or prefix.lower()
        folder = Path(options.output or prefix)
        files = _package(blueprint, prefix, folder)
    else:
        folder, files = Path(options.output or "."), c_export.export(blueprint, prefix)
    paths = [common.output_file(None, str(folder / name), source) for name in files]
    common.write_files(dict(zip(paths, files.values(), strict=True)))
    if options.ros2_control:
        print(f"build it with colcon, and give a launch file plugin:={prefix}")
    return 0
