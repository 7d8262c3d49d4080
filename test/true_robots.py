"""True robots in MuJoCo, wrong descriptions of them, and logs from the record mode."""

import re

import numpy as np
from bench_rig import BenchRig
from reference import Reference
from support import ROOT, quick, spec_of, write

# For each: the pose in which it hangs, viscous and dry friction, rotors, and one encoder count.
TRUE = {
    "cartpole": ([0, np.pi], [2.0, 0.03], [0.8, 0.02], [0, 0], [2e-4, 2 * np.pi / 1024]),
    "furuta": ([0, np.pi], [3e-4, 2e-5], [8e-4, 6e-5], [0, 0], [2 * np.pi / 1024] * 2),
    "chain3": (
        [np.pi, 0, 0],
        [0.05, 0.1, 0.05],
        [0.08, 0.1, 0.06],
        [0, 0.02, 0.01],
        [2 * np.pi / 2048] * 3,
    ),
}


def wrong_spec(folder, name, factors=(1.3, 0.7, 0.7, 1.3, 1.3), **more):
    """The spec of a copy whose masses, centres and inertias are each off by a factor."""
    text, factor = (ROOT / f"urdf/{name}.urdf").read_text(), iter(np.tile(factors, 20))

    def spoil(block):
        for pattern in (r'<origin xyz="[^"]*"', "<mass [^>]*>", "<inertia [^>]*>"):
            part, k = re.search(pattern, block)[0], next(factor)
            block = block.replace(
                part, re.sub(r"-?\d[\d.e-]*", lambda x, k=k: repr(float(k) * float(x[0])), part)
            )
        return block

    text = re.sub("<inertial>.*?</inertial>", lambda found: spoil(found[0]), text, flags=re.S)
    return spec_of(name, robot=str(write(folder / "rough.urdf", text)), **more)


def true_rig(name, controller, start, parameters=None, **flaws):
    _, viscous, dry, rotors, _ = TRUE[name]
    rig = BenchRig(
        spec_of(name),
        controller,
        np.array(start, float),
        parameters,
        dry=dry,
        armature=rotors,
        **flaws,
    )
    rig.model.dof_damping[rig.order] = viscous
    return rig


def record(folder, name, spec, seconds, **flaws):
    """Return the log of a shaken robot, read through noisy and coarse encoders."""
    (rest, *_, count), random, log = TRUE[name], np.random.default_rng(0), folder / "log.csv"
    parameters = {"record": str(log), "record_time": seconds}
    rig = true_rig(name, quick(spec), np.append(rest, np.zeros(len(rest))), parameters, **flaws)
    rig.spoil = lambda q, qd: (np.round(q / count + random.normal(0, 0.5, len(q))) * count, None)
    assert rig.run(seconds + 1).runner.reason.startswith("recorded"), rig.runner.reason
    return log


def errors(name, plant):
    """Return the worst relative errors in M and in gravity, and that of each friction."""
    reference, (_, viscous, dry, rotors, _), worst = (
        Reference(spec_of(name), plant.joints),
        TRUE[name],
        [],
    )
    for q in np.random.default_rng(0).uniform(-np.pi, np.pi, (30, plant.n)):
        mass, gravity, _ = reference.terms(q)
        mass, ours = mass + np.diag(rotors), [x.full() for x in plant.terms(q - plant.equilibrium)]
        scale = np.sqrt(np.outer(np.diag(mass), np.diag(mass)))
        worst.append(
            [
                *np.abs((ours[0] - mass) / scale).max(axis=0),
                *np.abs(ours[1][:, 0] - gravity),
                *np.abs(gravity),
            ]
        )
    mass, gravity, size = np.max(worst, axis=0).reshape(3, -1)
    return (
        mass.max(),
        (gravity / np.maximum(size, 0.1 * size.max())).max(),
        np.abs(np.append(plant.viscous / viscous, plant.dry / dry) - 1),
    )
