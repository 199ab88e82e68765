"""Writing files whole or not at all."""

from __future__ import annotations

import contextlib
import os
import shutil
from pathlib import Path

from ..dsl.diagnostics import CbmError


def write_file(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace the file at `path` in one step. Text is written as UTF-8, with its own newlines."""
    data = content.encode("utf-8", "replace") if isinstance(content, str) else content
    check_writable(path)
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            Path(path).write_bytes(data)  # a pipe or a device, which must not be replaced
        else:
            _replace(Path(os.path.realpath(path)), data)
    except OSError as error:
        raise CbmError(f"cannot write {os.fspath(path)}: {error.strerror or error}") from error


def _replace(target: Path, data: bytes) -> None:
    draft = target.with_name(f".{target.name[:40]}.{os.urandom(4).hex()}.tmp")
    try:
        with open(draft, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a place that plainly cannot be written, so that long work is not lost at its end."""
    name = os.fspath(path)
    folder = os.path.dirname(name) or "."
    if not name:
        raise CbmError("the name of the file to write is empty")
    if os.path.isdir(name):
        raise CbmError(f"cannot write {name}: it is a folder")
    if not os.path.isdir(folder):
        raise CbmError(f"cannot write {name}: there is no folder {folder}")
    if not os.access(name if os.path.exists(name) else folder, os.W_OK):
        raise CbmError(f"cannot write {name}: permission denied")
