"""Both ends' parsers, on any bytes at all. The board's runs under the compiler's sanitizers."""

import struct
from contextlib import suppress

import numpy as np
import pytest
from firmware import WAITS, Board, Computer, build, layout_of, library
from hypothesis import given, settings
from hypothesis import strategies as st

from idapbc_ros import InputError
from idapbc_ros._host.health import Health
from idapbc_ros._link import starts
from idapbc_ros._link.frames import Frame, Reader
from idapbc_ros._link.layout import Kind
from idapbc_ros._link.stamps import Stamps

SANITIZED = ("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all")
LAYOUT = layout_of("cartpole")
NUMBERS = st.one_of(st.floats(width=32), st.integers(0, 60).map(float), st.just(0.03125))


def payloads(sizes):
    lists = st.sampled_from(sizes).flatmap(lambda n: st.lists(NUMBERS, min_size=n, max_size=n))
    return lists.map(lambda numbers: struct.pack(f"<{len(numbers)}f", *numbers))


def mostly_well_formed(sizes):
    """Kinds with payloads, of which most have their kind's size."""
    fitting = [st.tuples(st.just(kind), payloads([size])) for kind, size in sizes.items()]
    return st.one_of(*fitting, st.tuples(st.integers(0, 255), payloads([0, 1, 4, 33, 70])))


FRAMES = st.builds(
    Frame,
    *(st.integers(0, 2**bits - 1) for bits in (8, 8, 16, 32)),
    payloads([0, 1, 5, 61, 62, 63, 130]),
)
TO_THE_BOARD = mostly_well_formed(
    {Kind.START_RELAY: 4, Kind.START_STEP: 1 + len(LAYOUT.parameters), Kind.COMMAND: 1}
    | {Kind.ORDER: 5, Kind.DRIVE: 2, Kind.STOP: 0}
)


@given(st.lists(FRAMES, max_size=5), st.binary(), st.integers(1, 300))
def test_frames_come_through_after_any_noise_however_they_are_cut(frames, noise, size):
    data, reader = noise + b"\0" + b"".join(frame.to_bytes() for frame in frames), Reader()
    found = [x for at in range(0, len(data), size) for x in reader.read(data[at : at + size])]
    assert list(filter(None, found)) == frames


@settings(max_examples=200)
@given(FRAMES, st.data())
def test_no_changed_or_lost_byte_goes_unnoticed(frame, data):
    sent = bytearray(frame.to_bytes())
    at, change = data.draw(st.integers(0, len(sent) - 2)), data.draw(st.integers(0, 255))
    sent[at : at + 1] = [sent[at] ^ change] if change else []
    assert set(Reader().read(bytes(sent))) <= {None, frame}


def test_an_endless_line_takes_no_memory():
    reader = Reader()
    for _ in range(100):
        assert list(reader.read(b"x" * 10_000)) == []
    assert len(reader._unfinished) <= 4096


@pytest.fixture(scope="module")
def sanitized():
    program = build(library("cartpole"), "Balance", WAITS, flags=SANITIZED)
    board = Board(program, "cartpole", [0, 0.03, 0, 0])
    board.rig.advance = lambda command: None
    yield board
    board.close()


def test_no_noise_starts_a_board_or_upsets_it(sanitized):
    sanitized.boot()
    sanitized.commands.clear()
    start = Frame(Kind.START_RELAY, 1, 0, 0, struct.pack("<4f", 60, 3, -5, 5))
    random = np.random.default_rng(0)
    for _ in range(1500):
        spoilt = bytearray(Frame(start.kind, 1, 0, sanitized.micros, start.payload).to_bytes())
        spoilt[random.integers(len(spoilt) - 1)] ^= random.integers(1, 256)
        noise = random.integers(random.integers(2), 256, random.integers(700), np.uint8)
        sanitized.tick(bytes(spoilt) + noise.tobytes() + b"\0")
    assert not np.any(sanitized.commands)
    sanitized.tick(Frame(start.kind, 1, 0, sanitized.micros, start.payload).to_bytes())
    assert sanitized.drives.tolist() == [3]


@settings(max_examples=60)
@given(st.booleans(), st.lists(st.tuples(TO_THE_BOARD, st.booleans()), min_size=5, max_size=25))
def test_frames_with_any_numbers_leave_the_command_finite(sanitized, on_board, frames):
    """Until a frame starts it anew, it also stays within the limits that it was started with."""
    sanitized.boot()
    link = Computer(sanitized, "cartpole", on_board, sensor_check=False).run(0.02).link
    assert link.running
    limit = LAYOUT.blueprint.design.plant.effort_limits[1, 0]
    for count, ((kind, payload), ours) in enumerate(frames, start=100):
        session = link._session if ours else 255 - link._session
        sanitized.tick(Frame(kind, session, count, sanitized.micros, payload).to_bytes())
        if kind in (Kind.START_RELAY, Kind.START_STEP) and not ours:
            limit = np.finfo(np.float32).max
        assert abs(sanitized.drives[0]) <= limit


@pytest.mark.slow
def test_the_boards_frames_may_be_longer_than_a_cobs_block(boards):
    """Eight joints have 296 bytes of parameters. Zero is none of them here."""
    every = "for (unsigned i = 0; i < sizeof parameters; i++) ((char *)&parameters)[i] = 1;"
    board = boards(
        build(library("chain8"), "Balance", ("parameters.swing_up = 0;", every)), "chain8", [0] * 16
    )
    frames = list(Reader().read(b"".join(board.tick() for _ in range(9))))
    (parameters,) = (frame for frame in frames if frame and frame.kind == Kind.PARAMETERS)
    assert len(parameters.reals) == len(layout_of("chain8").parameters) > 64
    assert Computer(board, "chain8", True).run(0.3).link.running


@settings(max_examples=100)
@given(st.lists(mostly_well_formed(LAYOUT.words), min_size=3, max_size=12))
def test_no_frame_from_a_board_upsets_the_computer(sanitized, frames):
    sanitized.boot()
    computer = Computer(sanitized, "cartpole", True).run(0.05)
    link, mirror, health = computer.link, computer.mirror, Health(computer.mirror)
    for count, (kind, payload) in enumerate(frames, start=1000):
        sent = Frame(kind, link._session, count, 977 * count, payload)
        for frame in link.read(sent.to_bytes(), computer.now):
            assert len(frame.reals) == LAYOUT.words[frame.kind]
            if frame.kind == Kind.STATUS:
                mirror.take(frame)
        assert health.status().level in ("OK", "WARN", "ERROR")
        with suppress(InputError):
            starts.with_the_boards_defaults(LAYOUT, sent.reals)


@pytest.mark.parametrize("skew", [0.995, 1.0, 1.005])
def test_stamps_keep_the_boards_steps_and_the_computers_time_across_a_wrap(skew):
    stamps, random = Stamps(), np.random.default_rng(0)
    true = 1e9 + 0.01 * np.arange(20_000)
    board = (2**32 - 10**6 + np.round(1e4 * skew * np.arange(len(true))).astype(int)) % 2**32
    arrivals = true + random.uniform(0, 0.008, len(true))
    times = np.array([stamps.time(*each) for each in zip(board.tolist(), arrivals, strict=True)])
    assert np.diff(times) == pytest.approx(0.01, rel=0.007)
    assert np.abs(times - true).max() < 0.06
    assert stamps.time(5, true[-1] + 0.3) == true[-1] + 0.3
