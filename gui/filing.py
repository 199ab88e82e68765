"""Opening and saving, without ever losing the user's text."""

from __future__ import annotations

from pathlib import Path

from PySide6.QtCore import QObject, QTimer, Signal

from ..analysis.bundled import bundled_files, locate
from ..analysis.results.storage import load_result
from ..dsl import read_source
from ..dsl.diagnostics import CbmError
from . import dialogs, preferences, recovery, theme
from .document import UNTITLED
from .exporting import announce
from .history_entry import HistoryEntry, study_that_gave
from .running import Runner
from .widgets import Banner

DATA_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".xlsm", ".jsonl")


class Filing(QObject):
    data_wanted = Signal(object)  # the Path of a data file

    def __init__(self, runner: Runner, notice: Banner, parent: QObject) -> None:
        """`notice` is for questions that stand until answered; faults go to the runner's banner."""
        super().__init__(parent)
        self._runner, self._document, self._notice = runner, runner.document, notice
        self._draft = recovery.DraftFile()
        self._abandoned: recovery.DraftFile | None = None
        self._asking_about_disk = False
        self._draft_timer = QTimer(self, singleShot=True, interval=0)
        self._draft_timer.timeout.connect(self._keep_draft)
        self._document.edited.connect(self._draft_timer.start)
        self._document.status_changed.connect(self._draft_timer.start)
        self._document.changed_on_disk.connect(self._notice_disk)
        self._document.opened.connect(self._stop_asking_about_disk)

    def new(self) -> None:
        self.start((theme.FOLDER / "template.cbm").read_text(encoding="utf-8"))

    def start(self, text: str, name: str = UNTITLED, *, modified: bool = False) -> None:
        if self.may_discard():
            self._document.start(text, name, modified=modified)

    def choose(self) -> None:
        kinds = ("Models, results and data (*.cbm *.json *.csv *.tsv *.xlsx)", dialogs.MODELS)
        if path := dialogs.file_to_open(
            self._notice, "Open", *kinds, dialogs.RESULTS, dialogs.DATA
        ):
            self.open(path)

    def open(self, name: str | Path) -> None:
        """A model, a saved result or a data file; or a bundled one, by its name."""
        try:
            path = locate(name).absolute()
            bundled = path in bundled_files().values()
            if path.suffix.lower() in DATA_SUFFIXES or _holds_records(path):
                self.data_wanted.emit(path)
            elif path.suffix.lower() == ".json":
                self._open_result(path)
            elif bundled:  # without its path, so that Save cannot write over the example
                self.start(read_source(path).text, path.name)
            elif self.may_discard():
                self._document.open(path)
            if not bundled:
                preferences.add_recent_file(path)
        except CbmError as error:
            self._runner.complain(f"Cannot open {name}: {error}")

    def restore(self, run: HistoryEntry) -> None:
        """Put a run's model, overrides, policy and accuracy back in the window."""
        origin, document = run.origin, self._document
        assert origin is not None
        if origin.text != document.text:
            if run.model_name == document.name:
                document.replace_text(origin.text)  # which Undo takes back
            elif self.may_discard():
                document.start(origin.text, run.model_name)
            else:
                return
        document.set_overrides(origin.overrides)
        self._runner.options.choose_policy(getattr(run.record, "policy", ""))
        self._runner.options.choose_settings(origin.settings)

    def save(self) -> bool:
        document = self._document
        if document.path is None:
            return self.save_as()
        if document.disk_differs() and not dialogs.ask_to_overwrite(self._notice, document.name):
            return False
        return self._write(document.path)

    def save_as(self) -> bool:
        path = dialogs.file_to_save(self._notice, "Save", self._document.name, dialogs.MODELS)
        return path is not None and self._write(path)

    def may_discard(self) -> bool:
        if not self._document.modified:
            return True
        answer = dialogs.ask_to_save(self._notice, self._document.name)
        return self.save() if answer == "save" else answer == "discard"

    def offer_recovery(self) -> None:
        if (found := recovery.abandoned()) is None:
            return
        file, draft = found
        self._abandoned = file

        def recover() -> None:
            if self.may_discard():
                path = Path(draft.path) if draft.path else None
                self._document.start(
                    draft.text, draft.name, path=path, overrides=draft.overrides, modified=True
                )
                self._keep_draft()
                file.discard()
            file.release()
            self.offer_recovery()

        def discard() -> None:
            file.discard()
            self.offer_recovery()

        text = f"An earlier session ended with unsaved changes to {draft.name}."
        self._notice.tell("info", text, ("Recover", recover), ("Discard", discard))

    def close(self) -> None:
        self._draft_timer.stop()
        self._draft.discard()
        if self._abandoned is not None:
            self._abandoned.release()

    def _open_result(self, path: Path) -> None:
        record, document = load_result(path), self._document
        origin = getattr(record, "model", None)
        same = origin is not None and origin.text == document.text
        name = document.name if same else f"{path.stem}.cbm"
        run = HistoryEntry(0, study_that_gave(record), record, name)
        # Unsaved work stays where it is; the result then shows as out of date.
        if origin is not None and not (document.modified or document.overrides):
            if not same:
                document.start(origin.text, name)
            self.restore(run)
        self._runner.add(run.kind, record, name)

    def _write(self, path: Path) -> bool:
        old_name = self._document.name
        try:
            self._document.save(path)
        except CbmError as error:
            self._runner.complain(f"The model is not saved: {error}")
            return False
        for run in self._runner.history:
            run.model_name = path.name if run.model_name == old_name else run.model_name
        self._stop_asking_about_disk()
        preferences.add_recent_file(path.absolute())
        kept = " Values changed in the form are not part of the file." * bool(
            self._document.overrides
        )
        announce(self._notice, f"Saved {path}.{kept}")
        return True

    def _keep_draft(self) -> None:
        document = self._document
        if not document.modified:
            self._draft.discard()
            return
        path = str(document.path) if document.path else None
        try:
            self._draft.write(
                recovery.Draft(document.name, path, document.text, document.overrides)
            )
        except OSError as error:
            announce(self._notice, f"No recovery copy can be kept in {preferences.home()}: {error}")

    def _notice_disk(self) -> None:
        document = self._document
        if document.path is not None and not document.path.exists():
            document.buffer.setModified(True)
            self._notice.tell("warning", f"{document.name} is gone from disk.", ("Save", self.save))
        elif not document.disk_differs():
            self._stop_asking_about_disk()
            return
        elif document.modified:
            self._notice.tell(
                "warning",
                f"Another program has changed {document.name}, and you have unsaved changes.",
                ("Load the file", self._reload),
                ("Keep my text", document.accept_disk),
            )
        else:
            self._reload()
            return
        self._asking_about_disk = True

    def _reload(self) -> None:
        try:
            self._document.reload()
        except CbmError as error:
            self._runner.complain(str(error))
        else:
            announce(self._notice, f"Loaded the changes that were made to {self._document.name}.")

    def _stop_asking_about_disk(self) -> None:
        if self._asking_about_disk:
            self._asking_about_disk = False
            self._notice.hide()


def _holds_records(path: Path) -> bool:
    """Whether a JSON file starts as a list does. A saved result never does."""
    try:
        with path.open("rb") as file:
            return (
                path.suffix.lower() == ".json"
                and file.read(200).lstrip(b"\xef\xbb\xbf \t\r\n")[:1] == b"["
            )
    except OSError:
        return False
