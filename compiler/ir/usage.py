"""Which values a model really reads. What it never reads needs no grid."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence, Set
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ..expressions.expr import FALSE, TRUE, ZERO, Expr, const, node, rewriter, threshold, var
from ..expressions.names import Internal
from ..expressions.operations import COMPARISONS
from ..laws.distribution import Continuous
from .system import Action, Assign, Cost, Draw, OnMembers, Run, Statement, System, targets

Fold: TypeAlias = Callable[[Expr], Expr]

_STEPWISE = {*COMPARISONS, "floor", "ceil", "table"}


def operands(statement: Statement) -> Iterator[Expr]:
    yield statement.when
    if isinstance(statement, OnMembers):
        yield from (expr for inner in statement.body for expr in operands(inner))
    if isinstance(statement, Assign):
        yield from (value for _, value in statement.values)
    elif isinstance(statement, Draw):
        yield from statement.arguments
    else:
        yield statement.amount if isinstance(statement, Cost) else statement.duration
        if isinstance(statement, Run):
            yield statement.until


def rewritten(
    body: Iterable[Statement], fold: Fold, rename: Callable[[str], str] = lambda name: name
) -> tuple[Statement, ...]:
    """With `fold` applied to all that they read, and `rename` to what they set."""
    found: list[Statement] = []
    for statement in body:
        changes: dict[str, Any] = {"when": fold(statement.when)}
        if changes["when"] is FALSE:
            continue
        if isinstance(statement, OnMembers):
            changes["body"] = rewritten(statement.body, fold, rename)
        elif isinstance(statement, Assign):
            changes["values"] = tuple((rename(n), fold(value)) for n, value in statement.values)
        elif isinstance(statement, Draw):
            changes["name"] = rename(statement.name)
            changes["arguments"] = tuple(map(fold, statement.arguments))
        else:
            own = [n for n in ("amount", "duration", "until") if hasattr(statement, n)]
            changes |= {name: fold(getattr(statement, name)) for name in own}
        found.append(replace(statement, **changes))
    return tuple(found)


def with_dynamics(
    system: System, fold: Fold, rename: Callable[[str], str] = lambda name: name
) -> System:
    """With all that a run reads and moves rewritten, as `rewritten` does."""
    return replace(
        system,
        processes={
            rename(n): replace(
                p,
                name=rename(n),
                mean=fold(p.mean),
                variance=fold(p.variance),
                follows=frozenset().union(*[fold(var(other)).reads for other in p.follows]),
            )
            for n, p in system.processes.items()
        },
        hazards={
            rename(n): replace(h, name=rename(n), rate=fold(h.rate))
            for n, h in system.hazards.items()
        },
        chains={
            rename(n): replace(
                c,
                name=rename(n),
                rates=tuple(tuple(map(fold, row)) for row in c.rates),
                diagonal=tuple(map(fold, c.diagonal)),
            )
            for n, c in system.chains.items()
        },
        shocks=tuple(
            replace(s, rate=fold(s.rate), body=rewritten(s.body, fold, rename))
            for s in system.shocks
        ),
        delays={rename(name): fold(start) for name, start in system.delays.items()},
        running_costs=tuple(replace(cost, rate=fold(cost.rate)) for cost in system.running_costs),
        failed=fold(system.failed),
    )


def event_rates(system: System) -> Iterator[Expr]:
    """All that decides when something happens at random during a run."""
    yield from (hazard.rate for hazard in system.hazards.values())
    yield from (shock.rate for shock in system.shocks)
    yield from (rate for chain in system.chains.values() for row in chain.rates for rate in row)
    yield from (rate for chain in system.chains.values() for rate in chain.diagonal)


def dynamics(system: System) -> Iterator[Expr]:
    """Everything that any run reads."""
    yield from (cost.rate for cost in system.running_costs)
    yield from event_rates(system)
    yield from (e for shock in system.shocks for s in shock.body for e in operands(s))
    yield from system.delays.values()
    for process in system.processes.values():
        yield from (process.mean, process.variance)
    yield system.failed


def goals(system: System) -> list[Expr]:
    """The conditions that end runs."""
    found = [s.until for s in system.statements if isinstance(s, Run) and s.until is not FALSE]
    return list(dict.fromkeys(found))


def alternatives(condition: Expr) -> list[Expr]:
    """The operands of a chain of `or`."""
    if condition.op != "or":
        return [condition]
    return [part for arg in condition.args for part in alternatives(arg)]


def ends_on_failure(system: System, until: Expr) -> bool:
    """Whether a run with this condition is plainly never spent failed."""
    return until is not FALSE and {*alternatives(system.failed)} <= {*alternatives(until)}


def eventful(system: System) -> bool:
    """Whether more happens in a run than that wear grows, clocks tick and hazards fire."""
    following = any(process.follows for process in system.processes.values())
    return following or bool(system.shocks or system.chains or system.restarted)


def can_recover(system: System) -> bool:
    """Whether an event in a run may put a failure right."""
    systems = [system, *[component.member for component in system.components.values()]]
    jumping = {name for each in systems for name in each.chains}
    for shock in (shock for each in systems for shock in each.shocks):
        jumping.update(*map(targets, shock.body))
    return not system.failed.reads.isdisjoint(jumping)


def members_recover(system: System) -> bool:
    """As `can_recover`, but grades that only rise and shocks that only add put nothing right."""
    systems = [system, *[component.member for component in system.components.values()]]
    falling = {
        name
        for each in systems
        for name, chain in each.chains.items()
        if any(rate is not ZERO for at, row in enumerate(chain.rates) for rate in row[:at])
    }
    for shock in (shock for each in systems for shock in each.shocks):
        for statement in shock.body:
            falling.update(
                n for n in targets(statement) if not _only_adds(statement, n, shock.body)
            )
    return not system.failed.reads.isdisjoint(falling)


def coupled(system: System) -> bool:
    """Whether one thing that moves in a run acts on another."""
    moving, clocks = system.moving, {*system.clocks}
    return bool(
        system.shocks
        or system.restarted
        or any(process.follows for process in system.processes.values())
        or any(hazard.rate.reads & moving - clocks for hazard in system.hazards.values())
        or any(r.reads & moving for c in system.chains.values() for row in c.rates for r in row)
    )


def _options(system: System, fold: Fold) -> tuple[list[Action], list[Expr]]:
    """The actions that the policy may take under an assumption, and what it reads to decide."""
    read: list[Expr] = []
    if system.rules is None:
        actions = [a for a in system.actions.values() if fold(a.when) is not FALSE]
    else:
        actions = []
        for rule in system.rules:
            if fold(rule.when) is not FALSE:
                actions.append(system.actions[rule.action])
                read += [rule.when, *rule.arguments]
            if fold(rule.when) is TRUE:
                break
    for action in actions:
        read += [action.when, *[e for p in action.parameters for e in (p.low, p.high) if e]]
    return actions, [fold(expr) for expr in read]


def transient_processes(system: System) -> frozenset[str]:
    """Processes that only costs read between a run and their reset. They are averaged out."""
    bodies = [action.body for action in system.actions.values()]
    driving = any(not rate.reads.isdisjoint(system.processes) for rate in event_rates(system))
    if driving or goals(system) or eventful(system):
        return frozenset()
    names = [name for name in system.processes if not _read_at_end(system, name)]
    return frozenset(name for name in names if all(_settles(body, name) for body in bodies))


def _read_at_end(system: System, name: str) -> bool:
    return any(name in expr.reads for s in system.at_end for expr in operands(s))


def _settles(body: Sequence[Statement], name: str) -> bool:
    moved = False
    for statement in body:
        if moved and not isinstance(statement, Cost):
            if isinstance(statement, Run) or any(name in e.reads for e in operands(statement)):
                return False
            if name in targets(statement):
                if statement.when is not TRUE:
                    return False
                moved = False
        moved = moved or isinstance(statement, Run)
    return not moved


def read_after(system: System, goal: Expr, rest: Sequence[Statement], name: str) -> bool:
    """Whether anything but `goal` reads `name`, once that has ended a run and `rest` follows."""
    if _read_at_end(system, name) or (goal is not system.failed and name in system.failed.reads):
        return True
    known = {goal: TRUE, ~goal: FALSE}
    fold = rewriter(known.get)

    def scan(body: Sequence[Statement], then: Callable[[], bool]) -> bool:
        holds = True
        for statement in body:
            read = [fold(e) if holds else e for e in operands(statement)]
            if read[0] is FALSE:
                continue
            if isinstance(statement, Run):
                read += dynamics(system)
                holds = False
            if any(name in expr.reads for expr in read):
                return True
            if name in targets(statement) and read[0] is TRUE:
                return False
            holds = holds and goal.reads.isdisjoint(targets(statement))
        return then() if holds else True

    def at_epoch() -> bool:
        actions, read = _options(system, fold)
        return any(name in e.reads for e in read) or any(
            scan(a.body, lambda: True) for a in actions
        )

    return scan(rest, at_epoch)


def beyond(name: str, level: float, side: int) -> Fold:
    """Folds what is settled once `name` lies above `level` (side 1) or below it (side -1)."""

    def replace(expr: Expr) -> Expr | None:
        if name not in expr.reads:
            return expr
        found = threshold(expr)
        if found and (level - found[2]) * side >= -1e-11 * abs(level):
            operator = found[1]
            return const(operator == "!=" or operator[0] == (">" if side > 0 else "<"))
        if expr.op == ("min" if side > 0 else "max"):
            for value, limit in (expr.args, expr.args[::-1]):
                if value.op == "var" and limit.constant and (level - limit.value) * side >= 0:
                    return limit
        return None

    return rewriter(replace)


def read_beyond(system: System, name: str, level: float, side: int) -> bool:
    """Whether it matters how far past `level` the variable is. If not, one cell holds it all."""
    fold = beyond(name, level, side)
    process = system.processes.get(name)
    returns = process is not None and (process.law.can_fall or side < 0)
    moves = name in system.moving

    def reads(exprs: Sequence[Expr]) -> bool:
        return any(name in fold(expr).reads for expr in exprs)

    def within(value: Expr, past: bool) -> bool:
        if value is var(name):
            return not past
        if value.op == "var" and (other := system.variables.get(value.value)):
            value = const(other.high if side > 0 else other.low)
        return value.constant and (value.value - level) * side <= 0

    possible, read = _options(system, fold)
    read += [system.failed, *goals(system), *[e for s in system.at_end for e in operands(s)]]
    if process or (moves and eventful(system)):
        read += event_rates(system)
    for other in system.processes.values():
        read += [other.mean, other.variance] * (name in other.follows)
    for shock in system.shocks:
        for statement in shock.body:
            if name not in targets(statement):
                read += operands(statement)
            elif side > 0 and _only_adds(statement, name, shock.body):
                read.append(statement.when)
            else:
                return True
    if reads(read):
        return True
    for action in system.actions.values():
        past = action in possible
        for statement in action.body:
            running = isinstance(statement, Run)
            if past and reads([*operands(statement), *(dynamics(system) if running else ())]):
                return True
            if isinstance(statement, Run) and moves:
                # Between sub-steps it can go past the level, be charged for there, and come back.
                ended = fold(statement.until) is TRUE
                stepped = (statement.until is not FALSE or coupled(system)) and not ended
                held = process is not None or name in system.shocked
                if stepped and held and reads([cost.rate for cost in system.running_costs]):
                    return True
                if process and returns and (past or (stepped and process.law.can_fall)):
                    return True
            if running and moves:
                past = True
            elif name in targets(statement):
                ends = _extremes(statement, name)
                inside = bool(ends) and all(within(end, past) for end in ends)
                past = not inside or (past and statement.when is not TRUE)
    return False


def _only_adds(statement: Statement, name: str, body: Sequence[Statement]) -> bool:
    """Whether it adds a constant or a draw that cannot be negative."""
    if not isinstance(statement, Assign) or len(statement.values) > 1:
        return False
    value = statement.values[0][1]
    if value.op != "+" or value.args[0] is not var(name):
        return False
    ends: Sequence[Expr] = value.args[1:]
    for draw in body:
        if isinstance(draw, Draw) and isinstance(draw.name, Internal) and var(draw.name) in ends:
            law = draw.distribution
            ends = law.support(draw.arguments) if isinstance(law, Continuous) else [ZERO]
    return bool(ends) and all(end.constant and end.value >= 0 for end in ends)


def _extremes(statement: Statement, name: str) -> Sequence[Expr]:
    """Values that the new value of `name` lies between. An unbounded draw has none."""
    if isinstance(statement, Assign):
        return [dict(statement.values)[name]]
    if isinstance(statement, Draw) and isinstance(statement.distribution, Continuous):
        ends = statement.distribution.support(statement.arguments)
        return ends if len(ends) == 2 else []
    return []


def expressions(system: System, laws: bool = True) -> Iterator[Expr]:
    """The keys in saved policy tables are numbered by this order, so new kinds come last."""
    yield system.failed
    for process in system.processes.values() if laws else ():
        yield from (process.mean, process.variance)
    yield from event_rates(system)
    yield from (cost.rate for cost in system.running_costs)
    for rule in system.rules or ():
        yield from (rule.when, *rule.arguments)
    for action in system.actions.values():
        yield action.when
        yield from (limit for p in action.parameters for limit in (p.low, p.high) if limit)
        for statement in action.body:
            yield from operands(statement)
    for body in (*[shock.body for shock in system.shocks], system.opening, system.at_end):
        yield from (expr for statement in body for expr in operands(statement))
    yield from system.delays.values()
    for component in system.components.values():
        yield from expressions(component.member, laws)
        yield from (rule.when for rule in component.rules)


def smooth_reads(expr: Expr) -> frozenset[str]:
    """The variables with which `expr` varies continuously, rather than in steps."""
    found: set[str] = set()
    seen, stack = set(), [expr]
    while stack:
        part = stack.pop()
        if part in seen or part.op in _STEPWISE or not part.reads:
            continue
        seen.add(part)
        if part.op == "var":
            found.add(part.value)
        stack.extend(part.args[1:] if part.op == "if" else part.args)
    return frozenset(found)


def told_apart(exprs: Iterable[Expr], names: Set[str]) -> Iterator[Expr]:
    """What a grid must hold of these variables: thresholds, and the values that are read."""

    def unless_threshold(expr: Expr) -> Expr | None:
        if threshold(expr) and expr.reads <= names:
            tests.append(expr)
            return ZERO
        return node("read", tuple(map(rest, expr.args))) if expr.args else None

    tests: list[Expr] = []
    rest = rewriter(unless_threshold)
    read = frozenset().union(*[rest(expr).reads for expr in exprs])
    yield from tests
    yield from map(var, sorted(read & names))


def keeping(exprs: Iterable[Expr]) -> Expr:
    """A condition that always holds, but makes a grid keep what the expressions read."""
    return node("kept", tuple(dict.fromkeys(exprs)), _always)


def _always(op: str, args: list[Any]) -> Any:
    return np.True_
