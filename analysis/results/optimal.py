"""An optimal policy as a result holds it. Field names are the JSON keys."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from ...dsl.tree import Value


@dataclass(frozen=True, kw_only=True)
class Region:
    """Where an optimal policy takes `action`: other variables at `state`, one in `low..high`.

    `variable` is None when the state is wholly discrete; an open end is None.
    """

    state: dict[str, Value | str]
    variable: str | None
    low: float | None
    high: float | None
    action: str
    probability: float = 1.0  # below 1 only where a constraint makes the policy randomise
    arguments: dict[str, list[float]] = field(default_factory=dict)  # least and greatest


@dataclass(frozen=True, kw_only=True)
class ControlLimit:
    """Do `below` while `variable` is under `limit`, and `above` from there until failure."""

    state: dict[str, Value | str]
    variable: str
    limit: float | None  # None where one action serves the whole range
    below: str | None
    above: str | None


@dataclass(frozen=True, kw_only=True)
class OptimalPolicy:
    """An optimal policy as people read it, and as the program stores it."""

    regions: list[Region]  # empty with two or more continuous variables
    control_limits: list[ControlLimit]  # empty unless the whole policy has that form
    monotone: Literal["falling", "rising", "constant", "no"] | None  # in the first clock
    table: str = field(repr=False)  # packed action values, from which decisions are made
