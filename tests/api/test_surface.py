"""A program written against any release keeps working."""

import re

from .surface import RELEASED, surface

# Defaults that now give an answer, or a check of it, where the old ones gave none.
WIDENED = {"method = 'grid'": "method = 'auto'", "--method grid": "--method auto"}
WIDENED["verify = False"] = "verify = None"


def today(line):
    return re.sub("(?<= has the default ).*", lambda old: WIDENED.get(old[0], old[0]), line)


def test_nothing_that_was_released_is_gone():
    assert set(map(today, RELEASED.read_text().splitlines())) - surface() == set()
