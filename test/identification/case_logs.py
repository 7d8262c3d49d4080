"""Stored logs, spoilt copies of them, and what the command advises."""

import re
import shlex
from pathlib import Path

import numpy as np

CASES = Path(__file__).with_name("cases")
VOLTAGE_CART = CASES / "voltage_cart.yaml"
HEADER = "time,position:slide,position:pivot,effort:slide"


def table_of(name):
    return np.loadtxt(CASES / f"{name}.csv", delimiter=",", skiprows=1)


def saved(path, table, header=HEADER):
    np.savetxt(path, table, "%.17g", ",", header=header, comments="")
    return path


def in_volts(table):
    """The voltage cart's log with the volts that gave its efforts, by u = dz(k V) − k b q̇."""
    speed = np.convolve(np.gradient(table[:, 1], table[:, 0]), np.ones(5) / 5, "same")
    # Each acts three rows later, against the speed of that time.
    before_emf = table[:, 3] + 1.3 * 4 * np.roll(speed, -3)
    return np.column_stack([table[:, :3], (before_emf + 0.2 * np.sign(before_emf)) / 1.3])


def advised(printed):
    """The flags of the first piece of advice."""
    return shlex.split(re.search(r"If so, give ([^(\n]*)", printed)[1])


def fitted(printed, name):
    """A quantity's value and its standard deviation, from the table."""
    row = re.search(rf"^{re.escape(name)}[^\n]*? +\S*\d +(\S*\d) +(\S*\d)", printed, re.M)
    return float(row[1]), float(row[2])
