"""The ways in which a rig can depart from its model, as one vector, and the motion that follows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._description import rotations
from idapbc_ros._graphs import graphs
from idapbc_ros._law.design import Design
from idapbc_ros._plant import drives
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.rolling import Rolling
from idapbc_ros._plant.tree import Tree
from idapbc_ros._step.sensing.observer_design import typical_effort

# A robot with no pace of its own is given this many rad/s.
_SLOWEST = 2.0


class Parts(NamedTuple):
    """Zero is the model. A factor is held as its logarithm.

    Attributes:
        mass: For each moving body, the factor on its mass and on its rotor.
        length: The factor on its size, seen from its joint.
        spin: A further factor on its inertia about its own centre.
        viscous: For each shaft, the friction that it has beyond the spec's.
        dry: The same for dry friction.
        scale: For each shaft, the factor in q = pivot + sign × scale × (reading − pivot) + zero.
        zero: In radians or metres.
        gain: For each drive, the factor on its command.
        ceiling: The factor on its effort limits.
        delay: The seconds that each command takes beyond the spec's.
    """

    mass: Any
    length: Any
    spin: Any
    viscous: Any
    dry: Any
    scale: Any
    zero: Any
    gain: Any
    ceiling: Any
    delay: Any


def natural_frequency(plant: Plant) -> float:
    """Return the rad/s of the robot's quickest swing or fall about its equilibrium."""
    linear = plant.linearisation
    squares = np.abs(np.linalg.eigvals(np.linalg.solve(linear.mass, linear.stiffness)))
    return max(float(np.sqrt(squares.max())), _SLOWEST)


