"""Which values a model really reads. What it never reads needs no grid."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

from ..expressions.expr import FALSE, TRUE, Expr, const, rewriter, threshold, var
from ..expressions.operations import COMPARISONS
from ..laws.distribution import Continuous
from .system import Action, Assign, Cost, Draw, Run, Statement, System

Fold: TypeAlias = Callable[[Expr], Expr]

_STEPWISE = {*COMPARISONS, "floor", "ceil", "table"}


def operands(statement: Statement) -> Iterator[Expr]:
    yield statement.when
    if isinstance(statement, Assign):
        yield from (value for _, value in statement.values)
    elif isinstance(statement, Draw):
        yield from statement.arguments
    else:
        yield statement.amount if isinstance(statement, Cost) else statement.duration


def targets(statement: Statement) -> set[str]:
    if isinstance(statement, Assign):
        return {name for name, _ in statement.values}
    return {statement.name} if isinstance(statement, Draw) else set()


def dynamics(system: System) -> Iterator[Expr]:
    """Everything that a run reads."""
    yield from (cost.rate for cost in system.running_costs)
    yield from (hazard.rate for hazard in system.hazards.values())
    for process in system.processes.values():
        yield from (process.mean, process.variance)
    yield system.failed


def coupled(system: System) -> bool:
    """Whether a hazard's rate reads wear or another hazard."""
    moving = {*system.processes, *system.hazards}
    return any(not hazard.rate.reads.isdisjoint(moving) for hazard in system.hazards.values())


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
    until = any(isinstance(s, Run) and s.until_failed for body in bodies for s in body)
    if until or any(not h.rate.reads.isdisjoint(system.processes) for h in system.hazards.values()):
        return frozenset()
    return frozenset(n for n in system.processes if all(_settles(body, n) for body in bodies))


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


def read_after_failure(system: System, rest: Sequence[Statement], name: str) -> bool:
    """Whether anything but `failed` reads `name`, once a run has failed and `rest` follows."""
    failed = system.failed
    known = {failed: TRUE, ~failed: FALSE}
    fold = rewriter(known.get)

    def scan(body: Sequence[Statement], then: Callable[[], bool]) -> bool:
        still_failed = True
        for statement in body:
            read = [fold(e) if still_failed else e for e in operands(statement)]
            if read[0] is FALSE:
                continue
            if isinstance(statement, Run):
                read += dynamics(system)
                still_failed = False
            if any(name in expr.reads for expr in read):
                return True
            if name in targets(statement) and read[0] is TRUE:
                return False
            still_failed = still_failed and failed.reads.isdisjoint(targets(statement))
        return then() if still_failed else True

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
    moves = process is not None or system.variables[name].kind == "clock"

    def reads(exprs: Sequence[Expr]) -> bool:
        return any(name in fold(expr).reads for expr in exprs)

    def within(value: Expr, past: bool) -> bool:
        if value is var(name):
            return not past
        if value.op == "var" and (other := system.variables.get(value.value)):
            value = const(other.high if side > 0 else other.low)
        return value.constant and (value.value - level) * side <= 0

    possible, read = _options(system, fold)
    if reads([*read, system.failed, *[h.rate for h in system.hazards.values() if process]]):
        return True
    for action in system.actions.values():
        past = action in possible
        for statement in action.body:
            running = isinstance(statement, Run)
            if past and reads([*operands(statement), *(dynamics(system) if running else ())]):
                return True
            if isinstance(statement, Run) and returns:
                # Between sub-steps, Wiener wear can go past the level and come back.
                ended = statement.until_failed and fold(system.failed) is TRUE
                stepped = statement.until_failed or coupled(system)
                if past or (stepped and not ended and process and process.law.can_fall):
                    return True
            if running and moves:
                past = True
            elif name in targets(statement):
                ends = _extremes(statement, name)
                inside = bool(ends) and all(within(end, past) for end in ends)
                past = not inside or (past and statement.when is not TRUE)
    return False


def _extremes(statement: Statement, name: str) -> Sequence[Expr]:
    """Values that the new value of `name` lies between. An unbounded draw has none."""
    if isinstance(statement, Assign):
        return [dict(statement.values)[name]]
    if isinstance(statement, Draw) and isinstance(statement.distribution, Continuous):
        ends = statement.distribution.support(statement.arguments)
        return ends if len(ends) == 2 else []
    return []


def expressions(system: System) -> Iterator[Expr]:
    yield system.failed
    for process in system.processes.values():
        yield from (process.mean, process.variance)
    yield from (hazard.rate for hazard in system.hazards.values())
    yield from (cost.rate for cost in system.running_costs)
    for rule in system.rules or ():
        yield from (rule.when, *rule.arguments)
    for action in system.actions.values():
        yield action.when
        yield from (limit for p in action.parameters for limit in (p.low, p.high) if limit)
        for statement in action.body:
            yield from operands(statement)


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
