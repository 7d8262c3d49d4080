"""Which of the plan's goals comes next on the way to a pose, and when to leave for it."""

from __future__ import annotations

from itertools import product

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import both, choose, either, not_
from idapbc_ros._graphs.stage import Output, State, routine
from idapbc_ros._step.clock import Clock
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.references.follower import Follower
from idapbc_ros._step.references.trial import TABLE

_LEGS = "legs"
# The robot leaves once its error from the way's start costs less than this many seconds. That
# doubles with each so many radians of a swing that it has waited, so noise cannot keep it for ever.
_CALM, _DOUBLING = 0.01, 2.0


class Itinerary(StepStage):
    """Steers the follower of a plan that has poses.

    A way is followed to its end, whatever is asked meanwhile. At a goal that is not the
    destination, that goal's LQR holds the robot until it is calm enough for the next way.

    Attributes:
        destination: The number of the goal that is wanted.
        calm: Whether the way that was last looked up can be started.
    """

    destination = Output()
    calm = Output()
    _start = State()
    _aim = State()
    # A row of the table of legs: its number, and the next goal with the first row of the way there.
    _index = State()
    _leg = State()
    _row = State()
    _knot = State()
    _waited = State()

    def __init__(self, context: Context, clock: Clock, follower: Follower) -> None:
        super().__init__(context, "itinerary")
        self._follower, self._plan = follower, follower.tracking.model.plan
        self._clock = clock
        self._goals = len(self._plan.goals)
        pairs = product(range(self._goals), repeat=2)
        self.program.tabulate(_LEGS, np.array([self._first_leg(*pair) for pair in pairs], float))
        self.destination = self._index = self._row = self._waited = 0
        self.calm = False
        self._start = self._aim = 0
        self._leg = np.zeros(2)
        self._knot = np.zeros(follower.tracking.search_width)

    def _first_leg(self, start: int, destination: int) -> tuple[int, int]:
        """Return the next goal and its way's first row. With no way, that is the start's own."""
        goal = (*self._plan.route(start, destination), start)[0]
        return goal, self._follower.first_row(start, goal)

    def make_for(self, destination: ca.SX) -> None:
        """Set the destination."""
        self.destination = destination

    def look_from(self, start: ca.SX | int) -> None:
        """Look up the way from a goal toward the destination."""
        self._start = start
        self._index = start * self._goals + self.destination
        self.look_up("leg", _LEGS, "index")

    @property
    def leads_on(self) -> ca.SX:
        """Whether there is such a way. There is none from the destination itself."""
        return self._leg[0] != self._start

    def wait(self, there: ca.SX) -> None:
        """Set ``calm``, and count the time for which the robot has been ``there`` to leave."""
        self._waited = choose(there, self._waited + self._clock.elapsed, 0)
        self.calm = False
        with self.when(self._waited > 0):
            self._judge()

    @routine
    def _judge(self) -> None:
        tracking = self._follower.tracking
        self._row = self._leg[1]
        self.look_up("knot", TABLE, "row")
        allowed = _CALM * ca.exp(np.log(2) / _DOUBLING * self._plan.frequency * self._waited)
        self.calm = tracking.stray(self._follower.state, tracking.knot(self._knot)) < allowed

    def set_out(self) -> None:
        """Start on the way that was last looked up."""
        self._follower.set_out(self._leg[0], self._leg[1])
        self._waited = 0

    def steer(self) -> None:
        """Go on from a goal that has been reached.

        A robot with no way to follow is being damped toward rest, so it looks for one from there.
        """
        follower = self._follower
        self.look_from(choose(follower.following, follower.goal, self._plan.resting))
        aim = choose(self.leads_on, self._leg[0], self.destination)
        stranded = either(not_(follower.following), both(follower.at_goal, not_(self.leads_on)))
        self._aim = choose(stranded, aim, follower.goal)
        self.wait(both(follower.at_goal, self.leads_on))
        with self.when(self._aim != follower.goal):
            follower.begin(self._aim)
        with self.when(self.calm):
            self.set_out()
