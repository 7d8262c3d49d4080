"""``idapbc synth``."""

from __future__ import annotations

from argparse import Namespace

from idapbc_ros import _bundled
from idapbc_ros._cli import common
from idapbc_ros._controller import storage
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._reports.summary import summary
from idapbc_ros._synthesis.pipeline import build


def run(options: Namespace) -> int:
    """Write a controller file, and print what was found."""
    source = _bundled.spec_path(options.spec)
    output = common.output_file(options.output, f"{common.stem(source)}.controller.json", source)
    spec = load_spec(source)
    common.output_file(str(output), "", spec.description_file or source)
    progress = common.ProgressLine("tuning")
    blueprint = build(spec, not options.no_tune, progress)
    progress.finish()
    storage.write(output, blueprint)
    findings = blueprint.findings
    common.show(summary(blueprint) | {"written": str(output)}, findings.notes, findings.warnings)
    return 0
