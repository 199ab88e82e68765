"""Blames a number of absurd size for arithmetic that leaves the range of floats.

Such a number is not refused outright, since `1e300` is a harmless way to say never.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

import numpy as np

from ...compiler.ir.system import System
from ...dsl.diagnostics import Span

_LARGEST = 1e30
_WORD = re.compile(r'#.*|"[^"]*"|(\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)|\w+')


def _is_extreme(number: float) -> bool:
    return number != 0 and not 1 / _LARGEST < abs(number) < _LARGEST


@lru_cache(8)
def _written(text: str) -> tuple[Span, float] | None:
    for row, line in enumerate(text.split("\n"), 1):
        for word in _WORD.finditer(line):
            if word[1] and _is_extreme(number := float(word[1])):
                return Span(row, word.start() + 1, row, word.end() + 1), number
    return None


def _suspect(system: System) -> tuple[Span | None, str, float] | None:
    for name, value in system.params.items():
        if isinstance(value, int | float) and _is_extreme(value):
            return None, f"the value {value:.3g} of `{name}`", value
    found = _written(system.source.text)
    return found and (found[0], "this number", found[1])


@contextmanager
def overflow_explained(system: System) -> Iterator[None]:
    if not (suspect := _suspect(system)):
        yield
        return
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            yield
    except (ArithmeticError, ValueError):
        span, subject, number = suspect
        size = "large" if abs(number) > 1 else "small"
        hint = "choose units in which the model's numbers are nearer to 1"
        message = f"{subject} is too {size} to calculate with"
        raise system.source.error(span, message, hint) from None
