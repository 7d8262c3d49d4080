import pytest
from firmware import Board


@pytest.fixture
def boards():
    """Start a sketch, and end it with the test."""
    started = []

    def start(*arguments, **options):
        started.append(Board(*arguments, **options))
        return started[-1]

    yield start
    for board in started:
        board.close()
