"""A policy's tuned variables as the space that the search moves in."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import Any

from cbmlang.analysis.model import Model
from cbmlang.compiler.overrides import Choices
from cbmlang.compiler.system import Tunable
from cbmlang.dsl import tree
from cbmlang.dsl.diagnostics import CbmError
from cbmlang.dsl.tree import Value
from cbmlang.solvers.space import Space, Variable


class Tunables:
    """The variables that the user has not pinned, each after those that its range depends on."""

    def __init__(self, model: Model, policy: str) -> None:
        self._model = model
        self._tunes = {tune.name: tune for tune in model._checked.policies[policy].tunes}
        self._written = {name: self.at(name, {}) for name in self._tunes}
        free = [name for name, tunable in self._written.items() if not tunable.pinned]
        needs = {name: [n for n in free if n in self._reads(name) and n != name] for name in free}
        try:
            TopologicalSorter(needs).prepare()
        except CycleError as error:
            cycle = error.args[1]
            raise model._checked.source.error(
                self._tunes[cycle[0]].span,
                f"the ranges of `{cycle[0]}` and `{cycle[1]}` depend on each other",
            ) from None
        self.names: list[str] = []
        while len(self.names) < len(free):
            ready = (n for n in free if n not in self.names and set(needs[n]) <= set(self.names))
            self.names.append(next(ready))
        self.space = Space(
            [
                partial(self._dependent, name) if needs[name] else _variable(self._written[name])
                for name in self.names
            ]
        )

    def at(self, name: str, decisions: Mapping[str, Value]) -> Tunable:
        choices = Choices(self._model._checked, self._tunes, self._model._overrides, decisions)
        return choices.tunable(name)

    def written(self) -> dict[str, Value]:
        return {name: self._written[name].value for name in self.names}

    def decisions(self, values: Mapping[str, Any]) -> dict[str, Value]:
        """The search's numbers, with truth values where the model has them."""

        def typed(name: str, value: Any) -> Value:
            if isinstance(value, list):
                return [typed(name, item) for item in value]
            return bool(value) if self._tunes[name].domain.kind == "bool" else value

        return {name: typed(name, values[name]) for name in self._tunes if name in values}

    def _dependent(self, name: str, earlier: dict[str, Any]) -> Variable | None:
        try:
            return _variable(self.at(name, self.decisions(earlier)))
        except CbmError:
            return None

    def _reads(self, name: str) -> set[str]:
        """The names in a variable's range and length, and in the params and lets behind those."""
        checked, tune = self._model._checked, self._tunes[name]
        found: set[str] = set()
        waiting: list[object] = [tune.domain, tune.length]
        while waiting:
            for read in set(_names(waiting.pop())) - found:
                found.add(read)
                declared = checked.params.get(read) or checked.lets.get(read)
                given = read != name and (read in self._tunes or read in self._model._overrides)
                if declared and not given:
                    waiting.append(declared.value)
        return found


def _names(syntax: object) -> Iterator[str]:
    waiting = [syntax]
    while waiting:
        node = waiting.pop()
        if isinstance(node, tree.Name | tree.Call):
            yield node.name if isinstance(node, tree.Name) else node.function
        if isinstance(node, tuple):
            waiting += node
        elif isinstance(node, tree.Node):
            waiting += [getattr(node, field.name) for field in dataclasses.fields(node)]


def _variable(tunable: Tunable) -> Variable:
    whole = tunable.kind != "real"
    return Variable(
        tunable.name,
        math.ceil(tunable.low - 1e-9) if whole else tunable.low,
        math.floor(tunable.high + 1e-9) if whole else tunable.high,
        whole,
        tunable.length,
        tunable.increasing,
    )
