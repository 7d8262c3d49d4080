"""An MJCF file through MuJoCo's own compiler, whatever became of its textures and meshes."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, tostring

import numpy as np

from idapbc_ros._description.markup import parse_markup, read_markup
from idapbc_ros._errors import InputError, missing_extra

_MOST_INCLUDES = 200
_ONLY_DRAWN = ("texture", "material", "skin")
_TETRAHEDRON = np.array([0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 1.0])


def _inline(parent: Element, main: Path, source: Path, seen: set[Path]) -> None:
    """Put each included file in place. It is named from the main file, or from its includer."""
    children: list[Element] = []
    for child in parent:
        if child.tag != "include":
            _inline(child, main, source, seen)
            children.append(child)
            continue
        name = child.get("file", "").replace("\\", "/")
        file = main.parent / name if (main.parent / name).exists() else source.parent / name
        if file.resolve() in seen:
            raise InputError(f"the file '{name}' is included twice")
        seen.add(file.resolve())
        if len(seen) > _MOST_INCLUDES:
            raise InputError(f"more files are included than the limit of {_MOST_INCLUDES}")
        included = parse_markup(read_markup(file), str(file))
        _inline(included, main, file, seen)
        children += included
    parent[:] = children


def _text(root: Element, path: Path) -> str:
    _inline(root, path, path, {path.resolve()})
    for element in list(root.iter()):
        element[:] = [child for child in element if child.tag not in _ONLY_DRAWN]
        element.attrib.pop("material", None)
    for model in root.findall("asset/model"):
        model.set("file", str(path.resolve().parent / model.get("file", "")))
    return tostring(root, "unicode")


def _with_stand_ins(mujoco: Any, text: str, folder: Path, size: float) -> tuple[Any, list[str]]:
    spec, missing = mujoco.MjSpec.from_string(text), []
    spec.modelfiledir = f"{folder}/"
    for mesh in spec.meshes:
        if mesh.file and not (folder / spec.meshdir / mesh.file).is_file():
            missing.append(mesh.file)
            mesh.name = mesh.name or Path(mesh.file).stem
            mesh.file, mesh.uservert = "", size * _TETRAHEDRON
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return spec.compile(), missing


def compiled(root: Element, path: Path) -> Any:
    """Return the MjModel. A missing mesh is forgiven if no mass depends on its size."""
    try:
        import mujoco
    except ImportError as error:
        raise missing_extra("MuJoCo, which reads MJCF,", "sim") from error
    try:
        text, folder = _text(root, path), path.resolve().parent
        model, missing = _with_stand_ins(mujoco, text, folder, 0.1)
        other = _with_stand_ins(mujoco, text, folder, 0.2)[0] if missing else model
    except (ValueError, RecursionError, mujoco.FatalError) as error:
        raise InputError(f"MuJoCo cannot compile it: {' '.join(str(error).split())}") from error
    moving = model.body_weldid > 0
    if not np.array_equal(model.body_inertia[moving], other.body_inertia[moving]):
        raise InputError(f"masses come from meshes, and these are missing: {', '.join(missing)}")
    return model
