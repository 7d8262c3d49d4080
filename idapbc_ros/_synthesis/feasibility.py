"""The verdict on a plant, in the robot's own terms."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from idapbc_ros._plant.plant import Plant
from idapbc_ros.theory import Mode, Verdict, verdict

_CONCLUSIONS = {
    "exponential": "a controllable linearisation can be stabilised exponentially",
    "lyapunov": "an uncontrollable part that only oscillates allows stability, never asymptotic",
    "impossible": "no energy shaping works unless the uncontrollable part only oscillates",
}


@dataclass(frozen=True, eq=False)
class Feasibility:
    """``exact`` is false where the verdict is only the linearisation's."""

    verdict: Verdict
    theorem: str
    reason: str
    exact: bool
    modes: list[dict[str, object]]


def judge(plant: Plant) -> Feasibility:
    """Apply the criterion to the plant's linearisation, without friction."""
    linear, passive = plant.linearisation, plant.n - plant.m
    answer = verdict(linear.mass, linear.stiffness, linear.inputs)
    exact = plant.is_linear or passive <= 1
    scope = "linear plants" if plant.is_linear or passive > 1 else "one passive direction"
    scope = "fully actuated plants" if passive == 0 else scope
    theorem = f"Chang (2014), for {scope}: {_CONCLUSIONS[answer.kind]}"
    modes = [_describe(plant, mode) for mode in answer.modes]
    inputs = ", ".join(plant.inputs)
    reason = f"the linearisation is controllable from {inputs}"
    if modes:
        listed = "; nor ".join(dict.fromkeys(str(mode["text"]) for mode in modes))
        reason = f"the linearisation is not controllable from {inputs}: no input reaches {listed}"
    if not exact:
        reason += (
            f". With {passive} passive directions on a nonlinear plant this verdict is the "
            "linearisation's: necessary, but not known to be sufficient"
        )
    return Feasibility(answer, theorem, reason, exact, modes)


def _describe(plant: Plant, mode: Mode) -> dict[str, object]:
    share = np.abs(mode.shape) * np.sqrt(np.diag(plant.linearisation.mass))
    joints = [
        name for name, part in zip(plant.joints, share, strict=True) if part > 1e-5 * share.max()
    ]
    speed = float(np.sqrt(abs(mode.eigenvalue)))
    motion = {
        "oscillates": f"oscillates at {speed:.4g} rad/s",
        "drifts": "drifts, with no force to bring it back",
        "diverges": f"is unstable and diverges at {abs((-mode.eigenvalue) ** 0.5).real:.4g} /s",
        "resonates": f"resonates, with growing swings at {speed:.4g} rad/s",
    }[mode.behaviour]
    text = f"the mode of {', '.join(joints)}, which {motion}"
    return {"joints": joints, "behaviour": mode.behaviour, "speed": speed, "text": text}
