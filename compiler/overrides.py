"""The values that params and tuned variables take: written, overridden, or set by a search."""

from __future__ import annotations

import difflib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cbmlang.compiler.scope import Scope
from cbmlang.compiler.system import Kind, Tunable
from cbmlang.dsl import tree
from cbmlang.dsl.diagnostics import CbmError
from cbmlang.dsl.tree import Value

MOST_TUNED_ITEMS = 1000


def did_you_mean(name: str, known: list[str], what: str) -> str:
    close = difflib.get_close_matches(name, known, n=1)
    if close:
        return f"Did you mean `{close[0]}`?"
    return f"Its {what} are {', '.join(known)}." if known else f"It has no {what}."


def check_overrides(model: tree.CheckedModel, overrides: Mapping[str, Any]) -> dict[str, Value]:
    """The overrides as plain Python values, once each has a known name and the right type."""
    tunes = {tune.name: tune for policy in model.policies.values() for tune in policy.tunes}
    scope = Scope(model, lambda name: None)
    checked = {}
    for name, given in overrides.items():
        if name in model.params:
            written = model.params[name].value
            truth, depth = scope.is_truth(written), _depth(scope.bind(written, {}))
        elif name in tunes:
            truth, depth = tunes[name].domain.kind == "bool", int(tunes[name].length is not None)
        else:
            advice = did_you_mean(name, [*model.params, *tunes], "params and tuned variables")
            raise CbmError(f"{model.source.name} has no param or tuned variable `{name}`. {advice}")
        try:
            checked[name] = _plain(given, truth, depth)
        except (TypeError, OverflowError):
            single = "true or false" if truth else "a finite number"
            wanted = (single, f"a list, each item {single}", f"a table, each entry {single}")
            raise CbmError(f"`{name}` must be {wanted[min(depth, 2)]}, not {given!r}") from None
    return checked


def _depth(value: Any) -> int:
    return 1 + max(map(_depth, value), default=0) if isinstance(value, tuple) else 0


def _plain(value: Any, truth: bool, depth: int) -> Value:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if depth and isinstance(value, list | tuple):
        return [_plain(item, truth, depth - 1) for item in value]
    if depth or not isinstance(value, int | float) or not math.isfinite(value):
        raise TypeError
    if truth and value in (0, 1):
        return bool(value)
    if truth or isinstance(value, bool):
        raise TypeError
    return value


class Choices:
    """Looks up a name's outside value. A user's override comes before a search's decision."""

    def __init__(
        self,
        model: tree.CheckedModel,
        tunes: Mapping[str, tree.Tune],
        overrides: Mapping[str, Value],
        decisions: Mapping[str, Value],
    ) -> None:
        self._model = model
        self._tunes = tunes
        self._decisions = decisions
        self._overrides = {
            name: value
            for name, value in overrides.items()
            if name in model.params or name in tunes
        }
        for tune in tunes.values():
            # Pinning a vector pins the tuned variable that is its length.
            pinned = overrides.get(tune.name)
            length = tune.length
            if isinstance(pinned, list) and isinstance(length, tree.Name) and length.name in tunes:
                self._overrides.setdefault(length.name, len(pinned))
        self._tunables: dict[str, Tunable] = {}

    def __call__(self, name: str) -> Value | None:
        return self.tunable(name).value if name in self._tunes else self._overrides.get(name)

    def tunable(self, name: str) -> Tunable:
        if name not in self._tunables:
            self._tunables[name] = self._resolve(self._tunes[name])
        return self._tunables[name]

    def _resolve(self, tune: tree.Tune) -> Tunable:
        model, name, domain = self._model, tune.name, tune.domain
        # In its own bounds, a tuned param means the param as written.
        others = {other: value for other, value in self._tunes.items() if other != name}
        overrides = {other: value for other, value in self._overrides.items() if other != name}
        scope = Scope(model, Choices(model, others, overrides, self._decisions))
        low = scope.number(domain.low) if domain.low else 0.0
        high = scope.number(domain.high) if domain.high else max(len(domain.labels) - 1.0, 1.0)
        if low > high:
            raise model.source.error(domain.span, f"`{name}` has the empty range {low:g}..{high:g}")
        kind: Kind = "integer" if domain.kind == "enum" else domain.kind
        length = None
        if tune.length:
            count = scope.number(tune.length)
            if not count.is_integer() or not 0 <= count <= MOST_TUNED_ITEMS:
                raise model.source.error(
                    tune.length.span,
                    f"the length of `{name}` is {count:g}",
                    f"it must be a whole number from 0 to {MOST_TUNED_ITEMS:,}",
                )
            length = int(count)

        pinned = name in self._overrides
        value = self._overrides[name] if pinned else self._decisions.get(name)
        if value is None:
            written = tune.value or (model.params[name].value if name in model.params else None)
            value = scope.value(written) if written else None
        if length is None:
            if value is None:
                value = (low + high) / 2 if kind == "real" else (low + high) // 2
        elif not isinstance(value, list) or len(value) != length:
            if pinned:
                raise model.source.error(
                    tune.span, f"`{name}` needs {length} values here, but was given {value}"
                )
            value = _resample(value, length, low, high, kind)
        return Tunable(
            name=name,
            kind=kind,
            low=low,
            high=high,
            length=length,
            increasing=tune.increasing,
            value=self._as_kind(value, kind, tune),
            pinned=pinned,
            description=tune.description
            or (model.params[name].description if name in model.params else ""),
        )

    def _as_kind(self, value: Value, kind: Kind, tune: tree.Tune) -> Value:
        if isinstance(value, list):
            return [self._as_kind(item, kind, tune) for item in value]
        if kind == "integer" and value != int(value):
            raise self._model.source.error(
                tune.span, f"`{tune.name}` takes whole numbers, but was given {value:g}"
            )
        return float(value) if kind == "real" else bool(value) if kind == "bool" else int(value)


def _resample(written: Value | None, length: int, low: float, high: float, kind: Kind) -> Value:
    """A starting vector of the right length that keeps the written one's shape and last item."""
    positions = np.arange(1, length + 1) / max(length, 1)
    if isinstance(written, list) and len(written) > 1:
        known = np.arange(1, len(written) + 1) / len(written)
        where = np.linspace(known[0], 1, length) if length > len(written) else positions
        values = np.interp(where, known, np.array(written, float))
    else:
        values = low + (high - low) * positions * length / (length + 1)
    return [float(x) for x in (values if kind == "real" else np.rint(values))]
