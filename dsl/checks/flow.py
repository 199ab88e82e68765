"""What a model's expressions read, and what is known as each statement is reached."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator
from typing import NamedTuple

from .. import tree
from ..walk import literal, names_in, parts, wording

REMAINING_LIFE = frozenset({"rul_mean", "rul_std", "rul_quantile", "reliability"})
_CONNECTIVES = ("<", "<=", ">", ">=", "==", "!=", "and", "or")


class Premise(NamedTuple):
    condition: tree.Expression
    holds: bool = True


class Passage(NamedTuple):
    """A statement of an action, with every `do` written out."""

    statement: tree.Statement
    guards: tuple[tree.Expression, ...]  # its own `when`, and that of each `do` on the way to it
    known: tuple[Premise, ...]  # what surely holds as it begins
    parameters: frozenset[str]  # of the actions on the way to it; they hide other names


class Flow:
    def __init__(self, model: tree.CheckedModel) -> None:
        self.model = model
        self.moving = {
            n for n, v in model.variables.items() if not isinstance(v, tree.StateDef) or v.rates
        }
        self._behind: dict[str, frozenset[str]] = {}
        for shock in model.shocks.values():
            body = tree.ActionDef(shock.span, shock.name, (), None, shock.body)
            for passage in self._written_out(body, (), [], frozenset()):
                self.moving = self.moving | self.changes(passage.statement)
        # Only the actions that some policy can choose.
        self.actions = {
            name: list(self._written_out(model.actions[name], (), known, frozenset()))
            for name, known in self._choices().items()
        }
        self.passages = [passage for body in self.actions.values() for passage in body]

    def mentions(self, *roots: tree.Expression | None, hidden: Collection[str] = ()) -> set[str]:
        """The names in the expressions and in their lets. `failed` stands for itself."""
        found = {name for name in names_in(*roots) if name not in hidden}
        found |= {
            node.function for node in parts(*roots) if isinstance(node, tree.Call)
        } & REMAINING_LIFE
        for name in found & self.model.lets.keys():
            if name not in self._behind:
                let = self.model.lets[name]
                self._behind[name] = frozenset(self.mentions(let.value, hidden=let.parameters))
            found |= self._behind[name]
        return found

    def reads(self, *roots: tree.Expression | None, hidden: Collection[str] = ()) -> set[str]:
        """The variables on which the expressions depend."""
        found = self.mentions(*roots, hidden=hidden)
        if found & REMAINING_LIFE:
            return set(self.model.variables)
        if "failed" in found:
            found |= self.mentions(self.model.failed)
        return found & self.model.variables.keys()

    def changes(self, statement: tree.Statement) -> set[str]:
        match statement:
            case tree.AssignStatement() | tree.DrawStatement():
                return {statement.name}
            case tree.ResetStatement():
                return set(statement.names)
            case tree.RenewStatement():
                return set(self.model.variables)
            case tree.RunStatement():
                return self.moving
        return set()

    def meaning(self, node: tree.Expression, hidden: Collection[str] = ()) -> tree.Expression:
        """What a let's name stands for. Any other expression stands for itself."""
        while isinstance(node, tree.Name) and node.name in self.model.lets:
            if node.name in hidden:
                break
            node, hidden = self.model.lets[node.name].value, ()
        return node

    def premises(
        self, condition: tree.Expression, holds: bool = True, *, either: bool = False
    ) -> Iterator[Premise]:
        """The parts that the outcome settles. With `either`, also those that could bring it."""
        match node := self.meaning(condition):
            case tree.Unary(operator="not"):
                yield from self.premises(node.operand, not holds, either=either)
            case tree.Binary(operator="and" | "or") if either or (node.operator == "and") == holds:
                yield from self.premises(node.left, holds, either=either)
                yield from self.premises(node.right, holds, either=either)
            case _:
                yield Premise(node, holds)

    def switches(self, amount: tree.Expression) -> Iterator[Premise]:
        """The conditions without which an amount is 0, as in `100 * failed`."""
        match node := self.meaning(amount):
            case tree.Conditional() if literal(node.otherwise) == 0:
                yield Premise(node.condition)
                yield from self.switches(node.then)
            case tree.Conditional() if literal(node.then) == 0:
                yield Premise(node.condition, False)
                yield from self.switches(node.otherwise)
            case tree.Binary(operator="*"):
                yield from self.switches(node.left)
                yield from self.switches(node.right)
            case tree.Binary(operator="/"):
                yield from self.switches(node.left)
            case tree.Unary(operator="-"):
                yield from self.switches(node.operand)
            case tree.Unary():
                yield Premise(node)
            case tree.Binary() if node.operator in _CONNECTIVES:
                yield Premise(node)
            case tree.Name() if self.is_flag(node.name):
                yield Premise(node)

    def is_flag(self, name: str) -> bool:
        variable = self.model.variables.get(name)
        if isinstance(variable, tree.StateDef):
            return variable.domain.kind == "bool"
        return name == "failed" or isinstance(variable, tree.HazardDef)

    def lasting(self, known: Collection[Premise], statement: tree.Statement) -> list[Premise]:
        """The premises that the statement cannot upset."""
        changed = self.changes(statement)
        return [p for p in known if not (changed and changed & self.reads(p.condition))]

    def _choices(self) -> dict[str, list[Premise]]:
        """What holds whenever each action is chosen, by whichever policy."""
        common: dict[str, dict[Hashable, Premise]] = {}

        def chosen(action: str, known: dict[Hashable, Premise]) -> None:
            common[action] = {k: p for k, p in common.get(action, known).items() if k in known}

        def keyed(condition: tree.Expression | None, holds: bool) -> dict[Hashable, Premise]:
            premises = self.premises(condition, holds) if condition else ()
            return {(wording(p.condition), p.holds): p for p in premises}

        for policy in self.model.policies.values():
            for action in policy.using:
                chosen(action, {})
            passed: dict[Hashable, Premise] = {}
            for rule in policy.rules:
                chosen(rule.action, passed | keyed(rule.when, True))
                passed |= keyed(rule.when, False)
        return {
            name: [*common[name].values(), *self.guard(action.when, _parameters(action))]
            for name, action in self.model.actions.items()
            if name in common
        }

    def guard(
        self, when: tree.Expression | None, parameters: frozenset[str], holds: bool = True
    ) -> list[Premise]:
        """A parameter can mean another thing in each action, so nothing is kept about one."""
        if when is None or parameters & self.model.lets.keys():
            return []
        return [
            p for p in self.premises(when, holds) if parameters.isdisjoint(names_in(p.condition))
        ]

    def _written_out(
        self,
        action: tree.ActionDef,
        outer: tuple[tree.Expression, ...],
        known: list[Premise],
        parameters: frozenset[str],
    ) -> Iterator[Passage]:
        parameters |= _parameters(action)
        for statement in action.body:
            guards = (*outer, statement.when) if statement.when else outer
            here = [*known, *self.guard(statement.when, parameters)]
            if isinstance(statement, tree.DoStatement):
                callee = self.model.actions[statement.action]
                passages = list(self._written_out(callee, guards, here, parameters))
            else:
                passages = [Passage(statement, guards, tuple(here), parameters)]
            for passage in passages:
                yield passage
                known = self.lasting(known, passage.statement)


def _parameters(action: tree.ActionDef) -> frozenset[str]:
    return frozenset(parameter.name for parameter in action.parameters)
