"""A sweep's rows on disk: a line of JSON that says which sweep it is, then a line for each row."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any, BinaryIO

from ...dsl.diagnostics import CbmError
from ...dsl.tree import Value
from ..files import check_writable, write_file
from ..results.provenance import Provenance
from ..results.record import FORMAT_VERSION, from_plain, to_plain
from ..results.summaries import SweepRow
from ..settings import Settings

_KIND = "sweep checkpoint"
# These say what wrote the file, and not which sweep it holds.
_RELEASE = ("format_version", "cbmlang version")


class Checkpoint:
    """Rows are found by their values, so a sweep can resume with longer or shorter ranges.

    With no path, nothing is kept.
    """

    def __init__(
        self, path: str | os.PathLike[str] | None, origin: Provenance, policy: str, tuned: bool
    ) -> None:
        self._path = path
        self._header = {
            "kind": _KIND,
            "format_version": FORMAT_VERSION,
            "model text": origin.text,
            "overrides": origin.overrides,
            "policy": policy,
            "tuning": bool(tuned),
            "cbmlang version": origin.version,
            **to_plain(origin.settings),
        }
        self._rows: dict[object, SweepRow] = {}
        self._file: BinaryIO | None = None

    def __enter__(self) -> Checkpoint:
        if self._path is None:
            return self
        check_writable(self._path)
        path = Path(self._path)
        try:
            if path.exists() and not path.is_file():
                raise CbmError(f"the checkpoint {path} must be an ordinary file")
            content = path.read_bytes() if path.exists() else b""
            if content:
                os.truncate(path, self._read(content))
            else:
                write_file(path, _line(self._header))
            self._file = path.open("ab", buffering=0)
        except OSError as error:
            raise CbmError(
                f"cannot use the checkpoint {path}: {error.strerror or error}"
            ) from error
        return self

    def __exit__(self, *error: object) -> None:
        if self._file:
            self._file.close()

    def row(self, values: dict[str, Value]) -> SweepRow | None:
        return self._rows.get(_key(values))

    def add(self, row: SweepRow) -> SweepRow:
        try:
            line = _line(to_plain(row)) if self._file else b""
            while self._file and line:
                line = line[self._file.write(line) :]
        except OSError as error:
            raise CbmError(f"cannot write {self._path}: {error.strerror or error}") from error
        return row

    def _read(self, content: bytes) -> int:
        """Take in the rows, and return the length of the whole lines. An interruption may have
        torn the last."""
        *lines, torn = content.split(b"\n")
        header = _parse(lines[0]) if lines else None
        if not isinstance(header, dict) or header.get("kind") != _KIND:
            raise CbmError(
                f"{self._path} exists and is not a sweep's checkpoint: name another file"
            )
        if not isinstance(version := header.get("format_version"), int) or version > FORMAT_VERSION:
            raise CbmError(f"{self._path} was written by a newer cbmlang: upgrade to resume it")
        # A setting that its release did not have was at its default.
        header = to_plain(Settings()) | header
        if self._header["method"] == "auto" and header["method"] == "grid":
            header["method"] = "auto"  # earlier releases had `grid` as their default
        changed = [
            key
            for key, value in self._header.items()
            if key not in _RELEASE and header.get(key) != value
        ]
        if changed:
            raise CbmError(
                f"{self._path} is the checkpoint of a sweep that differs in {', '.join(changed)}. "
                "Delete it to start afresh, or name another file"
            )
        for number, line in enumerate(lines[1:], start=2):
            try:
                row = from_plain(SweepRow, _parse(line))
            except CbmError:
                raise CbmError(
                    f"line {number} of {self._path} is damaged. Delete that line, or the file"
                ) from None
            self._rows[_key(row.values)] = row
        return len(content) - len(torn)


def _line(data: Any) -> bytes:
    return json.dumps(data, allow_nan=False).encode() + b"\n"


def _parse(line: bytes) -> Any:
    try:
        return json.loads(line)
    except (ValueError, RecursionError):
        return None


def _key(values: dict[str, Value]) -> object:
    def frozen(value: Value) -> object:
        return tuple(map(frozen, value)) if isinstance(value, list) else value

    return frozenset((name, frozen(value)) for name, value in values.items())
