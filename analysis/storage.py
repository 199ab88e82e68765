"""Results as versioned, strict JSON. The dataclasses' type hints are the schema."""

from __future__ import annotations

import dataclasses
import functools
import importlib
import json
import math
import os
import types
import typing
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal

from cbmlang.analysis.files import write_file
from cbmlang.dsl.diagnostics import CbmError

FORMAT_VERSION = 1

# A file names its kind, and only these classes are ever made from one.
_KINDS = {
    "result": "cbmlang.analysis.results.Result",
    "simulation": "cbmlang.analysis.results.Simulation",
    "comparison": "cbmlang.analysis.summaries.Comparison",
    "sweep": "cbmlang.analysis.summaries.Sweep",
    "fit": "cbmlang.analysis.data.results.Fit",
    "uncertainty": "cbmlang.analysis.data.results.FitUncertainty",
    "advice": "cbmlang.analysis.data.results.Advice",
}
# JSON has no such numbers.
_NOT_FINITE = {None: math.nan, "inf": math.inf, "-inf": -math.inf}
# What types cannot say, by class: which lists run in step, and which keys must be there.
_WHOLE: dict[str, Callable[[Any], bool]] = {
    "Marginal": lambda m: (
        len(m.low) == len(m.high) == len(m.probability) and 0 < sum(m.probability) < 2
    ),
    "SamplePath": lambda p: all(len(x) == len(p.time) > 0 for x in p.values.values()),
    "CostSpread": lambda s: (
        len(s.edges) == len(s.counts) + 1 and {"0.05", "0.95"} <= {*s.quantiles}
    ),
    "Sweep": lambda s: all(row.values.keys() == s.over.keys() for row in s.rows),
}


class Record:
    """A result that converts to JSON, and that `save` and `load_result` handle."""

    def to_dict(self) -> dict[str, Any]:
        """Plain dictionaries, lists, strings and finite numbers, as in a saved file."""
        return {"format_version": FORMAT_VERSION, "kind": kind_of(self), **to_plain(self)}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)


def kind_of(record: object) -> str:
    name = f"{type(record).__module__}.{type(record).__name__}"
    for kind, home in _KINDS.items():
        if home == name:
            return kind
    raise CbmError(f"expected the result of a study, not {type(record).__name__}")


def save(result: Record, path: str | os.PathLike[str]) -> None:
    """Write a result as JSON, with its model's text, overrides and settings."""
    kind_of(result)
    write_file(path, result.to_json() + "\n")


def load_result(path: str | os.PathLike[str]) -> Any:
    """Read what `save`, `--save` or `--json` wrote. The result has the type that was saved."""
    name = os.fspath(path)
    try:
        # Given bytes, json also reads the UTF-16 that a redirection in PowerShell writes.
        data = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise CbmError(f"cannot read {name}: {error.strerror or error}") from error
    except UnicodeDecodeError as error:
        raise CbmError(f"{name} is not a saved result, or was not kept in UTF-8") from error
    except (ValueError, RecursionError) as error:
        raise CbmError(f"{name} is damaged, or is not a saved result: {error}") from error
    return from_dict(data, name)


def from_dict(data: Any, name: str = "the data") -> Any:
    """The inverse of `Record.to_dict`."""
    version = data.get("format_version") if isinstance(data, dict) else None
    if not isinstance(version, int | float) or not version >= 1:
        raise CbmError(f"{name} is not a saved result: it has no format_version")
    if version > FORMAT_VERSION:
        raise CbmError(
            f"{name} was saved by a newer cbmlang, in format version {version}. "
            f"This one reads up to version {FORMAT_VERSION}: upgrade cbmlang to open it"
        )
    kind = data.get("kind")
    if not isinstance(kind, str) or kind not in _KINDS:
        raise CbmError(f"{name} holds a kind of result that this cbmlang does not know: {kind!r}")
    module, _, attribute = _KINDS[kind].rpartition(".")
    try:
        return from_plain(getattr(importlib.import_module(module), attribute), data, kind)
    except CbmError as error:
        raise CbmError(f"{name} is damaged: {error}") from error
    except RecursionError as error:
        raise CbmError(f"{name} is damaged: its lists are nested too deeply") from error


def to_plain(value: Any) -> Any:
    """A dataclass, or any part of one, as JSON's types. NaN is null and infinity is "inf"."""
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None if math.isnan(value) else str(value)
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {key: to_plain(item) for key, item in value.items()}
    if dataclasses.is_dataclass(value):
        return {f.name: to_plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    return to_plain(value.tolist())  # NumPy's scalars and arrays


def from_plain(hint: Any, data: Any, place: str = "value") -> Any:
    """The value of type `hint` that `to_plain` turned into `data`. Unknown keys are passed over."""
    origin, args = typing.get_origin(hint), typing.get_args(hint)
    if hint is float:
        if type(data) is float or (type(data) is int and abs(data) < 1e308):
            return float(data)
        if isinstance(data, str | None) and data in _NOT_FINITE:
            return _NOT_FINITE[data]
    elif hint is int and type(data) is float and data.is_integer():
        return int(data)  # some tools write every number with a point
    elif hint is Any or type(data) is hint or (origin is Literal and data in args):
        return data
    elif hint is _Value:
        return from_plain(bool | int | float | list[_Value], data, place)
    elif origin in (types.UnionType, typing.Union):
        return _from_union(args, data, place)
    elif origin in (list, tuple) and isinstance(data, list):
        hints = args[:1] * len(data) if origin is list or args[-1] is ... else args
        if len(hints) == len(data):
            return origin(from_plain(hints[i], x, f"{place}[{i}]") for i, x in enumerate(data))
    elif origin is dict and isinstance(data, dict):
        return {key: from_plain(args[1], item, f"{place}.{key}") for key, item in data.items()}
    elif isinstance(hint, type) and dataclasses.is_dataclass(hint) and isinstance(data, dict):
        return _from_fields(hint, data, place)
    raise CbmError(f"{place} cannot be {json.dumps(data)[:40]}")


def _from_union(options: tuple[Any, ...], data: Any, place: str) -> Any:
    if type(data) in options:
        return data
    errors = []
    for option in options:
        try:
            return from_plain(option, data, place)
        except CbmError as error:
            errors.append(error)
    raise errors[0]


def _from_fields(cls: Any, data: dict[str, Any], place: str) -> Any:
    hints, values = _hints(cls), {}
    for field in dataclasses.fields(cls):
        if not field.init:
            continue
        if field.name in data:
            values[field.name] = from_plain(
                hints[field.name], data[field.name], f"{place}.{field.name}"
            )
        elif field.default is field.default_factory is dataclasses.MISSING:
            raise CbmError(f"{place}.{field.name} is missing")
    made = cls(**values)
    if cls.__name__ in _WHOLE and not _WHOLE[cls.__name__](made):
        raise CbmError(f"the parts of {place} do not fit together")
    return made


class _Value:
    """Stands for the recursive alias `Value`, which `typing` cannot expand."""


@functools.cache
def _hints(cls: type) -> dict[str, Any]:
    return typing.get_type_hints(cls, localns={"Value": _Value})
