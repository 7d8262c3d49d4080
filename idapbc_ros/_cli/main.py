"""Parsing the command line, and turning errors into messages and exit codes."""

from __future__ import annotations

import argparse
import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from idapbc_ros import __version__, _interrupts
from idapbc_ros._errors import DesignError, IdapbcError

_JOINT_FLAGS = {
    "--start": "a joint's position at the start",
    "--velocity": "a joint's velocity at the start",
    "--push": "the speed that a knock adds to a joint, at --push-time",
    "--zero-error": "what a joint's sensor reads too much",
    "--slip": "how much more that sensor reads each second",
    "--freeze": "the time at which that sensor's reading stops",
}
_LOG_FLAGS = {
    "--column": ("COLUMN=NAME", "the log's own name for a column, such as position:hinge=theta"),
    "--scale": ("COLUMN=FACTOR", "multiplies a column"),
    "--offset": ("COLUMN=VALUE", "is then added to it"),
    "--from-vertical": ("JOINT", "its column is its link's angle in the world, not at its hinge"),
    "--weighed": ("LINK", "a link whose mass is known; the drives' gains are then fitted too"),
}
_RIG_FLAGS = {
    "--delay": "seconds from a state to its effort (default: the spec's)",
    "--encoder-counts": "counts in a turn or a metre (default: the spec's resolution)",
    "--dead-zone": "as a share of the effort limit (default: the spec's)",
    "--noise": "the sensors' standard deviation, as a share of the envelope",
    "--mass-error": "0.1 makes every mass 10%% larger than the model's",
    "--base-tilt": "radians by which the base leans",
    "--push-time": "seconds into the run",
    "--gyro-bias": "rad/s that an IMU's gyro reads too much on each axis",
    "--floor-grip": "the floor's coefficient of friction (default: 1.25 times the spec's grip)",
    "--lift-time": "when a hand lifts a robot on wheels",
    "--payload": "a load on wheels, off centre, as a share of the mass",
    "--sill": "the height of a sill 0.5 m ahead, in wheel radii",
    "--belt": "how many times faster than the robot falls its drivetrain rings",
    "--play": "the drivetrain's gap, in radians; a slide has 0.1 m for each",
    "--cogging": "as a share of the effort limit",
    "--motor-lag": "the time constant in seconds of each motor's effort",
    "--jitter": "seconds by which the delay varies, either way",
    "--sensor-rate": "samples a second, which repeat in between (default: the spec's rate)",
    "--burst": "seconds for which readings are held, to arrive together",
    "--glitch-rate": "single wrong samples a second, from each sensor",
    "--glitch-size": "how wrong those are, in radians or metres (default: 0.3)",
    "--seed": "for the noise, the jitter and the glitches",
}


