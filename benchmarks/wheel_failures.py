"""How often ``idapbc explain`` names the true cause first, on seeded failures of two-wheelers."""

from __future__ import annotations

import tempfile
from collections import Counter
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

import numpy as np

from benchmarks.wheel_fits import Pair, Spec, true_spec, untuned
from idapbc_ros import Controller
from idapbc_ros._arrays import Array
from idapbc_ros._controller import storage
from idapbc_ros._diagnosis.explanation import explain
from idapbc_ros._diagnosis.finding import Finding
from idapbc_ros._diagnosis.flight import read_flight
from idapbc_ros._host.flight_format import AFTER_TRIP
from idapbc_ros._host.flight_recorder import FlightRecorder
from idapbc_ros._plant.imu_chain import ImuChain
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.rolling import Rolling
from idapbc_ros._simulation.rolling_physics import RollingPhysics

# These robots are the ones to report on. The rules were chosen on others.
REPORTED_SEEDS = range(100, 103)
_SEVERITIES = (1.0, 1.6)
# A fault that comes at some time does so after this many seconds, and has so many more to tell.
_WHEN, _SECONDS = 1.5, 3.5


@dataclass
class Scene:
    """A true robot and what befalls it. ``signs`` multiply the encoders, the gyro and the motors.

    ``push`` is a force in weights, for a radian of the robot's fall. ``speed`` is commanded, and
    ``grip`` is that of a slippery patch.
    """

    true: Spec
    plant: Plant
    folder: Path
    random: np.random.Generator
    flaws: dict[str, Any] = field(default_factory=dict)
    signs: Array = field(default_factory=lambda: np.ones(7))
    push: float = 0.0
    speed: float = 0.2
    grip: float = 0.0


def _lifted(scene: Scene, severity: float) -> None:
    scene.flaws["lift_time"] = _WHEN


def _pushed(scene: Scene, severity: float) -> None:
    scene.push = 1.2 * severity * scene.random.choice([-1, 1])


def _slipping(scene: Scene, severity: float) -> None:
    scene.grip, scene.speed = 0.07 / severity, 1.0


def _gyro(scene: Scene, severity: float) -> None:
    """The axis of the pitch is reversed, or all three are."""
    chain = ImuChain(scene.plant)
    axis = np.abs(chain.mountings[chain.imu.link][0][1]).argmax()
    scene.signs[[2 + axis] if scene.random.integers(2) else [2, 3, 4]] = -1


def _wheel(scene: Scene, severity: float) -> None:
    scene.signs[[[0], [1], [0, 1]][scene.random.integers(3)]] = -1


def _motor(scene: Scene, severity: float) -> None:
    scene.signs[[[5], [6], [5, 6]][scene.random.integers(3)]] = -1


def _frozen(scene: Scene, severity: float) -> None:
    scene.flaws["freeze"] = {scene.random.choice(scene.plant.inputs): _WHEN}


def _model(scene: Scene, severity: float) -> None:
    """The robot is far heavier than described. Drives that take velocities bear that."""
    scene.flaws["mass_error"] = 3 * severity


def _delay(scene: Scene, severity: float) -> None:
    scene.flaws["delay"] = 0.5 * severity / scene.plant.linearisation.falling_rate


def _top_speed(scene: Scene, severity: float) -> None:
    """A flat battery leaves the wheels less speed than the robot is asked for."""
    rolling, scene.speed = cast(Rolling, scene.plant.mechanism), 1.0
    top = 0.7 / severity * min(1, np.sqrt(rolling.gravity * rolling.height)) / rolling.wheels.radius
    for name, drive in zip(scene.plant.inputs, scene.plant.hardware.drives, strict=True):
        if drive.supply:
            scene.true["drives"][name]["supply"] = float(top * drive.back_emf)
        else:
            scene.true["velocity_limits"][name] = float(top)


