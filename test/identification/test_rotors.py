"""Weighing rotors by their rattle, on a gearbox that is simulated here and unlike MuJoCo's."""

import math

import numpy as np
import pytest
from scipy import linalg

from benchmarks.two_wheelers import random_two_wheeler
from idapbc_ros._identification import rotors, windows
from idapbc_ros._identification.logs import Log
from idapbc_ros._identification.model import Model
from idapbc_ros._identification.on_wheels import on_shafts
from idapbc_ros._plant.spec import load_spec

PERIOD, PARTS, COUNT = 0.002, 8, 2 * np.pi / 4096


def robot(seed, folder):
    spec = random_two_wheeler(3 * seed, folder)
    del spec["rotor_inertia"]
    return load_spec(spec).plant


def rattling(plant, share, play, seconds=15, delay=3, skew=2):
    """Return a log of balancing in a straight line, and the rotor: ``share`` of its wheel's load.

    The flanks meet with no bounce, the friction is the motor's, and the gyro is late and 5% off.
    """
    mass = plant.linearisation.mass[::2, ::2]
    stiffness, fall = plant.linearisation.stiffness[::2, ::2], plant.linearisation.falling_rate
    forward = np.sign(plant.gearing[:2, 0])
    inverse = np.linalg.inv([forward[0] * plant.gearing[0, ::2], [0, 1]])
    mass, stiffness = (inverse.T @ x @ inverse / 2 for x in (mass, stiffness))
    (own, across), (_, pitching) = np.linalg.inv(mass).tolist()
    rotor, toppling, step = share / own, -float(stiffness[1, 1]), PERIOD / PARTS
    rigid = np.linalg.inv(mass + np.diag([rotor, 0]))
    a = np.block([[np.zeros((2, 2)), np.eye(2)], [-rigid @ stiffness, np.zeros((2, 2))]])
    b = np.append([0, 0], rigid[:, 0])[:, None]
    gain = (b.T @ linalg.solve_continuous_are(a, b, np.diag([2e-3, 1, 0, 0]) * toppling**2, 1))[0]
    random, time = np.random.default_rng(0), np.arange(0, seconds, PERIOD)
    waves = fall * np.geomspace(0.3, 4, 12)
    dither = 0.03 * toppling * np.sin(np.outer(time, waves) + random.uniform(0, 7, 12)).sum(axis=1)
    motor = wheel = pitch = spin = speed = rate = 0.0
    rows, efforts = [], [0.0] * delay
    for push in dither:
        efforts.append(float(push - gain @ (wheel, pitch, speed, rate)))
        rows.append((motor, pitch))
        for _ in range(PARTS):
            spin += step * (efforts[-1 - delay] - 0.01 * toppling * math.tanh(2 * spin)) / rotor
            speed, rate = (
                x + step * k * toppling * pitch for x, k in ((speed, across), (rate, pitching))
            )
            twist = motor - wheel + step * (spin - speed)
            blow = (twist - max(-play / 2, min(twist, play / 2))) / step / (own + 1 / rotor)
            spin, speed, rate = spin - blow / rotor, speed + blow * own, rate + blow * across
            motor, wheel, pitch = motor + step * spin, wheel + step * speed, pitch + step * rate
    angles, pitches = np.transpose(rows)
    pitches = 1.05 * np.append(np.zeros(skew), pitches[:-skew])
    pitches += np.cumsum(random.normal(0, 0.01 * PERIOD, len(time)))
    position = np.c_[np.outer(np.round(angles / COUNT) * COUNT, forward), pitches]
    return Log("run", time, position, np.outer(efforts[delay:], forward)), rotor


def weighed(plant, log):
    return rotors.weigh(on_shafts(plant), windows.cut([log], on_shafts(plant)))


@pytest.mark.parametrize(("seed", "share"), [(0, 0.05), (1, 0.15), (3, 0.5)])
def test_a_rotor_that_crosses_its_play_is_weighed(tmp_path, seed, share):
    log, rotor = rattling(plant := robot(seed, tmp_path), share, play=0.035)
    found = weighed(plant, log)
    assert found.inertia == pytest.approx(rotor, rel=0.15)
    assert abs(found.inertia - rotor) < 3 * found.spread


@pytest.mark.parametrize("seed", range(2))
def test_with_no_play_or_a_short_log_the_rotor_is_left_to_the_fit(tmp_path, seed):
    plant = robot(seed, tmp_path)
    assert weighed(plant, rattling(plant, 0.15, play=0)[0]) is None
    assert weighed(plant, rattling(plant, 0.15, play=0.035, seconds=5)[0]) is None


def test_a_weighed_rotor_grows_with_the_drives_gain_and_the_description_stays(tmp_path):
    log, rotor = rattling(plant := robot(0, tmp_path), 0.1, play=0.035, seconds=5)
    plant = on_shafts(plant)
    model = Model(plant, plant.mechanism, windows.cut([log], plant), ["body"], rotor=rotor)
    unknowns = np.full(model.count, 0.5)
    parts = model.parts(model.quantities(unknowns))
    assert parts.gain[0] > 1.1
    assert parts.sums[-1] == pytest.approx(parts.gain[0] * rotor)
    assert model.fitted(unknowns).hardware.rotor_inertia[:2] == pytest.approx(parts.sums[-1])
    assert model.parts(model.described).sums[-1] == 0
