"""Finding the give and the play of a drivetrain, and any ringing, in what a rigid fit misses.

For an effort u, a drivetrain adds c u / (1 + s²/Ω²) + (p / 2) sign u to its motor's reading.
It rings at Ω with the motor free, and with the motor held at ω, where 1/ω² = 1/Ω² + |c| / (M⁻¹)ᵢᵢ.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import signal

from idapbc_ros._arrays import Array
from idapbc_ros._identification.fit import Fit
from idapbc_ros._identification.model import Model
from idapbc_ros._identification.on_wheels import rolls
from idapbc_ros._identification.windows import STEP, STEPS
from idapbc_ros._plant.plant import Plant

# A twist is believed if it explains this share of what is left, by this many deviations.
_EXPLAINS, _SURE = 0.12, 3.0
# The seconds that a motor may take to cross its play.
_CROSSINGS = (0.0, 0.005, 0.01, 0.02, 0.03)
# Ringing is looked for between these Hz, and below this share of the log's rate.
_LOWEST, _HIGHEST, _OF_THE_RATE = 10, 85, 0.3
# It has this many times the power of the frequencies this many Hz to either side.
_PEAK, _ASIDE = 8.0, 8
# The rigid model is trusted up to between these shares of a resonance.
_TRUSTED = (1 / 6, 1 / 3)
# In multiples of the rate at which the robot falls: the bandwidth that is enough, and the least
# with which an observer can still follow a fall.
_ENOUGH, _LEAST = 4.0, 2.0
# A polynomial of this degree, through a window, is left to the rigid model.
_SLOW = 3
# The damping ratio that is assumed of a belt, and the Hz at which one is tried with its motor free.
_DAMPING, _TRIED = 0.05, np.geomspace(6, _HIGHEST, 36)
_MOST_WINDOWS = 150
# A tyre that gives looks like this many radians of play.
_LEAST_PLAY = 0.008


@dataclass(frozen=True)
class Flexing:
    """A joint that is not rigid. It rings at ``frequency`` in Hz, or has ``play``."""

    text: str
    frequency: float = np.inf
    play: float = 0.0


def _resonator(hertz: float) -> tuple[Array, Array]:
    """Return two matrices on a window's row, for a resonance. An infinite one does nothing.

    The first gives its response from rest. The second takes out any free ringing, and what is slow.
    """
    free, response = np.vander(np.linspace(-1, 1, STEPS + 1), _SLOW + 1), np.eye(STEPS + 1)
    if np.isfinite(hertz):
        pole = np.exp(2 * np.pi * hertz * STEP * (1j - _DAMPING))
        ringing, recursion = pole ** np.arange(STEPS + 1), np.poly([pole, pole.conjugate()])
        free = np.column_stack([free, ringing.real, ringing.imag])
        response = signal.lfilter([0, recursion.sum()], recursion, response)
    basis = np.linalg.qr(free)[0]
    return response, np.eye(STEPS + 1) - basis @ basis.T


def _ringing(errors: Array, highest: float) -> float:
    """Return the Hz of a peak in the spectrum of one joint's errors, or infinity."""
    taper = np.hanning(STEPS + 1)
    power = np.abs(np.fft.rfft(errors @ _resonator(np.inf)[1] * taper, round(1 / STEP))) ** 2
    # One window with a knock in it makes no peak.
    power = np.minimum(power, np.quantile(power, 0.9, axis=0)).mean(axis=0)
    hertz = np.arange(_LOWEST, int(highest))
    around = np.maximum(power[hertz - _ASIDE], power[hertz + _ASIDE])
    # The slow part was taken out, which makes a false peak just above it.
    around = np.maximum(around, power[_LOWEST - 3] * (hertz < 2 * _LOWEST))
    peaks = hertz[power[hertz] > _PEAK * around]
    return float(peaks[power[peaks].argmax()]) if len(peaks) else np.inf


def _beside(others: list[Array], *values: Array) -> Array:
    """Return a row for each of the values, with what the others cannot explain of it."""
    known = np.column_stack([x.ravel() / (np.linalg.norm(x) + 1e-300) for x in others])
    wanted = np.column_stack([x.ravel() for x in values])
    return np.asarray(wanted - known @ np.linalg.lstsq(known, wanted, rcond=1e-9)[0]).T


def _size(errors: Array, twist: Array, others: list[Array]) -> tuple[float, float]:
    """Return the multiple of a twist that best explains the errors, and the share it explains.

    Both are beside the ``others``, and are zero unless window after window agrees.
    """
    left, own = _beside(others, errors, twist)
    votes = (left * own).reshape(errors.shape).sum(axis=1)
    if not abs(votes.sum()) > _SURE * np.linalg.norm(votes):
        return 0.0, 0.0
    size = votes.sum() / (own @ own)
    return float(size), float(size * votes.sum() / (left @ left))


