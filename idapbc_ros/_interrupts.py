"""Making Ctrl-C work during calls into CasADi, which may discard it or take seconds to return."""

from __future__ import annotations

import _thread
import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

EXIT_CODE = 130
MESSAGE = "idapbc: interrupted"
_REPEAT_SECONDS = 0.05
_PATIENCE_SECONDS = 0.4


class _Handler:
    """Raises KeyboardInterrupt for Ctrl-C, and again and again while the program carries on."""

    def __init__(self) -> None:
        self.pressed = False
        self.finished = threading.Event()
        self._repeating = False
        self._older_error = sys.exc_info()[1]

    def __call__(self, *_: object) -> None:
        repeat = self._repeating
        self._repeating = False
        self.pressed = True
        # A repeat must not cut short the tidying up that the first interrupt began.
        tidying = sys.exc_info()[1] is not self._older_error
        if not (self.finished.is_set() or (repeat and tidying)):
            raise KeyboardInterrupt

    def repeat(self) -> None:
        """Once Ctrl-C has been pressed, interrupt the main thread until ``finished`` is set."""
        while not self.finished.wait(_REPEAT_SECONDS):
            if self.pressed:
                self._repeating = True
                _thread.interrupt_main()


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def never_lost() -> Iterator[None]:
    """End the block with KeyboardInterrupt after Ctrl-C, even if that is swallowed or disguised.

    Where blocks are nested, only the innermost hears it. A program's own handler is left alone.
    """
    previous = signal.getsignal(signal.SIGINT)
    usual = previous is signal.default_int_handler or isinstance(previous, _Handler)
    if not (usual and _in_main_thread()):
        yield
        return
    handler = _Handler()
    repeater = threading.Thread(target=handler.repeat, daemon=True)
    repeater.start()
    try:
        signal.signal(signal.SIGINT, handler)
        yield
    except Exception:
        if not handler.pressed:
            raise
    finally:
        handler.finished.set()
        repeater.join()
        signal.signal(signal.SIGINT, previous)
    if handler.pressed:
        raise KeyboardInterrupt


@contextmanager
def exit_if_slow_to_stop() -> Iterator[None]:
    """End the process if the block outlasts Ctrl-C, as in one long native call.

    Nothing is tidied up, so this is for a command, around work that writes no file.
    """
    if not _in_main_thread():
        yield
        return
    # Python writes each signal's number here at once, even while its handler has to wait.
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    finished = threading.Event()

    def watch() -> None:
        while numbers := reader.recv(64):
            if signal.SIGINT in numbers and not finished.wait(_PATIENCE_SECONDS):
                print(MESSAGE, file=sys.stderr, flush=True)
                os._exit(EXIT_CODE)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    previous = signal.set_wakeup_fd(writer.fileno())
    try:
        yield
    finally:
        finished.set()
        signal.set_wakeup_fd(previous)
        writer.close()
        watcher.join()
        reader.close()
