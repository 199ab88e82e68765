"""Works out which of the variables that a policy sees can tell it something."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from ..expressions.expr import FALSE, ONE, Expr, linear_form
from ..ir.beliefs import revealed
from ..ir.system import Assign, Draw, Run, Statement, Stop, System, targets
from ..ir.usage import expressions, operands, read_after, smooth_reads
from ..laws.distribution import Continuous


def _sources(system: System) -> dict[str, set[str]]:
    """For each variable and local name, those that its value is worked out from."""
    found: dict[str, set[str]] = {name: set() for name in system.variables}

    def note(name: str, exprs: Iterable[Expr]) -> None:
        found.setdefault(name, set()).update(*[expr.reads for expr in exprs])

    for statement in system.statements:
        for name, value in statement.values if isinstance(statement, Assign) else ():
            note(name, (statement.when, value))
        if isinstance(statement, Draw):
            note(statement.name, operands(statement))
    for shock in system.shocks:
        for name in set().union(*map(targets, shock.body)):
            note(name, [shock.rate])
    for name, process in system.processes.items():
        note(name, (process.mean, process.variance))
    for name, hazard in system.hazards.items():
        note(name, [hazard.rate])
    for name, chain in system.chains.items():
        note(name, [rate for row in chain.rates for rate in row])
    for name, start in system.delays.items():
        note(name, [start])
    return found


def _closure(names: Iterable[str], sources: Mapping[str, set[str]]) -> set[str]:
    found = set(names)
    while more := {name for name, read in sources.items() if read & found} - found:
        found |= more
    return found


class Information:
    """`uncertain` names depend on chance, so that seeing them may tell something."""

    def __init__(self, system: System) -> None:
        self._system, self._seen = system, revealed(system)
        self._sources = _sources(system)
        drawn = {s.name for s in system.statements if isinstance(s, Draw)}
        random = system.hidden | drawn | system.moving.difference(system.clocks)
        self.uncertain = _closure(random, self._sources)
        self.duration_tells = any(self._telling_durations())
        if self.duration_tells and any(isinstance(s, Stop) for s in system.statements):
            # A clock then tells the time spent running from the time stopped.
            self.uncertain = _closure({*self.uncertain, *system.clocks}, self._sources)

    def _telling_durations(self) -> Iterator[bool]:
        for action in self._seen.actions.values():
            for place, statement in enumerate(action.body):
                if isinstance(statement, Run | Stop):
                    yield self._tells(statement, action.body[place + 1 :])

    def _tells(self, timed: Run | Stop, rest: Sequence[Statement]) -> bool:
        if (timed.when.reads | timed.duration.reads) & self.uncertain:
            return True
        if isinstance(timed, Stop) or timed.until.reads.isdisjoint(self.uncertain):
            return False
        return timed.until is not self._system.failed or not self._failure_is_final(rest)

    def _failure_is_final(self, rest: Sequence[Statement]) -> bool:
        """Whether nothing hidden matters any more, once a failure has been seen."""
        system = self._system
        if system.failure_hidden or system.failed is FALSE:
            return False
        return not any(read_after(self._seen, system.failed, rest, n) for n in system.hidden)

    @property
    def telling(self) -> list[str]:
        """The variables that are seen, and that bear on something else or follow from it."""
        system = self._system
        read = frozenset().union(*[expr.reads for expr in expressions(system)])
        return [
            name
            for name in system.variables
            if name in self.uncertain - system.hidden
            and (name in read or self._sources[name] & self.uncertain - {name})
        ]

    @property
    def readings(self) -> list[str]:
        """The states that are seen, and are set from hidden ones."""
        system = self._system
        informed = _closure(system.hidden, self._sources) - system.hidden
        moving = {*system.clocks, *system.processes, *system.hazards, *system.chains}
        return [name for name in system.variables if name in informed - moving]

    def matters_past_failure(self) -> bool:
        return not self._failure_is_final(())

    def sets_afresh(self, statement: Statement, name: str) -> bool:
        """Whether the new value is all but sure to differ from the old."""
        if isinstance(statement, Draw):
            return isinstance(statement.distribution, Continuous)
        assert isinstance(statement, Assign)
        variables, read = self._system.variables, smooth_reads(dict(statement.values)[name])
        real = [n for n in read & self.uncertain if n not in variables or not variables[n].discrete]
        return bool(real) and not variables[name].discrete

    def doubtful_writes(self, name: str) -> list[Statement]:
        """Those that set `name` by chance, where it may still hold an earlier action's value."""
        system = self._system
        found = [s for shock in system.shocks for s in shock.body if name in targets(s)]
        for action in system.actions.values():
            for statement in action.body:
                if name in targets(statement):
                    if statement.when.constant:
                        break
                    found += [statement] * bool(statement.when.reads & self.uncertain)
        return found

    def read_before_set(self, name: str) -> bool:
        """Whether an action can read the value that an earlier one left."""
        system = self._seen
        everywhere = replace(system, actions={}, opening=())
        if name in system.moving or any(name in e.reads for e in expressions(everywhere)):
            return True
        for action in system.actions.values():
            limits = [e for p in action.parameters for e in (p.low, p.high) if e]
            if any(name in expr.reads for expr in (action.when, *limits)):
                return True
            set_where: set[Expr] = set()
            for statement in action.body:
                known = any(when.constant or when is statement.when for when in set_where)
                if not known and any(name in expr.reads for expr in operands(statement)):
                    return True
                if name in targets(statement):
                    set_where.add(statement.when)
        return False


def gauges(system: System) -> dict[str, tuple[str, float, float]]:
    """The readings that are centred on `offset + factor * x`: for each, (x, offset, factor)."""
    found = {}
    for statement in system.statements:
        centres: Sequence[tuple[str, Expr]] = (
            statement.values if isinstance(statement, Assign) else ()
        )
        if isinstance(statement, Draw) and isinstance(statement.distribution, Continuous):
            centres = [
                (statement.name, centre)
                for centre in statement.distribution.centre(statement.arguments)
            ]
        for name, centre in centres:
            terms = dict(linear_form(centre))
            offset = terms.pop(ONE, 0.0)
            if len(terms) == 1 and name in system.variables.keys() - system.hidden:
                ((term, factor),) = terms.items()
                if term.op == "var" and term.value in system.hidden:
                    found[name] = term.value, offset, factor
    return found
