"""Lowers the shocks and the jumps of graded states that come in a stretch of a run."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from ..expressions.expr import (
    ONE,
    ZERO,
    Expr,
    apply,
    choose,
    substitute,
    substitution,
    total,
    var,
)
from ..integrals.chains import chain_chances, values_of
from ..integrals.during_run import INSTANT, clocks_at
from ..integrals.quadrature import integral
from ..ir.faults import chain_check, rate_check
from ..ir.system import Assign, Cost, Draw, MarkovChain, Shock, Statement, System
from .instructions import Branch, Case, Instruction, Set, Verify


@dataclass(frozen=True)
class RunEvents:
    """Times count from the start of the run. `sequence` lowers statements that take no time."""

    system: System
    sequence: Callable[[Sequence[Statement], Instruction], Instruction]

    @property
    def kinds(self) -> list[MarkovChain | Shock]:
        return [*self.system.chains.values(), *self.system.shocks]

    def between(
        self,
        kinds: Sequence[MarkovChain | Shock],
        times: tuple[Expr, Expr, Expr],
        goal: Expr,
        after: Instruction,
    ) -> Instruction:
        """Each kind in turn, unless `goal` holds. `times`: start, end, and when clocks are set."""
        for kind in reversed(kinds):
            if isinstance(kind, MarkovChain):
                after = self._jumps(kind, *times[:2], goal, after)
            else:
                after = self._arrivals(kind, *times, goal, after)
        return after

    def _jumps(
        self, chain: MarkovChain, start: Expr, end: Expr, goal: Expr, after: Instruction
    ) -> Instruction:
        variable = self.system.variables[chain.name]
        middle = substitution(clocks_at(self.system, (start + end) / 2))
        chances = chain_chances(chain, variable, end - start, absorbing=goal, rewrite=middle)
        cases = [
            Case(chance, Set({chain.name: value}, next=after))
            for chance, value in zip(chances, values_of(variable), strict=True)
        ]
        jump = Branch(cases, [chain.span] * len(cases), random=True)
        check = replace(chain_check(chain).mapped(middle), when=apply(">", end, start))
        return Verify(check, next=jump)

    def _arrivals(
        self, shock: Shock, start: Expr, end: Expr, now: Expr, goal: Expr, after: Instruction
    ) -> Instruction:
        """None, one or two, which is right to the second order in the length of the stretch."""
        rate = substitute(shock.rate, clocks_at(self.system, var(INSTANT)))
        mean = choose(goal, ZERO, integral(rate, INSTANT, start, end))
        body = [self._at(statement, (start + end) / 2, now) for statement in shock.body]

        def perhaps(chance: Expr, then: Instruction) -> Instruction:
            cases = [Case(chance, self.sequence(body, then)), Case(ONE - chance, after)]
            branch = Branch(cases, [shock.span] * 2, random=True)
            return Verify(rate_check(shock, mean), next=branch)

        again = perhaps(apply("min", mean * (mean / 12 + 0.5), 1), after)
        return perhaps(apply("neg", apply("expm1", apply("neg", mean))), again)

    def _at(self, statement: Statement, time: Expr, now: Expr) -> Statement:
        """For clocks that still stand at the start of the run. It reads them at `time`."""
        clocks = self.system.clocks
        read = substitution(clocks_at(self.system, time))
        statement = replace(statement, when=read(statement.when))
        if isinstance(statement, Cost):
            return replace(statement, amount=read(statement.amount))
        if isinstance(statement, Draw):
            return replace(statement, arguments=tuple(map(read, statement.arguments)))
        assert isinstance(statement, Assign)
        values = [(n, read(v) - now if n in clocks else read(v)) for n, v in statement.values]
        return replace(statement, values=tuple(values))

    def delays(self, time: Expr, onset: Expr) -> Iterator[Instruction]:
        """A delay that has not begun by `time` is taken to begin at `onset`, if it does next."""
        system = self.system
        for clock in sorted(system.restarted.intersection(system.delays)):
            begun = substitute(system.delays[clock], clocks_at(system, time))
            yield Set({clock: choose(begun, var(clock), apply("neg", onset))})

    def pace(self, time: Expr) -> Expr:
        """A guess at how often events come: their rates in a new unit of that age."""
        system = self.system
        rates = [shock.rate for shock in system.shocks]
        rates += [total(map(total, chain.rates), "max") for chain in system.chains.values()]
        new = {name: ONE * variable.start for name, variable in system.variables.items()}
        return substitute(total(rates), new | dict.fromkeys(system.clocks, time))

    def recoveries(self) -> Expr:
        """The rate at which jumps put a failure right."""
        system, rates = self.system, []
        for name in sorted(system.failed.reads.intersection(system.chains)):
            values = values_of(system.variables[name])
            failed = [substitute(system.failed, {name: value}) for value in values]
            for value, before, row in zip(values, failed, system.chains[name].rates, strict=True):
                mended = total(rate * ~after for rate, after in zip(row, failed, strict=True))
                rates.append(choose(apply("==", var(name), value) & before, mended, ZERO))
        return total(rates)
