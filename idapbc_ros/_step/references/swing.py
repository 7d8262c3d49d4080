"""Getting up, changing pose and coming down: when to start, to hand over, and to give up."""

from __future__ import annotations

import casadi as ca

from idapbc_ros._graphs.graphs import limit
from idapbc_ros._graphs.logic import both, choose, either, not_
from idapbc_ros._graphs.stage import State
from idapbc_ros._law.plan import Plan
from idapbc_ros._law.swing_model import SwingModel
from idapbc_ros._plant import drives
from idapbc_ros._step.causes import Cause, Reason, any_of, first_of
from idapbc_ros._step.context import Context
from idapbc_ros._step.references.follower import Follower
from idapbc_ros._step.references.glide import at_goal
from idapbc_ros._step.references.itinerary import Itinerary
from idapbc_ros._step.references.reference import Reference, Shared
from idapbc_ros._step.transitions import Event, Mode

# The balancing law may take over from a trajectory once it has asked for the same effort, to this
# share of the tracking tolerance, for this many radians of a swing.
_AGREEMENT, _AGREEMENT_LASTS = 0.2, 0.4
# In the safe region it may do so at once, from this share.
_AGREEMENT_IF_SAFE = 0.5
# Seconds: for which the robot must balance to end a try well, and in which it must leave a stop.
_SUCCESS, _LEAVING = 2.0, 1.0
# A joint that reads this share of its room beyond a stop is misread, and starts no swing.
_BEYOND_STOP = 0.25


