"""``simulate``: what the command of that name does, for Python."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from idapbc_ros._arrays import Array
from idapbc_ros._controller.controller import Controller
from idapbc_ros._errors import InputError, unknown
from idapbc_ros._plant.plant import Plant
from idapbc_ros._reports import run_plot
from idapbc_ros._simulation import run
from idapbc_ros._simulation.errands import Errand
from idapbc_ros._simulation.flaws import OF_A_JOINT, OF_THE_RIG, OF_WEAR, WEAR, Flaws, bearers
from idapbc_ros._simulation.scene import duration_bounds, set_scene
from idapbc_ros._step.parameter import Parameter
from idapbc_ros._study import arguments

_WITHHELD = (
    Parameter("no_velocity", False, "The controller gets positions only."),
    Parameter("no_orientation", False, "It gets an IMU's gyro and accelerometer only."),
)


@dataclass(frozen=True, eq=False)
class Simulation:
    """A run, with a row for each step. The columns are the controller's joints, or its inputs.

    Attributes:
        time: In seconds, of shape (N,).
        position: The robot's true q, of shape (N, n).
        velocity: Its true q̇.
        effort: What the drives gave, of shape (N, m).
        energy: Ĥ, of shape (N,).
        mode: The step's, such as ``swinging`` or ``engaged``, of shape (N,).
        failure: What went wrong, and when. It is empty where the command would exit with 0.
        outcome: How the run ended, in the command's words.
    """

    time: Array = field(repr=False)
    position: Array = field(repr=False)
    velocity: Array = field(repr=False)
    effort: Array = field(repr=False)
    energy: Array = field(repr=False)
    mode: Array = field(repr=False)
    failure: str = field(repr=False)
    outcome: str
    _chart: run_plot.Chart = field(repr=False)

    @property
    def panels(self) -> list[str]:
        """The names of the plots, one for each unit, such as ``position (rad)``."""
        return list(self._chart.panels)

    def plot(
        self, axes: Iterable[Axes] | Mapping[str, Axes] | None = None, label: str = ""
    ) -> dict[str, Axes]:
        """Draw the run as the report does, and return the axes by the names of their panels.

        Args:
            axes: One for each of the ``panels``, or some of them by name. They may hold other
                runs already. By default they are those of a new figure of pyplot's.
            label: The run's name in the legends.

        Raises:
            InputError: The axes do not fit the panels.
        """
        places = self._places(axes)
        run_plot.draw(self._chart, places, str(label))
        return places

    def _places(self, given: Any) -> dict[str, Axes]:
        names = self.panels
        if given is None:
            from matplotlib import pyplot

            return run_plot.stacked(pyplot.figure(), names)
        if not isinstance(given, Mapping):
            every = np.ravel(
                np.array(list(given) if isinstance(given, Iterable) else given, object)
            )
            if len(every) != len(names):
                raise InputError(
                    f"this run needs {len(names)} axes, not {len(every)}, for {', '.join(names)}; "
                    "or give some of them by name"
                )
            given = dict(zip(names, every, strict=True))
        for name in given:
            if name not in names:
                raise InputError(unknown("panel", str(name), names))
        return {name: arguments.axes_of(axes) for name, axes in given.items()}


def _flaws(given: Any, plant: Plant) -> tuple[Flaws, tuple[bool, bool]]:
    """Return the rig's flaws, and whether it reports velocities and an orientation."""
    known = {each.name: each for each in (*OF_THE_RIG, WEAR, *OF_WEAR, *OF_A_JOINT, *_WITHHELD)}
    values: dict[str, Any] = {}
    for name, value in arguments.mapping(given, "flaws").items():
        if name not in known:
            raise InputError(unknown("flaw", name, known))
        if known[name] in OF_A_JOINT:
            sizes = arguments.by_joint(value, name, bearers(plant, name), *known[name].bounds)
            values |= {f"joints.{joint}.{name}": size for joint, size in sizes.items()}
        else:
            values[name] = known[name].check(value)
    return Flaws.of(values, plant), (
        not values.get("no_velocity"),
        not values.get("no_orientation"),
    )


def _errands(orders: Any, plant: Plant) -> list[Errand]:
    if isinstance(orders, (str, Mapping)) or not isinstance(orders, Iterable):
        raise InputError(f"orders must be a list of poses' names and moves, not {orders!r:.80}")
    errands: list[Errand] = []
    for order in orders:
        if not isinstance(order, str):
            order = arguments.by_joint(order, "a move", plant.joints)
        elif order not in plant.all_poses:
            raise InputError(unknown("pose", order, plant.all_poses))
        errands.append(order)
    return errands


def _twist(drive: Any) -> list[float]:
    if drive is None:
        return []
    if not isinstance(drive, (Sequence, np.ndarray)) or np.size(np.array(drive, object)) != 2:
        raise InputError(f"drive must be a speed and a turn rate, not {drive!r:.80}")
    return [arguments.number(value, "drive", -1e6, 1e6) for value in drive]


def simulate(
    controller: Controller,
    start: Mapping[str, float] | None = None,
    duration: float | None = None,
    *,
    velocity: Mapping[str, float] | None = None,
    hanging: bool = False,
    orders: Iterable[str | Mapping[str, float]] = (),
    drive: Sequence[float] | None = None,
    parameters: Mapping[str, Any] | None = None,
    flaws: Mapping[str, Any] | None = None,
) -> Simulation:
    """Run the node's step in MuJoCo, as ``idapbc simulate`` does. A failed run ends early.

    Args:
        controller: Its robot has the spec's drives, encoders and delay.
        start: Positions by joint. The others start at the equilibrium. With no ``start``,
            ``velocity`` or ``orders``, each joint starts a tenth of the envelope away.
        duration: Seconds: by default 10, or as long as the orders take.
        velocity: Velocities at the start, by joint.
        hanging: Whether to start where the robot rests, and swing up.
        orders: Moves, each as positions by joint, and names of poses, to carry out in turn.
        drive: On wheels, a speed and a turn rate for the first half of the run.
        parameters: The node's, such as ``{"engage": "envelope"}``.
        flaws: The command's flags, such as ``{"mass_error": 0.1, "push": {"hinge": 2}}``.

    Raises:
        InputError: An argument is wrong, or an order cannot be carried out.
    """
    blueprint = arguments.blueprint_of(controller)
    plant = blueprint.design.plant
    if duration is not None:
        duration = arguments.number(duration, "duration", *duration_bounds(blueprint.design))
    if start is not None:
        start = arguments.by_joint(start, "start", plant.joints)
    if velocity is not None:
        velocity = arguments.by_joint(velocity, "velocity", plant.joints)
    errands, (faults, sensors) = _errands(orders, plant), _flaws(flaws, plant)
    settings = arguments.mapping(parameters, "parameters")
    scene = set_scene(blueprint, start, velocity, bool(hanging), duration, errands, settings)
    given = blueprint, scene.start, scene.seconds, faults, scene.parameters
    result = run.simulate(*given, *sensors, _twist(drive), errands, scene.linger)
    energy = result.energy(blueprint)
    return Simulation(
        time=result.times,
        position=result.states[:, : plant.n].copy(),
        velocity=result.states[:, plant.n :].copy(),
        effort=result.efforts.copy(),
        energy=energy,
        mode=np.array([mode.name.lower() for mode in result.modes]),
        failure=result.failure,
        outcome=result.outcome(),
        _chart=run_plot.chart_of(blueprint, result, energy),
    )
