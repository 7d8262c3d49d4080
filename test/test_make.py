"""What the Makefile installs and runs on a machine without ROS 2."""

import os
import subprocess

import pytest
from support import ROOT


@pytest.mark.parametrize(
    ("machine", "extras", "command"),
    [("x86_64", "'.[sim,ros]'", "idapbc demo"), ("aarch64", "'.[sim]'", "idapbc simulate")],
)
def test_the_demo_asks_only_for_wheels_that_the_machine_has(machine, extras, command):
    plain = {"PATH": os.environ["PATH"]}
    dry_run = ["make", "--dry-run", "--always-make", "demo", f"MACHINE={machine}"]
    printed = subprocess.check_output(dry_run, cwd=ROOT, env=plain, text=True)
    assert extras in printed
    assert command in printed
    assert ("install and source ROS 2" in printed) == (machine != "x86_64")
