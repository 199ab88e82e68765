"""What is expected part of the way through a run, as expressions in the state at its start."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from itertools import product

from ...dsl.diagnostics import TooLargeError
from ..expressions.expr import FALSE, ONE, TRUE, ZERO, Expr, apply, choose, substitute, total, var
from ..expressions.names import internal, width_of
from ..ir.increments import within_run
from ..ir.system import System
from .chains import chain_mean, values_of
from .expectation import Increment, expectation
from .quadrature import integral

INSTANT = internal("instant")  # time since the run began
_EXPOSED = internal("exposed")
_MOST_HAZARDS = 8


def clocks_at(system: System, time: Expr) -> dict[str, Expr]:
    """A clock that was set part way through a run is held as its value less the time of that.

    It is then read a little before that time too, where it must not be negative.
    """
    clocks = {clock: var(clock) + time for clock in system.clocks}
    return clocks | {clock: apply("abs", clocks[clock]) for clock in system.restarted}


def averaged(expr: Expr, increments: Mapping[str, Increment]) -> Expr:
    """The mean of `expr` once each named process has moved by its increment."""
    moved = substitute(expr, {name: var(name) + var(internal("step", name)) for name in increments})
    return expectation(moved, {internal("step", name): step for name, step in increments.items()})


class Stretch:
    """A stretch of running from `start`. Hazards and all that is `moving` act independently."""

    def __init__(
        self,
        system: System,
        moving: Collection[str],
        start: Expr = ZERO,
        length: Expr | None = None,
    ) -> None:
        self.system = system
        self.length = length  # that is planned for the whole run, if there is one
        self.moving = moving
        self.start = start

    def rate(self, hazard: str, time: Expr, standing: Mapping[str, Expr] | None = None) -> Expr:
        """With the other hazards as they are `standing`, where that is given."""
        others = {name: fired for name, fired in (standing or {}).items() if name != hazard}
        return substitute(self.system.hazards[hazard].rate, clocks_at(self.system, time) | others)

    def exposure(self, hazard: str, time: Expr, standing: Mapping[str, Expr] | None = None) -> Expr:
        """A hazard that drives this one, and has fired by `time`, did so half way on average."""
        first, last = (self.rate(hazard, var(_EXPOSED), given) for given in (None, standing))
        return integral(first if first is last else (first + last) / 2, _EXPOSED, self.start, time)

    def chance(
        self, hazard: str, fired: bool, time: Expr, standing: Mapping[str, Expr] | None = None
    ) -> Expr:
        logarithm = apply("neg", self.exposure(hazard, time, standing))
        if fired:
            return choose(var(hazard), ONE, apply("neg", apply("expm1", logarithm)))
        return choose(var(hazard), ZERO, apply("exp", logarithm))

    def outcomes(self, hazards: list[str], time: Expr) -> Iterator[tuple[dict[str, Expr], Expr]]:
        """Each way the hazards can stand at `time`, with its chance."""
        if len(hazards) > _MOST_HAZARDS:
            raise TooLargeError(f"{len(hazards)} hazards have {2 ** len(hazards):,} combinations")
        for fired in product((False, True), repeat=len(hazards)):
            standing = {h: TRUE if f else FALSE for h, f in zip(hazards, fired, strict=True)}
            chance = ONE
            for hazard, truth in zip(hazards, fired, strict=True):
                chance = chance * self.chance(hazard, truth, time, standing)
            yield standing, chance

    def expected(self, expr: Expr, time: Expr) -> Expr:
        system = self.system
        for name in sorted(expr.reads.intersection(self.moving, system.chains)):
            variable = system.variables[name]
            each = [self.expected(substitute(expr, {name: v}), time) for v in values_of(variable)]
            return chain_mean(system.chains[name], variable, time - self.start, each)
        increments = {
            name: Increment(
                process.law,
                *within_run(system, process, self.start, time, self.length or time),
                var(width_of(name)),
            )
            for name, process in system.processes.items()
            if name in self.moving and name in expr.reads
        }
        clocks = clocks_at(system, time)
        return total(
            chance * averaged(substitute(expr, {**clocks, **standing}), increments)
            for standing, chance in self.outcomes(
                [h for h in system.hazards if h in expr.reads], time
            )
        )
