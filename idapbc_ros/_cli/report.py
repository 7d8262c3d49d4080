"""``idapbc report``."""

from __future__ import annotations

from argparse import Namespace

from idapbc_ros import _bundled
from idapbc_ros._cli import common
from idapbc_ros._controller import storage
from idapbc_ros._files import write_atomically
from idapbc_ros._reports.report import report


def run(options: Namespace) -> int:
    """Write the page."""
    source = _bundled.controller_path(options.file)
    output = common.output_file(options.output, f"{common.stem(source)}.html", source)
    write_atomically(output, report(storage.read(source), common.stem(source)))
    print(f"wrote {output}")
    return 0
