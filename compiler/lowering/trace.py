"""Follows the instructions symbolically from one random step to the next.

That shows which variables each stage must keep, and which of those range over cells rather than
exact values.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...dsl.diagnostics import Span
from ...solvers.factored.order import strong_components
from ..expressions.evaluation import Evaluator
from ..expressions.expr import FALSE, ONE, TRUE, ZERO, Expr, parts, substitution, var
from ..expressions.names import CellWidth, Internal, width_of
from ..expressions.operations import COMPARISONS
from ..ir.faults import Check
from ..ir.system import ELAPSED, System, Variable
from ..ir.usage import goals, smooth_reads
from .boundaries import Boundary, Sides, of_wear_failure
from .instructions import (
    DISCOUNT,
    OPENING,
    STEP,
    Branch,
    Charge,
    End,
    Epoch,
    Instruction,
    Move,
    RunEnded,
    Sample,
    Set,
    Verify,
)
from .program import EntryPoint, Program, position_of
from .stages import Path, Stage

# Past this many paths a leg ends in a stage, where equal states merge.
_MOST_PATHS = 64
_ALWAYS_FINITE = {
    "const",
    "var",
    "+",
    "-",
    "*",
    "neg",
    "min",
    "max",
    "if",
    "and",
    "or",
    "not",
    *COMPARISONS,
}


class Trace:
    """`forced` variables range over cells even if they could be exact."""

    def __init__(
        self, system: System, measures: Collection[str] | None, forced: Collection[str] = ()
    ) -> None:
        assert not system.components, "a grid takes members only once they are written out"
        self.system = system
        entries = Program(system, measures).entries()
        kept = set(of_wear_failure(system) if goals(system) else ())
        self._trace(entries, kept, forced)
        cells = set().union(*[stage.cells for stage in self.stages])
        if more := {b for b in self.sides.wanted - kept if not b.margin.reads.isdisjoint(cells)}:
            self._trace(entries, kept | more, forced)

    def _trace(
        self, entries: list[EntryPoint], kept: set[Boundary], forced: Collection[str]
    ) -> None:
        self.sides = Sides(self.system, kept)
        # All that a decision can depend on.
        self.variables = {
            ELAPSED: Variable(ELAPSED, "clock", 0.0),
            **self.system.variables,
            **self.sides.variables,
            **({OPENING: Variable(OPENING, "bool", 1.0, 0.0, 1.0)} if self.system.opening else {}),
        }
        self.entries = [replace(e, allowed=self.sides.keyed(e.allowed)) for e in entries]
        self.epoch = Stage(Epoch())
        self._stages: dict[Instruction, Stage] = {}
        self._waiting: list[Stage] = []
        self.epoch.legs = [self._follow(entry.first, {}, Path(), 1, {}) for entry in self.entries]
        while self._waiting:
            stage = self._waiting.pop()
            first = stage.event if isinstance(stage.event, Branch) else stage.event.next
            stage.legs = [self._follow(first, {}, Path(), 1, {})]
        self.stages = self._in_order()
        self._find_live()
        self._find_cells(forced)
        self._find_pinned()

    @property
    def gridded(self) -> list[str]:
        """The variables that need an axis."""
        names = self.epoch.cells.union(*map(self.spread, self.stages))
        return [name for name in (ELAPSED, *self.system.variables) if name in names]

    def spread(self, stage: Stage) -> list[str]:
        """What wear or a run's shocks spread over an axis, however exact it is at decisions."""
        shocked = self.system.shocked.difference(self.system.clocks) if STEP in stage.live else ()
        return [n for n in stage.live if n in stage.moved or (n in shocked and n in stage.cells)]

    def _stage(self, event: Instruction) -> Stage:
        if event not in self._stages:
            self._stages[event] = Stage(event)
            self._waiting.append(self._stages[event])
        return self._stages[event]

    def _follow(
        self,
        step: Instruction | None,
        values: dict[str, Expr],
        path: Path,
        breadth: int,
        tested: dict[Boundary, Expr],
    ) -> Path:
        exact = substitution(values)

        def fill(expr: Expr) -> Expr:
            return exact(self.sides.keyed(expr))

        while not isinstance(step, End):
            assert step is not None
            path.values = values
            if isinstance(step, Set):
                changes = {
                    name: fill(value) for name, value in step.values.items() if name != DISCOUNT
                }
                if DISCOUNT in step.values:
                    own = substitution({**values, DISCOUNT: values.get(DISCOUNT, ONE)})
                    changes[DISCOUNT] = own(step.values[DISCOUNT])
                stored = [e for name, e in step.values.items() if name in self.system.variables]
                tested = tested | self.sides.tested(stored, exact)
                values = self._changed(values, changes)
                before, exact = exact, substitution(values)
                if keys := self.sides.after_change(changes, before, exact):
                    exact = substitution(values := {**values, **keys})
            elif isinstance(step, RunEnded):
                keys = self.sides.after_run(exact)
                later = {name: exact(value) for name, value in step.values.items()}
                exact = substitution(values := self._changed(values, {**keys, **later}))
            elif isinstance(step, Charge):
                amount = fill(step.amount) * values.get(DISCOUNT, ONE)
                if amount is not ZERO:
                    path.charges.append((step.measure, amount, step.span))
            elif isinstance(step, Verify):
                check = step.check.mapped(fill)
                if _can_fail(check):
                    path.checks.append(check)
            elif isinstance(step, Branch):
                cases = _open_cases(step, [fill(case.condition) for case in step.cases])
                if len(cases) == 1 and (step.random or cases[0][0] is TRUE):
                    step = cases[0][1]
                    continue
                if breadth > 1 and breadth * len(cases) > _MOST_PATHS:
                    path.target = self._stage(step)
                    path.values = {**values, **self.sides.after_tests(tested, exact, ())}
                    break
                path.random = step.random
                tested = tested | self.sides.tested([c.condition for c in step.cases], exact)
                path.children = [
                    self._follow(then, values, Path(condition, span), breadth * len(cases), tested)
                    for condition, then, span in cases
                ]
                break
            else:
                path.target = self.epoch if isinstance(step, Epoch) else self._stage(step)
                if isinstance(step, Move):
                    path.increments = {
                        name: increment._replace(
                            mean=fill(increment.mean), variance=fill(increment.variance)
                        )
                        for name, increment in step.increments.items()
                    }
                elif isinstance(step, Sample):
                    path.arguments = tuple(map(fill, step.arguments))
                random = [*path.increments, *([step.name] if isinstance(step, Sample) else [])]
                keys = self.sides.after_tests(tested, exact, random)
                path.values = {**values, **keys, **self.sides.after_random_step(random)}
                break
            step = step.next
        return path

    def _changed(self, values: dict[str, Expr], changes: dict[str, Expr]) -> dict[str, Expr]:
        points = {width_of(name): ZERO for name in changes if name in self.system.processes}
        return {**values, **changes, **points}

    def _in_order(self) -> list[Stage]:
        """Every stage after those that lead to it, loops apart."""
        order: list[Stage] = []
        seen = {self.epoch}

        def visit(stage: Stage) -> None:
            for path in stage.paths():
                if path.target and path.target not in seen:
                    seen.add(path.target)
                    visit(path.target)
            order.append(stage)

        visit(self.epoch)
        return order[::-1]

    @cached_property
    def loops(self) -> dict[Stage, int]:
        """A number for each stage, which those in the sub-steps of one run share."""
        place = {stage: index for index, stage in enumerate(self.stages)}
        edges = [
            (place[stage], place[path.target])
            for stage in self.stages
            for path in stage.paths()
            if path.target and path.target is not self.epoch
        ]
        source, target = np.array(sorted(set(edges)), np.intp).reshape(-1, 2).T
        return dict(zip(self.stages, strong_components(source, target, len(place)), strict=True))

    def next_stage(self, last: Stage, waiting: Collection[Stage]) -> Stage | None:
        """The stage to run next. A loop takes one sub-step at a time, and ends before the rest."""
        pending = [stage for stage in self.stages[1:] if stage in waiting]
        if len(pending) > 1:
            own = [stage for stage in pending if self.loops[stage] == self.loops[last]]
            later = [stage for stage in own if self.stages.index(stage) > self.stages.index(last)]
            pending = later or own or pending
        return pending[0] if pending else None

    def _find_live(self) -> None:
        system = self.system
        assigned = {name for stage in self.stages for path in stage.paths() for name in path.values}
        assigned |= {s.event.name for s in self.stages if isinstance(s.event, Sample)}
        local = sorted(
            n
            for n in assigned - {DISCOUNT, *self.variables}
            if isinstance(n, Internal) and not isinstance(n, CellWidth)
        )
        # Clocks first: states sorted by them lie in the order in which they are visited.
        state = list(dict.fromkeys([ELAPSED, *system.clocks, *self.variables]))
        changed = True
        while changed:
            changed = False
            for stage in reversed(self.stages):
                exprs = [expr for path in stage.paths() for expr in path.expressions()]
                if stage is self.epoch:
                    exprs += [entry.allowed for entry in self.entries]
                read = frozenset().union(*[expr.reads for expr in exprs])
                live = tuple(
                    n for n in (state if stage is self.epoch else state + local) if n in read
                )
                changed |= live != stage.live
                stage.live = live

    def _find_cells(self, forced: Collection[str]) -> None:
        variables = self.variables
        actions = [entry.action for entry in self.entries if entry.action]
        loose = {STEP, *[position_of(p) for a in actions for p in a.parameters if p.kind == "real"]}
        self.epoch.cells = {name for name in self.epoch.live if name in forced}
        for stage in self.stages[1:]:
            stage.cells = {*stage.moved, *([stage.drawn] if stage.drawn else [])}
        changed = True
        while changed:
            changed = False
            for stage in self.stages:
                for path in stage.paths():
                    for name, value in path.outputs().items():
                        assert path.target is not None
                        if name in path.target.cells or (
                            name in variables and variables[name].discrete
                        ):
                            continue
                        if not smooth_reads(value).isdisjoint(stage.cells | loose):
                            path.target.cells.add(name)
                            changed = True

    def _find_pinned(self) -> None:
        for stage in self.stages:
            if STEP in stage.live:  # these may be negative until the run ends: see `clocks_at`
                stage.pinned |= stage.cells & self.system.restarted
            for path in stage.paths():
                target, outputs = path.target, path.outputs()
                if target is None or target is self.epoch:
                    continue
                if isinstance(target.event, Move) and isinstance(rest := target.event.next, Move):
                    # The moments of the other processes only wait for their turn.
                    moments = {part for each in rest.increments.values() for part in each[:2]}
                    outputs = {n: value for n, value in outputs.items() if var(n) not in moments}
                kept = {name for name, value in outputs.items() if value is var(name)}
                derived = [value for name, value in outputs.items() if name not in kept]
                derived += path.arguments if target.drawn else ()
                used = stage.pinned.union(*map(smooth_reads, derived))
                target.pinned |= (kept & used & target.cells).difference(self.spread(target))
                # Likewise a time that was just worked out, if a run's length was too.
                lengths = [
                    v for n, v in outputs.items() if isinstance(n, Internal) and n != ELAPSED
                ]
                used = stage.cells.intersection(set().union(*map(smooth_reads, lengths)))
                for name in {ELAPSED, *self.system.clocks}.intersection(outputs) - kept:
                    if not smooth_reads(outputs[name]).isdisjoint(used):
                        target.pinned.add(name)


def _open_cases(branch: Branch, conditions: list[Expr]) -> list[tuple[Expr, Instruction, Span]]:
    cases = []
    for condition, case, span in zip(conditions, branch.cases, branch.spans, strict=True):
        if condition is not FALSE:
            cases.append((condition, case.then, span))
        if condition is TRUE and not branch.random:
            break
    return cases


def _can_fail(check: Check) -> bool:
    exprs = (check.when, *check.values)
    if check.when is FALSE:
        return False
    if all(expr.constant for expr in exprs):
        return bool(check.fails(Evaluator({})))
    return check.test is not None or any(part.op not in _ALWAYS_FINITE for part in parts(*exprs))
