"""A program written against any release keeps working."""

from .surface import RELEASED, surface


def test_nothing_that_was_released_is_gone():
    assert set(RELEASED.read_text().splitlines()) - surface() == set()
