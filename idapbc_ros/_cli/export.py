"""``idapbc export``."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from idapbc_ros import _bundled
from idapbc_ros._cli import common
from idapbc_ros._controller import storage
from idapbc_ros._errors import InputError
from idapbc_ros._export import arduino_export, c_export, flash, plugin_export
from idapbc_ros._law.plan import Plan
from idapbc_ros._link.layout import Layout
from idapbc_ros._simulation.precision import check_board
from idapbc_ros._step.blueprint import Blueprint


def _package(blueprint: Blueprint, name: str, folder: Path) -> dict[str, str]:
    """Return the package's files. Another package is never replaced, nor a configuration."""
    files = plugin_export.export(blueprint, name)
    for file in (folder / "package.xml", folder / "CMakeLists.txt"):
        if file.exists() and plugin_export.MARK not in file.read_text(errors="replace"):
            raise InputError(f"{file} belongs to another package; name a new folder with -o")
    return _keeping(files, [plugin_export.CONFIGURATION], folder)


def _library(blueprint: Blueprint, layout: Layout, name: str, folder: Path) -> dict[str, str]:
    """Return the library's files. Another library is never replaced, nor an edited example."""
    files, own = arduino_export.export(blueprint, layout, name), folder / "library.properties"
    marks = (arduino_export.MARK, f"name={name}\n")
    if own.exists() and not all(mark in own.read_text(errors="replace") for mark in marks):
        raise InputError(f"{own} belongs to another library; name a new folder with -o")
    return _keeping(files, [name for name in files if name.endswith(".ino")], folder)


def _keeping(files: dict[str, str], editable: list[str], folder: Path) -> dict[str, str]:
    """Leave out each file that users may edit, if it is there already."""
    there = [name for name in editable if (folder / name).is_file()]
    for name in there:
        if (folder / name).read_bytes() != files[name].encode():
            print(f"kept {folder / name}, which differs from a new one; delete it to have that")
    return {name: text for name, text in files.items() if name not in there}


def _given_up(whole: Plan, thin: Plan) -> str:
    kept, ways = (sum(map(len, plan.libraries)) for plan in (thin, whole))
    if kept == ways:
        return "all of it fits"
    counts = f"{len(thin.up)} of {len(whole.up)} ways up and {len(thin.down)} of {len(whole.down)}"
    counts = f"{kept} of {ways} ways" if whole.poses else f"{counts} down"
    return (
        f"kept {counts}, with those from rest and from each pose. After a fall that no way starts "
        "near, the robot is first damped toward rest, which takes longer"
    )


def _for_small_board(blueprint: Blueprint, options: Namespace) -> Blueprint:
    """Fit the step to a small board, check it, and say what came of that."""
    board, lines = blueprint.for_small_board(single=options.float), {}
    if options.flash is not None:
        found = flash.fit(board, int(common.number(options.flash, "--flash", lower=1)))
        how = "linked" if found.linked else f"estimated, with no {flash.COMPILER} to link it"
        board, lines["flash"] = found.blueprint, f"{found.size} bytes on a Cortex-M4F, {how}"
    if options.flash is not None and blueprint.plan and board.plan:
        lines["swing-up"] = _given_up(blueprint.plan, board.plan)
    if board.design.kind != blueprint.design.kind:
        lines["law"] = "the linear design, with no safe region: the fitted law does not fit"
    if not board.processor.paths:
        lines["left out"] = (
            "paths" if board.processor.moves else "paths and moves; a move is a glide"
        )
    common.show(lines | {"checked": check_board(blueprint, board)})
    return board


def run(options: Namespace) -> int:
    """Write the source file and its header, or a package or a library around them."""
    small = options.float or options.flash is not None
    if options.ros2_control and (small or options.arduino):
        raise InputError("--float, --flash and --arduino are for a board, not for --ros2-control")
    source = _bundled.controller_path(options.file)
    blueprint = storage.read(source)
    prefix = options.prefix or c_export.default_prefix(common.stem(source))
    c_export.check_prefix(prefix)
    exported = _for_small_board(blueprint, options) if small else blueprint
    if options.ros2_control:
        prefix = options.prefix or prefix.lower()
        folder = Path(options.output or prefix)
        files = _package(exported, prefix, folder)
    elif options.arduino:
        folder = Path(options.output or prefix)
        files = _library(exported, Layout(blueprint, storage.fingerprint(source)), prefix, folder)
    else:
        folder, files = Path(options.output or "."), c_export.export(exported, prefix)
    paths = [common.output_file(None, str(folder / name), source) for name in files]
    common.write_files(dict(zip(paths, files.values(), strict=True)))
    if options.ros2_control:
        print(f"build it with colcon, and give a launch file plugin:={prefix}")
    if options.arduino and not options.float:
        print("the step is in double precision: to run it on most boards, add --float and --flash")
    return 0
