"""Checks a run by simulation while its answer is already being read: the check takes longer."""

from __future__ import annotations

from PySide6.QtCore import QObject, Signal

from ..analysis.results.result import Result
from . import tasks
from .history_entry import HistoryEntry
from .serve import Failure
from .workers import CANCELLED, Worker


class Verifier(QObject):
    changed = Signal(object)  # the HistoryEntry whose check has begun or ended
    objected = Signal(str)  # what the user must know, whichever page is open

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.worker = Worker(self)

    def check(self, run: HistoryEntry) -> None:
        """In place of any check that is under way."""

        def done(result: Result) -> None:
            run.record = result
            self._mark(run, checking=False)
            if result.verification and not result.verification.agrees:
                self.objected.emit(f"Simulation disagrees with run {run.number}. See its summary.")

        def failed(failure: Failure) -> None:
            self._mark(run, checking=False)
            if failure is not CANCELLED:
                self.objected.emit(f"Run {run.number} could not be checked: {failure.message}")

        self.worker.cancel()
        self._mark(run, checking=True)
        self.worker.submit(tasks.verify, run.record, done=done, failed=failed)

    def _mark(self, run: HistoryEntry, *, checking: bool) -> None:
        run.checking = checking
        self.changed.emit(run)
