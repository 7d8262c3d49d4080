"""The robot with its unknowns, and its predictions over windows with their derivatives."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._identification import play
from idapbc_ros._identification.bodies import Bodies, Lumps
from idapbc_ros._identification.on_wheels import RollingBodies, RollingLumps, rolls
from idapbc_ros._identification.windows import LONGEST_DELAY, STEP, STEPS, Windows
from idapbc_ros._plant import drives
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.tree import Tree

# The doubt in a rotor as a share of its joint's inertia, in a zero, in a gain and in the delay.
_ROTOR, _ZERO, _GAIN, _DELAY = 0.03, 0.2, 0.4, 0.02
# The doubt in a geared wheel's rotor, likewise, and in each side's share of its play, in rad.
_WHEELS_ROTOR, _PLAY = 0.7, 0.03
# An unknown of under this many doubts has stayed.
_STAYED = 1e-3
# A back-EMF may be less than the spec's by this share.
_SPARE_EMF = 0.8
_LARGEST_ZERO = 0.3


class Parts(NamedTuple):
    """The quantities of a model. Its unknowns have the same parts, with ``sums`` for the links."""

    sums: Any
    viscous: Any
    dry: Any
    zero: Any
    gain: Any
    play: Any
    delay: Any


class Guess(NamedTuple):
    """Where a fit starts: a factor on every mass, and each joint's friction."""

    heavier: float
    viscous: Array
    dry: Array


