"""Writing files whole or not at all."""

from __future__ import annotations

import contextlib
import itertools
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ..dsl.diagnostics import CbmError


class UnwrittenError(CbmError):
    """A file could not be written. This holds what was meant for it."""

    path: Path
    data: bytes


def write_file(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace the file at `path` in one step. Text is written as UTF-8, with its own newlines."""
    data = content.encode("utf-8", "replace") if isinstance(content, str) else content
    if _is_stream(path):
        with _explained(path):
            Path(path).write_bytes(data)
        return
    try:
        check_writable(path)
        with _explained(path):
            _replace(Path(os.path.realpath(path)), data)
    except CbmError as error:
        unwritten = UnwrittenError(str(error))
        unwritten.path, unwritten.data = Path(path), data
        raise unwritten from error


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a place that cannot be written, so that long work is not lost at its end."""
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
    if _is_stream(name):
        return
    # On Windows, `access` sees neither a folder's permissions nor a file that Excel holds open.
    with _explained(name):
        with contextlib.suppress(FileNotFoundError):
            os.close(os.open(name, os.O_WRONLY))
        with _draft_of(Path(os.path.realpath(name))) as draft:
            draft.touch(exist_ok=False)


@contextlib.contextmanager
def keeping_unwritten() -> Iterator[None]:
    """What cannot be written within this is kept under another name, which the error gives."""
    try:
        yield
    except UnwrittenError as error:
        path = error.path
        names = (path.parent / f"{path.stem}-{n}{path.suffix}" for n in itertools.count(2))
        spare = next(name for name in names if not os.path.lexists(name))
        try:
            _replace(spare, error.data)
        except OSError:
            try:
                spare = Path(tempfile.mkdtemp(prefix="cbm-"), path.name)
                _replace(spare, error.data)
            except OSError:
                raise error from None
        raise CbmError(f"{error}\n  It was written to {spare} instead") from error


def _is_stream(path: str | os.PathLike[str]) -> bool:
    """A pipe or a device, which must not be replaced, or opened just to try it."""
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


@contextlib.contextmanager
def _explained(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or str(error)
        if sys.platform == "win32" and isinstance(error, PermissionError) and os.path.isfile(path):
            cause = f"{cause.rstrip('.')}. If it is open in Excel or another program, close it"
        raise CbmError(f"cannot write {os.fspath(path)}: {cause}") from error


@contextlib.contextmanager
def _draft_of(target: Path) -> Iterator[Path]:
    draft = target.with_name(f".{target.name[:40]}.{os.urandom(4).hex()}.tmp")
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)


def _replace(target: Path, data: bytes) -> None:
    with _draft_of(target) as draft:
        with open(draft, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(target, draft)
        os.replace(draft, target)
