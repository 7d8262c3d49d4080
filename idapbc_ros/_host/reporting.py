"""What the node and the plugin report, in which words, and how often.

Each constant here is exported to the plugin's ``tables.inc``: ``LOG_PERIOD`` as ``kLogPeriod``.
A field in a text is ``{name}`` for a text, or ``{name:FORMAT}`` for a number, in a format that
Python and printf share.
"""

from idapbc_ros._step import causes

# Seconds between turns of the periodic work, at most.
TICK_PERIOD = 0.02
# Seconds between reports, and the least between them after something new.
REPORT_PERIOD = 0.5
SHORTEST_REPORT_PERIOD = 0.05
# In an unchanged mode, a new message is logged no more often than this, in seconds.
LOG_PERIOD = 5.0
# Seconds between looks at which type is being published on cmd_vel.
LOOKING_PERIOD = 0.2
# The rate is measured over at least this many seconds and states, so that a simulator's first steps
# do not count.
RATE_WINDOW = 0.2
RATE_STATES = 5
# A slow rate is put down to repeated readings if new ones come at under this share of the states'.
STALE_SHARE = 0.9
# Trim has reached its bound at this share of it.
TRIM_SHARE = 0.99
# The code of the reason "engaged". In that mode, any other reason is a warning.
ALL_IS_WELL = causes.REASONS.index(causes.Reason.ENGAGED)

# The diagnostics' keys and values, in order. The rows for trim follow them.
DIAGNOSTICS = (
    ("state", "{mode}"),
    ("reason", "{reason}"),
    ("last_trip", "{last_trip}"),
    ("trips", "{trips:.0f}"),
    ("states", "{states:.0f}"),
    ("measured_rate_hz", "{rate:.1f}"),
    ("lowest_stable_rate_hz", "{lowest_rate:.1f}"),
    ("compute_time_mean_us", "{mean_us:.1f}"),
    ("compute_time_max_us", "{longest_us:.1f}"),
    ("saturation_count", "{saturated:.0f}"),
    ("glitch_count", "{glitches:.0f}"),
    ("repeat_count", "{repeats:.0f}"),
    ("burst_count", "{bursts:.0f}"),
    ("in_domain", "{in_domain}"),
    ("dry_run", "{dry_run}"),
    ("moving", "{moving}"),
    ("pose", "{pose}"),
    ("refusals", "{refusals:.0f}"),
    ("last_refusal", "{last_refusal}"),
)
TRIM_VALUE = "{value:.4g}"
SUGGESTION_KEY = "suggested joints.{joint}.offset"
SUGGESTION_VALUE = "{value:.5f}"
STATUS_NAME = "{node}: control"
HARDWARE_ID = "none"

# On wheels: the keys and values of ~/limits, in the order of the step's.
LIMITS = (
    ("linear.x.max_velocity", "{value:.4g}"),
    ("angular.z.max_velocity", "{value:.4g}"),
    ("linear.x.max_acceleration", "{value:.4g}"),
    ("angular.z.max_acceleration", "{value:.4g}"),
    ("stopping_distance", "{value:.3g}"),
    ("lag", "{value:.3g}"),
)
LIMITS_NAME = "{node}: limits"
LIMITS_MESSAGE = "what it can keep, in metres, radians and seconds"
LIMITS_TOPIC = "~/limits"
LIMITED_VELOCITY_TOPIC = "~/cmd_vel_out"

# What the diagnostics' message adds to the reason.
DRY_RUN = " (dry run)"
LAST_TRIP = "; last trip: {last_trip}"
TOO_SLOW = (
    "; states come too slowly: {rate:.0f} Hz, where this controller should "
    "have {needed_rate:.0f} Hz and is unstable below {lowest_rate:.0f} Hz"
)
TOO_STALE = (
    "; readings repeat, and new ones come too slowly: {rate:.0f} Hz, "
    "where this controller should have {needed_rate:.0f} Hz"
)
TRIM_AT_BOUND = "; trim has reached its bound for {name}"
# The log's line for a trip that is already over.
PAST_TRIP = "trip: {last_trip}"

# The reason before the first activation, and after a deactivation.
NOT_ACTIVE = "not active"
DEACTIVATED = "deactivated"

# The services' answers.
TRIP_CLEARED = "the trip is cleared"
NO_TRIP = "no trip was latched"
COMING_TO_REST = "coming to rest; reset to start again"
WRITING_FLIGHT = "writing {file}"
NO_FLIGHT = "there has been no state to save"
STILL_WRITING = "the last flight is still being written"

# The log's lines about a flight file.
FLIGHT_SAVED = "saved the last seconds; to see what happened, run: idapbc explain {file}"
FLIGHT_LOST = "the last seconds could not be saved: {cause}"

# Where trajectories come in.
TRAJECTORY_TOPIC = "~/joint_trajectory"
TRAJECTORY_ACTION = "~/follow_joint_trajectory"
# A move has no end of its own, and is refused once its stamp is so many seconds old.
STALE_MOVE = 1.0
# A stamp that is more seconds ahead than this is taken to be by another clock.
LONGEST_DELAY = 3600.0
# The most refusals that are logged with one report.
MOST_REFUSALS = 10
# By default a goal is reached when its joints are this slow, as in joint_trajectory_controller.
STOPPED_SPEED = 0.01
# A goal is replaced once the target is this far from its end, as after a cmd_vel.
SAME_TARGET = 1e-3

# The log's line for a trajectory that is refused, and the causes that the step does not give.
REFUSED = "refused an order: {cause}"
TOO_MANY_POINTS = "a path may have at most {most:.0f} points, not {found:.0f}"
NO_JOINTS = "joint_names is empty"
UNKNOWN_JOINT = "unknown joint '{name}'; the joints are {joints}"
REPEATED_JOINT = "the joint '{name}' is named twice"
WRONG_LENGTH = (
    "point {point:.0f} has {found:.0f} numbers as its {list}, for {width:.0f} joint_names"
)
NOT_FINITE = "the {list} of point {point:.0f} must be finite"
OUT_OF_ORDER = "the times must rise from 0 or more, but that of point {point:.0f} is {time:g} s"
PAST = "by its stamp, the trajectory ended {seconds:.3g} s ago"
TOO_EARLY = "its stamp is {seconds:.3g} s ahead; is it by another clock?"
NOT_BALANCING = "the robot is not balancing: {reason}"
EMPTY_GOAL = "a goal needs at least one point"
MULTI_DOF = "multi_dof_trajectory is not supported"
BAD_TOLERANCE = "a tolerance must be positive, 0 or -1, not {value:g} for '{name}'"

# The action's error codes, and its words for a goal's end.
SUCCESSFUL = 0
INVALID_GOAL = -1
INVALID_JOINTS = -2
OLD_HEADER_TIMESTAMP = -3
PATH_TOLERANCE_VIOLATED = -4
GOAL_TOLERANCE_VIOLATED = -5
ARRIVED = "the goal is reached"
CANCELLED = "the goal was cancelled"
REPLACED = "a newer order has replaced the goal"
VIOLATION = (
    "the {quantity} of '{joint}' is off by {value:.3g}; its {which} tolerance is {bound:.3g}"
)
