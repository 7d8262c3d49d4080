"""A trajectory's way from its bytes to the dispatcher. test_plugin.py has what that then does."""

import threading
import time

import pytest
from feed import Feed
from paths import message, move, point, serialised, smooth

from idapbc_ros._host import reporting
from idapbc_ros._host.dispatcher import Dispatcher
from idapbc_ros._host.goals import Goal, Outcome
from idapbc_ros._host.inbox import Inbox
from idapbc_ros._host.orders import Orders
from idapbc_ros._host.trajectory import RefusedError, read_trajectory

JOINTS = ["slider", "hinge"]
MIXED = [point(0.5, [1, 2], [3, 4]), point(1, [5, 6]), point(2.25, [7, 8], effort=[9, 9])]


@pytest.mark.parametrize("little_endian", [True, False])
@pytest.mark.parametrize("frame", ["", "a", "world", "base_link"])
def test_any_padding_and_byte_order_is_read(little_endian, frame):
    data = serialised(message(JOINTS[::-1], MIXED, stamp=7.5), little_endian, frame)
    trajectory = read_trajectory(data, JOINTS)
    assert trajectory.stamp == 7.5
    assert trajectory.times.tolist() == [0.5, 1, 2.25]
    assert trajectory.positions["hinge"].tolist() == [1, 5, 7]
    assert trajectory.positions["slider"].tolist() == [2, 6, 8]


def test_a_message_that_is_cut_short_anywhere_is_refused():
    data = serialised(message(JOINTS, MIXED))
    for size in range(len(data)):
        with pytest.raises(RefusedError):
            read_trajectory(data[:size], JOINTS)


class Desk:
    """An inbox before a step that has engaged."""

    def __init__(self, clocks=(0.0,)):
        self.feed = Feed()
        self.feed.send((0, 0))
        self.dispatcher = Dispatcher(self.feed.supervisor)
        self.inbox = Inbox(self.dispatcher, JOINTS, lambda: clocks)

    def until(self, condition):
        end = time.monotonic() + 30
        while not condition():
            assert time.monotonic() < end
            time.sleep(0.001)
            self.inbox.deliver()
            self.dispatcher.advance()

    @property
    def target(self):
        return self.feed.machine.values["joint_target"][0]


def test_a_stamp_is_read_by_the_clock_that_is_nearest():
    desk = Desk(clocks=(1.7e9, 12.0))
    for stamp, target in ((1.7e9, 0.1), (12.0, 0.2)):
        desk.inbox.put(serialised(move(stamp, slider=target)))
        desk.until(lambda target=target: desk.target == target)


def test_a_cancel_does_not_overtake_its_goal():
    desk = Desk()
    desk.inbox.put(serialised(smooth("slider", 0, 1, 9, count=2000)), Goal(1))
    desk.inbox.cancel(1)
    desk.until(lambda: desk.dispatcher.outcomes)
    assert desk.dispatcher.outcomes == [Outcome(1, 0, reporting.CANCELLED)]


def test_a_stop_does_not_wait_for_a_check_whose_path_then_never_begins(monkeypatch):
    desk, gate, check = Desk(), threading.Event(), Orders.check_path
    monkeypatch.setattr(Orders, "check_path", lambda *given: gate.wait(30) and check(*given))
    desk.inbox.put(serialised(smooth("slider", 0, 1, 9)), Goal(1))
    desk.inbox.put(serialised(message()))
    desk.until(lambda: desk.dispatcher.outcomes)
    assert desk.dispatcher.checking
    gate.set()
    desk.until(lambda: not desk.dispatcher.checking)
    desk.dispatcher.advance()
    assert desk.target == 0
    assert not desk.feed.machine.orders.moving


def test_of_a_flood_the_newest_is_taken():
    desk, long = Desk(), serialised(smooth("slider", 0, 1, 9, count=2000))
    for data in [*[long] * 200, serialised(move(slider=-0.3))]:
        desk.inbox.put(data)
    desk.until(lambda: desk.target == -0.3)
    assert "faster than they can be read" in desk.feed.machine.last_refusal
