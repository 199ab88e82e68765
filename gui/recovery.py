"""A copy of unsaved text, kept up to date so that a crash loses no typing."""

from __future__ import annotations

import contextlib
import json
import uuid
from dataclasses import asdict, dataclass
from pathlib import Path

from PySide6.QtCore import QLockFile

from ..dsl.tree import Value
from . import preferences


@dataclass(frozen=True)
class Draft:
    name: str
    path: str | None
    text: str
    overrides: dict[str, Value]


class DraftFile:
    """One window's draft. Its lock tells other windows that the owner is still alive."""

    def __init__(self, file: Path | None = None) -> None:
        self._file = file or _folder() / f"{uuid.uuid4().hex}.json"
        self._lock = QLockFile(str(self._file.with_suffix(".lock")))
        self._lock.setStaleLockTime(0)  # stale when its process is gone, never by age

    def claim(self) -> bool:
        return self._lock.isLocked() or self._lock.tryLock(0)

    def release(self) -> None:
        self._lock.unlock()

    def read(self) -> Draft | None:
        try:
            return Draft(**json.loads(self._file.read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError):
            return None

    def write(self, draft: Draft) -> None:
        self._file.parent.mkdir(parents=True, exist_ok=True)
        self.claim()
        # No fsync: this runs at every keystroke, and it is the program's crash that it guards.
        partial = self._file.with_suffix(".part")
        partial.write_text(json.dumps(asdict(draft)), encoding="utf-8")
        partial.replace(self._file)

    def discard(self) -> None:
        with contextlib.suppress(OSError):
            self._file.unlink()
        self.release()


def abandoned() -> tuple[DraftFile, Draft] | None:
    """A draft whose window is gone, now claimed by the caller."""
    for file in sorted(_folder().glob("*.json")):
        candidate = DraftFile(file)
        if candidate.claim():
            if draft := candidate.read():
                return candidate, draft
            candidate.release()
    return None


def _folder() -> Path:
    return preferences.home() / "recovery"
