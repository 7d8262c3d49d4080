"""Two-wheelers that record under a controller for a wrong description, and the fit's errors.

Each mass, centre and inertia of the description is 30% off, and it has no rotors, drag or delay.
"""

from __future__ import annotations

import contextlib
import io
import json
import re
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import yaml

from benchmarks.two_wheelers import ROUGH, random_two_wheeler
from idapbc_ros import Controller, _bundled, synthesise
from idapbc_ros._arrays import Array
from idapbc_ros._cli.main import main as idapbc
from idapbc_ros._host.machine import Machine
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.rolling import Rolling
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._simulation.rig import Rig
from idapbc_ros._step.settings import ON_HARDWARE

Spec = dict[str, Any]
ROBOTS, SECONDS = 10, 60
# The IMU's noise in rad/s and m/s². It gives no orientation.
_IMU_NOISE = np.repeat([0.01, 0.2], 3)
_UNKNOWN = ("rotor_inertia", "friction", "delay")


def true_spec(seed: int | None, folder: Path) -> Spec:
    """Return a random robot, or with no seed the bundled one. Each has rotors, drag and a delay."""
    if seed is None:
        path = _bundled.spec_path("two_wheeler")
        spec = yaml.safe_load(path.read_text())
        each = {"rotor_inertia": 6e-4, "resolution": 2 * np.pi / 2048}
        spec |= {key: dict.fromkeys(spec["velocity_limits"], x) for key, x in each.items()}
        spec |= {"robot": str(path.parent / spec["robot"]), "delay": 0.004}
    else:
        spec = random_two_wheeler(seed, folder)
    spec = json.loads(json.dumps(spec))  # NumPy's numbers are no YAML.
    plant = load_spec(spec).plant
    if plant.hardware.drives[0].command == "effort":
        limit, top = float(plant.effort_limits.max()), float(plant.hardware.velocity_limits[0])
        drag = {"viscous": 0.2 * limit / top, "dry": 0.015 * limit}
        spec["friction"] = {name: dict(drag) for name in plant.inputs}
    if plant.hardware.drives[0].command == "velocity":
        # A speed loop hides its rotor, and a light one behind play is slow to simulate.
        rolling = cast(Rolling, plant.mechanism)
        rotor = float(0.1 * rolling.rigid[0] * rolling.wheels.radius**2)
        spec["rotor_inertia"] = dict.fromkeys(plant.inputs, rotor)
    return spec


def rough_spec(spec: Spec, folder: Path, seed: int = 0) -> Spec:
    """Write the wrong description, and return its spec."""
    body, wheel = np.random.default_rng(seed).choice([0.7, 1.3], (2, 3)).tolist()
    factors = iter([body, wheel, wheel])

    def spoil(found: re.Match[str]) -> str:
        block, parts = found[0], (r'<origin xyz="[^"]*"', "<mass [^>]*>", "<inertia [^>]*>")
        for part, factor in zip(parts, next(factors), strict=True):
            for text in re.findall(part, block):
                new = re.sub(r"-?\d[\d.e-]*", lambda x, k=factor: repr(k * float(x[0])), text)
                block = block.replace(text, new)
        return block

    text = re.sub("<inertial>.*?</inertial>", spoil, Path(spec["robot"]).read_text(), flags=re.S)
    (path := folder / "rough.urdf").write_text(re.sub("<dynamics [^>]*>", "", text))
    return {key: x for key, x in spec.items() if key not in _UNKNOWN} | {"robot": str(path)}


