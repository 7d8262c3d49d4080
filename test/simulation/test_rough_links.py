"""Commands that jitter, and readings that are slow, bunched or wrong."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import shipped

from idapbc_ros._errors import InputError
from idapbc_ros._host.machine import Machine
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rig import Rig, tilted
from idapbc_ros._simulation.run import simulate


def swinging_cart(**flaws):
    return Rig(shipped("cartpole")._blueprint.design, np.array([0, 2.5, 0, 0]), Flaws(**flaws))


def readings(rig, count):
    """Return what the encoders say, and the truth."""
    rows = []
    for _ in range(count):
        rows.append((rig.sense(), rig.physics.state))
        rig.advance(np.zeros(1))
    return np.array(rows).swapaxes(0, 1)


def test_jitter_spreads_the_delay_either_way_and_keeps_the_order():
    rig, given = swinging_cart(delay=0.01, jitter=0.004), []
    rig.physics.step = lambda effort: given.append(effort[0])
    for number in range(1, 2001):
        rig.advance(np.array([number / 100]))
    assert np.diff(given).min() == 0
    numbers, first_steps = np.unique(np.rint(100 * np.array(given)), return_index=True)
    milliseconds = (first_steps - 2 * (numbers - 1))[1:]
    assert milliseconds.min() == 6
    assert milliseconds.max() == 14
    assert milliseconds.mean() == pytest.approx(10, abs=0.7)


def test_jitter_cannot_bring_a_command_before_it_is_sent():
    with pytest.raises(InputError, match="needs a delay"):
        swinging_cart(jitter=0.002)


@pytest.mark.parametrize("rate", [100, 150, 500, 2000])
def test_a_slow_sensor_repeats_its_last_true_sample(rate):
    said, true = readings(swinging_cart(sensor_rate=rate), 500)
    fresh = (said == true).all(axis=1)
    assert fresh.sum() == min(rate, 500)
    repeats = np.flatnonzero(~fresh)
    assert said[repeats].tolist() == said[repeats - 1].tolist()


def test_glitches_are_single_samples_of_their_size_at_their_rate():
    said, true = readings(swinging_cart(glitch_rate=10, glitch_size=0.2), 5000)
    errors = (said - true).round(9)
    assert set(errors[:, :2].ravel()) == {-0.2, 0, 0.2}
    assert not errors[:, 2:].any()
    assert np.count_nonzero(errors[:, :2], axis=0) == pytest.approx([100, 100], rel=0.3)
    assert not (errors[1:] * errors[:-1]).any()


def imu_readings(flaws):
    rig, rows = Rig(shipped("two_wheeler")._blueprint.design, np.zeros(6), flaws), []
    for _ in range(100):
        rows.append(rig.read()[2])
        rig.advance(np.zeros(2))
    return np.array(rows)


def test_a_glitch_turns_an_imus_orientation_and_leaves_its_gyro():
    true, said = imu_readings(Flaws()), imu_readings(Flaws(glitch_rate=50, glitch_size=0.08))
    turns = Rotation.from_quat(said[:, :4]) * Rotation.from_quat(true[:, :4]).inv()
    assert set(turns.as_rotvec()[:, 1].round(5)) == {-0.08, 0, 0.08}
    assert said[:, 4:] == pytest.approx(true[:, 4:], abs=1e-6)


def test_a_slow_imu_repeats_too():
    assert len(np.unique(imu_readings(Flaws(sensor_rate=100)), axis=0)) == 20


def test_a_burst_gives_the_step_every_reading_in_order_stamped_on_arrival(monkeypatch):
    given, sense = [], Machine.sense

    def noting(machine, position, speed, dt, waited):
        given.append([*position, dt])
        sense(machine, position, speed, dt, waited)

    monkeypatch.setattr(Machine, "sense", noting)
    blueprint = shipped("cartpole")._blueprint
    run = simulate(blueprint, tilted(blueprint.design, 0.05), 0.16, Flaws(burst=0.016))
    given = np.array(given)
    assert given[:, :2].tolist() == run.states[:, :2].tolist()
    stamps = np.cumsum(given[:, 2]) - given[0, 2]
    assert stamps[1:] == pytest.approx(np.repeat(0.016 * np.arange(1, 11), 8), abs=1e-4)
    assert np.diff(stamps).min() > 0
    assert set(np.flatnonzero(np.diff(run.efforts[:, 0])) % 8) == {7}


def test_a_burst_that_outlasts_the_timeout_is_a_trip():
    blueprint = shipped("cartpole")._blueprint
    run = simulate(blueprint, np.zeros(4), 1, Flaws(burst=0.5), {"state_timeout": 0.1})
    assert "let go" in run.failure
    assert run.times[-1] < 0.5
