"""Saves results as JSON, and opens them again."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

from ...dsl.diagnostics import CbmError
from ..files import write_file
from .data import Advice, Fit, FitUncertainty, Forecast
from .record import FORMAT_VERSION, Record, from_plain, kind_of
from .result import Result, Simulation
from .summaries import Comparison, Sweep

# A file names its kind, and only these classes are ever made from one.
_KINDS = {
    record._kind: record
    for record in (Result, Simulation, Comparison, Sweep, Fit, FitUncertainty, Advice, Forecast)
}


def save(result: Record, path: str | os.PathLike[str]) -> None:
    """Write a result as JSON, with its model's text, overrides and settings."""
    kind_of(result)
    write_file(path, result.to_json() + "\n")


def load_result(path: str | os.PathLike[str]) -> Any:
    """Read what `save`, `--save` or `--json` wrote. The result has the type that was saved."""
    return from_dict(read_json(path, "saved result"), os.fspath(path))


def read_json(path: str | os.PathLike[str], what: str) -> Any:
    name = os.fspath(path)
    try:
        # Given bytes, json also reads the UTF-16 that a redirection in PowerShell writes.
        return json.loads(Path(path).read_bytes())
    except OSError as error:
        raise CbmError(f"cannot read {name}: {error.strerror or error}") from error
    except UnicodeDecodeError as error:
        raise CbmError(f"{name} is not a {what}, or was not kept in UTF-8") from error
    except (ValueError, RecursionError) as error:
        raise CbmError(f"{name} is damaged, or is not a {what}: {error}") from error


def check_version(name: str, version: float, newest: int) -> None:
    if version > newest:
        raise CbmError(
            f"{name} was saved by a newer cbmlang, in format version {version}. "
            f"This one reads up to version {newest}: upgrade cbmlang to open it"
        )


def from_dict(data: Any, name: str = "the data") -> Any:
    """The inverse of `Record.to_dict`."""
    version = data.get("format_version") if isinstance(data, dict) else None
    if not isinstance(version, int | float) or not version >= 1:
        raise CbmError(f"{name} is not a saved result: it has no format_version")
    check_version(name, version, FORMAT_VERSION)
    kind = data.get("kind")
    if not isinstance(kind, str) or kind not in _KINDS:
        raise CbmError(f"{name} holds a kind of result that this cbmlang does not know: {kind!r}")
    try:
        return from_plain(_KINDS[kind], data, kind)
    except CbmError as error:
        raise CbmError(f"{name} is damaged: {error}") from error
    except RecursionError as error:
        raise CbmError(f"{name} is damaged: its lists are nested too deeply") from error
