"""Lowers a `run` that takes one step.

Running costs are integrals, hazards are branches, and wear is one Move. A run that ends on a
hazard first draws its ending.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence

from ..expressions.expr import (
    FALSE,
    ONE,
    TRUE,
    ZERO,
    Expr,
    apply,
    choose,
    substitute,
    threshold,
    total,
    var,
)
from ..expressions.names import internal
from ..integrals.during_run import INSTANT, Stretch, alternatives, clocks_at
from ..integrals.quadrature import integral, reach
from ..ir.faults import hazard_check, increment_check
from ..ir.increments import increment
from ..ir.periods import periods
from ..ir.system import ELAPSED, Run, Statement, System
from ..ir.usage import read_after_failure
from .draws import MOMENT_FROM, MOMENT_TO, Weights
from .instructions import (
    DISCOUNT,
    TIME,
    UPTIME,
    Branch,
    Case,
    Charge,
    Instruction,
    Move,
    Sample,
    Set,
    Verify,
    WearIncrement,
    chain,
)

LENGTH = internal("length")  # of the run or stop, once cut to the horizon
_ENDING = internal("ending")


def moments_of(name: str) -> tuple[str, str]:
    """Where a run leaves the mean and variance of its increment."""
    return internal("mean", name), internal("variance", name)


def annuity(system: System, length: Expr) -> Expr:
    rate = system.discount_rate
    return apply("expm1", length * -rate) / -rate if rate else length


def discounted(system: System, length: Expr) -> dict[str, Expr]:
    return {DISCOUNT: var(DISCOUNT) * apply("exp", length * -system.discount_rate)}


def elapsed(system: System, length: Expr) -> dict[str, Expr]:
    return {ELAPSED: var(ELAPSED) + length} if system.criterion == "total" else {}


class RunLowering:
    """One `run`, whose length is in LENGTH. `rest` are the statements after it."""

    def __init__(
        self,
        system: System,
        run: Run,
        rest: Sequence[Statement],
        transient: Collection[str],
        wanted: Callable[[str], bool],
    ) -> None:
        self.system = system
        self.span = run.span
        self.until = run.until_failed
        self.rest = rest
        self.transient = transient
        self.wanted = wanted
        self.length = var(LENGTH)
        self.failed = system.failed

    def lower(self, after: Instruction) -> Instruction:
        system = self.system
        limits = list(self._age_limits()) if self.until else []
        body = chain([*limits, *self._checks()], self._body(after))
        return self._branch(system.failed, after, body) if self.until else body

    def _body(self, after: Instruction) -> Instruction:
        if self.until and not self.failed.reads.isdisjoint(self.system.hazards):
            return self._until_hazard(after)
        self.until, until = False, self.until
        body = self._plain(after)
        self.until = until
        return body

    def _age_limits(self) -> Iterator[Instruction]:
        """A failure at a fixed age only shortens the run."""
        causes = []
        for cause in alternatives(self.failed):
            found = threshold(cause)
            if found and found[0] in self.system.clocks and found[1] in (">", ">="):
                age = found[2] * (1 + 1e-9 * (found[1] == ">"))
                yield Set({LENGTH: apply("min", self.length, ONE * age - var(found[0]))})
            else:
                causes.append(cause)
        self.failed = total(causes, "or")

    def _checks(self) -> Iterator[Instruction]:
        system, half = self.system, self.length / 2
        for name, process in system.processes.items():
            aged = not (process.mean.reads | process.variance.reads).isdisjoint(system.clocks)
            for start, end in (
                [(ZERO, half), (half, self.length)] if aged else [(ZERO, self.length)]
            ):
                yield Verify(increment_check(system, name, *increment(system, process, start, end)))
        for name in system.hazards:
            for share in (1e-3, 1 - 1e-3):
                rate = Stretch(system, ()).rate(name, self.length * share)
                check = hazard_check(system, name, choose(apply(">", self.length, 0), rate, ZERO))
                yield Verify(check)

    def _branch(self, condition: Expr, then: Instruction, otherwise: Instruction) -> Branch:
        return Branch([Case(condition, then), Case(TRUE, otherwise)], [self.span] * 2)

    def _integral(self, stretch: Stretch, rate: Expr, end: Expr) -> Expr:
        time = var(INSTANT)
        expected = stretch.expected(rate, time)
        if INSTANT not in expected.reads:
            return expected * annuity(self.system, end - stretch.start)
        discount = apply("exp", (time - stretch.start) * -self.system.discount_rate)
        return integral(expected * discount, INSTANT, stretch.start, end)

    def _accrue(self, stretch: Stretch, end: Expr) -> Iterator[Instruction]:
        running = ~self.failed if self.until else TRUE
        for cost in self.system.running_costs:
            amount = self._integral(stretch, choose(running, cost.rate, ZERO), end)
            yield Charge(f"cost:{cost.account}", amount, cost.span)
        if self._timed_by_discount:
            return
        time = self._integral(stretch, running, end)
        yield Charge(TIME, time, self.span)
        if self.wanted(UPTIME):
            down = ZERO if self.until else self._integral(stretch, self.failed, end)
            yield Charge(UPTIME, time - down, self.span)

    def _increments(self, end: Expr) -> Set:
        values: dict[str, Expr] = {}
        for name, process in self.system.processes.items():
            values.update(
                zip(moments_of(name), increment(self.system, process, ZERO, end), strict=True)
            )
        return Set(values)

    def _advance(self, end: Expr, after: Instruction, frozen: Collection[str] = ()) -> Instruction:
        """Clocks and wear move to `end`. Those `frozen` are never read again."""
        system = self.system
        increments = {
            name: WearIncrement(var(moments_of(name)[0]), var(moments_of(name)[1]))
            for name in system.processes
            if name not in self.transient and name not in frozen
        }
        steps = [*self._pass(end), Set(self._aged(end, frozen))]
        return chain([*steps, Move(increments)] if increments else steps, after)

    @property
    def _timed_by_discount(self) -> bool:
        """The solver needs discounting to take exactly its rate times the time that is charged."""
        return self.until and self.system.criterion == "discounted"

    def _pass(self, length: Expr) -> Iterator[Instruction]:
        for measure in (TIME, UPTIME) if self._timed_by_discount else ():
            if measure == TIME or self.wanted(measure):
                yield Charge(measure, annuity(self.system, length), self.span)
        yield Set(discounted(self.system, length))

    def _aged(self, end: Expr, frozen: Collection[str]) -> dict[str, Expr]:
        fresh = {name: ONE * self.system.variables[name].start for name in frozen}
        clocks = clocks_at(self.system, end)
        clocks |= {name: apply("mod", clocks[name], p) for name, p in periods(self.system).items()}
        return {**clocks, **elapsed(self.system, end), **fresh}

    def _unread_after_failure(self) -> list[str]:
        system = self.system
        names = [*system.clocks, *system.processes]
        return [name for name in names if not read_after_failure(system, self.rest, name)]

    def _plain(self, after: Instruction) -> Instruction:
        stretch = Stretch(self.system, self.system.processes)
        firing = self._fire(stretch, self.length, self._advance(self.length, after))
        return chain([*self._accrue(stretch, self.length), self._increments(self.length)], firing)

    def _fire(self, stretch: Stretch, end: Expr, after: Instruction) -> Instruction:
        chances = {}
        for name in self.system.hazards:
            chances[internal("fires", name)] = stretch.chance(name, True, end)
            chances[internal("holds", name)] = stretch.chance(name, False, end)
            fired = Set({name: TRUE}, next=after)
            cases = [
                Case(var(internal("fires", name)), fired),
                Case(var(internal("holds", name)), after),
            ]
            after = Branch(cases, [self.system.hazards[name].span] * 2, random=True)
        return Set(chances, next=after)

    def _endings(
        self, stretch: Stretch, end: Expr
    ) -> Iterator[tuple[dict[str, Expr], Expr, Callable[[Expr, Expr], Expr] | None]]:
        """How the hazards stand when the run ends, and the chance of that.

        For an ending by failure, also its chance between any two times.
        """
        hazards, time = list(self.system.hazards), var(INSTANT)
        for standing, chance in stretch.outcomes(hazards, end):
            fatal = substitute(self.failed, standing)
            if fatal is not TRUE:
                yield standing, chance * ~fatal, None
            density = ZERO
            for last in [name for name in hazards if standing[name] is TRUE]:
                before = {**standing, last: FALSE}
                flow = stretch.rate(last, time) * (fatal & ~substitute(self.failed, before))
                for name, fired in before.items():
                    flow = flow * stretch.chance(name, fired is TRUE, time)
                density = density + flow
            if density is ZERO:
                continue

            def between(
                start: Expr, stop: Expr, density: Expr = density, fatal: Expr = fatal
            ) -> Expr:
                if len(hazards) > 1:
                    return integral(density, INSTANT, start, stop)
                late = Stretch(self.system, (), start).chance(hazards[0], True, stop)
                return fatal * stretch.chance(hazards[0], False, start) * late

            yield standing, between(stretch.start, end), between

    def _until_hazard(self, after: Instruction) -> Instruction:
        system, length = self.system, self.length
        stretch = Stretch(system, system.processes)
        frozen = self._unread_after_failure()
        timeless = len(frozen) == len(system.clocks) + len(system.processes)
        cases = []
        for standing, chance, between in self._endings(stretch, length):
            if between is None:
                steps: list[Instruction] = [self._increments(length), Set(standing)]
                cases.append(Case(chance, chain(steps, self._advance(length, after))))
                continue
            steps = [Set({_ENDING: length})]
            if not timeless or system.criterion != "rate":
                span = reach(stretch.expected(~self.failed, var(INSTANT)), INSTANT, length)
                weights = Weights.of(between(var(MOMENT_FROM), var(MOMENT_TO)))
                steps = [Sample(_ENDING, None, (span, weights), self.span)]
            steps += [self._increments(var(_ENDING)), Set(standing)]
            cases.append(Case(chance, chain(steps, self._advance(var(_ENDING), after, frozen))))
        ending = Branch(cases, [self.span] * len(cases), random=True)
        return chain(self._accrue(stretch, length), ending)
