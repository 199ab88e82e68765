"""How a long job says what it is doing, and how it is stopped."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from ..dsl.diagnostics import CbmError


@dataclass(frozen=True, kw_only=True)
class Progress:
    """What a long job is doing. A callback that raises stops the job."""

    stage: str
    done: int = 0
    total: int | None = None
    best: float | None = None


Reporter = Callable[[Progress], None]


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
