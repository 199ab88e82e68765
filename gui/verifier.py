"""What follows a run while its answer is being read: its sensitivity, and then its check."""

from __future__ import annotations

from PySide6.QtCore import QObject, Signal

from ..analysis.results.result import Result
from ..analysis.results.sensitivity import Sensitivity
from . import tasks
from .history_entry import HistoryEntry
from .serve import Failure
from .workers import CANCELLED, Worker


class Verifier(QObject):
    changed = Signal(object)  # the HistoryEntry that has more to show
    objected = Signal(str)  # what the user must know, whichever page is open

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.worker = Worker(self)
        self._explaining: HistoryEntry | None = None

    def explain(self, run: HistoryEntry) -> None:
        """In place of whatever is under way for another run."""

        def done(found: Sensitivity) -> None:
            self._explaining, run.sensitivity = None, found
            self.changed.emit(run)
            if run.checking:
                self._simulate(run)

        def failed(failure: Failure) -> None:
            if failure is CANCELLED:
                self._explaining = None
                self._mark(run, checking=False)
            else:
                done(Sensitivity())

        if (
            isinstance(run.record, Result)
            and run.sensitivity is None
            and run is not self._explaining
        ):
            self.worker.cancel()
            self._explaining = run
            self.worker.submit(tasks.explain, run.record, done=done, failed=failed)

    def check(self, run: HistoryEntry) -> None:
        """In place of any check that is under way."""
        if run is not self._explaining:
            self.worker.cancel()
        self._mark(run, checking=True)
        if run is not self._explaining:
            self._simulate(run)

    def _simulate(self, run: HistoryEntry) -> None:
        def done(result: Result) -> None:
            run.record = result
            self._mark(run, checking=False)
            if result.verification and not result.verification.agrees:
                self.objected.emit(f"Simulation disagrees with run {run.number}. See its summary.")

        def failed(failure: Failure) -> None:
            self._mark(run, checking=False)
            if failure is not CANCELLED:
                self.objected.emit(f"Run {run.number} could not be checked: {failure.message}")

        self.worker.submit(tasks.verify, run.record, done=done, failed=failed)

    def _mark(self, run: HistoryEntry, *, checking: bool) -> None:
        run.checking = checking
        self.changed.emit(run)
