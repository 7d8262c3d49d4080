"""Quality of service and parameter declaration, for every node."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.exceptions import InvalidParameterValueException
from rclpy.node import Node
from rclpy.parameter import Parameter as Value
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from idapbc_ros._errors import InputError, unknown
from idapbc_ros._step.parameter import Parameter
from idapbc_ros._step.spelling import looks_like_ours

# A best-effort subscriber and a reliable publisher each connect to anything.
LATEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
RELIABLE = QoSProfile(depth=1, reliability=ReliabilityPolicy.RELIABLE)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def demanded(name: str) -> list[Value]:
    """Return an override if the command line says ``-p NAME:=true``, which a file could undo."""
    pattern = re.compile(rf"(\w+:)?{name}:=(true|yes|y|on)", re.IGNORECASE)
    return [Value(name, value=True)] * any(map(pattern.fullmatch, sys.argv))


def declare(node: Node, parameters: Iterable[Parameter]) -> dict[str, Any]:
    """Declare what is not declared yet, and return every value, checked."""
    values = {}
    for parameter in parameters:
        if not node.has_parameter(parameter.name):
            default = parameter.default
            default = list(default) if isinstance(default, tuple) else default
            try:
                node.declare_parameter(parameter.name, default, _descriptor(parameter))
            except InvalidParameterValueException as error:
                parameter.check(_overrides(node)[parameter.name].value)
                raise InputError(str(error)) from error
        values[parameter.name] = parameter.check(node.get_parameter(parameter.name).value)
    return values


def _descriptor(parameter: Parameter) -> ParameterDescriptor:
    # Dynamic typing lets a user write 1 for 1.0; Parameter.check still refuses other types.
    descriptor = ParameterDescriptor(description=parameter.description, dynamic_typing=True)
    lower, upper = parameter.bounds
    if type(parameter.default) is float:
        descriptor.floating_point_range = [
            FloatingPointRange(from_value=float(lower), to_value=float(upper))
        ]
    elif type(parameter.default) is int:
        descriptor.integer_range = [
            IntegerRange(from_value=int(lower), to_value=int(upper), step=1)
        ]
    if parameter.choices:
        descriptor.additional_constraints = f"one of {', '.join(map(str, parameter.choices))}"
    return descriptor


def _overrides(node: Node) -> dict[str, Any]:
    """rclpy has no public way to list the parameters that were given but never declared."""
    return dict(getattr(node, "_parameter_overrides", {}))


def refuse_misspelt(node: Node, known: Sequence[str]) -> None:
    """ROS ignores an unknown parameter, but a misspelt sign or dry run must not go unnoticed."""
    for name in _overrides(node):
        if name not in known and looks_like_ours(name, known):
            raise InputError(unknown("parameter", name, known))