def untuned(spec: Spec) -> Controller:
    """Synthesise without tuning."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return synthesise(spec, tune=False)


class Pair:
    """The robot of ``true``, under a controller that may have been made for another.

    Its encoders give no speeds. ``last`` is what they and the IMU last gave. ``signs`` multiply
    the encoders, the gyro and the motors.
    """

    def __init__(self, true: Spec, controller: Controller, parameters: Spec, **flaws: Any) -> None:
        design = replace(controller._blueprint.design, plant=load_spec(true).plant)
        self.machine = Machine(controller._blueprint, ON_HARDWARE | parameters)
        self.rig = Rig(design, np.zeros(6), replace(ROUGH, **flaws))
        self.signs = np.ones(7)

    def read(self) -> tuple[Array, Array]:
        """Return what the encoders and the IMU give."""
        encoders, _, imu = self.rig.read()
        noise = _IMU_NOISE * self.rig.random.standard_normal(6)
        signs = np.append(self.signs[2:5], np.ones(3))
        return self.signs[:2] * encoders, np.append(
            np.zeros(4), signs * cast(Array, imu)[4:] + noise
        )

    def tick(self) -> None:
        """Run one period."""
        self.last, period = self.read(), 1 / self.rig.design.rate
        self.machine.take_imu(self.last[1])
        self.machine.sense(self.last[0], np.nan, period, period)
        self.rig.advance(self.signs[5:] * self.machine.command)

    def record(self) -> str:
        """Run until the recording ends, and return its result."""
        check, longest = self.machine.check, self.machine.settings["record_time"] + 10
        while check and not check.result and self.rig.time < longest:
            self.tick()
        return check.result if check and check.result else self.machine.reason


def quantities(plant: Plant) -> dict[str, float]:
    """Return what the fit should find, by the start of its name in the command's table."""
    mass, moment, inertia = cast(Rolling, plant.mechanism).rigid
    wheel = plant.inputs[0]
    return {
        "centre of mass: above": moment[2] / mass,
        "centre of mass: ahead": moment[0] / mass,
        "inertia about the axle": inertia[1, 1] / mass,
        "whole robot: mass  ": mass,
        "whole robot: inertia yy": inertia[1, 1],
        "whole robot: inertia zz": inertia[2, 2],
        "each wheel: rotor": plant.hardware.rotor_inertia[0],
        f"{wheel}: viscous": plant.viscous[0],
        f"{wheel}: dry": plant.dry[0],
        "delay": plant.hardware.delay,
    }


def fit(spec: Path, *arguments: Any) -> tuple[int, str]:
    """Run ``identify``, and return its exit code and all that it printed."""
    text, output = io.StringIO(), spec.with_name("fitted.yaml")
    with contextlib.redirect_stdout(text), contextlib.redirect_stderr(text):
        code = idapbc(["identify", str(spec), *map(str, arguments), "-o", str(output)])
    return code, text.getvalue()


def errors(true: Plant, fitted: Plant, printed: str) -> dict[str, tuple[float, float, float]]:
    """Return each quantity that was fitted: its true value, its error and its stated deviation."""
    found = {}
    for (name, wanted), got in zip(
        quantities(true).items(), quantities(fitted).values(), strict=True
    ):
        if row := re.search(rf"^{name}.* {{3}}(\S+)( \D.*)?$", printed, re.M):
            found[name.replace(true.inputs[0], "wheel").strip()] = (
                wanted,
                got - wanted,
                float(row[1]),
            )
    return found


def trial(seed: int | None, folder: Path) -> dict[str, tuple[float, float, float]]:
    """Record and fit one robot, and print its errors. A log that is there already is used."""
    true, log = true_spec(seed, folder), folder / "log.csv"
    rough = rough_spec(true, folder, seed or 0)
    (spec := folder / "rough.yaml").write_text(yaml.safe_dump(rough))
    if not log.exists():
        print(Pair(true, untuned(rough), {"record": str(log), "record_time": SECONDS}).record())
    code, printed = fit(spec, log)
    plant = load_spec(true).plant
    if code:
        print(f"{seed}: {printed.splitlines()[-1]}", flush=True)
        return {}
    found = errors(plant, load_spec(folder / "fitted.yaml").plant, printed)
    cells = (
        f"{name} {x:.3g} {error:+.2g}±{spread:.2g}" for name, (x, error, spread) in found.items()
    )
    print(f"{seed}, {plant.hardware.drives[0].command}: {'; '.join(cells)}", flush=True)
    return found


def main() -> None:
    """Print each quantity's median and worst error, and how often two deviations cover it."""
    results = []
    for seed in (None, *range(ROBOTS)):
        with tempfile.TemporaryDirectory() as folder:
            results.append(trial(seed, Path(folder)))
    summarise(results)


def summarise(results: list[dict[str, tuple[float, float, float]]]) -> None:
    """Print a line for each quantity. The centre's place ahead is a share of its height."""
    print(f"{sum(map(bool, results))} of {len(results)} are fitted")
    for name in dict.fromkeys(name for found in results for name in found):
        some = [found for found in results if name in found]
        size, error, spread = np.abs([found[name] for found in some]).T
        if "ahead" in name:
            size = np.array([found["centre of mass: above"][0] for found in some])
        shares = error[size > 0] / size[size > 0]
        print(
            f"{name}: median {np.median(shares):.1%}, worst {shares.max():.1%}; "
            f"{(error < 2 * spread).sum()} of {len(some)} within two deviations"
        )
