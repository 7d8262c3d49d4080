"""What serial.launch.py starts."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace
from pathlib import Path

from idapbc_ros._controller import storage
from idapbc_ros._errors import InputError
from idapbc_ros._link import greeting
from idapbc_ros._link.layout import Layout
from idapbc_ros._link.port import Port, ports_found
from idapbc_ros._link.starts import LINK
from idapbc_ros._ros import names
from idapbc_ros._ros.launcher import Plan, Values
from idapbc_ros._ros.plan_parts import (
    chosen_controller,
    controller_node,
    drawing,
    given,
    showing,
)
from idapbc_ros._step import settings
from idapbc_ros._step.parameter import Parameter

_BRIDGE = "idapbc_serial_bridge"
SERIAL = (
    *LINK,
    Parameter(
        "step_on",
        "auto",
        "Where the step runs; auto takes the board, if its sketch has the step.",
        choices=("auto", "computer", "board"),
    ),
)


def _step_is_on_board(values: Values, layout: Layout) -> bool:
    """Ask the board, unless the arguments decide. Only the computer can shake a robot."""
    if values["calibrate"] and values["step_on"] == "board":
        raise InputError("calibrate needs the board to only read and write; leave out step_on")
    shakes = values["bringup_check"] or values["record"] or values["calibrate"]
    if values["step_on"] != "auto" or shakes:
        return bool(values["step_on"] == "board")
    greeting.check_baud(baud := values["baud"] or layout.baud, layout, step_on_board=False)
    with closing(Port(values["port"], baud)) as port:
        said = greeting.greet(port, layout, step_on_board=False)
    return bool(said and said.count("controller"))


def serial_plan(values: Values, scratch: Path) -> Plan:
    """Return the bridge, and the controller node if it is to run the step."""
    if not values["port"]:
        raise InputError(f"give port:= the board's serial port. {ports_found()}")
    path, design = chosen_controller(values, scratch)
    layout = Layout(storage.read(Path(path)), storage.fingerprint(Path(path)))
    link = given(values, LINK)
    shown = showing(values, design, drawing(design)) if values["rviz"] else []
    if _step_is_on_board(values, layout):
        # The bridge takes the node's name, and with it the node's parameters and topics.
        node = controller_node(values, path, scratch, fixed=link | {"step_on": "board"})
        renamed = (("__node", names.CONTROLLER),)
        return Plan([replace(node, executable=_BRIDGE, remappings=renamed), *shown])
    cautious = settings.ON_HARDWARE | {"pause_timeout": values["state_timeout"]}
    node = controller_node(values, path, scratch, {"output": "array"}, cautious)
    # The bridge reads the node's files too, since the board must know the motors' units.
    own = {"controller": path, **link}
    bridge = replace(node, executable=_BRIDGE, parameters=own, first=values["calibrate"])
    return Plan([bridge, *shown] if values["calibrate"] else [node, bridge, *shown])
