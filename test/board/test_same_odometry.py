"""One run's odometry, from a board, the node and the plugin."""

import time
from dataclasses import astuple

import numpy as np
import pytest
from firmware import WAITS, Computer, build, library
from plugin_twin import NAMESPACE, Twin, built
from support import shipped, write

from idapbc_ros._export import plugin_export
from idapbc_ros._host.odometry import Odometry

GIVEN = {
    "engage": "gentle",
    "tf_frame_prefix": "~",
    "twist_covariance_diagonal": [1.0, 2.0, 3.0, 4.0, 5.0, 6.0],
    "left_wheel_radius_multiplier": 1.02,
    "wheel_separation_multiplier": 1.1,
    "linear.x.max_velocity": 0.3,
}


@pytest.mark.slow
def test_all_three_agree_before_and_after_they_start_again(boards, monkeypatch, tmp_path):
    """The board drives a curve in MuJoCo, and the other two are given its readings."""
    program = build(library("two_wheeler"), "Balance", WAITS)
    board = boards(program, "two_wheeler", [0, 0, 0.02, 0, 0, 0])
    computer, twin = Computer(board, "two_wheeler", True, **GIVEN), Twin("two_wheeler", GIVEN)
    monkeypatch.setattr(time, "monotonic", lambda: computer.now)
    mirror, stamps = computer.mirror, []
    source, take = Odometry(mirror, NAMESPACE), mirror.take
    mirror.take = lambda status: (stamps.append(status.stamp), take(status))

    def run(seconds, resting):
        """Return both reports of the last step that the board has shown."""
        computer.readings.clear()
        twin.activate()
        driven = len(computer.run(0.2).run(seconds, each=lambda: mirror.steer(0.4, 1.0)).readings)
        computer.run(resting)
        for count, frame in enumerate(computer.readings):
            twin.step(frame.reals[:2], frame.reals[2:4], frame.reals[4:])
            if driven - seconds * board.design.rate <= count < driven:
                twin.drive(0.4, 1.0)
            if frame.stamp == stamps[-1]:
                break
        return source.report(computer.now), Odometry(twin.machine, NAMESPACE).report(0.0)

    first = run(1.5, resting=2.5)
    twin.deactivate()
    board.boot()
    computer.run(0.1, until=lambda: computer.link.held)
    assert computer.link.release()
    second = run(1.5, resting=0)
    assert mirror.mode_name == twin.machine.mode_name == "engaged", twin.machine.reason
    assert abs(second[0].pose[5] - first[0].pose[5]) > 0.05
    for theirs, ours in (first, second):
        assert np.hypot(*ours.pose[:2]) > 0.2
        assert theirs.pose == pytest.approx(ours.pose, abs=1e-4)
        # The others engage one reading later, so their observers see other efforts.
        assert theirs.twist == pytest.approx(ours.twist, abs=0.01)
        assert theirs.limited == pytest.approx(ours.limited, abs=2e-3)
        assert astuple(theirs)[:3] + astuple(theirs)[5:7] == astuple(ours)[:3] + astuple(ours)[5:7]
        for one, other in zip(theirs.transforms, ours.transforms, strict=True):
            assert one == (*other[:2], pytest.approx(other[2], abs=1e-4))
    assert mirror.trim == pytest.approx(twin.machine.trim, abs=1e-3)
    assert source.new_limits() == Odometry(twin.machine).new_limits()

    for name, text in plugin_export.export(shipped("two_wheeler")._blueprint, "my_base").items():
        write(tmp_path / name, text)
    twin.compare(built(tmp_path))