def _twist(model: Model, found: Fit, joint: int, j: int, highest: float) -> tuple[float, float]:
    """Return a drivetrain's resonance in Hz and its play: infinity and zero if they do not show."""
    chosen = np.unique(np.linspace(0, len(found.windows) - 1, _MOST_WINDOWS).astype(int))
    windows, weights = found.windows[chosen], found.weights[chosen, joint, None]
    delay, errors = model.quantities(found.unknowns)[-1], -found.errors[chosen, :, joint] * weights
    slopes = np.moveaxis(found.slopes.reshape(*found.errors.shape, -1)[chosen, :, joint], 2, 0)

    def effort(later: float) -> Array:
        means = (windows.efforts(delay + later)[0] + windows.from_motion(model.plant))[..., j]
        means = np.pad(means, ((0, 0), (1, 1)), mode="edge")
        return np.asarray(means[:, 1:] + means[:, :-1]) / 2

    if not (spread := (prompt := effort(0)).std()):
        return np.inf, 0.0

    def left_with(hertz: float) -> float:
        response, kept = _resonator(hertz)
        give = prompt @ response * weights @ kept
        return float(np.linalg.norm(_beside([*(slopes @ kept), give], errors @ kept)))

    free = float(min(_TRIED[highest > _TRIED], key=left_with, default=np.inf))
    free = free if left_with(free) < left_with(np.inf) / 2 else np.inf
    response, kept = _resonator(free)
    errors, rigid, give = errors @ kept, list(slopes @ kept), prompt @ response * weights @ kept
    gaps = [np.tanh(5 * effort(later) / spread) / 2 * weights @ kept for later in _CROSSINGS]
    sizes = [_size(errors, gap, [*rigid, give]) for gap in gaps]
    best = int(np.argmax([share for _, share in sizes]))
    play = abs(sizes[best][0]) * (sizes[best][1] > _EXPLAINS)
    compliance, share = _size(errors, give, [*rigid, gaps[best]] if play else rigid)
    if share < _EXPLAINS:
        return np.inf, play
    mobility = model.fitted(found.unknowns).shaft_mobility[joint]
    return float((free**-2 + (2 * np.pi) ** 2 * abs(compliance) / mobility) ** -0.5), play


def find(model: Model, found: Fit) -> list[Flexing]:
    """Return what a fit over short windows shows of joints that are not rigid."""
    plant, windows, flexing = model.plant, found.windows, []
    highest = min(_HIGHEST, _OF_THE_RATE / float(np.median(windows.spacing)))
    motors = {joint: j for joint, j, _ in plant.motors if not model.prescribed[joint]}
    for joint in np.flatnonzero(~model.prescribed).tolist():
        name, noise = plant.joints[joint], float(windows.noise[joint])
        peak = _ringing(found.errors[..., joint], highest)
        if np.isfinite(peak):
            flexing.append(Flexing(f"'{name}' rings at about {peak:.0f} Hz", peak))
        if joint not in motors or rolls(plant):
            continue
        hertz, play = _twist(model, found, joint, motors[joint], highest)
        if hertz < highest:
            text = (
                f"the drivetrain of '{name}' gives like a spring, resonant at about {hertz:.2g} Hz"
            )
            flexing.append(Flexing(text, hertz))
        if play > 2 * noise:
            unit = "rad" if plant.revolute[joint] else "m"
            text = f"the drivetrain of '{name}' has play, of roughly {play:.1g} {unit}"
            flexing.append(Flexing(text, play=play))
    # On wheels the fit itself has the play.
    play = float(model.parts(model.quantities(found.unknowns)).play.sum())
    if play > max(2 * windows.noise[: plant.m].max(), _LEAST_PLAY):
        flexing.append(Flexing(f"the wheels have play, of roughly {play:.1g} rad", play=play))
    return flexing


def bandwidth(flexing: list[Flexing], plant: Plant) -> float | None:
    """Return the Hz up to which the rigid model can be trusted, if anything limits that."""
    fall = plant.linearisation.falling_rate / (2 * np.pi)
    limits = [
        float(np.clip(_ENOUGH * fall, *np.multiply(_TRUSTED, each.frequency)))
        for each in flexing
        if not each.play
    ]
    if fall and any(each.play for each in flexing):
        limits.append(_ENOUGH * fall)
    least = max(min(limits, default=np.inf), _LEAST * fall)
    return float(f"{least:.2g}") if np.isfinite(least) else None