class Model:
    """Unknowns are in units of doubt, and zero is the spec. ``quantities`` makes numbers of them.

    Args:
        plant: The robot as its spec has it.
        tree: Its mechanism.
        windows: The data, which set the sizes of the friction.
        weighed: Links whose mass is known. Only then can a drive's gain be told from the masses.
        guess: A rough answer. The doubt in each friction reaches that far.
        rotor: The inertia of each wheel's rotor for a gain of 1, if its rattle has shown that.
    """

    def __init__(
        self,
        plant: Plant,
        tree: Tree,
        windows: Windows,
        weighed: list[str],
        guess: Guess | None = None,
        rotor: float | None = None,
    ) -> None:
        guess = guess or Guess(1.0, plant.viscous, plant.dry)
        bodies, lumps, share = (Bodies, Lumps, _ROTOR)
        if rolls(plant):
            bodies, lumps, share = (RollingBodies, RollingLumps, _WHEELS_ROTOR)
        self.plant, self.bodies, self.lumps = plant, bodies(tree, weighed), lumps(tree)
        n, m, inertia = plant.n, plant.m, np.diag(plant.linearisation.mass)
        sides = play.count(plant)
        self._edges = np.cumsum([0, len(self.lumps.names), n, n, n, m, sides, 1]).tolist()
        # The pitch of a robot on wheels has no friction, and its zero is the centre of mass.
        real = np.isin(plant.joints, [joint.name for joint in tree.robot.free])
        # The usual speed, and the force that would bend the motion as much as it is bent.
        speed = np.sqrt((windows.first_states()[:, n:] ** 2).mean(axis=0)) + 1e-3
        force = guess.heavier * inertia * (windows.bending / (STEP * STEPS) ** 2 * 27 + speed)
        rotors, self._creep = plant.hardware.rotor_inertia, 1e-3 * speed
        rotors, self._rattles = (rotors, False) if rotor is None else (rotor * real, True)
        self._spec = np.concatenate(
            [rotors, plant.viscous, plant.dry, np.zeros(n), np.ones(m), np.zeros(sides), [0]]
        )
        # A rotor that looks like part of a link is left to that link, unless links were weighed.
        driven = np.isin(plant.joints, tree.actuated) & (self.lumps.own_rotor | bool(weighed))
        emf = drives.emf_damping(plant)
        doubts = [
            (share * inertia * driven + rotors / 2) * (not self._rattles),
            (np.maximum(plant.viscous, guess.viscous) + 0.2 * force / speed + emf / 3) * real,
            (np.maximum(plant.dry, guess.dry) + 0.2 * force) * real,
            _ZERO * plant.swinging * real,
            np.full(m, _GAIN if weighed else 0.0),
        ]
        # A joint that follows its velocity command does so whatever its drive's gain.
        self.prescribed = np.zeros(n, bool)
        for joint, j in drives.speed_loops(plant):
            self.prescribed[joint], doubts[-1][j] = True, 0.0
        self._doubts = np.concatenate([*doubts, np.full(sides, _PLAY), [_DELAY]])
        counts = [3 * n, n, m, sides, 1]
        lower = np.repeat([0, -_LARGEST_ZERO, 0.1, -np.inf, -LONGEST_DELAY / 4], counts)
        # A friction below zero stands for less back-EMF than the spec states.
        lower[n : 2 * n] = -_SPARE_EMF * emf
        upper = np.repeat([np.inf, _LARGEST_ZERO, 10, np.inf, LONGEST_DELAY], counts)
        bounds = (np.array([lower, upper]) - self._spec) / np.maximum(self._doubts, 1e-300)
        bounds = np.where(self._doubts > 0, bounds, [[-np.inf], [np.inf]])
        self.bounds = np.hstack([np.tile([[-np.inf], [np.inf]], self.bodies.count), bounds])
        self.count = self.bounds.shape[1]
        others = np.zeros(len(self._spec))
        others[n : 3 * n] = np.append(guess.viscous - plant.viscous, guess.dry - plant.dry)
        self.start = np.append(
            self.bodies.heavier(guess.heavier), others / np.maximum(self._doubts, 1e-300)
        )

    @cached_property
    def described(self) -> Array:
        """The quantities as the spec has them."""
        hardware, links = self.plant.hardware, self.bodies.changed(np.zeros(self.bodies.count))
        sums = self.lumps.matrix @ np.append(self.lumps.values(links), hardware.rotor_inertia)
        return np.concatenate([sums, self._spec[self.plant.n : -1], [hardware.delay]])

    @cached_property
    def prior(self) -> Array:
        """The matrix from independent unit errors to the doubt in the described quantities."""
        return self.slopes(np.zeros(self.count))

    def parts(self, quantities: Any) -> Parts:
        """Name the parts of the quantities, or of anything else with an entry for each."""
        return Parts(*(quantities[a:b] for a, b in zip(self._edges, self._edges[1:], strict=False)))

    def _split(self, unknowns: Array) -> tuple[Array, Array]:
        """Return the links' unknowns, and the values of the rotors and of all that follows them."""
        links, others = np.split(unknowns, [self.bodies.count])
        values, n = self._spec + self._doubts * others, self.plant.n
        if self._rattles:
            values[:n] *= values[4 * n : 4 * n + self.plant.m].mean()
        return links, values

    def quantities(self, unknowns: Array) -> Array:
        """Return the numbers that the motion depends on."""
        links, others = self._split(unknowns)
        rotors, others = np.split(others, [self.plant.n])
        values = np.append(self.lumps.values(self.bodies.changed(links)), rotors)
        return np.append(self.lumps.matrix @ values, others)

    def slopes(self, unknowns: Array) -> Array:
        """Return the derivative of the quantities by the unknowns."""
        steps = 1e-5 * np.eye(self.count)
        return (
            np.column_stack(
                [self.quantities(unknowns + x) - self.quantities(unknowns - x) for x in steps]
            )
            / 2e-5
        )

    def as_described(self, unknowns: Array, chosen: Array) -> Array:
        """Return the unknowns with the chosen quantities, but for the sums, exactly the spec's.

        A link's value that has all but stayed is the spec's too, so that a symmetry is exact.
        """
        unknowns = np.where(np.abs(unknowns) < _STAYED, 0.0, unknowns)
        count = len(self._spec) - self.plant.n
        described = np.append(np.zeros(count - 1), self.plant.hardware.delay / _DELAY)
        return np.append(unknowns[:-count], np.where(chosen[-count:], described, unknowns[-count:]))

    def with_delay(self, unknowns: Array, delay: float) -> Array:
        """Return the unknowns with this delay."""
        return np.append(unknowns[:-1], delay / _DELAY)

    def fitted(self, unknowns: Array) -> Plant:
        """Return the plant for some values of the unknowns. Its equilibrium may have moved."""
        links, others = self._split(unknowns)
        values = others[: 3 * self.plant.n].reshape(3, -1)
        (rotors, viscous, dry), motors = np.maximum(values, 0), list(self.plant.hardware.drives)
        if rolls(self.plant):
            rotors[:-1] = rotors[:-1].mean()
        for joint, j, _ in self.plant.motors:
            less = min(values[1, joint], 0) / motors[j].effort_per_volt
            motors[j] = replace(motors[j], back_emf=max(motors[j].back_emf + float(less), 0.0))
        hardware = replace(self.plant.hardware, rotor_inertia=rotors, drives=tuple(motors))
        return replace(
            self.plant,
            mechanism=self.bodies.changed(links),
            viscous=viscous,
            dry=dry,
            hardware=hardware,
        )

    def terms(self, q: ca.SX, sums: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
        """Return M, ∂qV and G for a symbol ``q``, with the spec's springs."""
        mass, potential, inputs = self.lumps.terms(q, sums)
        hardware = self.plant.hardware
        return mass, ca.gradient(potential, q) + (q - hardware.rest) * hardware.stiffness, inputs

    @cached_property
    def _step(self) -> ca.Function:
        """One step from a state as it is read. ``late`` is the effort's derivative by the delay.

        ``twisting`` is the acceleration of each motor's sides. They move its rotor in the play.
        For a rotor that rattles it is the acceleration that was seen, which needs no such guess.
        """
        n, m = self.plant.n, self.plant.m
        q, qd, u = ca.SX.sym("q", n), ca.SX.sym("qd", n), ca.SX.sym("u", m)
        quantities, state, late = (
            ca.SX.sym("quantities", self._edges[-1]),
            ca.SX.sym("state", 2 * n),
            ca.SX.sym("late", m),
        )
        parts = self.parts(quantities)
        twisting = ca.SX.sym("twisting", m * (1 if self._rattles else parts.play.numel()))
        (mass, gradient, inputs), ahead = self.terms(q, parts.sums), ca.SX.zeros(n)
        if self._rattles:
            mass, ahead[:m] = mass - ca.diag(self.lumps.rotors(parts.sums)), twisting
        elif parts.play.numel():
            ahead[:m] = ca.reshape(twisting, -1, m).T @ parts.play
        bias = ca.jtimes(mass @ qd, q, qd) - ca.gradient(ca.bilin(mass, qd, qd), q) / 2 + gradient
        # A velocity drive's input is its joint's acceleration. The other joints answer to that.
        imposed, free = ca.SX.zeros(n), ca.sparsify(ca.DM(np.diag(1.0 * ~self.prescribed)))
        for joint, j in drives.speed_loops(self.plant):
            imposed[joint] = u[j] - ahead[joint]
        mobility = free @ graphs.solve_definite(free @ mass @ free + ca.SX.eye(n) - free, free)
        # Dry friction turns over the least speed that a step can integrate.
        sliding = ca.tanh(qd / (ca.fabs(parts.dry) * ca.diag(mobility) * STEP + self._creep))
        force = inputs @ (parts.gain * u) - bias - parts.viscous * qd - parts.dry * sliding
        force += self.lumps.turning(q, qd, parts.sums) - self.lumps.rotors(parts.sums) * ahead
        acceleration = imposed + mobility @ (force - mass @ imposed)
        slope = graphs.function([q, qd, u, twisting, quantities], [ca.vertcat(qd, acceleration)])
        end = graphs.runge_kutta(
            lambda x: slope(x[:n] - parts.zero, x[n:], u, twisting, quantities), state, STEP
        )
        by_state, by_effort, by_quantities = ca.horzsplit(
            ca.jacobian(end, ca.vertcat(state, u, quantities)),
            [0, 2 * n, 2 * n + m, 2 * n + m + quantities.numel()],
        )
        by_quantities[:, -1] = by_effort @ late
        given = [state, ca.vertcat(u, twisting), late, quantities]
        return graphs.function(given, [end, by_state.T, by_quantities.T])

    def predict(
        self, windows: Windows, first: Array, quantities: Array, steps: int | None = None
    ) -> tuple[Array, Array]:
        """Return the positions, and their derivatives by ``first`` and by the quantities."""
        n, count, (efforts, late) = self.plant.n, len(windows), windows.efforts(quantities[-1])
        efforts, steps = efforts + windows.from_motion(self.plant), steps or windows.steps
        twisting = windows.acceleration[..., :-1] if self._rattles else windows.twisting()
        efforts = np.dstack([efforts, twisting.reshape(count, windows.steps, -1)])
        state, slopes = first, np.tile(np.eye(2 * n, 2 * n + len(quantities)), (count, 1, 1))
        states, derivatives = [state[:, :n]], [slopes[:, :n]]
        with np.errstate(all="ignore"):
            for step in range(steps):
                state, by_state, own = graphs.rows(
                    self._step, state, efforts[:, step], late[:, step], quantities
                )
                slopes = by_state.reshape(count, 2 * n, -1) @ slopes
                slopes[:, :, 2 * n :] += own.reshape(count, 2 * n, -1)
                states.append(state[:, :n])
                derivatives.append(slopes[:, :n])
        positions, slopes = np.stack(states, axis=1), np.stack(derivatives, axis=1)
        if sides := windows.sides.shape[3]:
            twists = windows.sides[:, 1 : steps + 2]
            positions[..., : self.plant.m] += twists @ self.parts(quantities).play
            slopes[..., : self.plant.m, -1 - sides : -1] += twists
        # A window on which the model blows up counts as badly predicted, and teaches nothing.
        wild = ~(
            (np.abs(slopes).max(axis=(1, 2, 3)) < 1e12) & np.isfinite(positions).all(axis=(1, 2))
        )
        positions[wild], slopes[wild] = (
            windows.position[wild, : steps + 1] + 10 * windows.bending,
            0,
        )
        return positions, slopes
