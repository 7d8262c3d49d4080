"""Getting up and coming down: when to start, when to hand over to the law, and when to give up."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from idapbc_ros._graphs import graphs
from idapbc_ros._graphs.program import Program
from idapbc_ros._law.plan import Plan
from idapbc_ros._law.swing_model import SwingModel
from idapbc_ros._plant import drives
from idapbc_ros._step.causes import REASONS, Cause, Mode, Reason, any_of, first_of
from idapbc_ros._step.drives import Output
from idapbc_ros._step.modes import Modes
from idapbc_ros._step.references.follower import Follower
from idapbc_ros._step.safety.braking import Brakes
from idapbc_ros._step.safety.engaging import Engaging
from idapbc_ros._step.safety.rules import Rules

# A change of law leaves the effort as it was, and the difference fades with this time constant.
_FADE = 0.015
# The balancing law may take over from a trajectory once it has asked for the same effort, to this
# share of the tracking tolerance, for this many radians of a swing.
_AGREEMENT, _AGREEMENT_LASTS = 0.2, 0.4
# In the safe region it may do so at once, from this share.
_AGREEMENT_IF_SAFE = 0.5
# Seconds: for which the robot must balance to end a try well, and in which it must leave a stop.
_SUCCESS, _LEAVING = 2.0, 1.0
# A joint that reads this share of its room beyond a stop is misread, and starts no swing.
_BEYOND_STOP = 0.25


@dataclass(frozen=True)
class Stages:
    """The other stages of the step."""

    modes: Modes
    output: Output
    brakes: Brakes
    engaging: Engaging
    rules: Rules


class Swinging:
    """Records the routines ``swing`` and ``rest``."""

    def __init__(self, program: Program, plan: Plan, stages: Stages) -> None:
        self.program, self.m, self.plan, self.stages = program, program.variables, plan, stages
        self.design, self.plant = stages.rules.design, stages.rules.plant
        self.model = SwingModel(self.plant, plan)
        program.declare(
            tries=0, try_time=0, was_clear=0, was_following=0, even=0, agreed=0, considering=0
        )
        program.declare(blend=np.zeros(self.plant.m))
        self._follower = Follower(program, self.model)
        for name in ("swing", "rest"):
            with program.routine(name):
                getattr(self, f"_{name}")()

    def may_start(self) -> ca.SX:
        """Return whether a waiting robot is known not to be catchable, and may swing."""
        m = self.m
        undecided = m.reason[0] == REASONS.index(Reason.LOOKING)
        misread = any_of(self.stages.rules.near_limit(m.position, -_BEYOND_STOP))
        waiting = self.stages.modes.among(Mode.WAITING)
        return m.swing_up * m.settled * (1 - undecided) * (1 - misread) * waiting

    def start(self) -> None:
        """Begin a try, unless too many have failed."""
        m, stages = self.m, self.stages
        with self.program.when(m.tries >= m.swing_tries):
            stages.modes.become(Mode.LATCHED, Cause(Reason.GAVE_UP, value=m.tries).record)
            m.faulty = 1
        with self.program.when(m.tries < m.swing_tries):
            m.tries += 1
            self._begin(Mode.SWINGING, Reason.SWINGING)
            stages.output.take_over()

    def _begin(self, mode: Mode, reason: Reason) -> None:
        m = self.m
        self.stages.modes.become(mode, Cause(reason).record)
        m.try_time, m.was_clear, m.was_following = 0, 0, -1
        self._follower.begin(int(mode is Mode.LOWERING))

    def _rest(self) -> None:
        """Come down, and then latch. A balancing robot first glides to the equilibrium."""
        m, modes = self.m, self.stages.modes
        m.resting = 1
        with self.program.when(modes.among(Mode.SWINGING)):
            self._begin(Mode.LOWERING, Reason.LOWERING)
        with self.program.when(modes.among(Mode.WAITING, Mode.CHECKING)):
            modes.become(Mode.LATCHED, Cause(Reason.RESTED).record)

    def target(self) -> ca.SX:
        """Return where the balancing law should glide to."""
        m = self.m
        home = ca.if_else(1.0 * self.model.ignored, m.reference, self.plant.equilibrium)
        return ca.if_else(m.resting, home, m.joint_target)

    def while_balancing(self) -> None:
        """End a try well, or start to come down."""
        m = self.m
        m.try_time += m.elapsed
        m.tries *= m.try_time < _SUCCESS
        with self.program.when(m.resting * (ca.norm_1(m.reference - self.target()) == 0)):
            m.blend = m.effort
            self._begin(Mode.LOWERING, Reason.LOWERING)
            self.stages.output.apply(m.blend, m.rub)

    def fading(self) -> ca.SX:
        """Return what is left of the difference from the last law."""
        blend = self.m.blend
        self.m.blend = blend * _FADE / (_FADE + self.m.elapsed)
        return blend

    def _swing(self) -> None:
        program, m, follower = self.program, self.m, self._follower
        m.try_time += m.elapsed
        m.phase += m.elapsed
        m.changed, m.even = 0, 1 - m.even
        with program.when(m.following):
            program.call("track")
        self._prepare_catch()
        with program.when(follower.wants_search() * (1 - m.considering)):
            program.call("search")
        self._apply()
        with program.when(m.considering):
            self._hand_over()
        with program.when(self.stages.modes.among(Mode.SWINGING, Mode.LOWERING)):
            self._end()

    def _apply(self) -> None:
        """Follow the trajectory. With none, as above the top speed, only take energy out."""
        m, plant, state = self.m, self.plant, self._follower.state
        rub = self.design.dry_friction(m.velocity)
        wanted = ca.if_else(m.following, m.planned, self.model.damped(state)) + rub - m.load
        wanted = graphs.limit(wanted, *drives.effort_bounds(plant, m.velocity))
        switched = ca.logic_or(m.changed, m.following != m.was_following)
        m.blend = ca.if_else(switched, m.last_effort - wanted, m.blend)
        m.was_following = m.following
        effort, error = wanted + self.fading(), self.model.difference(state, m.nominal)
        guarded = self.model.guarded(state, effort, error), self.model.guarded(state, effort)
        self.stages.output.apply(ca.if_else(m.following, *guarded), rub)

    def _prepare_catch(self) -> None:
        """Set ``considering``. Searching and predicting take turns, to bound the time."""
        program, m, stages = self.program, self.m, self.stages
        fallen = any_of(
            stages.rules.fallen(m.position, self.plant.equilibrium + self._free_travel())
        )
        m.considering = (1 - m.descending) * (1 - fallen)
        with program.when(m.considering):
            stages.engaging.choose_reference()
            program.call("inspect")
            gap = ca.mmax(
                ca.fabs(m.answer - m.last_effort) / self.plan.tolerances[2 * self.plant.n :]
            )
            m.agreed = (m.agreed + m.elapsed) * (gap < _AGREEMENT)
            lasting = m.agreed * self.plan.frequency > _AGREEMENT_LASTS
            safe = stages.engaging.surely_caught() * (gap < _AGREEMENT_IF_SAFE)
            m.considering = safe + lasting + self._follower.at_goal + (1 - m.following) > 0
        with program.when(1 - m.considering):
            stages.engaging.forget()
        m.considering *= 1 - m.even * self._follower.wants_search()

    def _free_travel(self) -> ca.SX:
        return (self.m.position - self.plant.equilibrium) * self.plant.cyclic

    def _hand_over(self) -> None:
        program, m = self.program, self.m
        program.call("consider")
        m.reason = Cause(Reason.SWINGING).record
        with program.when(m.ready):
            program.call("inspect")
            m.blend, m.try_time = m.last_effort - m.answer, 0
            self.stages.modes.become(Mode.ENGAGED, Cause(Reason.ENGAGED).record)

    def _end(self) -> None:
        """Trip at a joint limit. A try that takes too long has failed, and a descent is over."""
        program, m, stages = self.program, self.m, self.stages
        near = stages.rules.near_limit(m.position, m.limit_margin)
        m.was_clear = ca.logic_or(m.was_clear, (1 - any_of(near)) + (m.try_time > _LEAVING))
        with program.when(any_of(near) * m.was_clear):
            m.cause = first_of(stages.rules.near_limit(m.position, m.limit_margin))
            program.call("let_go")
            m.mode = ca.if_else(stages.brakes.begin(), int(Mode.BRAKING), m.mode)
        late = m.try_time > self.plan.patience
        with program.when(stages.modes.among(Mode.SWINGING) * late):
            with program.when(m.tries >= m.swing_tries):
                m.cause = Cause(Reason.GAVE_UP, value=m.tries).record
                program.call("let_go")
                m.mode, m.resting = (
                    ca.if_else(stages.brakes.begin(), int(Mode.BRAKING), int(Mode.LATCHED)),
                    1,
                )
            m.tries, m.try_time = m.tries + 1, 0
        arrived = self._follower.at_goal * (1 - self._follower.wants_search())
        over = ca.logic_or(arrived, m.try_time > self.plan.patience)
        with program.when(stages.modes.among(Mode.LOWERING) * over):
            stages.modes.become(Mode.LATCHED, Cause(Reason.RESTED).record)
