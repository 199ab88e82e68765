"""A copy of unsaved work, kept up to date so that a crash loses no typing and no run."""

from __future__ import annotations

import contextlib
import json
import uuid
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from PySide6.QtCore import QLockFile, QObject, QTimer

from ..analysis.results.record import from_plain
from ..dsl import read_source
from ..dsl.diagnostics import CbmError
from ..dsl.tree import Value
from . import preferences
from .document import digest
from .exporting import announce
from .filing import Filing, stamp
from .running import Runner
from .study_file import SUFFIX, SavedStudy, load_study, study_json
from .widgets import Banner


@dataclass(frozen=True)
class Draft:
    name: str
    path: str | None
    text: str
    overrides: dict[str, Value]
    digest: str | None = None  # of the file's text, as this draft knew it
    study: str | None = None  # the path of an open study
    stamp: list[int] | None = None  # of that file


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
            return from_plain(Draft, json.loads(self._file.read_text(encoding="utf-8")))
        except (OSError, ValueError, CbmError):
            return None

    def write(self, draft: Draft) -> None:
        self._file.parent.mkdir(parents=True, exist_ok=True)
        self.claim()
        self._write(self._file, json.dumps(asdict(draft)))

    def read_study(self) -> SavedStudy | None:
        with contextlib.suppress(CbmError):
            return load_study(self._file.with_suffix(SUFFIX))
        return None

    def write_study(self, study: SavedStudy) -> None:
        """Beside the draft, which is written far more often."""
        self._write(self._file.with_suffix(SUFFIX), study_json(study, self._file.parent))

    def _write(self, file: Path, text: str) -> None:
        # No fsync: this runs at every keystroke, and it is the program's crash that it guards.
        partial = file.with_suffix(".part")
        partial.write_text(text, encoding="utf-8")
        partial.replace(file)

    def discard(self) -> None:
        for file in (self._file, self._file.with_suffix(SUFFIX)):
            with contextlib.suppress(OSError):
                file.unlink()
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


class Recovery(QObject):
    def __init__(self, runner: Runner, filing: Filing, notice: Banner, parent: QObject) -> None:
        super().__init__(parent)
        self._runner, self._filing, self._notice = runner, filing, notice
        self._draft = DraftFile()
        self._abandoned: DraftFile | None = None
        self._kept: SavedStudy | None = None
        self._timer = QTimer(self, singleShot=True, interval=0)
        self._timer.timeout.connect(self.keep)
        document = runner.document
        for signal in (document.edited, document.status_changed, runner.changed, filing.saved):
            signal.connect(self._timer.start)

    def keep(self) -> None:
        document, filing = self._runner.document, self._filing
        rest = replace(filing.workspace.gather(), text="", overrides={})
        loose = not filing.study_path and (document.overrides or rest.has_work)
        if not (filing.modified or loose):
            self._draft.discard()
            self._kept = None
            return
        draft = Draft(
            document.name,
            str(document.path) if document.path else None,
            document.text,
            document.overrides,
            document.disk_digest,
            str(filing.study_path) if filing.study_path else None,
            list(filing.study_stamp or ()),
        )
        try:
            self._draft.write(draft)
            if rest != self._kept:
                self._draft.write_study(rest)
                self._kept = rest
        except OSError as error:
            announce(self._notice, f"No recovery copy can be kept in {preferences.home()}: {error}")

    def offer(self) -> None:
        if (found := abandoned()) is None:
            return
        file, draft = found
        self._abandoned = file

        def recover() -> None:
            if self._filing.may_close():
                self._recover(draft, file.read_study())
                self.keep()
                file.discard()
            file.release()
            self.offer()

        def discard() -> None:
            file.discard()
            self.offer()

        name = Path(draft.study).name if draft.study else draft.name
        text = f"The program last ended with unsaved work on {name}."
        self._notice.tell("info", text, ("Recover", recover), ("Discard", discard))

    def close(self) -> None:
        self._timer.stop()
        self._draft.discard()
        if self._abandoned is not None:
            self._abandoned.release()

    def _recover(self, draft: Draft, rest: SavedStudy | None) -> None:
        """Work that began from an older state of its file comes back as a copy."""
        document, path = (
            self._runner.document,
            Path(own) if (own := draft.study or draft.path) else None,
        )
        newer = path is not None and _has_changed(path, draft)
        name = (
            f"{Path(draft.name).stem} (recovered).cbm" if newer and not draft.study else draft.name
        )
        if rest is not None:
            self._filing.workspace.put_back(rest)
        own_file = None if newer or draft.study else path
        changed = digest(draft.text) != draft.digest or newer
        document.start(draft.text, name, path=own_file, overrides=draft.overrides, modified=changed)
        self._runner.options.choose_policy(rest.policy if rest else "")
        if newer and path:
            self._runner.banner.tell(
                "warning",
                f"{path.name} has been saved since, and is left as it is. This is a copy.",
            )
        elif draft.study:
            self._filing.attach(path, None)


def _has_changed(path: Path, draft: Draft) -> bool:
    if draft.study:
        return stamp(path) not in (None, tuple(draft.stamp or ()))
    try:
        return digest(read_source(path).text) != draft.digest
    except CbmError:
        return stamp(path) is not None
