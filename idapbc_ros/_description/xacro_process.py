"""Expands one xacro file, as a process of its own so that its time and memory can be bounded.

Arguments: the file, and its xacro arguments as JSON. The result goes to standard output.
"""

from __future__ import annotations

import io
import json
import re
import sys
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any
from xml.dom import minidom

from idapbc_ros._description import limits
from idapbc_ros._description.description import refuse_unknown_arguments
from idapbc_ros._description.markup import parse_markup, read_markup
from idapbc_ros._description.packages import find_package, resolve
from idapbc_ros._errors import InputError

_ARGUMENT = re.compile(r"\$\(arg\s+([^()$]+)\)")


class _Watched(dict[str, str]):
    """Notes each argument that is read, since a description may compute an argument's name."""

    def __init__(self, arguments: dict[str, str], read: set[str]) -> None:
        super().__init__(arguments)
        self._read = read

    def __getitem__(self, name: str) -> str:
        self._read.add(name)
        return super().__getitem__(name)


def _expand(path: Path, arguments: dict[str, str]) -> str:
    import xacro
    from xacro import substitution_args

    known: set[str] = set()

    def parse(_: Any, filename: str) -> minidom.Document:
        text = read_markup(Path(filename))
        root = parse_markup(text, filename)
        known.update(element.get("name", "") for element in root.iter("xacro:arg"))
        known.update(name.strip() for name in _ARGUMENT.findall(text))
        if "xmlns:xacro" not in root.attrib:
            text = text.replace(f"<{root.tag}", f'<{root.tag} xmlns:xacro="xacro"', 1)
        return minidom.parseString(text)

    # xacro has no hooks for finding and decoding files, so its own functions are replaced.
    relative_name = xacro.abs_filename_spec
    xacro.parse = parse
    xacro.abs_filename_spec = lambda name: relative_name(
        str(resolve(name, path.parent)) if name.startswith("package://") else name
    )
    substitution_args._eval_find = lambda name: str(_package_or_guess(name, path.parent))
    given = _Watched(arguments, known)
    try:
        with redirect_stdout(io.StringIO()):
            text = str(xacro.process_file(str(path), mappings=given).documentElement.toxml())
    except Exception as error:
        if "Undefined substitution argument" in str(error):
            refuse_unknown_arguments(arguments, known)
        raise
    refuse_unknown_arguments(arguments, known)
    return text


def _package_or_guess(name: str, near: Path) -> Path:
    """A package that only meshes or plugins name may be absent; an include from it then fails."""
    try:
        return find_package(name, near)
    except InputError:
        return Path("/package-not-found", name)


def main() -> int:
    """Expand the file named on the command line."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (limits.XACRO_MEMORY_BYTES,) * 2)
    try:
        sys.stdout.buffer.write(_expand(Path(sys.argv[1]), json.loads(sys.argv[2])).encode())
    except Exception as error:
        cause = " ".join(str(error).split()) or type(error).__name__
        if "Undefined substitution argument" in cause:
            cause += "; give it under xacro_args"
        if "/package-not-found/" in cause:
            package = cause.split("/package-not-found/")[1].split("/")[0]
            cause += f"; the package '{package}' is not in the ament index or near the file"
        print(cause[:1000], file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
