"""An explanation of a flight, in words and as a plot."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from idapbc_ros._diagnosis.explanation import Explanation
from idapbc_ros._reports.figures import plain, units_of, with_unit

_MEASURED, _MODEL, _FAULT, _OTHER = "black", "#d55e00", "#0072b2", "#999999"


def _no_cause(explanation: Explanation) -> str:
    flight, fit = explanation.flight, explanation.plain
    if flight.first == flight.last:
        return "cannot tell: the step did not drive the robot in this flight"
    if fit is None:
        return "cannot tell: the step had control too briefly to compare with the model"
    fits = f"the model's usual error is {fit.misfit:.0%} of the accelerations"
    if explanation.model_fits:
        return f"{'cannot tell' if flight.trip else 'no fault shows'}: {fits}, which is small"
    return f"cannot tell: {fits}, and no one fault explains that. Run 'idapbc calibrate'"


def lines(explanation: Explanation) -> list[str]:
    """Return the trip, and each cause with its evidence and its remedy."""
    flight, findings = explanation.flight, explanation.findings
    when = f"at {flight.time[flight.last]:.2f} s: {flight.trip}" if flight.trip else "none"
    text = [f"trip: {when}"]
    if not findings:
        text.append(_no_cause(explanation))
    elif not findings[0].likely:
        text.append("cannot tell for sure; these fit best")
    for number, finding in enumerate(findings, start=1):
        how = "likely" if finding.likely else "also seen" if findings[0].likely else "possible"
        text.append(f"{number}. {finding.cause} ({how}): {finding.summary}")
        text += [f"   evidence: {finding.evidence}", f"   try: {finding.advice}"]
    return text


def _accelerations(axes: Axes, explanation: Explanation, joint: int) -> None:
    slices, best = explanation.slices, explanation.best
    if slices is None:
        return
    middles, plant = slices.starts + slices.length / 2, explanation.flight.plant
    model = slices.predicted(slices.departures.vector(), np.ones(plant.n + plant.m))
    axes.plot(middles, slices.measured[:, 0, joint], ".-", color=_MEASURED, label="measured")
    axes.plot(middles, model[:, 0, joint], color=_MODEL, label="the model's")
    if best and best is not explanation.plain:
        with_fault = slices.predicted(best.vector, best.signs)[:, 0, joint]
        axes.plot(middles, with_fault, "--", color=_FAULT, label="with the first cause")


def figure(explanation: Explanation) -> Figure:
    """Plot each joint, with its acceleration beside the model's, each effort, and the timing."""
    flight, plant = explanation.flight, explanation.flight.plant
    drawn = Figure(figsize=(11, 0.8 + 2 * (plant.n + plant.m)), layout="constrained")
    grid = drawn.subplots(plant.n + plant.m, 2, sharex=True, squeeze=False)
    (positions, efforts), time = units_of(plant), flight.time
    for i, (name, unit) in enumerate(zip(plant.joints, positions, strict=True)):
        kinds = {"position": (_MEASURED, "-"), "estimate": (_FAULT, "--"), "target": (_OTHER, ":")}
        for kind, (colour, style) in kinds.items():
            grid[i, 0].plot(time, flight.columns[f"{kind}:{name}"], style, color=colour, label=kind)
        grid[i, 0].set_ylabel(with_unit(name, unit))
        grid[i, 1].set_ylabel(with_unit(f"{name}, acceleration", unit and f"{unit}/s²"))
        _accelerations(grid[i, 1], explanation, i)
    for j, (name, unit) in enumerate(zip(plant.inputs, efforts, strict=True)):
        grid[plant.n + j, 0].plot(time, flight.columns[f"effort:{name}"], color=_MEASURED)
        grid[plant.n + j, 0].set_ylabel(with_unit(f"{name}, effort", unit))
    for name, colour, label in (("waited", _OTHER, "on arrival"), ("dt", _MEASURED, "by stamps")):
        grid[-1, 1].plot(time, 1e3 * flight.columns[name], color=colour, label=label)
    grid[-1, 1].set_ylabel("between states (ms)")
    grid[-1, 1].set_ylim(bottom=0)
    for axes in grid[plant.n : -1, 1]:
        axes.set_visible(False)
    for axes in grid.ravel():
        axes.axvspan(time[flight.first], time[flight.last], color="#f0f0f0", zorder=0)
    for axes in (*grid[0], grid[-1, 1]):
        if axes.lines:
            axes.legend(loc="lower left", bbox_to_anchor=(0, 1), fontsize="small", ncols=3)
    for axes in grid[-1]:
        axes.set_xlabel("time (s); shaded while the step had control")
    findings = explanation.findings
    drawn.suptitle(plain(findings[0].summary if findings else "no cause was found"))
    return drawn
