"""Whether to engage on the present state, and from which reference."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._graphs.program import Program
from idapbc_ros._law.design import whole_turns
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.causes import Cause, Mode, Reason, any_of, first_of
from idapbc_ros._step.safety.lookahead import Lookahead
from idapbc_ros._step.safety.region import SafeRegion
from idapbc_ros._step.safety.rules import Rules
from idapbc_ros._step.sensing.sensors import Sensors
from idapbc_ros._step.settings import ENGAGE

_GENTLE_PICK_UP = 0.1


class Engaging:
    """Records the routine ``consider``, which sets ``ready``, or else the reason why not.

    Without a ``blueprint`` only ``engage: envelope`` can be decided.
    """

    def __init__(
        self, program: Program, rules: Rules, sensors: Sensors, blueprint: Blueprint | None
    ) -> None:
        self.program, self.m, self.rules, self.plant = (
            program,
            program.variables,
            rules,
            rules.plant,
        )
        self._lookahead: Lookahead | None = None
        m = self.m
        program.declare(ready=0, refused=0, following=0)
        if blueprint:
            region = SafeRegion(program, blueprint)
            self._lookahead = Lookahead(program, blueprint, rules, region)
        with program.routine("consider"):
            sensors.drop_turns(self._nearest_reference())
            self._refuse(self._pick_up())
            m.ready = 1 - m.refused
            if blueprint:
                self._predict(region)

    def surely_caught(self) -> ca.SX:
        """Return whether the state that the law last saw seems to be in the safe region."""
        return self._lookahead.region.holds_query() if self._lookahead else ca.SX(0)

    def forget(self) -> None:
        """Drop any prediction in progress."""
        if self._lookahead:
            self._lookahead.forget()

    def _is(self, choice: str) -> ca.SX:
        return self.m.engage == ENGAGE.index(choice)

    def _refuse(self, causes: list[Cause]) -> None:
        m = self.m
        m.refused = any_of(causes)
        m.reason = ca.if_else(m.refused, first_of(causes), m.reason)

    def _nearest_reference(self) -> ca.SX:
        """Of the points between the equilibrium and the target, the nearest to the robot."""
        ends = ca.DM(self.plant.equilibrium), self.m.joint_target
        return ca.fmin(ca.fmax(self.m.position, ca.fmin(*ends)), ca.fmax(*ends))

    def choose_reference(self) -> None:
        """A cyclic coordinate that is far from its target is held where it stands, to glide home.

        A swing-up aims at the equilibrium, except in a cyclic coordinate with no limit. A robot on
        wheels that a hand has set down is always held where it stands.
        """
        m, design, plant = self.m, self.rules.design, self.plant
        nearest, reach = self._nearest_reference(), design.envelope[: plant.n]
        error = design.error(m.position, nearest)
        far = ca.fabs(error) > ca.if_else(self._is("gentle"), _GENTLE_PICK_UP * reach, reach)
        far *= 1 - self._is("safe_region")
        if plant.rolling:
            far += m.encoders_seen * (self._is("gentle") + m.trips)
        swinging = m.mode == int(Mode.SWINGING)
        held = ca.if_else(swinging, ca.logic_or(1.0 * ~plant.limited, far * (1 - m.following)), far)
        m.reference = ca.if_else(held * plant.cyclic.astype(float), m.position, nearest)

    def _pick_up(self) -> list[Cause]:
        """Choose the reference, and return the plain reasons not to engage."""
        m, rules, design, plant = self.m, self.rules, self.rules.design, self.plant
        self.choose_reference()
        error, reach = (
            design.error(m.position, self._nearest_reference()),
            design.envelope[: plant.n],
        )
        # The envelope of an angle holds in every turn, even of one that has to unwind.
        error -= whole_turns(error) * (plant.angular & (reach < np.pi)).astype(float)
        outside = [
            Cause(c.reason, c.condition * self._is("envelope"), c.joint, c.value, c.bound)
            for c in rules.outside_envelope(error, m.velocity)
        ]
        return [
            Cause(Reason.UNSETTLED, 1 - m.settled),
            *outside,
            *rules.fallen(m.position, m.reference, Reason.DOWN),
            *rules.near_limit(m.position, 2 * m.limit_margin),
            *rules.overrun(m.position, m.velocity, m.motor_safe_effort, m.limit_margin),
        ]

    def _too_strong(self) -> list[Cause]:
        """Half of each limit; a robot that holds a larger load gets a fifth of what is left."""
        limits, holding = self.plant.effort_limits, self.plant.linearisation.holding
        least, most = np.sort([limits / 2, holding + (limits - holding) / 5], axis=0)
        causes = []
        for effort, lower, upper in zip(
            ca.vertsplit(self.m.first_effort), least[0], most[1], strict=True
        ):
            strong = (1 - (lower < effort) * (effort < upper)) * self._is("gentle")
            causes.append(Cause(Reason.TOO_STRONG, strong, value=effort))
        return causes

    def _predict(self, region: SafeRegion) -> None:
        program, m = self.program, self.m
        with program.when(m.ready * (1 - self._is("envelope"))):
            region.test_state()
            unsafe = Cause(Reason.UNSAFE, self._is("safe_region") * (1 - m.in_region))
            self._refuse([unsafe, *self._too_strong()])
            m.ready = (1 - m.refused) * m.in_region
        with program.when(1 - m.refused - m.ready):
            program.call("look")
            m.ready, no = m.verdict > 0, Cause(Reason.UNCATCHABLE).record
            still_no = ca.logic_or(m.verdict < 0, m.reason[0] == no[0])
            m.reason = ca.if_else(still_no, no, Cause(Reason.LOOKING).record)
        with program.when(m.refused + m.ready):
            self.forget()
