"""Bounds on a computation: its work, its time and its memory.

The engine calls `spend` as it goes, and whatever budgets have been opened around it are charged.
Work is counted from the sizes of arrays and not by a clock, so a choice that rests on it is the
same on every machine. Its unit is about a second of one core.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Self

from ..dsl.diagnostics import TooLargeError

# For each call, and for each entry of its arrays. They are a least-squares fit to random models.
_NANOSECONDS = {
    "operation": (4000, 2.3),
    "function of a law": (90_000, 85.0),
    "quantile": (10_000, 200.0),
    "sort": (50_000, 22.0),
    "path": (90_000, 2.0),
    "link": (12_000, 70.0),
    "kernel": (200_000, 5.0),
    "sweep": (18_000, 3.0),
    "belief": (50_000, 2.6),
    "product": (0, 0.06),
    "decision": (100_000, 90.0),
    "look-up": (400_000, 35.0),
    "statement": (30_000, 8.0),
    "run": (70_000, 5.0),
    "segment": (120_000, 190.0),
    "crossing": (300_000, 250.0),
    "bound": (11_000, 1.0),
    "rank": (45_000, 30.0),
    "draw": (9000, 16.0),
}
MOST_WORK = 25.0  # for one answer
GRACE = 2.0  # seconds past a time limit in which to get any answer at all
_PAUSE = 0.1  # seconds between reports
_SMALL = 200e6  # bytes that any machine can spare

_budgets: ContextVar[tuple[WorkBudget, ...]] = ContextVar("budgets", default=())
_time_limit: ContextVar[TimeLimit | None] = ContextVar("time limit", default=None)


class OutOfTime(Exception):
    """The time limit has passed. It is no CbmError, which code that skips faults would swallow."""


class _Exhausted(Exception):
    pass


class WorkBudget:
    """A context that counts work. Past `limit` its block is abandoned, and `exhausted` is true.

    `extend` is first told the work that is wanted, and may raise the limit.
    `report` is called now and then.
    """

    def __init__(
        self,
        limit: float = math.inf,
        report: Callable[[], None] | None = None,
        extend: Callable[[float], float] | None = None,
    ) -> None:
        self.work, self.limit, self.exhausted = 0.0, limit, False
        self.overhead = 0.0  # the part of `work` that larger arrays would not add to
        self._report, self._extend = report, extend
        self._reported = 0.0

    def __enter__(self) -> Self:
        self.exhausted = False
        self._token = _budgets.set((*_budgets.get(), self))
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        _budgets.reset(self._token)
        self.exhausted = isinstance(error, _Exhausted) and error.args[0] is self
        return self.exhausted

    def affords(self, work: float) -> bool:
        if self.work + work > self.limit and self._extend:
            self.limit = self._extend(self.work + work)
        return self.work + work <= self.limit

    def _charge(self, work: float, overhead: float, now: float) -> None:
        self.work += work
        self.overhead += overhead
        if self.work > self.limit and not self.affords(0):
            raise _Exhausted(self)
        if self._report and now - self._reported > _PAUSE:
            self._reported = now
            self._report()


def spend(kind: str, entries: float, calls: int = 1) -> None:
    for_call, for_entry = _NANOSECONDS[kind]
    charge(1e-9 * (calls * for_call + entries * for_entry), 1e-9 * calls * for_call)


def charge(work: float, overhead: float = 0.0) -> None:
    now = check_time()
    for budget in _budgets.get():
        budget._charge(work, overhead, now)


def check_time() -> float:
    now = time.monotonic()
    if (limit := _time_limit.get()) and now >= limit.end:
        raise OutOfTime
    return now


@contextmanager
def unmetered() -> Iterator[None]:
    """Hides work from the open budgets, as for a table that may or may not be cached."""
    token = _budgets.set(())
    try:
        yield
    finally:
        _budgets.reset(token)


class TimeLimit:
    """A context in which `spend` raises OutOfTime after `seconds`, or once it is interrupted.

    An outer limit still holds, but not for the first `grace` seconds.
    """

    def __init__(self, seconds: float = math.inf, grace: float = 0.0) -> None:
        now = time.monotonic()
        self._end, self._earliest = now + seconds, now + grace
        self._outer: TimeLimit | None = None
        self._interrupted = False

    def __enter__(self) -> Self:
        self._outer = _time_limit.get()
        self._token = _time_limit.set(self)
        return self

    def __exit__(self, *error: object) -> None:
        _time_limit.reset(self._token)

    @property
    def end(self) -> float:
        end = min(self._end, self._outer.end) if self._outer else self._end
        return max(end, self._earliest)

    @property
    def interrupted(self) -> bool:
        return self._interrupted or bool(self._outer and self._outer.interrupted)

    def interrupt(self) -> None:
        self._interrupted, self._end = True, time.monotonic()


def seconds_left() -> float:
    limit = _time_limit.get()
    return max(limit.end - time.monotonic(), 0.0) if limit else math.inf


def allowed_work() -> float:
    """For one answer. A time limit takes the place of the usual bound, on however fast a core."""
    return max(4 * left, 1.0) if math.isfinite(left := seconds_left()) else MOST_WORK


def stop_cause() -> str:
    """Why time ran out, as a clause."""
    limit = _time_limit.get()
    return "it was interrupted" if limit and limit.interrupted else "the time limit was reached"


def claim_memory(size: float, subject: str) -> None:
    """Refuses before `size` bytes are taken, if the machine does not have them."""
    if size > _SMALL and size > (room := _memory_within_reach()):
        raise TooLargeError(
            f"{subject} would take about {size / 1e9:.2g} GB of memory, "
            f"and {room / 1e9:.2g} GB is available"
        )


def _memory_within_reach() -> float:
    import psutil

    own = psutil.Process().memory_info().rss
    room = psutil.virtual_memory().available + own
    # A container may have less than its host.
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            room = min(room, int(Path("/sys/fs/cgroup", name).read_text()))
    return 0.9 * room
