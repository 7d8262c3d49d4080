"""Dynamics that share no code with the package: MuJoCo reading the URDF itself."""

import mujoco
import numpy as np
from scipy import linalg
from support import states


class Reference:
    def __init__(self, spec, joints):
        description = mujoco.MjSpec.from_file(str(spec["robot"]))
        description.compiler.fusestatic = False
        # MuJoCo takes no moving link without mass.
        description.compiler.boundmass = description.compiler.boundinertia = 1e-14
        self.model = description.compile()
        self.model.opt.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_CONSTRAINT)
        self.model.opt.integrator = mujoco.mjtIntegrator.mjINT_RK4
        self.data, self.spec, self.joints = mujoco.MjData(self.model), spec, joints
        self.order = [self.model.joint(name).dofadr[0] for name in joints]

    def place(self, q, qd=0):
        self.data.qpos[self.order], self.data.qvel[self.order] = q, qd
        mujoco.mj_forward(self.model, self.data)

    def terms(self, q, qd=0):
        """Return M, the bias force and G."""
        self.place(q, qd)
        mass = np.zeros((self.model.nv, self.model.nv))
        for row, unit in zip(mass, np.eye(self.model.nv), strict=True):
            mujoco.mj_mulM(self.model, self.data, row, unit)
        return mass[np.ix_(self.order, self.order)], self.data.qfrc_bias[self.order], self.inputs()

    def inputs(self):
        columns = [
            np.eye(len(self.joints))[self.joints.index(n)] for n in self.spec.get("actuated", [])
        ]
        for thruster in self.spec.get("thrusters", {}).values():
            body, force = self.data.body(thruster["link"]), np.zeros(self.model.nv)
            turn = body.xmat.reshape(3, 3)
            point = body.xpos + turn @ thruster["position"]
            mujoco.mj_applyFT(
                self.model,
                self.data,
                turn @ thruster["direction"],
                turn @ thruster["direction"] * thruster.get("torque", 0),
                point,
                body.id,
                force,
            )
            columns.append(force[self.order])
        return np.array(columns).T

    def acceleration(self, q, qd, u):
        mass, bias, inputs = self.terms(q, qd)
        return np.linalg.solve(mass, inputs @ u - bias)

    def run(self, effort, q, qd, seconds, period=0.002):
        """Return the last state and every effort, with each effort held for a period."""
        self.model.opt.timestep, efforts = period, []
        self.place(q, qd)
        for _ in range(round(seconds / period)):
            efforts.append(effort(self.data.qpos[self.order], self.data.qvel[self.order]))
            self.data.qfrc_applied[self.order] = self.inputs() @ efforts[-1]
            mujoco.mj_step(self.model, self.data)
        return np.append(self.data.qpos[self.order], self.data.qvel[self.order]), np.array(efforts)


def slope(function, x, step=1e-6):
    shifts = step * np.eye(len(x))
    return np.array([(function(x + d) - function(x - d)) / (2 * step) for d in shifts]).T


def linearised(acceleration, controller):
    """Return A and B by central differences."""
    rest, n = controller._blueprint.design.plant.equilibrium, len(controller.joints)
    point = np.concatenate([rest, np.zeros(n), controller.effort(rest, np.zeros(n))])
    both = slope(
        lambda z: np.append(z[n : 2 * n], acceleration(z[:n], z[n : 2 * n], z[2 * n :])), point
    )
    return both[:, : 2 * n], both[:, 2 * n :]


def lqr(a, b, tolerances):
    """Return LQR's gain, and a function from any gain to its cost matrix."""
    weights = np.diag(1 / np.square(tolerances))
    q, r = weights[: len(a), : len(a)], weights[len(a) :, len(a) :]
    best = np.linalg.solve(r, b.T @ linalg.solve_continuous_are(a, b, q, r))
    return best, lambda k: linalg.solve_continuous_lyapunov((a - b @ k).T, -q - k.T @ r @ k)


def energy_rates(controller, acceleration, share, count=200, effort=None):
    """Return the odd and even parts of dĤ/dt over the sum of the sizes of its terms.

    The states are those in the domain at which no effort saturates.
    """
    effort, (lower, upper) = (
        effort or controller.effort,
        controller._blueprint.design.plant.effort_limits,
    )
    odd, even = [], []
    for q, qd in zip(*states(controller, share, count), strict=True):
        efforts = [effort(q, velocity) for velocity in (qd, -qd)]
        if not controller.in_domain(q) or not all(
            ((lower < u) & (u < upper)).all() for u in efforts
        ):
            continue
        terms = [
            slope(lambda x: controller.energy(*np.split(x, 2)), np.append(q, velocity))
            * np.append(velocity, acceleration(q, velocity, u))
            for velocity, u in zip((qd, -qd), efforts, strict=True)
        ]
        size = np.abs(terms).sum()
        odd.append(abs(terms[0].sum() - terms[1].sum()) / size)
        even.append(np.sum(terms) / size)
    assert len(odd) >= 10
    return np.array(odd), np.array(even)


def assert_matches(controller, acceleration, shares=(0.25,)):
    """The promises on the domain and on the residual."""
    assert controller.in_domain(states(controller, 0.25, 1000)[0]).mean() >= 0.5
    for share in shares:
        odd, even = energy_rates(controller, acceleration, share)
        assert np.median(odd) < 1e-5
        assert odd.max() < 1e-3
        assert even.max() < 1e-8
