"""Lowers a `run` in which wear drives a hazard or ends the run.

The two then alternate in sub-steps (Strang splitting), whose number grows with the grid.
"""

from __future__ import annotations

from ..expressions.expr import (
    TRUE,
    ZERO,
    Expr,
    apply,
    parts,
    substitute,
    substitution,
    threshold,
    var,
)
from ..expressions.names import internal
from ..integrals.during_run import INSTANT, Stretch, clocks_at
from ..integrals.quadrature import integral, reach
from ..ir.increments import increment, within_run
from ..ir.usage import beyond, coupled
from .instructions import STEP, STEPS, Branch, Case, Instruction, Move, Set, WearIncrement, chain
from .runs import RunLowering

_SPAN = internal("span")


class SteppedRunLowering(RunLowering):
    """Takes sub-steps where the run needs them."""

    def _body(self, after: Instruction) -> Instruction:
        system = self.system
        gradual = not self.failed.reads.isdisjoint({*system.processes, *system.clocks})
        if coupled(system) or (self.until and gradual):
            return self._in_substeps(after)
        return super()._body(after)

    def _in_substeps(self, after: Instruction) -> Instruction:
        """Wear stands still in a window about each of STEPS + 1 times, and moves between them."""
        system, step, span = self.system, var(STEP), var(_SPAN)
        duration = span / var(STEPS)
        start = apply("max", step - 0.5, 0) * duration
        end = apply("min", step + 0.5, var(STEPS)) * duration
        stretch = Stretch(system, (), start)
        held = {name: var(internal("held", name)) for name in (*system.processes, *system.hazards)}
        increments = {}
        for name, process in system.processes.items():
            moments = within_run(
                system, process, step * duration, step * duration + duration, self.planned
            )
            mean, variance = (substitute(moment, held) for moment in moments)
            increments[name] = WearIncrement(mean, variance, self._barriers(name), substep=True)

        # Failure is judged with the clocks at the time of the wear, or it would come late.
        now = step * duration
        seen = {name: internal("seen", name) for name in system.clocks}
        window = Set({seen[name]: value for name, value in clocks_at(system, now).items()})
        whole_failure = self.failed
        self.failed = self._on_wear_boundaries(substitution({n: var(s) for n, s in seen.items()}))(
            whole_failure
        )
        onward = chain([Move(increments), Set({STEP: step + 1})], window)
        finish = chain(self._ending(self.length), after)
        last = self._branch(apply(">=", step, var(STEPS)), finish, onward)
        onward = chain(self._pass(end - start), last)
        if self.until:
            frozen = self._unread_after_failure()

            def leave(time: Expr) -> Instruction:
                return chain([*self._pass(time - start), *self._ending(time, frozen, now)], after)

            cases = [
                Case(chance, Set(standing, next=leave((start + end) / 2) if between else onward))
                for standing, chance, between in self._endings(stretch, end)
            ]
            ending = Branch(cases, [self.span] * len(cases), random=True)
            failed = substitute(self.failed, clocks_at(system, start))
            window.next = chain(self._accrue(stretch, end), ending)
            for name, stray in self._unwatched(increments).items():
                for moved in (var(name) + stray, var(name) - stray):
                    touched = apply(">", step, 0) & substitute(failed, {name: moved})
                    window.next = self._branch(
                        touched, Set({name: moved}, next=leave(start)), window.next
                    )
            window.next = self._branch(failed, leave(start), window.next)
        else:
            window.next = chain(self._accrue(stretch, end), self._fire(stretch, end, onward))
        self.failed = whole_failure
        first = {internal("held", name): var(name) for name in held}
        return Set({**first, STEP: ZERO, _SPAN: self._useful_span()}, next=window)

    def _useful_span(self) -> Expr:
        """The run's length, less any part that hardly a unit lives to see."""
        if not self.until:
            return self.length
        system, time = self.system, var(INSTANT)
        # For this purpose only, hazards see the wear of a unit that wears slowly.
        exposed = var(internal("at"))
        slow = {
            name: var(name) + increment(system, process, ZERO, exposed)[0] / 4
            for name, process in system.processes.items()
        }
        fired = {}
        for name, hazard in system.hazards.items():
            rate = substitute(hazard.rate, {**slow, **clocks_at(system, exposed)})
            fired[name] = apply(">", integral(rate, internal("at"), ZERO, time), 25) | var(name)
        working = substitute(~self.failed, {name: var(internal("fired", name)) for name in fired})
        survival = Stretch(system, system.processes).expected(working, time)
        survival = substitute(
            survival, {internal("fired", name): test for name, test in fired.items()}
        )
        return reach(survival, INSTANT, self.length)

    def _unwatched(self, increments: dict[str, WearIncrement]) -> dict[str, Expr]:
        """For Wiener wear whose failure is no fixed level: how far it strays between sub-steps.

        This is the continuity correction of Broadie, Glasserman and Kou (1997).
        """
        return {
            name: apply("sqrt", apply("max", moments.variance, 0)) * 0.5826
            for name, moments in increments.items()
            if self.system.processes[name].law.can_fall
            and name in self.failed.reads
            and moments.barriers == (None, None)
        }

    def _barriers(self, name: str) -> tuple[float | None, float | None]:
        if not self.until or not self.system.processes[name].law.can_fall:
            return None, None
        levels = [t[2] for part in parts(self.failed) if (t := threshold(part)) and t[0] == name]
        below, above = (
            [level for level in levels if beyond(name, level, side)(self.failed) is TRUE]
            for side in (-1, 1)
        )
        ends, rest = (max(below, default=None), min(above, default=None)), self.failed
        for level, inward in zip(ends, (1, -1), strict=True):
            rest = rest if level is None else beyond(name, level, inward)(rest)
        return (None, None) if name in rest.reads else ends
