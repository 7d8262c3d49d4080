"""The exported sketches, filled in as a user would, in closed loop with MuJoCo."""

import functools
import os
import re
import socket
import struct
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from support import ROOT, edited, shipped, write

from benchmarks import emulator
from idapbc_ros._controller import storage
from idapbc_ros._export import arduino_export
from idapbc_ros._link import starts
from idapbc_ros._link.layout import Kind, Layout
from idapbc_ros._link.link import Link
from idapbc_ros._link.mirror import Mirror
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rig import Rig
from idapbc_ros._step import settings

SHIM = ROOT / "test/board"
STRICT = ["-Wall", "-Wextra", "-Werror", "-Wdouble-promotion", "-DIDAPBC_OWN_WATCHDOG"]
READING = """
  for (int i = 0; i < IDAPBC_NUM_ENCODERS; i++) readings.position[i] = rig_sensors[i];
#if IDAPBC_HAS_IMU
  readings.imu_is_new = true;
  for (int i = 0; i < 3; i++) {
    readings.gyro[i] = rig_sensors[IDAPBC_NUM_ENCODERS + 4 + i];
    readings.accelerometer[i] = rig_sensors[IDAPBC_NUM_ENCODERS + 7 + i];
  }
#endif
"""
WRITING = "\n  for (int i = 0; i < IDAPBC_NUM_INPUTS; i++) rig_drives[i] = command[i];\n"
WAITS = ("wait_for_ros = false", "wait_for_ros = true")
SWINGS = ("swing_up = 0", "swing_up = 1")
_SCRATCH = tempfile.TemporaryDirectory()


@functools.cache
def layout_of(name):
    path = ROOT / f"config/controllers/{name}.json"
    return Layout(shipped(name)._blueprint, storage.fingerprint(path))


@functools.cache
def library(name, single=True):
    """With a plan of three ways up, as --flash would leave."""
    whole = shipped(name)._blueprint
    plan = whole.plan and replace(whole.plan, up=whole.plan.up[:3], down=whole.plan.down[:1])
    board = replace(whole, plan=plan).for_small_board(single)
    folder = Path(_SCRATCH.name, f"{name}{single}")
    for path, text in arduino_export.export(board, layout_of(name), "rig").items():
        write(folder / path, text)
    return folder


def filled_in(sketch):
    for function, body in (("read_sensors", READING), ("write_drives", WRITING)):
        pattern = rf"(void {function}\(.*?\)\n\{{).*?(\n\}})"
        sketch, count = re.subn(pattern, rf"\1{body}\2", sketch, count=1, flags=re.S)
        assert count == 1
    return sketch


def compiler(emulated, flags):
    return [*(emulator.BUILDING if emulated else ["cc", "-O0"]), *STRICT, *flags]


@functools.cache
def objects(folder, emulated, flags):
    built = Path(tempfile.mkdtemp(dir=_SCRATCH.name))
    sources = sorted(folder.glob("src/*.c"))
    subprocess.run([*compiler(emulated, flags), "-c", *sources], cwd=built, check=True)
    return sorted(built.glob("*.o"))


@functools.cache
def build(folder, example, *edits, emulated=False, flags=()):
    """Return a program, or an image for the emulator."""
    text = filled_in((folder / f"examples/{example}/{example}.ino").read_text())
    built = Path(tempfile.mkdtemp(dir=_SCRATCH.name))
    files = [write(built / "sketch.cpp", edited(text, *edits)), SHIM / "lockstep.cpp"]
    plain = ["-std=gnu++11", "-fno-exceptions", "-fno-rtti", f"-I{SHIM}", f"-I{folder}/src"]
    subprocess.run([*compiler(emulated, flags), *plain, "-c", *files], cwd=built, check=True)
    parts = [*built.glob("*.o"), *objects(folder, emulated, flags)]
    if emulated:
        return emulator.link(parts, built / "sketch.elf")
    subprocess.run(["g++", *flags, *parts, "-o", built / "sketch"], check=True)
    return built / "sketch"


