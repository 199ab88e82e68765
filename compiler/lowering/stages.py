"""Stages, and the paths between them.

A stage is a point where states are gathered: the epoch, or just after a Move or a Sample. Its leg
is a tree of paths whose expressions all read the stage's own state.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from ...dsl.diagnostics import Span
from ..expressions.expr import ONE, TRUE, Expr, var
from ..ir.faults import Check
from .instructions import DISCOUNT, Instruction, Move, Sample, WearIncrement


@dataclass(eq=False)
class Path:
    """Checks and charges, then either `children` or an exit to `target`. No target ends it all."""

    condition: Expr = TRUE
    span: Span | None = None
    checks: list[Check] = field(default_factory=list)
    charges: list[tuple[str, Expr, Span]] = field(default_factory=list)
    children: list[Path] = field(default_factory=list)
    random: bool = False
    target: Stage | None = None
    values: Mapping[str, Expr] = field(default_factory=dict)
    increments: Mapping[str, WearIncrement] = field(default_factory=dict)
    arguments: tuple[Expr, ...] = ()

    def output(self, name: str) -> Expr:
        return self.values.get(name) or var(name)

    @property
    def discount(self) -> Expr:
        return self.values.get(DISCOUNT, ONE)

    def outputs(self) -> dict[str, Expr]:
        """What the target keeps, before its own random step."""
        target = self.target
        return {n: self.output(n) for n in target.live if n != target.drawn} if target else {}

    def expressions(self) -> Iterator[Expr]:
        """All that this path itself evaluates."""
        yield from self.steering()
        yield from (amount for _, amount, _ in self.charges)

    def steering(self) -> Iterator[Expr]:
        """The expressions that decide where its states go."""
        yield self.condition
        for check in self.checks:
            yield from (check.when, *check.values)
        if self.target:
            yield self.discount
            yield from self.outputs().values()
            for name in self.target.moved:
                yield from self.increments[name][:2]
            if self.target.drawn:
                yield from self.arguments

    def tree(self) -> Iterator[Path]:
        yield self
        for child in self.children:
            yield from child.tree()


@dataclass(eq=False)
class Stage:
    event: Instruction
    legs: list[Path] = field(default_factory=list)  # one, but for the epoch of an optimal policy
    live: tuple[str, ...] = ()
    cells: set[str] = field(default_factory=set)
    # Those that are carried as exact numbers, because another value was worked out from them.
    pinned: set[str] = field(default_factory=set)

    @property
    def moved(self) -> tuple[str, ...]:
        increments = self.event.increments if isinstance(self.event, Move) else ()
        return tuple(name for name in self.live if name in increments)

    @property
    def drawn(self) -> str | None:
        event = self.event
        return event.name if isinstance(event, Sample) and event.name in self.live else None

    def paths(self) -> Iterator[Path]:
        for leg in self.legs:
            yield from leg.tree()
