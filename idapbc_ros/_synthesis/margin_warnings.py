"""Warnings of thin margins. They depend on the observer, which no controller file stores."""

from __future__ import annotations

from dataclasses import replace

from idapbc_ros._law.design import Design
from idapbc_ros._simulation import sag
from idapbc_ros._simulation.drivetrain_margins import (
    drivetrain_margins,
    judged_shafts,
    softest_ringing,
    typical_ringing,
)
from idapbc_ros._simulation.flexible_robot import FlexibleRobot
from idapbc_ros._simulation.margins import Margins, stable
from idapbc_ros._step.sensing.observer_design import trusted_bandwidth

_DELAY = "one more sample of delay makes it unstable"
_LOAD = "it holds its pose only with masses"
_SLOW = "'bandwidth' is so low that"
_BELT = "a typical belt would make it chatter or fall"
# The bandwidths that are tried against a belt, as shares of the one at which that belt rings.
_BANDWIDTHS = (0.5, 0.35, 0.25, 0.17)


def margin_warnings(design: Design, margins: Margins) -> list[str]:
    """Return a warning for each thin margin."""
    found = []
    if margins.delay < 1 / design.rate:
        found.append(f"{_DELAY}; raise 'rate' or lower the effort tolerance")
    bears_its_load = margins.lightest < 1 / sag.HEAVIER and margins.heaviest > sag.HEAVIER
    if sag.weight(design.plant).any() and not bears_its_load:
        found.append(
            f"{_LOAD} from {margins.lightest:.2f} to {margins.heaviest:.2f} times the model's. "
            "Against sag, raise the effort tolerances toward the holding efforts, if the rate and "
            "the effort limits leave room"
        )
    return found + _too_slow(design) + _belt(design)


def refreshed(stored: list[str], design: Design, margins: Margins) -> list[str]:
    """Return a file's warnings, with those on margins worked out again."""
    others = [text for text in stored if not text.startswith((_DELAY, _LOAD, _SLOW, _BELT))]
    return others + margin_warnings(design, margins)


def _belt(design: Design) -> list[str]:
    typical = typical_ringing(design)
    motors = [margin.motor for margin in drivetrain_margins(design) if margin.ringing > typical]
    if not motors:
        return []
    cure = "lower the effort tolerance, or use a stiffer drive"
    if bandwidth := _bandwidth_for_a_belt(design):
        cure = f"try 'bandwidth: {bandwidth:g}', which bears it"
    return [
        f"{_BELT}: one that rings at {typical:.3g} Hz is too soft for {', '.join(motors)}. "
        f"If the rig has a belt or a long shaft there, {cure}"
    ]


def _bandwidth_for_a_belt(design: Design) -> float | None:
    """Return a lower bandwidth with which each motor bears a typical belt, if one is found."""
    typical = typical_ringing(design)
    robot = FlexibleRobot(design.plant, list(judged_shafts(design).values()))
    for share in _BANDWIDTHS:
        slower = replace(design, bandwidth=float(f"{share * typical:.2g}"))
        lower = trusted_bandwidth(slower) < 0.9 * trusted_bandwidth(design)
        if lower and _bears_a_wrong_mass(slower) and softest_ringing(slower, robot) <= typical:
            return slower.bandwidth
    return None


def _bears_a_wrong_mass(design: Design) -> bool:
    return stable(design, 1 / sag.HEAVIER) and stable(design, sag.HEAVIER)


def _too_slow(design: Design) -> list[str]:
    """Warn of a stated bandwidth that cannot bear an error in the masses, if the default can."""
    if design.bandwidth is None or _bears_a_wrong_mass(design):
        return []
    default = trusted_bandwidth(replace(design, bandwidth=None))
    if default <= design.bandwidth or not _bears_a_wrong_mass(replace(design, bandwidth=default)):
        return []
    return [
        f"{_SLOW} an error of {sag.HEAVIER - 1:.0%} in the masses makes it unstable; "
        f"raise it toward the default, {default:.3g} Hz"
    ]
