"""The drivetrain's margins, in words."""

from __future__ import annotations

import numpy as np

from idapbc_ros._law.design import Design
from idapbc_ros._simulation.drivetrain_margins import (
    MOST_JOINTS,
    DrivetrainMargin,
    drivetrain_margins,
    typical_ringing,
)


def drivetrain_text(design: Design) -> str:
    """Say how soft a spring and how much play each motor bears, and which inputs have no margin."""
    plant, margins = design.plant, drivetrain_margins(design)
    if plant.n > MOST_JOINTS:
        return f"not worked out for more than {MOST_JOINTS} joints"
    sentences = [f"'{each.motor}' bears {_spring(each)}, and {_play(each)}" for each in margins]
    if margins:
        sentences.append(f"A typical belt rings at {typical_ringing(design):.3g} Hz")
    if margins and not design.observed:
        sentences.append("This is with the observer, which a plain spec does not run by default")
    judged = [each.motor for each in margins]
    drives = dict(zip(plant.inputs, plant.hardware.drives, strict=True))
    by_speed = [name for name, drive in drives.items() if drive.command == "velocity"]
    sentences += [f"The margin does not apply to '{name}', a velocity drive" for name in by_speed]
    if others := [f"'{name}'" for name in drives if name not in judged + by_speed]:
        sentences.append(f"The margin does not apply to {', '.join(others)}: no joint's motor")
    return ". ".join(sentences)


def _figure(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def _spring(margin: DrivetrainMargin) -> str:
    if np.isinf(margin.ringing):
        return "only a rigid drive"
    unit = "N m/rad" if margin.revolute else "N/m"
    extent = "below" if margin.bears_softer else "down to"
    return (
        f"a stiffness {extent} {_figure(margin.stiffness)} {unit} "
        f"({_figure(margin.ringing)} Hz with the motor held)"
    )


def _play(margin: DrivetrainMargin) -> str:
    if not margin.play:
        return "no play"
    size, unit = (np.degrees(margin.play), "deg") if margin.revolute else (1e3 * margin.play, "mm")
    return f"play {'beyond' if margin.bears_more_play else 'up to'} {_figure(size)} {unit}"