class Board:
    """A running sketch and its rig. The rig is held still until a drive first acts."""

    def __init__(self, program, name, start, baud=None, micros=2**32 - 300_000):
        self.program, self.design = program, shipped(name)._blueprint.design
        self.rig = Rig(self.design, np.array(start, float), Flaws())
        self.room = (baud or layout_of(name).baud) / 10 / self.design.rate
        self.period = round(1e6 / self.design.rate)
        self.drives, self.released, self.process = np.zeros(self.design.plant.m), False, None
        self.commands = []
        self.boot(micros)

    def boot(self, micros=0):
        self.close()
        self.micros, self.credit = micros, 0.0
        self.wire, theirs = socket.socketpair()
        command = [self.program]
        if self.program.suffix == ".elf":
            device = f"socket,id=wire,fd={theirs.fileno()}"
            command = emulator.command(self.program, "chardev:wire", "-chardev", device)
        self.process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            pass_fds=[theirs.fileno()],
            env=os.environ | {"WIRE": str(theirs.fileno())},
        )
        theirs.close()

    def close(self):
        if self.process:
            self.process.kill()
            self.process.communicate()
            self.wire.close()
            self.process = None

    def tick(self, incoming=b""):
        """Give the sketch one period and some bytes, and return the bytes that it sends."""
        position, _, imu = self.rig.read()
        sensors = np.append(position, np.zeros(10) if imu is None else imu).astype("<f4")
        self.micros = (self.micros + self.period) % 2**32
        self.credit = min(self.credit + self.room, max(self.room, 64))
        self.wire.sendall(incoming)
        header = struct.pack("<3I", self.micros, len(incoming), int(self.credit))
        self.process.stdin.write(header + sensors.tobytes())
        self.process.stdin.flush()
        answer = self.process.stdout.read(12 + 4 * len(self.drives))
        assert answer, "the firmware has crashed"
        sent, self.watchdog_started, self.feeds = struct.unpack_from("<3I", answer)
        self.credit -= sent
        self.drives = np.frombuffer(answer[12:], "<f4").astype(float)
        self.commands.append(self.drives)
        self.released = self.released or self.drives.any()
        if self.released:
            self.rig.advance(self.drives)
        return self.wire.recv(sent, socket.MSG_WAITALL) if sent else b""

    def error(self):
        """The largest share of the envelope by which a position is off."""
        design, n = self.design, self.design.plant.n
        offset = self.rig.physics.state[:n] - design.plant.equilibrium
        offset = np.where(design.wrapped, (offset + np.pi) % (2 * np.pi) - np.pi, offset)
        return np.abs(offset / design.envelope[:n]).max()


class Computer:
    """The bridge's link and the node's step, with no ROS. ``down`` and ``up`` spoil the bytes."""

    def __init__(self, board, name, step_on_board, **given):
        self.board, layout = board, layout_of(name)
        values = settings.resolve_all(layout.blueprint.design.plant, given) | {"link_timeout": 0}
        start = starts.start_frame(layout, values, step_on_board)
        self.waiting, self.now, self.readings = bytearray(), 0.0, []
        self.link = Link(layout, start, self.waiting.extend)
        self.mirror = Mirror(layout, given, self.link) if step_on_board else None
        self.runner = None if step_on_board else shipped(name).start(given)
        self.down = self.up = lambda data: data

    def run(self, seconds, until=lambda: False, each=lambda: None):
        period = 1 / self.board.design.rate
        for _ in range(round(seconds / period)):
            sending, self.now = self.down(bytes(self.waiting)), self.now + period
            self.waiting.clear()
            for frame in self.link.read(self.up(self.board.tick(sending)), self.now):
                if frame.kind == Kind.STATUS:
                    self.mirror.take(frame)
                    continue
                self.readings.append(frame)
                if self.runner:
                    position = frame.reals[: self.board.design.plant.n]
                    self.link.command(self.runner.step(position, None, period))
            each()
            if until():
                break
        return self

    @property
    def mode(self):
        return self.mirror.mode_name if self.mirror else self.runner.mode