class Swing(Reference):
    """q*, q̇* and u* come from the plan's trajectories, and the law is time-varying LQR."""

    leads_in = (Mode.SWINGING, Mode.LOWERING)
    can_rest = True
    # The tries in a row that have not ended well, and the seconds that the last has taken.
    _tries = State()
    _try_time = State()
    _has_left_stops = State()
    _just_begun = State()
    _was_following = State()
    # Handing over: the seconds for which both laws have agreed, and whether to look at it now.
    _agreed = State()
    _considering = State()
    _search_is_due = State()

    def __init__(self, context: Context, shared: Shared, plan: Plan) -> None:
        super().__init__(context, shared, "swing")
        self._plan = plan
        self._model = SwingModel(self.plant, plan)
        self._follower = Follower(context, shared.core, self._model)
        self._itinerary = (
            Itinerary(context, self.core.clock, self._follower) if plan.poses else None
        )
        self._tries = self._try_time = self._agreed = 0
        self._has_left_stops = self._just_begun = self._was_following = False
        self._considering = self._search_is_due = False

    @property
    def _has_tries_left(self) -> ca.SX:
        return self._tries < self.parameters.swing_tries

    def recovers(self) -> ca.SX:
        """A swing-up keeps clear of the stops by itself."""
        return both(self.parameters.swing_up, not_(self.core.modes.latching), self._has_tries_left)

    def on_reset(self) -> None:
        """Count the tries from zero."""
        self._tries = 0

    def on_engaging(self) -> None:
        """Start the time that ends a try well."""
        self._try_time = 0

    def on_waiting(self) -> None:
        """Begin a try once the robot is known not to be catchable, unless too many have failed."""
        core = self.core
        misread = any_of(core.rules.near_limit(core.observer.position, -_BEYOND_STOP))
        decided = both(core.observer.settled, not_(self.shared.engaging.undecided))
        with self.when(both(self.parameters.swing_up, decided, not_(misread))):
            self.shared.sensor_check.begin()
            with self.when(not_(self._has_tries_left)):
                core.modes.change(Event.GIVE_UP, self._gave_up(), faulty=True)
            with self.when(self._has_tries_left):
                self._tries += 1
                self._begin(descending=False)
                core.drives.take_over()

    def on_balanced(self) -> None:
        """End a try well. Leave for rest or another pose, once q* is where the ways start."""
        core = self.core
        self._try_time += core.clock.elapsed
        self._tries = choose(self._try_time < _SUCCESS, self._tries, 0)
        if self._itinerary:
            self._leave(self._itinerary)
            return
        with self.when(both(core.modes.resting, at_goal(core))):
            self._begin_from_balance(descending=True)

    def _leave(self, itinerary: Itinerary) -> None:
        """Set out once the robot is calm. With no way to rest, it looks for one as it falls."""
        core = self.core
        itinerary.make_for(self._destination)
        itinerary.look_from(core.setpoint.family)
        due = both(either(core.modes.resting, self.parameters.swing_up), at_goal(core))
        itinerary.wait(both(due, itinerary.leads_on))
        no_way_down = both(core.modes.resting, at_goal(core), not_(itinerary.leads_on))
        with self.when(either(itinerary.calm, no_way_down)):
            with self.when(core.modes.resting):
                self._begin_from_balance(descending=True)
            with self.when(not_(core.modes.resting)):
                self._begin_from_balance(descending=False)
            with self.when(itinerary.calm):
                itinerary.set_out()

    def _begin_from_balance(self, descending: bool) -> None:
        """This step's effort stands."""
        effort = self.core.drives.effort
        self._begin(descending)
        self.core.drives.apply(effort, self.core.law.friction)

    @property
    def _destination(self) -> ca.SX:
        """The number of the goal that is wanted."""
        return choose(self.core.modes.resting, self._plan.resting, self.core.setpoint.wanted_family)

    def on_rest(self) -> None:
        """Turn a swing-up into a descent. Among poses, the present way is followed to its end."""
        with self.when(self.core.modes.among(Mode.SWINGING)):
            if self._itinerary:
                self.core.modes.change(Event.LOWER, Cause(Reason.LOWERING).record)
            else:
                self._begin(descending=True)

    def _gave_up(self) -> ca.SX:
        return Cause(Reason.GAVE_UP, value=self._tries).record

    def _begin(self, descending: bool) -> None:
        if descending:
            self.core.modes.change(Event.LOWER, Cause(Reason.LOWERING).record)
        else:
            self.core.modes.change(Event.SWING, Cause(Reason.SWINGING).record)
        self._try_time = 0
        self._has_left_stops = False
        self._just_begun = True
        self._follower.begin(self._plan.resting if descending else self.core.setpoint.wanted_family)

    def advance(self) -> None:
        """Move along the trajectory. Searching and predicting take turns, to bound the time."""
        follower = self._follower
        self._try_time += self.core.clock.elapsed
        self._search_is_due = not_(self._search_is_due)
        follower.advance(self.core.clock.elapsed)
        if self._itinerary:
            self._steer(self._itinerary)
        self._prepare_catch()
        search_first = both(self._search_is_due, not_(follower.content))
        self._considering = both(self._considering, not_(search_first))
        with self.when(both(not_(follower.content), not_(self._considering))):
            follower.search()

    def _steer(self, itinerary: Itinerary) -> None:
        """Go from goal to goal, with the law of each in force. A new destination gets new time."""
        setpoint, follower = self.core.setpoint, self._follower
        self._try_time = choose(itinerary.destination == self._destination, self._try_time, 0)
        itinerary.make_for(self._destination)
        itinerary.steer()
        setpoint.enter(
            choose(follower.goal > len(self._plan.poses), setpoint.family, follower.goal)
        )

    @property
    def _on_last_way(self) -> ca.SX:
        """Whether the follower's goal is the one that is wanted."""
        return self._follower.goal == self._destination if self._itinerary else ca.SX(1)

    def _prepare_catch(self) -> None:
        """Decide whether the balancing law might take over here."""
        core, follower, engaging = self.core, self._follower, self.shared.engaging
        position, home = core.observer.position, core.setpoint.centre
        upright = home + choose(self.plant.cyclic, position - home, 0)
        fallen = any_of(core.rules.fallen(position, upright))
        self._considering = both(core.modes.among(Mode.SWINGING), self._on_last_way, not_(fallen))
        with self.when(self._considering):
            engaging.choose_setpoint(on_course=follower.following)
            core.law.evaluate_now()
            tolerances = self._plan.tolerances[2 * self.plant.n :]
            gap = ca.mmax(ca.fabs(core.law.effort - core.drives.last_effort) / tolerances)
            self._agreed = choose(gap < _AGREEMENT, self._agreed + core.clock.elapsed, 0)
            self._considering = either(
                both(engaging.surely_caught(), gap < _AGREEMENT_IF_SAFE),
                self._agreed * self._plan.frequency > _AGREEMENT_LASTS,
                follower.at_goal,
                not_(follower.following),
            )
        with self.when(not_(self._considering)):
            engaging.forget()

    def apply_law(self) -> None:
        """Follow the trajectory. With none, as above the top speed, only take energy out."""
        model, follower, observer = self._model, self._follower, self.core.observer
        state, following = follower.state, follower.following
        friction = self.design.dry_friction(observer.velocity)
        wanted = choose(following, follower.effort, model.damped(state)) + friction - observer.load
        wanted = limit(wanted, *drives.effort_bounds(self.plant, observer.velocity))
        changed = either(self._just_begun, follower.changed, following != self._was_following)
        self._just_begun = False
        self._was_following = following
        self.shared.handover.begin(wanted, both(changed, not_(follower.restless)))
        effort = wanted + self.shared.handover.fade()
        error = model.difference(state, follower.nominal)
        effort = choose(
            following, model.guarded(state, effort, error), model.guarded(state, effort)
        )
        self.core.drives.apply(effort, friction)

    def review(self) -> None:
        """Hand over, trip at a joint limit, fail a try that takes too long, or end a descent."""
        with self.when(self._considering):
            self._hand_over()
        with self.when(self.core.modes.among(*self.leads_in)):
            self._watch_the_stops()
            self._watch_the_time()

    def _hand_over(self) -> None:
        core, engaging = self.core, self.shared.engaging
        engaging.consider(on_course=self._follower.following)
        core.modes.explain(Cause(Reason.SWINGING).record)
        with self.when(engaging.ready):
            core.law.evaluate_now()
            self.shared.handover.begin(core.law.effort)
            self._try_time = 0
            core.modes.change(Event.ENGAGE, Cause(Reason.ENGAGED).record)

    def _near_stops(self) -> list[Cause]:
        core = self.core
        return core.rules.near_limit(core.observer.position, self.parameters.limit_margin)

    def _watch_the_stops(self) -> None:
        """A robot that starts on a stop gets a moment to leave it."""
        near = any_of(self._near_stops())
        self._has_left_stops = either(self._has_left_stops, not_(near), self._try_time > _LEAVING)
        with self.when(both(near, self._has_left_stops)):
            self.core.modes.let_go(first_of(self._near_stops()), brake=self.shared.brakes.begin())

    def _watch_the_time(self) -> None:
        modes, follower, patience = self.core.modes, self._follower, self._plan.patience
        with self.when(both(modes.among(Mode.SWINGING), self._try_time > patience)):
            with self.when(not_(self._has_tries_left)):
                modes.stay_off()
                modes.let_go(self._gave_up(), brake=self.shared.brakes.begin())
            self._tries += 1
            self._try_time = 0
        arrived = both(follower.at_goal, follower.on_track, self._on_last_way)
        over = either(arrived, self._try_time > patience)
        with self.when(both(modes.among(Mode.LOWERING), over)):
            modes.change(Event.FINISH, Cause(Reason.RESTED).record)
