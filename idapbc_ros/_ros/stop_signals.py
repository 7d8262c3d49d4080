"""Catching every signal that would end or suspend a process, so that it can let go first.

``keeper.py`` imports this file by its path, so it needs only the standard library.
"""

from __future__ import annotations

import signal

_UNCATCHABLE = {signal.SIGKILL, signal.SIGSTOP}
# The first four do nothing by default. Python ignores the last two, so that a write fails instead.
_HARMLESS = {
    *(signal.SIGCHLD, signal.SIGCONT, signal.SIGURG, signal.SIGWINCH),
    *(signal.SIGPIPE, signal.SIGXFSZ),
}
# After a real crash, a handler for these would return to the same instruction for ever. So they are
# blocked: one that is sent then waits to be seen, and a real crash still ends the process.
_CRASHES = {signal.SIGSEGV, signal.SIGBUS, signal.SIGFPE, signal.SIGILL}


class Stop:
    """Notes a request to stop. Make it before any other thread, which then inherits its mask.

    As a context manager, it puts the earlier handlers back at the end.
    """

    def __init__(self) -> None:
        self._heard: int | None = None
        signal.pthread_sigmask(signal.SIG_BLOCK, _CRASHES)
        caught = signal.valid_signals() - _UNCATCHABLE - _HARMLESS - _CRASHES
        self._earlier = {number: signal.signal(number, self._note) for number in caught}

    def __enter__(self) -> Stop:
        """Return itself."""
        return self

    def __exit__(self, *_: object) -> None:
        """Stop catching signals."""
        for number, handler in self._earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        unblock()

    def _note(self, number: int, _: object) -> None:
        self._heard = number

    @property
    def reason(self) -> str:
        """Which signal has come, or an empty text if none has."""
        if self._heard is None and (sent := signal.sigtimedwait(_CRASHES, 0)):
            self._heard = sent.si_signo
        if self._heard is None:
            return ""
        names = {each.value: each.name for each in signal.Signals}
        return f"stopped by {names.get(self._heard, f'signal {self._heard}')}"


def unblock() -> None:
    """Undo the blocking in a child process, which would otherwise inherit it."""
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _CRASHES)
