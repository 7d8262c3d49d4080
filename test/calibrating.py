"""``idapbc calibrate`` as a process, whose questions a simulated owner reads and answers."""

import os
import subprocess
import sys

from support import write

PATIENT = {"/**": {"ros__parameters": {"state_timeout": 60.0}}}


class Calibrating:
    def __init__(self, probe, owner, folder, robot):
        self.owner, self.printed, self._read = owner, "", 0
        command = [sys.executable, "-m", "idapbc_ros", "calibrate", robot]
        command += ["-o", folder / "rig.yaml", "--params", write(folder / "old.yaml", PATIENT)]
        command += ["--namespace", probe.namespace]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        self.process = subprocess.Popen(command, bufsize=0, **pipes)
        os.set_blocking(self.process.stdout.fileno(), False)
        probe.processes.append(self.process)

    def talk(self):
        self.printed += (self.process.stdout.read() or b"").decode()
        whole = self.printed.rfind("\n") + 1
        for line in self.printed[self._read : whole].splitlines():
            (self.owner.ask if line.startswith("> ") else self.owner.say)(line.removeprefix("> "))
        self._read = whole
        if (typed := self.owner.answer()) is not None:
            self.process.stdin.write(f"{typed}\n".encode())
