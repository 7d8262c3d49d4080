"""``idapbc report``."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from idapbc_ros import _bundled
from idapbc_ros._cli import common
from idapbc_ros._controller import storage
from idapbc_ros._errors import InputError
from idapbc_ros._files import write_atomically
from idapbc_ros._reports.comparison import comparison
from idapbc_ros._reports.report import report

_LONGEST_NAME = 120


def _names(given: list[str], sources: list[Path]) -> list[str]:
    """Call each by its file's name, or by the path as given where that name is another's too."""
    if twice := [text for text in given if given.count(text) > 1]:
        raise InputError(f"'{twice[0]}' is given twice; name each controller to compare once")
    stems = [common.stem(source) for source in sources]
    names = [x if stems.count(x) == 1 else text for x, text in zip(stems, given, strict=True)]
    return names if len(set(names)) == len(names) else given


def run(options: Namespace) -> int:
    """Write the page about one controller, or the page that compares several."""
    sources = [_bundled.controller_path(text) for text in options.files]
    names, stem = _names(options.files, sources), "_vs_".join(map(common.stem, sources))
    if len(sources) > 1 and len(stem.encode(errors="replace")) > _LONGEST_NAME:
        stem = "comparison"
    for source in sources:
        output = common.output_file(options.output, f"{stem}.html", source)
    blueprints = dict(zip(names, map(storage.read, sources), strict=True))
    text = comparison(blueprints) if names[1:] else report(blueprints[names[0]], names[0])
    write_atomically(output, text)
    print(f"wrote {output}")
    return 0
