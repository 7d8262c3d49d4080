"""What every stage of the step is built from: the program, the design and the parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import casadi as ca

from idapbc_ros._graphs.program import Program
from idapbc_ros._graphs.stage import Stage
from idapbc_ros._law.design import Design
from idapbc_ros._step.processor import COMPUTER, Processor


class Parameters:
    """The parameters as attributes, such as ``latch`` and ``joint_sign``. No stage can write one.

    Args:
        program: Gets an input for each, of the same name.
        values: The numbers of each, which are its defaults.
        constant: Whether to build those numbers in, and have no inputs.
    """

    def __init__(
        self, program: Program, values: Mapping[str, Sequence[float]], constant: bool
    ) -> None:
        self.__dict__["_program"] = program
        for name, numbers in values.items():
            if constant:
                program.fix(f"parameters.{name}", numbers)
            else:
                program.declare(f"parameters.{name}", numbers, input_name=name)

    def __getattr__(self, name: str) -> ca.SX:
        """Return a parameter's value."""
        return self._program.read(f"parameters.{name}")

    def __setattr__(self, name: str, value: object) -> None:
        """Refuse."""
        raise AttributeError(f"the step cannot write the parameter '{name}'")


@dataclass(frozen=True)
class Context:
    """What all stages share."""

    program: Program
    design: Design
    parameters: Parameters
    processor: Processor = COMPUTER


class StepStage(Stage):
    """A stage of the step. ``period`` is the design's, in seconds."""

    def __init__(self, context: Context, name: str) -> None:
        super().__init__(context.program, name)
        self.design = context.design
        self.plant = context.design.plant
        self.parameters = context.parameters
        self.processor = context.processor
        self.period = 1 / context.design.rate
