"""How a long job says what it is doing, and how it is stopped."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Real

from ..compiler.budget import OutOfTime, TimeLimit, WorkBudget, stop_cause
from ..dsl.diagnostics import CbmError


@dataclass(frozen=True, kw_only=True)
class Progress:
    """What a long job is doing. A callback that raises stops the job."""

    stage: str
    done: int = 0
    total: int | None = None
    best: float | None = None


Reporter = Callable[[Progress], None]


def reporting(progress: Reporter | None, stage: str) -> WorkBudget:
    """A frame with no limit, which reports the stage as its work goes on."""
    return WorkBudget(report=(lambda: progress(Progress(stage=stage))) if progress else None)


class _Stopped(Exception):
    """Carries a callback's error past the code that skips a model's faults."""


@contextmanager
def stoppable(progress: Reporter | None) -> Iterator[Reporter]:
    """A callback that stops the job whatever `progress` raises, a CbmError included."""

    def report(update: Progress) -> None:
        try:
            if progress:
                progress(update)
        except CbmError as error:
            raise _Stopped(error) from None

    try:
        yield report
    except _Stopped as stop:
        raise stop.args[0] from None


class NoAnswerInTime(CbmError):
    """A study was stopped before it had anything to show."""


def check_time_limit(seconds: float | None) -> None:
    if seconds is not None and (
        isinstance(seconds, bool) or not (isinstance(seconds, Real) and seconds > 0)
    ):
        raise CbmError(f"the time limit is a number of seconds above 0, not {seconds!r}")


@contextmanager
def limited(seconds: float | None) -> Iterator[None]:
    """The frame of a study that takes `time_limit`."""
    check_time_limit(seconds)
    with TimeLimit(math.inf if seconds is None else seconds):
        try:
            yield
        except OutOfTime:
            raise no_answer() from None


def no_answer() -> NoAnswerInTime:
    return NoAnswerInTime(f"there is no answer yet: {stop_cause()}")
