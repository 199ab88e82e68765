"""The small instruction set that every statement lowers to. Each links to the one after it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ...dsl.diagnostics import Span
from ..expressions.expr import Expr
from ..expressions.names import internal
from ..ir.faults import Check
from ..ir.system import System
from ..laws.distribution import Continuous

# The discount factor since the present leg began. Charges are multiplied by it.
DISCOUNT = internal("discount")
# Counts the sub-steps of a run, of which there are STEPS.
STEP, STEPS = internal("step"), internal("steps")
# How many times its first guess a run with no useful length of its own is followed for.
LONGER = internal("longer")
# A key that is true only until the random starts have been drawn.
OPENING = internal("opening")

# What a charge adds to, beside `cost:<account>` and `action:<name>`.
TIME, DOWNTIME, FAILURES = "time", "downtime", "failures"
UNFINISHED = "unfinished"  # with a span: runs that were given up before their end
UNREACHED = "unreached"  # decisions in states that a fine grid leaves out


def charged_as(figure: str) -> str:
    """The measure behind a figure that `require` reads. Availability is 1 less its measure."""
    kind, _, name = figure.partition(":")
    prefixes = {"rate": "cost:", "frequency": "action:", "availability": DOWNTIME}
    return prefixes.get(kind, kind) + name


def required_measures(system: System) -> set[str]:
    """Those that a policy is judged by, beside its costs."""
    read = {charged_as(name) for r in system.requirements for name in r.left.reads | r.right.reads}
    return read | {DOWNTIME} if system.objective == "availability" else read


def minimised_measures(system: System) -> list[str]:
    costs = [f"cost:{account}" for account in system.accounts]
    return [DOWNTIME] if system.objective == "availability" else costs


@dataclass(eq=False)
class Instruction:
    next: Instruction | None = field(default=None, kw_only=True, repr=False)


@dataclass(eq=False)
class Set(Instruction):
    values: Mapping[str, Expr]


@dataclass(eq=False)
class RunEnded(Instruction):
    """A run until failure has ended. `values` are then set without changing whether it failed."""

    values: Mapping[str, Expr]


@dataclass(eq=False)
class Charge(Instruction):
    measure: str
    amount: Expr
    span: Span


@dataclass(eq=False)
class Verify(Instruction):
    check: Check


class Case(NamedTuple):
    condition: Expr
    then: Instruction


@dataclass(eq=False)
class Branch(Instruction):
    """Takes the first case that holds or, if `random`, each in proportion to its condition."""

    cases: list[Case]
    spans: list[Span]
    random: bool = False


class WearIncrement(NamedTuple):
    mean: Expr
    variance: Expr
    # Wear stops where it first passes one of these levels (below, above).
    barriers: tuple[float | None, float | None] = (None, None)
    substep: bool = False
    following: bool = False  # whether the moments read the wear itself


@dataclass(eq=False)
class Move(Instruction):
    """Adds a random increment to each of some processes."""

    increments: Mapping[str, WearIncrement]


@dataclass(eq=False)
class Sample(Instruction):
    """Draws a real number. Without a distribution, it is the time of an event: see `draws`."""

    name: str
    distribution: Continuous | None
    arguments: tuple[Expr, ...]
    span: Span


@dataclass(eq=False)
class Epoch(Instruction):
    """The policy decides again."""


@dataclass(eq=False)
class End(Instruction):
    """The horizon is reached."""


def chain(steps: Iterable[Instruction], last: Instruction) -> Instruction:
    for step in reversed(list(steps)):
        step.next, last = last, step
    return last