def _add_errands(sub: argparse.ArgumentParser) -> None:
    """Both flags add to one list, so that their order is kept."""
    shared: dict[str, Any] = {"nargs": "+", "dest": "errands", "default": []}
    sub.add_argument(
        "--move",
        action="append",
        metavar="JOINT=VALUE",
        help="move quickly to there; give the flag again for the next move",
        **shared,
    )
    sub.add_argument("--go", action="extend", metavar="POSE", help="go to each in turn", **shared)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="idapbc",
        description="Energy-shaping controllers for underactuated robots.",
        epilog="Exit codes: 0 done, 1 the plant or design cannot work, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(
        name: str, purpose: str, source: str = "", output: str = ""
    ) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=purpose)
        if source:
            what = {"spec": "a spec", "file": "a controller file"}[source]
            sub.add_argument(
                source, metavar=source.upper(), help=f"{what}, or a bundled robot's name"
            )
        if output:
            sub.add_argument("-o", "--output", help=output)
        return sub

    sub = command(
        "init",
        "write a commented spec for a URDF, xacro, MJCF or SDF file",
        output="the spec; printed by default",
    )
    sub.add_argument("robot", metavar="ROBOT", help="a file, or a package:// name")
    sub.add_argument("xacro_args", nargs="*", metavar="NAME:=VALUE", help="xacro arguments")
    sub.add_argument(
        "--base",
        choices=("bolted", "balancing"),
        help="what the robot really is, if it is taken for one that cannot be modelled",
    )

    sub = command("check", "say whether the robot can be stabilised, and why", "spec")
    sub.add_argument("--json", action="store_true", help="print one JSON object")

    sub = command("equations", "print M, V, G and the matching PDEs", "spec")
    sub.add_argument("--latex", action="store_true", help="print LaTeX")

    sub = command(
        "identify",
        "fit the robot to logs of it",
        "spec",
        "the new spec; its URDF and a plot go beside it",
    )
    sub.add_argument(
        "logs", nargs="+", metavar="LOG", help="a CSV file, or a rosbag2 folder or file"
    )
    for flag, (metavar, what) in _LOG_FLAGS.items():
        sub.add_argument(flag, nargs="+", action="extend", default=[], metavar=metavar, help=what)
    sub.add_argument("--states", default="", metavar="TOPIC", help="a bag's joint states")
    sub.add_argument("--commands", default="", metavar="TOPIC", help="a bag's commands")
    sub.add_argument("--imu", default="", metavar="TOPIC", help="a bag's IMU, on wheels")
    sub.add_argument("--params", metavar="YAML", help="the node's parameters, for such a bag")
    sub.add_argument(
        "--trust-logs", action="store_true", help="take their signs, units and zeros as right"
    )

    sub = command(
        "synth", "synthesise a controller file", "spec", "the file; by default NAME.controller.json"
    )
    sub.add_argument("--no-tune", action="store_true", help="skip tuning")

    sub = command(
        "simulate", "run a controller; write a CSV, a plot and an animation", "file", "the folder"
    )
    for flag, what in _JOINT_FLAGS.items():
        sub.add_argument(
            flag, nargs="+", action="extend", default=[], metavar="JOINT=VALUE", help=what
        )
    sub.add_argument("--hanging", action="store_true", help="start at rest, and swing up")
    _add_errands(sub)
    sub.add_argument("--duration", help="seconds (default: 10, or as long as the orders take)")
    sub.add_argument(
        "--no-velocity", action="store_true", help="give the controller positions only"
    )
    sub.add_argument(
        "--no-orientation", action="store_true", help="give it an IMU's gyro and accelerometer only"
    )
    sub.add_argument(
        "--drive",
        nargs=2,
        metavar=("SPEED", "TURN_RATE"),
        help="drive a robot on wheels for the first half of the run",
    )
    sub.add_argument(
        "--worn",
        action="store_true",
        help="a typical worn rig: --belt, --play, --cogging, --motor-lag and --jitter",
    )
    for flag, what in _RIG_FLAGS.items():
        sub.add_argument(flag, help=what)
    sub.add_argument(
        "--as-on-hardware",
        action="store_true",
        help="engage gently, latch after a trip, and check the sensors, as hardware.launch.py does",
    )
    sub.add_argument(
        "--set",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME=VALUE",
        help="a parameter of the controller node, such as engage=envelope",
    )

    sub = command(
        "report",
        "write one HTML page about a controller, or one that compares several",
        output="the page; by default NAME.html, or NAME_vs_NAME.html",
    )
    sub.add_argument(
        "files", nargs="+", metavar="FILE", help="a controller file, or a bundled robot's name"
    )

    sub = command(
        "calibrate",
        "find a running rig's zeros, signs and scales, and write its parameter file",
        output="the parameter file, which must not exist; by default NAME.rig.yaml",
    )
    sub.add_argument(
        "file", metavar="FILE", help="a controller file, a spec, or a bundled robot's name"
    )
    sub.add_argument("--params", metavar="YAML", help="the rig's present parameter file, if any")
    sub.add_argument("--spec", help="the spec to fit; by default the one named like FILE")
    sub.add_argument("--namespace", default="", help="of the rig's topics")

    sub = command("explain", "say why a run tripped", output="the folder for the plot")
    sub.add_argument("log", metavar="LOG", help="a flight recorder's CSV file")

    sub = command(
        "export", "write the control step as C99", "file", "the folder; by default the current one"
    )
    sub.add_argument(
        "--prefix", help="of the files and symbols, or the package's name; by default idapbc_NAME"
    )
    sub.add_argument(
        "--ros2-control",
        action="store_true",
        help="make the folder a colcon package with a controller plugin",
    )
    sub.add_argument(
        "--float", action="store_true", help="use single precision, as a small board needs"
    )
    sub.add_argument("--flash", metavar="BYTES", help="thin the swing-up until the step fits")
    sub.add_argument(
        "--arduino",
        action="store_true",
        help="make the folder a library for Arduino and PlatformIO, with examples",
    )

    sub = command(
        "demo", "run a simulated robot over ROS 2 topics", output="the folder for the pictures"
    )
    sub.add_argument(
        "robot",
        nargs="?",
        default="cartpole",
        metavar="ROBOT",
        help="a bundled robot, a spec or a controller file",
    )
    sub.add_argument(
        "--tilt",
        help="the start, as a share of the envelope (default: hanging, or else 0.1)",
    )
    _add_errands(sub)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    options = _parser().parse_args(arguments)
    # The matrices here are tiny, and BLAS threads only slow them down.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _interrupts.never_lost():
            return int(import_module(f"idapbc_ros._cli.{options.command}").run(options))
    except IdapbcError as error:
        print(f"idapbc: error: {error}", file=sys.stderr)
        return 1 if isinstance(error, DesignError) else 2
    except KeyboardInterrupt:
        print(_interrupts.MESSAGE, file=sys.stderr)
        # Python would otherwise spend most of its exit searching the libraries for garbage.
        gc.freeze()
        return _interrupts.EXIT_CODE
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if os.environ.get("IDAPBC_DEBUG"):
            raise
        cause = f"{type(error).__name__}: {error}"
        print(f"idapbc: unexpected failure ({cause}); IDAPBC_DEBUG=1 shows where", file=sys.stderr)
        return 1
