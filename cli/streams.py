"""Standard output and error, whatever lies at their other end."""

from __future__ import annotations

import codecs
import contextlib
import errno
import io
import os
import stat
import sys
from collections.abc import Iterator
from typing import Any, TextIO

_PLAIN = {"±": "+/-", "≤": "<=", "≥": ">=", "×": "x", "−": "-", "–": "-", "…": "..."}


@contextlib.contextmanager
def tolerant() -> Iterator[None]:
    """Within this, neither a missing character nor a reader that has left stops a command."""
    codecs.register_error("cbm", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="cbm")
    out: Any = _Outlet(sys.stdout)
    err: Any = _Outlet(sys.stderr)
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        yield


def print_csv(text: str) -> None:
    """A file or a pipe gets UTF-8. Windows would give it a code page, which loses characters."""
    if not sys.stdout.isatty() and hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8", errors="cbm")
        if sys.platform == "win32" and not text.isascii() and _is_empty_file(sys.stdout):
            text = "\ufeff" + text  # for Excel
    print(text.replace("\r\n", "\n"), end="")


def silence(stream: TextIO) -> None:
    """Python flushes again at exit, so a stream that has failed needs somewhere to write."""
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


class _Outlet:
    """A stream that discards its text once its pipe has closed: the reader has all it wants."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or io.StringIO()  # None if it was closed from the start

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._unless_closed():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._unless_closed():
            self._stream.flush()

    @contextlib.contextmanager
    def _unless_closed(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # Windows reports a closed pipe as an invalid argument.
            on_windows = sys.platform == "win32" and error.errno == errno.EINVAL
            if not (on_windows or error.errno == errno.EPIPE):
                raise
            silence(self._stream)


def _is_empty_file(stream: TextIO) -> bool:
    try:
        found = os.fstat(stream.fileno())
    except OSError:
        return False
    return stat.S_ISREG(found.st_mode) and not found.st_size


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """Stand-ins for the characters that a console's encoding lacks."""
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    spelled = (_PLAIN.get(c) or c.encode("ascii", "backslashreplace").decode() for c in lacking)
    return "".join(spelled), error.end
