"""A serial port that says why it cannot be opened, and that may go away and come back."""

from __future__ import annotations

import errno
import grp
import os
import time
from contextlib import suppress

import serial
from serial.tools import list_ports

from idapbc_ros._errors import InputError

# Seconds: the longest wait for a byte, and between tries to open a port that has gone.
_WAIT, _RETRY = 0.02, 0.2


def ports_found() -> str:
    """Name the USB serial ports of this computer."""
    names = sorted(port.device for port in list_ports.comports() if port.vid is not None)
    return f"USB serial ports here: {', '.join(names) or 'none'}"


def _group(path: str) -> str:
    with suppress(OSError, KeyError):
        if owner := os.stat(path).st_gid:
            return grp.getgrgid(owner).gr_name
    return "dialout"


def _remedy(path: str, baud: int, error: Exception) -> str:
    code = getattr(error, "errno", None)
    if code in (errno.ENOENT, errno.ENXIO, errno.ENODEV):
        return (
            f"the port {path} does not exist; plug the board in, or name another. {ports_found()}"
        )
    if code in (errno.EACCES, errno.EPERM):
        return (
            f"you are not permitted to use the port {path}; "
            f"run 'sudo usermod -aG {_group(path)} $USER', and log in again"
        )
    if code in (errno.EBUSY, errno.EAGAIN):
        return (
            f"the port {path} is busy; close the serial monitor or the other launch that has it. "
            f"'fuser -v {path}' names that program"
        )
    return f"{path} cannot be used as a serial port at {baud} baud: {error}. {ports_found()}"


class Port:
    """Neither reading nor writing raises. ``problem`` says why the port is away, if it is."""

    def __init__(self, path: str, baud: int) -> None:
        self.path, self.baud, self.problem = path, baud, ""
        self._tried = 0.0
        self._serial: serial.Serial | None = self._open()

    def _open(self) -> serial.Serial:
        try:
            port = serial.Serial(
                self.path, self.baud, timeout=_WAIT, write_timeout=0, exclusive=True
            )
        except (OSError, ValueError, OverflowError) as error:
            raise InputError(_remedy(self.path, self.baud, error)) from error
        # Without this, an FTDI adapter holds bytes back for 16 ms. Other ports refuse it.
        with suppress(ValueError, OSError):
            port.set_low_latency_mode(True)
        return port

    def read(self) -> bytes:
        """Return all that has come, after a short wait if nothing has."""
        port = self._serial
        if port is None:
            self._try_again()
            return b""
        try:
            return port.read(1) + port.read(port.in_waiting)
        except OSError:
            self.close()
            self.problem = f"the port {self.path} has gone; is the cable out?"
            return b""

    def _try_again(self) -> None:
        time.sleep(_WAIT)
        if time.monotonic() - self._tried > _RETRY:
            self._tried = time.monotonic()
            with suppress(InputError):
                self._serial, self.problem = self._open(), ""

    def write(self, data: bytes) -> None:
        """Send what the port will take now. A command that had to wait would be too old."""
        if port := self._serial:
            with suppress(OSError, TypeError):  # pyserial raises TypeError if it is being closed.
                port.write(data)

    def close(self) -> None:
        """Let another program have the port."""
        port, self._serial = self._serial, None
        if port:
            with suppress(OSError):
                port.close()
