"""The values that params and tuned variables take: written, overridden, or set by a search."""

from __future__ import annotations

import math
import reprlib
import unicodedata
from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from ...dsl import tree
from ...dsl.checks.names import noun
from ...dsl.diagnostics import CbmError
from ...dsl.limits import MAX_LIST_ITEMS, MAX_LIST_LENGTH, MAX_NAME_LENGTH, MAX_TUNED_ITEMS
from ...dsl.prose import closest, listing, plural
from ...dsl.syntax.values import format_value
from ...dsl.tree import Value
from ..ir.system import Kind, Tunable
from .scope import Scope, Work, snapped

_NUMPY = (np.ndarray, np.generic)
_NUMBERS = (int, float, Real, Decimal)


def did_you_mean(name: str, known: list[str], what: str) -> str:
    if guess := closest(name[:MAX_NAME_LENGTH], known):
        return f"Did you mean `{guess}`?"
    return f"Its {what} are {listing(known)}." if known else f"It has no {what}."


def check_overrides(model: tree.CheckedModel, overrides: Mapping[str, Any]) -> dict[str, Value]:
    """The overrides as plain Python values, once each has a known name and the right type."""
    checked = {}
    for key, given in overrides.items():
        name = unicodedata.normalize("NFC", str(key))
        declared = _declarations(model, name)
        # Policies may tune one name in different ways.
        values = [_Converter(name, declaration).value(given) for declaration in declared]
        value = next((value for value in values if value is not None), None)
        if value is None:
            raise _wrong_type(declared[0], given)
        checked[name] = value
    return checked


def _declarations(model: tree.CheckedModel, name: str) -> Sequence[tree.ParamDef | tree.TuneDef]:
    if name in model.params:
        return [model.params[name]]
    tunes = [tune for policy in model.policies.values() for tune in policy.tunes]
    if found := [tune for tune in tunes if tune.name == name]:
        return found
    if other := model.lets.get(name) or model.variables.get(name):
        advice = f"It is {noun(other)}: to set it from outside, build it on a `param`."
    else:
        known = list(dict.fromkeys([*model.params, *(tune.name for tune in tunes)]))
        advice = did_you_mean(name, known, "params and tuned variables")
    raise CbmError(f"{model.source.name} has no param or tuned variable `{name}`. {advice}")


def _type(declared: tree.ParamDef | tree.TuneDef) -> tuple[bool, int]:
    """Whether it holds truth values, and how deep its lists go."""
    if isinstance(declared, tree.ParamDef):
        return declared.truth, declared.dimensions
    return declared.domain.kind == "bool", int(declared.length is not None)


def _wrong_type(declared: tree.ParamDef | tree.TuneDef, given: Any) -> CbmError:
    truth, dimensions = _type(declared)
    wanted = "true or false" if truth else "a finite number"
    if isinstance(declared, tree.TuneDef) and declared.domain.labels:
        wanted = f"a label's position ({_legend(declared)})"
    elif dimensions == 1:
        wanted = f"a list in square brackets, each item {wanted}"
    elif dimensions:
        wanted = f"a table (lists nested {dimensions} deep), each entry {wanted}"
    return CbmError(f"`{declared.name}` must be {wanted}, not {_shown(given)}")


def _shown(given: Any) -> str:
    if isinstance(given, bool):
        return format_value(given)
    try:
        return reprlib.repr(given)
    except ValueError:  # Python does not print integers of thousands of digits
        return "one so large"


def _legend(tune: tree.TuneDef) -> str:
    return ", ".join(f"{position} = {label}" for position, label in enumerate(tune.domain.labels))


class _Converter:
    """Takes any kind of number, sequence or array that has the declared type."""

    def __init__(self, name: str, declared: tree.ParamDef | tree.TuneDef) -> None:
        self._name = name
        self._truth, self._dimensions = _type(declared)
        self._labels = declared.domain.labels if isinstance(declared, tree.TuneDef) else ()
        self._items = 0

    def value(self, given: Any) -> Value | None:
        try:
            return self._convert(given, self._dimensions)
        except (TypeError, ValueError, OverflowError):
            return None

    def _convert(self, given: Any, dimensions: int) -> Value:
        if dimensions:
            ordered = isinstance(given, Sequence) or hasattr(given, "tolist")
            if not ordered or isinstance(given, str | bytes):
                raise TypeError
            self._items += len(given)
            if len(given) > MAX_LIST_LENGTH or self._items > MAX_LIST_ITEMS:
                raise CbmError(
                    f"`{self._name}` is too large: a list can hold at most "
                    f"{MAX_LIST_LENGTH:,} items, and a table {MAX_LIST_ITEMS:,}"
                )
            return [self._convert(item, dimensions - 1) for item in given]
        if isinstance(given, _NUMPY) and not given.ndim:
            given = given.item()
        if self._labels and isinstance(given, str):
            given = self._labels.index(given)
        if not isinstance(given, _NUMBERS) or not math.isfinite(given):
            raise TypeError
        if self._truth and given in (0, 1):
            return bool(given)
        if self._truth or isinstance(given, bool):
            raise TypeError
        if self._labels and given not in range(len(self._labels)):
            raise ValueError
        return given if isinstance(given, int) else float(given)


