"""Works out which members each action chooses for, and refuses choices that have no meaning."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

from ...dsl import tree
from ...dsl.limits import MAX_MEMBERS
from ..expressions.expr import const, substitution
from ..ir.system import NOT_CHOSEN, Action, System, choice_of
from ..ir.usage import rewritten
from .statements import choosable


def with_choices(system: System, model: tree.CheckedModel) -> System:
    if system.members > MAX_MEMBERS:
        message = (
            f"a model can have at most {MAX_MEMBERS:,} members, and this has {system.members:,}"
        )
        raise system.source.error(list(system.components.values())[-1].span, message)
    shocks = [shock.body for shock in model.shocks.values()]
    for body in (*shocks, model.at_end.body if model.at_end else ()):
        for choose in _chooses(model, body):
            message = "`choose` needs a decision, so a shock or `at end` cannot reach it"
            raise system.source.error(choose.span, message)
    unchosen = substitution({choice_of(name): const(NOT_CHOSEN) for name in system.components})
    system = replace(
        system,
        actions={name: _action(action, system, model) for name, action in system.actions.items()},
        shocks=tuple(replace(s, body=rewritten(s.body, unchosen)) for s in system.shocks),
        at_end=rewritten(system.at_end, unchosen),
    )
    if not system.optimal:
        _check_rules(system)
    return system


def _chooses(
    model: tree.CheckedModel, body: Iterable[tree.Statement]
) -> Iterator[tree.ChooseStatement]:
    for statement in body:
        if isinstance(statement, tree.ChooseStatement):
            yield statement
        elif isinstance(statement, tree.DoStatement):
            yield from _chooses(model, model.actions[statement.action].body)


def _action(action: Action, system: System, model: tree.CheckedModel) -> Action:
    chooses: dict[str, tuple[int, ...]] = {}
    for choose in _chooses(model, model.actions[action.name].body):
        positions = tuple(choosable(model, choose))
        if chooses.setdefault(choose.component, positions) != positions:
            message = f"`{action.name}` chooses for `{choose.component}` from two different lists"
            hint = "a member is given one action at each decision"
            raise system.source.error(choose.span, message, hint)
    others = system.components.keys() - chooses.keys()
    unchosen = substitution({choice_of(name): const(NOT_CHOSEN) for name in others})
    body = rewritten(action.body, unchosen)
    return replace(action, when=unchosen(action.when), body=body, chooses=chooses)


def _check_rules(system: System) -> None:
    for name, component in system.components.items():
        choosing = [action for action in system.actions.values() if name in action.chooses]
        if choosing and not component.rules:
            raise system.source.error(
                system.policy_span,
                f"`{choosing[0].name}` chooses for `{name}`, but policy `{system.policy}` has no "
                f"`each {name}`",
                f"add `each {name} {{ when ...: action; else: action }}`",
            )
        for rule in component.rules:
            position = list(component.member.actions).index(rule.action)
            if not any(position in action.chooses[name] for action in choosing):
                raise system.source.error(
                    rule.span,
                    f"no action of policy `{system.policy}` lets a member choose `{rule.action}`",
                    f"write `choose {name}` in the system's action, or add it to the `using` there",
                )
