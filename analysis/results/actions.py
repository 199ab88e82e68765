"""What each action does to a unit, and how often it is done, as the model's text tells."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, Literal, TypeAlias

from ...dsl import tree
from ...dsl.walk import conjuncts, expressions_in, is_spelt_out, names_in, wording

Effect: TypeAlias = Literal["nothing", "inspection", "repair", "replacement", "failure"]


def statements_of(model: tree.CheckedModel, action: str) -> Iterator[tree.Statement]:
    """Each `do` is followed by the statements that it stands for."""
    for statement in model.actions[action].body:
        yield statement
        if isinstance(statement, tree.DoStatement) and _is_own(statement, action):
            yield from statements_of(model, statement.action)


def _is_own(statement: tree.DoStatement, action: str) -> bool:
    return tree.owner_of(statement.action) == tree.owner_of(action)


def times_done(model: tree.CheckedModel, chosen: Mapping[str, Any]) -> dict[str, Any]:
    """From how often each action is chosen. It adds every `do` that has no `when`."""

    def reached(action: str) -> Counter[str]:
        found = Counter([action])
        for statement in model.actions[action].body:
            if isinstance(statement, tree.DoStatement) and _is_own(statement, action):
                found += Counter() if statement.when else reached(statement.action)
        return found

    done = dict(chosen)
    for action, count in chosen.items():
        for name, times in (reached(action) - Counter([action])).items():
            done[name] = done.get(name, 0) + times * count
    return done


def uncounted(model: tree.CheckedModel, chosen: Mapping[str, object]) -> list[str]:
    """The actions that are also reached by a `do` with a `when`."""
    names = (
        statement.action
        for action in chosen
        for statement in statements_of(model, action)
        if isinstance(statement, tree.DoStatement) and statement.when
    )
    return list(dict.fromkeys(names))


def is_failure(condition: tree.Expression | None) -> bool:
    """Whether the condition holds only once the unit has failed."""
    return condition is not None and any(
        isinstance(part, tree.Name) and tree.own_name(part.name) == "failed"
        for part in conjuncts(condition)
    )


def effects_of(model: tree.CheckedModel) -> dict[str, Effect]:
    """`failure` is a replacement that only a failure allows."""
    wearing, found = _wearing(model), dict[str, Effect]()
    for owner in ("", *model.components):
        bodies = {
            n: list(statements_of(model, n)) for n in model.actions if tree.owner_of(n) == owner
        }
        own = {name for name in wearing if tree.owner_of(name) == owner}
        restored = {name: _restored(model, body, own) for name, body in bodies.items()}
        passive = [name for name in bodies if not restored[name]]
        quiet = min(passive, key=lambda name: len(_costs(bodies[name])), default=None)
        usual = {_spelling(s) for s in bodies[quiet]} if quiet else set()
        for name, body in bodies.items():
            if restored[name] >= (own or {""}):
                found[name] = "failure" if is_failure(model.actions[name].when) else "replacement"
            elif restored[name] or (
                name != quiet and any(_moves(s, own) and _spelling(s) not in usual for s in body)
            ):
                found[name] = "repair"
            else:
                dearer = quiet and len(_costs(body)) > len(_costs(bodies[quiet]))
                found[name] = "inspection" if dearer else "nothing"
    return {name: found[name] for name in model.actions}


def _spelling(statement: tree.Statement) -> tuple[object, ...]:
    return getattr(statement, "name", ""), *map(wording, expressions_in(statement))


def _costs(body: list[tree.Statement]) -> list[tree.CostStatement]:
    return [s for s in body if isinstance(s, tree.CostStatement) and not is_failure(s.when)]


def _wearing(model: tree.CheckedModel) -> set[str]:
    """What failure and the laws of wear rest on."""
    pending = [
        name
        for name, v in model.variables.items()
        if not isinstance(v, tree.StateDef | tree.ClockDef)
    ]
    pending += names_in(model.failed, *(c.failed for c in model.components.values()))
    found = set[str]()
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            declared = model.variables.get(name) or model.lets.get(name)
            pending += names_in(*expressions_in(declared))
    return found & model.variables.keys()


def _restored(model: tree.CheckedModel, body: list[tree.Statement], wearing: set[str]) -> set[str]:
    """The variables that are put back to a fixed value, other than after a failure."""
    found = set[str]()
    for statement in body:
        if is_failure(statement.when):
            continue
        if isinstance(statement, tree.RenewStatement):
            found |= wearing | {""}
        elif isinstance(statement, tree.ResetStatement):
            found |= wearing.intersection(statement.names)
        elif isinstance(statement, tree.AssignStatement) and statement.name in wearing:
            start = getattr(model.variables[statement.name], "start", None)
            origin = wording(start) if start else wording(tree.Number(statement.span, 0.0))
            drawn = isinstance(start, tree.Random) and is_spelt_out(statement.value)
            found |= {statement.name} if drawn or wording(statement.value) == origin else set()
    return found


def _moves(statement: tree.Statement, wearing: set[str]) -> bool:
    sets = isinstance(statement, tree.AssignStatement | tree.DrawStatement)
    return sets and getattr(statement, "name", "") in wearing
