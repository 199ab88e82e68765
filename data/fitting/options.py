"""What the user says of a file's columns and of the fit. None leaves it to the data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ...analysis.results.data import DataKind, Law, Trend

_EVENTS: tuple[DataKind, ...] = ("lifetimes", "repairs")
# The kinds of data that an option applies to, unless that is all of them.
KINDS_OF: dict[str, tuple[DataKind, ...]] = {
    **dict.fromkeys(("start", "resolution", "trend", "noise", "random_effect"), ("wear",)),
    **dict.fromkeys(("value", "layout", "resets"), ("wear", "grades")),
    **dict.fromkeys(("event", "failed", "count", "entry", "today"), _EVENTS),
    **dict.fromkeys(("upper", "mode"), ("lifetimes",)),
    "covariate": ("wear", *_EVENTS),
    "grades": ("grades",),
}


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    unit: str | None = None
    time: str | None = None
    value: str | None = None
    layout: str | None = None
    start: float | None = None
    resets: str | None = None
    resolution: float | None = None
    time_unit: str | None = None
    law: Law | None = None
    trend: Trend | None = None
    noise: bool | None = None
    random_effect: bool = False
    covariate: Sequence[str] = ()
    event: str | None = None
    failed: Sequence[str] = ()
    count: str | None = None
    entry: str | None = None
    upper: str | None = None
    mode: str | None = None
    installed: str | None = None
    today: object = None
    grades: Sequence[str] = ()

    def restricted(self) -> dict[str, tuple[DataKind, ...]]:
        """The options that are given and that suit only some kinds, as the command spells them."""
        given = {name: getattr(self, name) for name in KINDS_OF}
        return {
            "--" + name.replace("_", "-"): KINDS_OF[name]
            for name, value in given.items()
            if value is not None and value is not False and value != ()
        }
