"""``idapbc export``."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from idapbc_ros import _bundled
from idapbc_ros._cli import common
from idapbc_ros._controller import c_export, storage
from idapbc_ros._files import write_atomically


def run(options: Namespace) -> int:
    """Write the source file and its header."""
    source, folder = _bundled.controller_path(options.file), Path(options.output or ".")
    prefix = options.prefix or c_export.default_prefix(source.stem.removesuffix(".controller"))
    for name, content in c_export.export(storage.read(source), prefix).items():
        write_atomically(common.output_file(None, str(folder / name), source), content)
        print(f"wrote {folder / name}")
    return 0
