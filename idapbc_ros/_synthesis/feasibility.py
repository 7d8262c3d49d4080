"""The verdict on a plant, in the robot's own terms."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.spec import Spec
from idapbc_ros.theory import Mode, Verdict, verdict

_CONCLUSIONS = {
    "exponential": "a controllable linearisation can be stabilised exponentially",
    "lyapunov": "an uncontrollable part that only oscillates allows stability, never asymptotic",
    "impossible": "no energy shaping works unless the uncontrollable part only oscillates",
}


@dataclass(frozen=True, eq=False)
class Feasibility:
    """``exact`` is false where the verdict is only the linearisation's.

    ``modelled`` is false where the plant is not the robot, to which no ``verdict`` then applies.
    """

    verdict: Verdict
    theorem: str
    reason: str
    exact: bool
    modes: list[dict[str, object]]
    modelled: bool = True

    @property
    def kind(self) -> str:
        """The verdict that the user is given."""
        return self.verdict.kind if self.modelled else "unmodelled"

    @property
    def possible(self) -> bool:
        """Whether the robot can be stabilised."""
        return self.modelled and self.verdict.kind != "impossible"


def judge_spec(spec: Spec) -> Feasibility:
    """Judge a spec's plant, and whether that is the robot."""
    found = judge(spec.plant)
    if not spec.wrong_base:
        return found
    theorem = "none applies to a robot that its model does not describe"
    return replace(found, theorem=theorem, reason=spec.wrong_base, modelled=False)


def judge(plant: Plant) -> Feasibility:
    """Apply the criterion to the plant's linearisation, without friction."""
    linear, passive = plant.linearisation, plant.n - plant.m
    answer = verdict(linear.mass, linear.stiffness, linear.inputs)
    drifting = [mode for mode in answer.modes if mode.behaviour == "drifts"]
    if absorbed := bool(drifting) and len(drifting) == linear.drifts.shape[1]:
        rest = tuple(mode for mode in answer.modes if mode.behaviour != "drifts")
        answer = replace(answer, kind=_kind(rest), modes=rest)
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
    if absorbed:
        moving = np.array(plant.joints)[linear.drifts.any(axis=1)]
        reason += f". A momentum that no input can change stays in the free {', '.join(moving)}"
    elif cure := joints_to_free(plant, answer):
        reason += f". If drifting does no harm, 'free: [{', '.join(cure)}]' in the spec cures this"
    if not exact:
        reason += (
            f". With {passive} passive directions on a nonlinear plant this verdict is the "
            "linearisation's: necessary, but not known to be sufficient"
        )
    return Feasibility(answer, theorem, reason, exact, modes)


def _kind(modes: tuple[Mode, ...]) -> Literal["exponential", "lyapunov", "impossible"]:
    if any(mode.behaviour != "oscillates" for mode in modes):
        return "impossible"
    return "lyapunov" if modes else "exponential"


def joints_to_free(plant: Plant, answer: Verdict) -> list[str]:
    """Return joints that would make an impossible plant possible if they were free."""
    drifting = sum(mode.behaviour == "drifts" for mode in answer.modes)
    rest = tuple(mode for mode in answer.modes if mode.behaviour != "drifts")
    if not drifting or _kind(rest) == "impossible":
        return []
    candidates = tuple(np.flatnonzero(plant.may_be_free).tolist())
    drifts = replace(plant.linearisation, free=candidates).drifts
    share = np.abs(drifts).sum(axis=1) * np.sqrt(np.diag(plant.linearisation.mass))
    free = (share > 1e-6 * share.max()) | ~plant.held
    possible = drifts.shape[1] == drifting and not free.all()
    return [name for name, is_free in zip(plant.joints, free, strict=True) if is_free and possible]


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
