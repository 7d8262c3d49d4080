"""A rig that shares no code with the package: MuJoCo on the URDF, with flaws of its own."""

from collections import deque

import mujoco
import numpy as np
from reference import Reference


class BenchRig:
    """``drive`` maps (command, velocities of the driven joints) to their efforts."""

    def __init__(self, spec, controller, start, parameters=None, **flaws):
        self.reference = reference = Reference(spec, controller.joints)
        self.model, self.data, self.order = reference.model, reference.data, reference.order
        self.design, self.flaws, model = controller._blueprint.design, flaws, reference.model
        self.runner = controller.start({"latch": True, "sensor_check": True} | (parameters or {}))
        self.n, self.rest = len(self.order), self.design.plant.equilibrium
        self.driven = [model.joint(name).dofadr[0] for name in spec["actuated"]]
        model.body_mass[:] *= flaws.get("mass", 1)
        model.body_inertia[:] *= flaws.get("mass", 1)
        model.dof_armature[self.order] = flaws.get("armature", 0)
        model.dof_frictionloss[self.order] = flaws.get("dry", 0)
        model.dof_solimp[:, :2], model.dof_solref[:, 0] = 0.999, 0.002
        model.opt.gravity = 9.81 * np.append(flaws.get("lean", (0, 0)), -1)
        model.opt.timestep, model.opt.integrator = 0.001, mujoco.mjtIntegrator.mjINT_IMPLICITFAST
        model.opt.disableflags = int(mujoco.mjtDisableBit.mjDSBL_CONTACT)
        mujoco.mj_setConst(model, self.data)
        reference.place(self.rest + start[: self.n], start[self.n :])
        holding = self.design.plant.linearisation.holding * ("drive" not in flaws)
        self.in_transit = deque([holding] * round(1000 * flaws.get("delay", 0)))
        self.spoil, self.rows, self.commands = lambda q, qd: (q, qd), [], []

    def read(self):
        q, qd = self.data.qpos[self.order] + self.flaws.get("zero", 0), self.data.qvel[self.order]
        if "count" in self.flaws:
            q, qd = np.round(q / self.flaws["count"]) * self.flaws["count"], None
        return self.spoil(q, qd)

    def run(self, seconds, force=0.0):
        """Run until the time is up or the runner latches. ``force`` pushes on the joints."""
        drive = self.flaws.get("drive", lambda command, speed: command)
        for _ in range(round(500 * seconds)):
            self.commands.append(self.runner.step(*self.read(), 0.002))
            self.rows.append(
                np.append(self.data.qpos[self.order] - self.rest, self.data.qvel[self.order])
            )
            for _ in range(2):
                self.in_transit.append(self.commands[-1])
                self.data.qfrc_applied[self.order] = force
                self.data.qfrc_applied[self.driven] += drive(
                    self.in_transit.popleft(), self.data.qvel[self.driven]
                )
                mujoco.mj_step(self.model, self.data)
            if self.runner.mode == "latched":
                break
        return self

    def freeze(self, joints):
        stuck = self.read()[0]
        held = np.isin(np.arange(self.n), joints)
        self.spoil = lambda q, qd: (np.where(held, stuck, q), None if qd is None else qd * ~held)
        return self

    def errors(self, seconds=2):
        """The largest share of its envelope that each position reached lately, while engaged."""
        assert self.runner.mode == "engaged", (len(self.rows) / 500, self.runner.reason)
        lately = np.array(self.rows[-round(500 * seconds) :])
        return np.abs(lately / self.design.envelope).max(axis=0)[: self.n]