# Each fault, with the cause and the words that name it.
FAULTS: dict[str, tuple[Callable[[Scene, float], None], str, str]] = {
    "lifted": (_lifted, "lifted", ""),
    "pushed": (_pushed, "push", ""),
    "slipping": (_slipping, "slip", ""),
    "gyro": (_gyro, "sign", "gyro"),
    "wheel": (_wheel, "sign", "reading"),
    "motor": (_motor, "sign", "motor"),
    "frozen": (_frozen, "dead sensor", "froze"),
    "model": (_model, "model", ""),
    "delay": (_delay, "delay", ""),
    "top speed": (_top_speed, "saturation", ""),
}


def fly(scene: Scene, controller: Controller, must_trip: bool = True) -> Path | None:
    """Run a scene, and return its flight if the step tripped."""
    pair = Pair(scene.true, controller, {"flight_folder": str(scene.folder)}, **scene.flaws)
    pair.signs, machine, rig = scene.signs, pair.machine, pair.rig
    recorder = FlightRecorder(machine, storage.text_without_plan(controller._blueprint))
    physics, end = cast(RollingPhysics, rig.physics), _WHEN + _SECONDS
    weight = physics.rolling.rigid[0] * physics.rolling.gravity
    while rig.time < end:
        since = (rig.time - _WHEN) * scene.plant.linearisation.falling_rate
        force = scene.push * weight * (0 < since < 1)
        physics.data.xfrc_applied[physics.model.jnt_bodyid[0], 0] = force
        if scene.grip and since > 0:
            physics.model.geom_friction[:, 0] = scene.grip
        machine.steer(scene.speed * (rig.time > _WHEN - 0.5), 0.2)
        pair.tick()
        if machine.count("trips"):
            end = min(end, rig.time + AFTER_TRIP)
    if must_trip and not machine.count("trips"):
        return None
    file = recorder.save()
    recorder.close()
    return file


def failure(true: Spec, controller: Controller, fault: str, seed: int, folder: Path) -> Path | None:
    """Return the flight of the mildest such fault that trips this robot, if any does."""
    for severity in _SEVERITIES:
        random = np.random.default_rng([seed, list(FAULTS).index(fault)])
        scene = Scene(deepcopy(true), controller._blueprint.design.plant, folder, random)
        FAULTS[fault][0](scene, severity)
        if file := fly(scene, controller):
            return file
    return None


def names(finding: Finding, fault: str) -> bool:
    """Return whether a finding is this fault."""
    _, cause, words = FAULTS[fault]
    return finding.cause == cause and words in finding.summary


def flights(seed: int, folder: Path) -> dict[str, Path]:
    """Return the flight of each fault that trips a robot. Those that are there already are used."""
    true, controller, found = true_spec(seed, folder), None, {}
    for fault in FAULTS:
        if not (place := folder / f"{seed} {fault}").exists():
            controller = controller or untuned(true)
            failure(true, controller, fault, seed, place)
            place.mkdir(exist_ok=True)
        if file := next(place.glob("*.csv"), None):
            found[fault] = file
    return found


def report(seeds: Sequence[int], folder: Path) -> None:
    """Print each miss, a line for each fault, and the totals."""
    cases, right, sure, misled = Counter[str](), Counter[str](), 0, 0
    for seed in seeds:
        for fault, file in flights(seed, folder).items():
            first = next(iter(explain(read_flight(file)).findings), None)
            hit, likely = bool(first and names(first, fault)), bool(first and first.likely)
            cases[fault], right[fault] = cases[fault] + 1, right[fault] + hit
            sure, misled = sure + likely, misled + (likely and not hit)
            if not hit:
                said = f"{first.summary}{' (likely)' * likely}" if first else "cannot tell"
                print(f"  {seed}, {fault}: {said}", flush=True)
    print(*(f"{fault}: {right[fault]} of {cases[fault]}" for fault in FAULTS), sep="; ")
    print(f"Of {cases.total()} failures, the true cause is first in {right.total()}.")
    print(f"It calls a cause likely in {sure}, and is then wrong in {misled}.")


def main() -> None:
    """Report on robots that no rule was chosen on."""
    with tempfile.TemporaryDirectory() as folder:
        report(REPORTED_SEEDS, Path(folder))