class Departures:
    """The robot's acceleration, as its sensors show it, for any departures.

    Attributes:
        bodies: The name of each moving body. A model of formulas is one body.
        forces: A usual force on each shaft.
        motion: The function of (reading − pivot, its rate, the drives' signals, the departures,
            the shafts' and then the motors' signs, the pivot) that gives the readings'
            acceleration. A signal is a command, or for a velocity drive the command's rate.
        slopes: The same function's transposed derivatives by the departures and by the signals.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        self.plant = plant = design.plant
        self._tree = plant.mechanism if type(plant.mechanism) is Tree else None
        self.bodies = ["the robot"]
        if self._tree:
            self.bodies = [f"'{body.links[0]}'" for body in self._tree.moving_bodies]
        elif plant.base.mobile:
            self.bodies = ["the robot", "each wheel with its rotor"]
        self.frequency = natural_frequency(plant)
        weight = np.abs(plant.linearisation.stiffness) @ np.minimum(design.envelope[: plant.n], 1)
        self.forces = np.abs(plant.shaft_inputs) @ typical_effort(design)
        self.forces += np.abs(np.linalg.inv(plant.gearing.T)) @ weight
        sizes = [len(self.bodies)] * 3 + [plant.n] * 4 + [plant.m] * 2 + [1]
        self._edges = np.cumsum([0, *sizes]).tolist()
        self.count = self._edges[-1]
        sizes = [plant.n, plant.n, plant.m, self.count, plant.n + plant.m, plant.n]
        given = [ca.SX.sym("given", size) for size in sizes]
        acceleration = self._acceleration(*given)
        self.motion = graphs.function(given, [acceleration])
        self.slopes = graphs.function(
            given, [ca.jacobian(acceleration, given[i]).T for i in (3, 2)]
        )

    def parts(self, vector: Any) -> Parts:
        """Name the parts of a vector. Those of an array are views."""
        return Parts(*(vector[a:b] for a, b in zip(self._edges, self._edges[1:], strict=False)))

    def vector(self, **given: Any) -> Array:
        """Return a vector with these parts, and zeros elsewhere."""
        vector = np.zeros(self.count)
        for name, value in given.items():
            getattr(self.parts(vector), name)[:] = value
        return vector

    def friction(self, share: float) -> dict[str, Array]:
        """Return the friction that takes this share of the usual force, dry or at a usual speed."""
        speeds = np.abs(self.plant.gearing) @ self.design.envelope[self.plant.n :]
        return {"viscous": 3 * share * self.forces / speeds, "dry": share * self.forces}

    def _energy_terms(self, q: ca.SX, parts: Parts) -> tuple[ca.SX, ca.SX, ca.SX]:
        plant, tree, hardware = self.plant, self._tree, self.plant.hardware
        heavier, longer, spin = ca.exp(parts.mass), ca.exp(parts.length), ca.exp(parts.spin)
        if isinstance(plant.mechanism, Rolling):
            return self._rolling_terms(plant.mechanism, q, heavier, longer, spin)
        if tree is None:
            mass, potential, inputs = plant.energy_terms(q)
            return heavier * longer * mass, heavier * potential, inputs
        inertias = []
        for k, body in enumerate(tree.moving_bodies):
            arm = rotations.skew(body.moment)
            of_centre = -arm @ arm / max(body.mass, 1e-300)
            inertia = ca.DM(of_centre) + spin[k] * ca.DM(body.inertia - of_centre)
            moment = longer[k] * ca.DM(body.moment)
            inertias.append([heavier[k] * x for x in (body.mass, moment, longer[k] ** 2 * inertia)])
        mass, potential, inputs = tree.terms(q, inertias)
        moving = [joint.name for joint in tree.robot.moving]
        rotors = heavier[[moving.index(name) for name in plant.joints]] * hardware.rotor_inertia
        stretch = q - hardware.rest
        springs = ca.dot(stretch * hardware.stiffness, stretch) / 2
        return mass + ca.diag(rotors), potential + springs, inputs

    def _rolling_terms(
        self, rolling: Rolling, q: ca.SX, heavier: ca.SX, longer: ca.SX, spin: ca.SX
    ) -> tuple[ca.SX, ca.SX, ca.SX]:
        mass, moment, inertia, *spins = rolling.inertias
        arm, gearing = rotations.skew(moment), self.plant.gearing
        of_centre = -arm @ arm / mass
        inertia = longer[0] ** 2 * (ca.DM(of_centre) + spin[0] * ca.DM(inertia - of_centre))
        wheels = heavier[0] * heavier[1]
        # The whole robot's inertia has the wheels' in it.
        inertia = heavier[0] * inertia
        inertia[1, 1] += (wheels - heavier[0] * longer[0] ** 2 * spin[0]) * sum(spins)
        body = [heavier[0] * mass, heavier[0] * longer[0] * ca.DM(moment), inertia]
        terms = rolling.terms(q, [*body, *(wheels * each for each in spins)])
        rotors = gearing.T @ np.diag(self.plant.hardware.rotor_inertia) @ gearing
        return terms[0] + wheels * ca.DM(rotors), terms[1], terms[2]

    def _effort(self, signal: ca.SX, velocity: ca.SX, parts: Parts) -> ca.SX:
        """Return what the drives give. A velocity drive's entry is zero."""
        plant = self.plant
        lower, upper = (ca.exp(parts.ceiling) * x for x in plant.effort_limits.clip(-1e12, 1e12))
        unlimited = replace(plant, effort_limits=1e3 * plant.effort_limits)
        effort = drives.clip(drives.delivered(unlimited, signal, velocity, 1.0), lower, upper)
        effort[[j for _, j in drives.speed_loops(plant)]] = 0
        return effort

    def _acceleration(
        self, away: ca.SX, rate: ca.SX, signal: ca.SX, vector: ca.SX, signs: ca.SX, pivot: ca.SX
    ) -> ca.SX:
        plant, parts, n = self.plant, self.parts(vector), self.plant.n
        q, qd = ca.SX.sym("q", n), ca.SX.sym("qd", n)
        signal = signs[n:] * ca.exp(parts.gain) * signal
        mass, potential, inputs = self._energy_terms(q, parts)
        momentum = mass @ qd
        force = inputs @ self._effort(signal, qd, parts) + plant.turning(q - plant.equilibrium, qd)
        force += ca.gradient(ca.dot(qd, momentum) / 2 - potential, q) - ca.jtimes(momentum, q, qd)
        drag = (plant.viscous + parts.viscous) * plant.at_shafts(qd)
        drag += (plant.dry + parts.dry) * self.design.sliding(qd)
        acceleration = graphs.solve_definite(mass, force - ca.DM(plant.gearing.T) @ drag)
        if loops := drives.speed_loops(plant):
            # Each velocity drive gives the effort that makes its shaft follow.
            shafts, motors = map(list, zip(*loops, strict=True))
            rows = ca.DM(plant.gearing[shafts])
            mobility = graphs.solve_definite(mass, ca.SX(rows.T))
            lacking = signal[motors] - rows @ acceleration
            acceleration += mobility @ graphs.solve_definite(rows @ mobility, lacking)
        factor = signs[:n] * ca.exp(parts.scale)
        to_joints = ca.sparsify(ca.DM(np.linalg.inv(plant.gearing)), 1e-15)
        away, rate = (to_joints @ (factor * plant.at_shafts(x)) for x in (away, rate))
        true = ca.substitute([acceleration], [q, qd], [pivot + away + parts.zero, rate])[0]
        return to_joints @ (plant.at_shafts(true) / factor)
