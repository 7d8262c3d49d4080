"""``idapbc synth``."""

from __future__ import annotations

from argparse import Namespace
from contextlib import ExitStack

from idapbc_ros import _bundled, _interrupts
from idapbc_ros._cli import common
from idapbc_ros._controller import storage
from idapbc_ros._plant.spec import Spec, load_spec
from idapbc_ros._reports.summary import summary
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._synthesis.pipeline import build


def build_with_progress(spec: Spec, tune: bool) -> Blueprint:
    """Synthesise, and show how far the tuning, the fitting and the planning have come."""
    tuning, fitting, planning = map(
        common.ProgressLine, ("tuning", "fitting", "planning the swing-up")
    )
    with ExitStack() as stack:

        def on_planning(share: float, text: str) -> None:
            # Planning comes last, and setting up one of its solvers can take many seconds.
            if share == 0:
                stack.enter_context(_interrupts.exit_if_slow_to_stop())
            planning(share, text)

        blueprint = build(spec, tune, tuning, on_planning, fitting)
    next((line for line in (planning, fitting) if line.begun), tuning).finish()
    return blueprint


def run(options: Namespace) -> int:
    """Write a controller file, and print what was found."""
    source = _bundled.spec_path(options.spec)
    output = common.output_file(options.output, f"{common.stem(source)}.controller.json", source)
    spec = load_spec(source)
    common.output_file(str(output), "", spec.description_file or source)
    blueprint = build_with_progress(spec, not options.no_tune)
    storage.write(output, blueprint)
    findings = blueprint.findings
    common.show(summary(blueprint) | {"written": str(output)}, findings.notes, findings.warnings)
    return 0
