"""The exported C as a shared library, behind the same calls as a Runner."""

import ctypes
import functools
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from idapbc_ros import InputError
from idapbc_ros._export import c_export
from idapbc_ros._step import settings

MODES = ["inactive", "waiting", "engaged", "braking", "checking", "latched", "swinging", "lowering"]
STRICT = ["cc", "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
# Only this knows the layout of the header's structs.
GLUE = """
#include <stdlib.h>
#include "law.h"
law_runner *start(const double *values)
{
  law_runner *runner = malloc(sizeof *runner);
  law_parameters p;
  law_defaults(&p);
  ASSIGNMENTS
  return law_init(runner, &p) ? 0 : runner;
}
void finish(law_runner *runner) { free(runner); }
"""


def step_parameters(controller):
    groups = settings.for_step(controller._blueprint.design.plant)
    return [parameter for group in groups.values() for parameter in group]


@functools.cache
def library(controller, level):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        members = c_export.members(controller._blueprint.design.plant)
        lines = (f"p.{members[each.name]} = *values++;" for each in step_parameters(controller))
        glue = GLUE.replace("ASSIGNMENTS", "\n".join(lines))
        files = c_export.export(controller._blueprint, "law") | {"glue.c": glue}
        for file, text in files.items():
            (folder / file).write_text(text)
        build = [*STRICT, level, "-ffp-contract=off", "-shared", "-fPIC", *folder.glob("*.c")]
        subprocess.run([*build, "-o", folder / "law.so", "-lm"], check=True)
        loaded = ctypes.CDLL(str(folder / "law.so"))
    loaded.start.restype = ctypes.c_void_p
    return loaded


def pointer(values):
    return None if values is None else np.array(values, float).tobytes()


class CRunner:
    def __init__(self, controller, parameters, level):
        self.c, self.inputs, self.mode = library(controller, level), controller.inputs, "waiting"
        self.joints, self.poses = controller.joints, [*controller._blueprint.design.plant.all_poses]
        values = [p.number(parameters.get(p.name, p.default)) for p in step_parameters(controller)]
        self.runner = ctypes.c_void_p(self.c.start(pointer(values)))
        assert self.runner, parameters

    def __del__(self):
        self.c.finish(self.runner)

    def _answer(self, function, arrays, dt):
        command = np.full(len(self.inputs), np.nan)
        given = [pointer(array) for array in arrays]
        self.mode = MODES[function(self.runner, *given, ctypes.c_double(dt), command.ctypes)]
        return command

    def step(self, q, qd, dt):
        return self._answer(self.c.law_step, (q, qd), dt)

    def step_imu(self, q, qd, imu, dt):
        return self._answer(self.c.law_step_imu, (q, qd, imu), dt)

    def drive(self, speed, turn_rate):
        self.c.law_drive(self.runner, ctypes.c_double(speed), ctypes.c_double(turn_rate))

    def reset(self):
        self.c.law_reset(self.runner)

    def rest(self):
        self.c.law_rest(self.runner)

    def _positions(self, positions):
        return np.transpose(
            np.broadcast_arrays(*(positions.get(name, np.nan) for name in self.joints))
        )

    def _obeyed(self, code):
        if code:
            raise InputError("refused")

    def move(self, positions):
        self._obeyed(self.c.law_move(self.runner, pointer(self._positions(positions))))

    def follow(self, times, positions):
        rows = np.ascontiguousarray(np.column_stack([times, self._positions(positions)]))
        self._obeyed(self.c.law_follow(self.runner, rows.ctypes, len(rows)))
        self.lent = rows

    def go(self, name):
        self._obeyed(self.c.law_go(self.runner, self.poses.index(name)))

    def stop(self):
        self.c.law_stop(self.runner)
