"""The exported C as a shared library, behind the same calls as a Runner."""

import ctypes
import functools
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from idapbc_ros._export import c_export

MODES = ["inactive", "waiting", "engaged", "braking", "checking", "latched", "swinging", "lowering"]
STRICT = ["cc", "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
SWITCHES = ("latch", "sensor_check", "swing_up", "estimate_velocity")
# Only this knows the layout of the header's structs.
GLUE = """
#include <stdlib.h>
#include "law.h"
law_runner *start(int latch, int sensor_check, int swing_up, int estimate_velocity, int gentle)
{
  law_runner *runner = malloc(sizeof *runner);
  law_parameters p;
  law_defaults(&p);
  p.latch = latch, p.sensor_check = sensor_check, p.swing_up = swing_up;
  p.estimate_velocity = estimate_velocity, p.engage = gentle ? LAW_GENTLE : LAW_CATCHABLE;
  return law_init(runner, &p) ? 0 : runner;
}
void finish(law_runner *runner) { free(runner); }
"""


@functools.cache
def library(controller, level):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        files = c_export.export(controller._blueprint, "law") | {"glue.c": GLUE}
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
        switches = [int(parameters.get(name, False)) for name in SWITCHES]
        self.runner = ctypes.c_void_p(self.c.start(*switches, parameters.get("engage") == "gentle"))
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
