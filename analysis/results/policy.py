"""A result's policy, ready to be asked what it does."""

from __future__ import annotations

import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ...compiler.binding.overrides import did_you_mean
from ...compiler.ir.beliefs import needs_belief
from ...compiler.ir.rules import Chooser, rule_chooser
from ...compiler.ir.system import ELAPSED, Action, Parameter, System, Variable
from ...dsl.diagnostics import CbmError
from ...dsl.tree import Value
from ..model import Model, system_of
from .optimal import OptimalPolicy
from .provenance import Provenance, model_of

if TYPE_CHECKING:
    from ...compiler.belief.policies import VectorPolicy


@dataclass(frozen=True)
class Decision:
    action: str
    arguments: dict[str, float | bool | str]


class Solved(Protocol):
    """The parts of a result that fix its policy."""

    @property
    def model(self) -> Provenance: ...
    @property
    def policy(self) -> str: ...
    @property
    def decisions(self) -> dict[str, Value]: ...
    @property
    def optimal(self) -> OptimalPolicy | None: ...


class Policy:
    """The policy of a `Result`, which may have been saved and loaded."""

    def __init__(self, result: Solved) -> None:
        self._result, self._system = result, system_behind(result)
        self._variables = dict(self._system.variables)
        if self._system.criterion == "total":
            self._variables.setdefault(public_name(ELAPSED), Variable(ELAPSED, "clock", 0.0))

    @cached_property
    def _choose(self) -> Chooser:
        return chooser_of(self._result)[1]

    def is_plain(self, history: object, state: Mapping[str, Any]) -> bool:
        """Whether the state alone decides."""
        system = self._system
        if history is not None and not system.hidden:
            raise CbmError("this model has no hidden state, so give the state and not a history")
        told = system.hidden and ("failed" in state or history is not None)
        return not (told or needs_belief(system))

    def action(self, /, **state: Any) -> Decision:
        """A variable that is left out has its starting value. A horizon adds one named `time`."""
        values = {ELAPSED: 0.0, **{v.name: v.start for v in self._variables.values()}}
        for name, value in state.items():
            if name not in self._variables:
                advice = did_you_mean(name, list(self._variables), "variables")
                raise CbmError(f"the model has no variable `{name}`. {advice}")
            values[self._variables[name].name] = number_of(name, self._variables[name], value)
        chosen, arguments = self._choose({name: np.array([v]) for name, v in values.items()})
        return decision(list(self._system.actions.values())[chosen[0]], arguments[0])


def decision(action: Action, arguments: np.ndarray) -> Decision:
    pairs = zip(action.parameters, arguments, strict=False)
    return Decision(action.name, {p.name: public_value(p, value) for p, value in pairs})


def every_action(
    model: Model, policy: str, decisions: Mapping[str, Value] | None
) -> dict[str, Action]:
    """Also those that the policy never takes."""
    checked = model._checked
    anything = replace(
        checked.policies[policy], optimal=True, using=tuple(checked.actions), rules=()
    )
    other = Model(replace(checked, policies={policy: anything}), model._overrides)
    return system_of(other, policy, decisions).actions


def system_behind(result: Solved) -> System:
    return system_of(model_of(result.model), result.policy, result.decisions)


def chooser_of(result: Solved) -> tuple[System, Chooser]:
    """For a policy that needs no belief."""
    system = system_behind(result)
    assert not needs_belief(system)
    if not system.optimal:
        return system, rule_chooser(system)
    from ...compiler.grid.action_table import ActionTable

    with _readable():
        table = ActionTable.unpack(result.optimal.table if result.optimal else "")
    if len(table.regrets) != len(system.actions):
        raise CbmError("the result's optimal policy does not belong to its model")
    return system, table.chooser(system, result.model.settings.seed)


def vectors_of(result: Solved, system: System) -> VectorPolicy:
    from ...compiler.belief.observation import Observation
    from ...compiler.belief.policies import VectorPolicy

    with _readable():
        return VectorPolicy.unpack(
            result.optimal.table if result.optimal else "", Observation(system)
        )


@contextmanager
def _readable() -> Iterator[None]:
    try:
        yield
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise CbmError(f"the result's optimal policy cannot be read: {error}") from None


def public_name(name: str) -> str:
    return "time" if name == ELAPSED else str(name)


def public_value(owner: Variable | Parameter | None, value: float) -> float | bool | str:
    kind = owner.kind if owner else "real"
    if owner and kind == "enum":
        return owner.labels[round(value)]
    if kind in ("bool", "hazard"):
        return bool(value)
    return round(value) if kind == "integer" else float(f"{value:.12g}")


def number_of(name: str, variable: Variable, value: Any) -> float:
    if isinstance(value, str) and value in variable.labels:
        return float(variable.labels.index(value))
    if variable.labels:
        raise CbmError(f"`{name}` is one of {', '.join(variable.labels)}, not {value!r}")
    if not isinstance(value, Real | np.bool_) or not math.isfinite(number := float(value)):
        raise CbmError(f"`{name}` must be a finite number, not {value!r}")
    low = 0.0 if variable.kind == "clock" else variable.low
    if not low <= number <= variable.high or (variable.discrete and not number.is_integer()):
        raise CbmError(f"`{name}` cannot be {value!r}: its domain is {low:g}..{variable.high:g}")
    return number
