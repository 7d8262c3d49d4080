"""Whether to engage on the present state, and with which setpoint, by rules that need no law."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import both, choose, either, not_
from idapbc_ros._graphs.stage import Output, State, routine
from idapbc_ros._law.design import TURN, whole_turns
from idapbc_ros._step.bases.base import Base
from idapbc_ros._step.causes import Cause, Reason, any_of, first_of, is_for
from idapbc_ros._step.context import Context, Parameters, StepStage
from idapbc_ros._step.core import Core
from idapbc_ros._step.sensing.blanks import Blanks
from idapbc_ros._step.transitions import Mode

ENGAGE = ("catchable", "gentle", "safe_region", "envelope")
# With ``gentle`` or on a small board, a cyclic coordinate is far at this share of the envelope.
_GENTLY_FAR = 0.1
_MANY_TURNS = 100 * TURN


def engages(parameters: Parameters, choice: str) -> ca.SX:
    """Return whether the parameter ``engage`` has this value."""
    return parameters.engage == ENGAGE.index(choice)


class Engaging(StepStage):
    """Decides ``engage: envelope``. ``Catching`` adds the other choices.

    Attributes:
        ready: Whether the last state that was considered will do.
    """

    ready = Output()
    _refused = State()
    _on_course = State()

    def __init__(self, context: Context, core: Core, base: Base) -> None:
        super().__init__(context, "engaging")
        self.core = core
        self.blanks = Blanks(context, core.sensors, self._as_on_hardware)
        self._base = base
        # A flying robot's heading is taken as it comes, like a cyclic coordinate.
        stations = core.setpoint.stations
        self._anywhere = self.plant.cyclic | (stations.chart.headings if stations else False)
        self.ready = self._refused = self._on_course = False

    @property
    def undecided(self) -> ca.SX:
        """Whether the reason for waiting is a prediction in progress, or a doubtful reading."""
        reason = self.core.modes.reason
        return either(is_for(reason, Reason.LOOKING), is_for(reason, Reason.BLANK))

    def _as_on_hardware(self) -> ca.SX:
        return both(engages(self.parameters, "gentle"), self.parameters.sensor_check)

    def surely_caught(self) -> ca.SX:
        """Return whether the state that the law last saw seems to be in the safe region."""
        return ca.SX(0)

    def forget(self) -> None:
        """Drop any prediction in progress."""

    def move_origin(self, shift: ca.SX) -> None:
        """Take ``shift`` off the positions of any prediction in progress."""

    def consider(self, on_course: Any = False) -> None:
        """Choose the setpoint, and set ``ready``, or else give the reason why not."""
        self._on_course = on_course
        self._consider()

    @routine
    def _consider(self) -> None:
        if self.processor.single:
            self._bring_home_near()
        self.core.observer.drop_turns(self._nearest_home())
        self.choose_setpoint(self._on_course)
        self._refuse_for(self._plain_objections())
        self.ready = not_(self._refused)
        self._predict()

    def _bring_home_near(self) -> None:
        """Drop many turns from the origin, since on the position they would cost its digits."""
        turns = whole_turns(self._nearest_home() - self.core.observer.position)
        far = both(self.plant.may_be_free & self.plant.angular, ca.fabs(turns) > _MANY_TURNS)
        self.core.setpoint.move_origin(choose(far, turns, 0))

    def _predict(self) -> None:
        """Look further into a state against which there is no plain objection."""

    def _refuse_for(self, causes: list[Cause]) -> None:
        modes = self.core.modes
        self._refused = any_of(causes)
        modes.explain(choose(self._refused, first_of(causes), modes.reason))

    def _nearest_home(self) -> ca.SX:
        """Return the point between the family's centre and the target that is nearest the robot.

        A swing ends at the centre, and the safe region is known only there. So in those cases only
        the cyclic coordinates leave it.
        """
        setpoint, position, cyclic = (
            self.core.setpoint,
            self.core.observer.position,
            self.plant.cyclic,
        )
        centre = setpoint.centre - choose(self.plant.held, setpoint.origin, 0)
        target = choose(setpoint.family == setpoint.wanted_family, setpoint.joint_target, centre)
        central = either(
            self.core.modes.among(Mode.SWINGING), engages(self.parameters, "safe_region")
        )
        target = choose(either(cyclic, both(setpoint.steered, not_(central))), target, centre)
        position = choose(self._anywhere, position, centre + self.design.error(position, centre))
        between = ca.fmin(ca.fmax(position, ca.fmin(centre, target)), ca.fmax(centre, target))
        return choose(cyclic | setpoint.steered, between, centre)

    def choose_setpoint(self, on_course: Any) -> None:
        """Hold a cyclic coordinate that is far from its target where it stands, to glide home.

        A swing that is ``on_course`` aims at the equilibrium, except in a cyclic coordinate with
        no limit.
        """
        plant, parameters, position = self.plant, self.parameters, self.core.observer.position
        nearest, reach = self._nearest_home(), self.design.envelope[: plant.n]
        near = choose(self._avoids_distance(), _GENTLY_FAR * reach, reach)
        far = ca.fabs(self.design.error(position, nearest)) > near
        far = either(both(far, not_(engages(parameters, "safe_region"))), self._base.stays_put())
        in_a_swing = either(~plant.limited, both(far, not_(on_course)))
        held = choose(self.core.modes.among(Mode.SWINGING), in_a_swing, far)
        self.core.setpoint.place(choose(both(held, self._anywhere), position, nearest))

    def _avoids_distance(self) -> ca.SX:
        """A far setpoint takes effort, and a prediction that on a small board outlasts a fall."""
        gentle = engages(self.parameters, "gentle")
        if not self.core.allowance.has_end:
            return gentle
        swinging = self.core.modes.among(Mode.SWINGING)
        return either(gentle, both(engages(self.parameters, "catchable"), not_(swinging)))

    def _plain_objections(self) -> list[Cause]:
        observer, rules, parameters = self.core.observer, self.core.rules, self.parameters
        position, velocity, margin = observer.position, observer.velocity, parameters.limit_margin
        return [
            Cause(Reason.UNSETTLED, not_(observer.settled)),
            *self._outside_envelope(),
            *rules.fallen(position, self.core.setpoint.position, Reason.DOWN),
            *self.blanks.objections(),
            *self._base.objections(),
            *rules.near_limit(position, 2 * margin),
            *rules.overrun(position, velocity, parameters.motor_safe_effort, margin),
        ]

    def _outside_envelope(self) -> list[Cause]:
        """The envelope of an angle holds in every turn, even of one that has to unwind."""
        plant, observer = self.plant, self.core.observer
        home = choose(self._anywhere, self._nearest_home(), self.core.setpoint.position)
        error = self.design.error(observer.position, home)
        narrow = plant.angular & (self.design.envelope[: plant.n] < np.pi)
        error -= choose(narrow, whole_turns(error), 0)
        matters = engages(self.parameters, "envelope")
        causes = self.core.rules.outside_envelope(error, observer.velocity)
        return [replace(cause, condition=both(cause.condition, matters)) for cause in causes]
