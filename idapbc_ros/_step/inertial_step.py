"""The step of a robot that has an IMU, with one more entry point."""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca

from idapbc_ros._graphs.logic import either, not_
from idapbc_ros._step.bases.base import Base
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.entries import entry
from idapbc_ros._step.references.reference import Reference, Shared
from idapbc_ros._step.sensing.inertial import Inertial
from idapbc_ros._step.step import Step


class InertialStep(Step):
    """``step`` still takes all the coordinates, for a caller with an estimator of its own."""

    def __init__(
        self,
        context: Context,
        shared: Shared,
        base: Base,
        references: Sequence[Reference],
        orders: StepStage | None,
    ) -> None:
        super().__init__(context, shared, base, references, orders)
        self._inertial = Inertial(context, self.core.clock, self.core.sensors, base)

    def _start_afresh(self) -> None:
        super()._start_afresh()
        self._inertial.reset()

    def _move_origin(self, shift: ca.SX) -> None:
        super()._move_origin(shift)
        self._inertial.move_origin(shift)

    @entry
    def step_imu(self) -> None:
        """Answer the encoders and the IMU."""
        inertial = self._inertial
        self.core.clock.tick()
        inertial.update()
        with self.when(inertial.lost):
            self._do_without()
        with self.when(not_(inertial.lost)):
            self.answer()
        inertial.use_up()

    def _do_without(self) -> None:
        """Answer with the safe effort, and name the IMU if that ends any driving or has lasted."""
        clock, drives = self.core.clock, self.core.drives
        clock.end_silence()
        self.usable = False
        drives.count_step(clock.pace.step)
        with self.when(either(self._inertial.timed_out, drives.powered)):
            self._fault(self._inertial.loss)
        drives.send()