class Choices:
    """Looks up a name's outside value. A user's override comes before a search's decision."""

    def __init__(
        self,
        model: tree.CheckedModel,
        tunes: Mapping[str, tree.TuneDef],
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
            pinned, length = overrides.get(tune.name), _length_name(tune)
            if isinstance(pinned, list) and length and length in tunes:
                self._overrides.setdefault(length, len(pinned))
        self._tunables: dict[str, Tunable] = {}
        self._work = Work()

    def __call__(self, name: str) -> Value | None:
        return self.tunable(name).value if name in self._tunes else self._overrides.get(name)

    def tunable(self, name: str) -> Tunable:
        if name not in self._tunables:
            for next_name in (*self._tunes[name].after, name):
                if next_name in self._tunes and next_name not in self._tunables:
                    self._tunables[next_name] = self._resolve(self._tunes[next_name])
        return self._tunables[name]

    def _resolve(self, tune: tree.TuneDef) -> Tunable:
        name, param = tune.name, self._model.params.get(tune.name)
        # In its own line, a tuned param means the param as written.
        scope = Scope(
            self._model, lambda other: None if other == name else self(other), work=self._work
        )
        kind: Kind = "integer" if tune.domain.kind == "enum" else tune.domain.kind
        low, high = self._range(tune, scope)
        length = self._length(tune, scope)

        pinned = name in self._overrides
        value = self._overrides[name] if pinned else self._decisions.get(name)
        if pinned and _Converter(name, tune).value(value) is None:
            raise _wrong_type(tune, value)
        if value is None and (written := tune.value or (param and param.value)):
            value = scope.value(written)
        if length is None:
            if value is None:
                value = self._default(name, low, high, kind)
        elif not isinstance(value, list) or len(value) != length:
            if pinned and isinstance(value, list):
                message = (
                    f"`{name}` needs {plural(length, 'value')} here, but was given {len(value)}"
                )
                raise self._model.source.error(tune.span, message)
            value = _resample(value, length, low, high, kind)
        description = tune.description or (param.description if param else "")
        if tune.domain.labels:
            description = f"{description} ({_legend(tune)})" if description else _legend(tune)
        return Tunable(
            name=name,
            kind=kind,
            low=low,
            high=high,
            length=length,
            increasing=tune.increasing,
            value=self._as_kind(value, kind, tune),
            pinned=pinned,
            description=description,
        )

    def _range(self, tune: tree.TuneDef, scope: Scope) -> tuple[float, float]:
        domain = tune.domain
        if not (domain.low and domain.high):
            return 0.0, len(domain.labels) - 1.0 if domain.labels else 1.0
        low, high = written = scope.number(domain.low), scope.number(domain.high)
        if domain.kind == "integer":
            low, high = float(math.ceil(snapped(low))), float(math.floor(snapped(high)))
        if low > high or math.isinf(high - low):
            fault = "an empty range" if low > high else "too wide a range"
            message = f"`{tune.name}` has {fault}: {written[0]:g}..{written[1]:g}"
            raise self._model.source.error(domain.span, message)
        return low, high

    def _length(self, tune: tree.TuneDef, scope: Scope) -> int | None:
        if not tune.length:
            return None
        count = snapped(scope.number(tune.length))
        if not count.is_integer() or not 0 <= count <= MAX_TUNED_ITEMS:
            raise self._model.source.error(
                tune.length.span,
                f"the length of `{tune.name}` is {count:g}",
                f"it must be a whole number from 0 to {MAX_TUNED_ITEMS:,}",
            )
        return int(count)

    def _default(self, name: str, low: float, high: float, kind: Kind) -> Value:
        """The middle of the range, unless it is the length of a vector that is written out."""
        for vector in self._tunes.values():
            param = self._model.params.get(vector.name)
            written = vector.value or (param and param.value)
            if _length_name(vector) == name and isinstance(written, tree.ListOf):
                return len(written.items)
        middle = low + (high - low) / 2
        return middle if kind == "real" else math.floor(middle)

    def _as_kind(self, value: Value, kind: Kind, tune: tree.TuneDef) -> Value:
        if isinstance(value, list):
            return [self._as_kind(item, kind, tune) for item in value]
        number = float(value) if kind == "real" else snapped(value)
        if kind == "integer" and not number.is_integer():
            raise self._model.source.error(
                tune.span,
                f"`{tune.name}` takes whole numbers, but was given {value:g}",
                "put `real` before the range of a variable that takes any value",
            )
        return number if kind == "real" else bool(number) if kind == "bool" else int(number)


def _length_name(tune: tree.TuneDef) -> str | None:
    return tune.length.name if isinstance(tune.length, tree.Name) else None


def _resample(written: Value | None, length: int, low: float, high: float, kind: Kind) -> Value:
    """A starting vector of the right length that keeps the written one's shape and last item."""
    positions = np.arange(1, length + 1) / max(length, 1)
    if isinstance(written, list) and len(written) > 1:
        known = np.arange(1, len(written) + 1) / len(written)
        where = np.linspace(known[0], 1, length) if length > len(written) else positions
        values = np.interp(where, known, np.array(written, float))
    else:
        values = low + (high - low) * (positions * length / (length + 1))
    return [float(x) for x in (values if kind == "real" else np.rint(values))]
