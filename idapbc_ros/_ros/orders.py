"""Answering the requests that a step takes, wherever it runs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from rcl_interfaces.msg import SetParametersResult

from idapbc_ros._errors import InputError
from idapbc_ros._host import reporting
from idapbc_ros._host.dispatcher import Dispatcher
from idapbc_ros._host.machine import Machine
from idapbc_ros._step.parameter import Parameter


def rest(machine: Machine | None, response: Any) -> Any:
    """Answer ``~/rest``."""
    try:
        if machine is None:
            raise InputError("the node is not configured")
        machine.rest()
        response.success, response.message = True, reporting.COMING_TO_REST
    except InputError as error:
        response.success, response.message = False, str(error)
    return response


def set_parameters(
    dispatcher: Dispatcher | None,
    declared: Mapping[str, Parameter],
    changes: list[Any],
    only_while: str,
) -> SetParametersResult:
    """Take all of the changes or none. Once there is a step, only targets and the pose change."""
    values = {}
    try:
        for change in (change for change in changes if change.name in declared):
            values[change.name] = declared[change.name].check(change.value)
            if dispatcher and not declared[change.name].live:
                raise InputError(f"{change.name} can change only while {only_while}")
        if dispatcher and values:
            dispatcher.obey(values)
    except InputError as error:
        return SetParametersResult(successful=False, reason=str(error))
    return SetParametersResult(successful=True)
