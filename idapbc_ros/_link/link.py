"""The computer's end of a conversation with a board. It is given bytes, and the time."""

from __future__ import annotations

import math
import random
from collections import deque
from collections.abc import Callable, Sequence

from idapbc_ros._errors import InputError
from idapbc_ros._link import greeting
from idapbc_ros._link.frames import Frame, Reader, words
from idapbc_ros._link.layout import HELLO, IMU_WORDS, UNNAMED, Kind, Layout, Order
from idapbc_ros._link.stamps import seconds_between
from idapbc_ros._link.troubles import Troubles

# Seconds by the board's clock: between signs of life, between starts or stops, and for a start.
_BEAT, _AGAIN, _STARTING = 0.0039, 0.02, 2.0
# Seconds of silence that are a fault, and after which the frames' count may have wrapped.
_SILENT, _LONG_SILENT = 0.1, 1.0
_MOST_ORDERS = 50
_REBOOTED = (
    "the board has restarted, from a reset, its watchdog or a loss of power, and may have lost its "
    "encoders' zeros"
)


class Link:
    """Starts the board, passes on its news, and keeps it stopped once it cannot be trusted.

    Args:
        layout: The robot's.
        start: ``START_RELAY`` or ``START_STEP``, and that frame's numbers.
        write: Sends bytes.

    Attributes:
        held: Why the board is kept stopped until ``release``, if it is.
    """

    def __init__(
        self, layout: Layout, start: tuple[Kind, Sequence[float]], write: Callable[[bytes], None]
    ) -> None:
        self._layout, self._start, self._write = layout, start, write
        self.step_on_board = start[0] is Kind.START_STEP
        self.troubles, self.held = Troubles(), ""
        self._reader = Reader()
        self._orders: deque[tuple[float, ...]] = deque()
        self._unnamed = [UNNAMED] * layout.blueprint.design.plant.n
        self._board_counts: dict[str, int] = {}
        self._session = self._sent = self._order_number = 0
        self._running = self._greeted = False
        self._last: Frame | None = None
        self._heard = -math.inf
        # The board's stamps when we last spoke unasked, and when we first sent the start.
        self._spoke: int | None = None
        self._asked: int | None = None

    def silence(self, now: float) -> float:
        """Return the seconds since the last frame, if they are a fault, or else zero."""
        allowed = max(_SILENT, 3 / self._layout.blueprint.design.rate)
        return now - self._heard if self._last and now - self._heard > allowed else 0.0

    @property
    def running(self) -> bool:
        """Whether the board has taken our start, and nothing holds it."""
        return self._running and not self.held

    @property
    def has_orders(self) -> bool:
        """Whether the board has yet to take an order."""
        return bool(self._orders)

    def read(self, data: bytes, now: float) -> list[Frame]:
        """Take in bytes, answer them, and return the readings and statuses that can be used."""
        if self.silence(now):
            self._orders.clear()  # One that acted after an outage would come as a surprise.
        news, last = [], self._last
        for frame in self._reader.read(data):
            if frame is None or not self._fits(frame):
                self.troubles.note("damaged", now, int(self.running))
            elif self._is_repeat(frame, now):
                self.troubles.note("repeated", now)
            else:
                self._last, self._heard = frame, now
                self._take(frame, now)
                if self.running and frame.kind in (Kind.READINGS, Kind.STATUS):
                    news.append(frame)
        if self._last and self._last is not last:
            self._answer(self._last.stamp)
        return news

    def _fits(self, frame: Frame) -> bool:
        """Another firmware's frames have other sizes, and its HELLO will say so."""
        if frame.kind == Kind.HELLO or self._asked is None or frame.session != self._session:
            return True
        size, most = len(frame.payload) // 4, self._layout.words
        if frame.kind == Kind.READINGS and self._layout.has_imu:
            return size in (most[Kind.READINGS], most[Kind.READINGS] - IMU_WORDS)
        return frame.kind in most and size == most[Kind(frame.kind)]

    def _is_repeat(self, frame: Frame, now: float) -> bool:
        last = self._last
        if last is None or frame.session != last.session or now - self._heard > _LONG_SILENT:
            return False
        return self.running and not 0 < (frame.count - last.count) % 2**16 < 2**15

    def _take(self, frame: Frame, now: float) -> None:
        if self.running and frame.session != self._session:
            self._hold("another program has started the board" if frame.session else _REBOOTED)
        if frame.kind == Kind.HELLO:
            self._take_hello(frame, now)
        if self._asked is not None and frame.session == self._session:
            self._running = True
        awaited = self._orders[0][0] if self._orders else None
        if awaited and frame.kind == Kind.STATUS and frame.reals[0] == awaited:
            self._orders.popleft()

    def _take_hello(self, frame: Frame, now: float) -> None:
        if problem := greeting.mismatch(frame, self._layout, self.step_on_board):
            self._hold(problem)
            return
        self._greeted = True
        counts = dict(zip(HELLO[3:], frame.wholes[3:], strict=False))
        for name, before in self._board_counts.items() if self.running else ():
            self.troubles.note(f"board_{name}", now, (counts[name] - before) % 2**32)
        if not self.running:
            del counts["stale"]  # A first start may answer a frame that waited in the port.
        self._board_counts = counts

    def _hold(self, why: str) -> None:
        self.held, self._greeted = why, False
        self._running, self._asked, self._spoke = False, None, None
        self._orders.clear()

    def release(self) -> bool:
        """Start a board that is held again, and say whether it was."""
        held, self.held = self.held, ""
        return bool(held)

    def _answer(self, stamp: int) -> None:
        """Speak by the board's clock, since a frame counts only with a recent stamp of its own."""
        pause = _BEAT if self.running else _AGAIN
        if self._spoke is not None and 0 <= seconds_between(self._spoke, stamp) < pause:
            return
        if self._spoke is not None and self._asked is not None and not self._running:
            # What waited in the port may be old, and a start that answered it has not been refused.
            gap = seconds_between(self._spoke, stamp) > _LONG_SILENT
            self._asked = stamp if gap else self._asked
        self._spoke = stamp
        if self.held:
            self.stop()
        elif self._running and self.step_on_board:
            nothing = (0, Order.NOTHING, 0, *self._unnamed)
            self._send(Kind.ORDER, self._orders[0] if self._orders else nothing)
        elif self._greeted and not self._running:
            self._ask_to_start(stamp)

    def _ask_to_start(self, stamp: int) -> None:
        if self._asked is None:
            taken = (self._session, self._last.session if self._last else 0)
            self._session = random.choice([each for each in range(1, 256) if each not in taken])
            self._asked = stamp
        if seconds_between(self._asked, stamp) > _STARTING:
            self._hold(
                "the board does not take our start: it cannot hear us, or refuses a parameter"
            )
        else:
            self._send(*self._start)

    def _send(self, kind: Kind, numbers: Sequence[float] = ()) -> None:
        if self._last:
            self._sent = (self._sent + 1) % 2**16
            frame = Frame(kind, self._session, self._sent, self._last.stamp, words(numbers))
            self._write(b"\0" + frame.to_bytes())

    def command(self, command: Sequence[float]) -> None:
        """Pass on the node's command."""
        if self.running:
            self._send(Kind.COMMAND, command)

    def drive(self, speed: float, turn_rate: float) -> None:
        """Pass on a ``cmd_vel``. One that is not finite means to stop, as it does in the step."""
        sound = abs(speed) + abs(turn_rate) < 1e30
        if self.running:
            self._send(Kind.DRIVE, (speed, turn_rate) if sound else (0, 0))

    def order(
        self, what: Order, now: float, pose: int = 0, positions: Sequence[float] = ()
    ) -> None:
        """Have the board's step carry out an order, once and in its turn."""
        if not self.running or self.silence(now) or len(self._orders) >= _MOST_ORDERS:
            raise InputError(f"the board takes no orders now: {self.held or 'it is not answering'}")
        self._order_number = self._order_number % 2**20 + 1
        self._orders.append((self._order_number, what, pose, *(positions or self._unnamed)))

    def stop(self) -> None:
        """Have the board give the safe command at once, and latch any step of its own."""
        self._send(Kind.STOP)
