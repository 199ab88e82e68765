"""A policy's tuned variables as the space that the search moves in."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

from ...compiler.binding.overrides import Choices
from ...compiler.ir.system import Tunable
from ...dsl.diagnostics import CbmError
from ...dsl.tree import Value
from ...solvers.search.space import SearchVariable, Space
from ..model import Model


class Tunables:
    """The variables that the user has not pinned, each after those that its range depends on."""

    def __init__(self, model: Model, policy: str) -> None:
        self._model = model
        self._tunes = {tune.name: tune for tune in model._checked.policies[policy].tunes}
        self._written = {name: self.at(name, {}) for name in self._tunes}
        free = [name for name, tunable in self._written.items() if not tunable.pinned]
        needs = {name: set(self._tunes[name].after) & set(free) for name in free}
        self.names = sorted(free, key=lambda name: len(needs[name]))
        self.space = Space(
            [
                partial(self._dependent, name) if needs[name] else _variable(self._written[name])
                for name in self.names
            ]
        )

    def at(self, name: str, decisions: Mapping[str, Value]) -> Tunable:
        choices = Choices(self._model._checked, self._tunes, self._model._overrides, decisions)
        return choices.tunable(name)

    def choices(self) -> set[str]:
        """The variables whose values are alternatives, so that their ends are no bounds."""
        return {name for name in self.names if self._tunes[name].domain.kind in ("bool", "enum")}

    def written(self) -> dict[str, Value]:
        return {name: self._written[name].value for name in self.names}

    def decisions(self, values: Mapping[str, Any]) -> dict[str, Value]:
        """The search's numbers, with truth values where the model has them."""

        def typed(name: str, value: Any) -> Value:
            if isinstance(value, list):
                return [typed(name, item) for item in value]
            return bool(value) if self._tunes[name].domain.kind == "bool" else value

        return {name: typed(name, values[name]) for name in self._tunes if name in values}

    def _dependent(self, name: str, earlier: dict[str, Any]) -> SearchVariable | None:
        try:
            return _variable(self.at(name, self.decisions(earlier)))
        except CbmError:
            return None


def _variable(tunable: Tunable) -> SearchVariable:
    whole = tunable.kind != "real"
    return SearchVariable(
        tunable.name, tunable.low, tunable.high, whole, tunable.length, tunable.increasing
    )
