"""The Results page: which run, whether it is still current, and what can be done with it."""

from __future__ import annotations

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QApplication, QStackedWidget

from ...analysis.results.result import Result
from ...analysis.results.summaries import Sweep
from ...views.spreadsheets import write_table
from ...views.studies.sweeps import full_table
from .. import widgets
from ..exporting import ExportButton, announce, save_as, save_record
from ..history_entry import HistoryEntry, command_line, model_argument
from ..running import Runner
from ..widgets import Banner, button, column, frame, row
from .record_view import RecordView


class ResultsPage(QStackedWidget):
    restore_wanted = Signal(object)  # the Run whose model should go back into the editor

    def __init__(self, runner: Runner) -> None:
        super().__init__()
        self._runner, self._document = runner, runner.document
        self._staleness = ""
        self.view = RecordView()
        self.picker = widgets.combo("Run shown")
        self.picker.setMaximumWidth(440)
        self.picker.setMinimumWidth(160)
        self.stale = Banner(closable=False)
        self.use_values = button("Use these values", self._use_values)
        self.use_values.setToolTip("Fix the decision variables in the form at this run's values")
        self.check = button("Check by simulation", self._toggle_check)
        self.check.setToolTip("A second opinion: simulation shares no grid with the solver")
        self.export = ExportButton("Export  ▾", role="")
        self.export.offer("HTML report…", self.export_report)
        self.export.offer("Result as JSON…", self.save_result)
        self._all_figures = self.export.offer("Every figure as CSV…", self._export_sweep)
        self.copy_command = self.export.offer("Copy command line", self._copy_command)
        buttons = (self.check, self.use_values, self.export)
        heading = row(self.picker, None, *buttons, margins=8, spacing=6)
        invitation = widgets.empty_state(
            "No results yet",
            "Optimise finds the best way to maintain the system under the chosen policy. "
            "Evaluate measures the policy at the values in the form.",
            button("Optimise", lambda: runner.start("solve"), "primary"),
            button("Evaluate", lambda: runner.start("evaluate")),
        )
        runner.worker.busy_changed.connect(invitation.setDisabled)
        self.addWidget(invitation)
        layout = column(heading, widgets.rule(), self.stale, self.view, spacing=0)
        layout.setStretch(3, 1)
        self.addWidget(frame(layout, "sheet"))
        self.stale.hide()
        self.picker.activated.connect(self._picked)
        self._document.edited.connect(self._mark_staleness)
        runner.history_changed.connect(self._list_runs)
        runner.verifier.changed.connect(self._check_changed)

    @property
    def run(self) -> HistoryEntry | None:
        return self.view.run if self.view.run in self._runner.history else None

    def show_run(self, run: HistoryEntry, key: str = "") -> None:
        self.view.show_run(run, key)
        self._runner.verifier.explain(run)
        self._list_runs()
        record = run.record
        self.copy_command.setVisible(run.kind is not None)
        self._all_figures.setVisible(isinstance(record, Sweep))
        self._staleness = "unknown"
        self._mark_staleness()
        self._offer_check(run)

    def save_result(self) -> None:
        if run := self.run:
            save_record(self, run.record, _file_name(run))

    def export_report(self) -> None:
        if run := self.run:
            self._runner.export_report(run.record, _file_name(run))

    def _export_sweep(self) -> None:
        assert self.run is not None and isinstance(self.run.record, Sweep)
        table, name = full_table(self.run.record), _file_name(self.run)
        save_as(self, "CSV file", name, ".csv", lambda p: write_table(p, table.columns, table.rows))

    def _toggle_check(self) -> None:
        assert self.run is not None
        if self.run.checking:
            self._runner.verifier.worker.cancel()
        else:
            self._runner.verifier.check(self.run)

    def _check_changed(self, run: HistoryEntry) -> None:
        self._list_runs()
        if run is self.run:
            self._offer_check(run)
            self.view.refresh_summary()

    def _offer_check(self, run: HistoryEntry) -> None:
        self.check.setVisible(run.unchecked)
        self.check.setText("Stop the check" if run.checking else "Check by simulation")

    def _picked(self, index: int) -> None:
        self.show_run(self._runner.history[-1 - index])

    def _list_runs(self) -> None:
        newest_first = self._runner.history[::-1]
        self.setCurrentIndex(bool(newest_first))
        self.picker.clear()
        self.picker.addItems([run.label for run in newest_first])
        if self.run is not None:
            self.picker.setCurrentIndex(newest_first.index(self.run))
        elif newest_first:
            self.show_run(newest_first[0])

    def _mark_staleness(self) -> None:
        run = self.run
        if run is None:
            return
        staleness = self._runner.staleness(run)
        tuned = isinstance(run.record, Result) and run.kind == "solve" and run.record.decisions
        self.use_values.setVisible(bool(tuned) and not staleness)
        if staleness == self._staleness:
            return
        self._staleness = staleness
        self.stale.setVisible(bool(staleness))
        if staleness:
            choices: list[widgets.Choice] = [
                ("Restore its model", lambda: self.restore_wanted.emit(run))
            ]
            if run.kind and run.model_name == self._document.name:
                choices.insert(0, ("Run again", lambda: self._runner.repeat(run)))
            self.stale.tell("warning", f"Out of date: {staleness}.", *choices)

    def _use_values(self) -> None:
        assert self.run is not None and isinstance(self.run.record, Result)
        self._document.override(self.run.record.decisions)

    def _copy_command(self) -> None:
        run = self.run
        assert run is not None and run.origin is not None
        model = model_argument(run.origin.text, run.model_name, self._document.path)
        command = command_line(run, model or run.model_name)
        QApplication.clipboard().setText(command)
        announce(self, f"Copied: {command}")
        if model is None:
            self._runner.banner.tell(
                "warning",
                "The command is copied, but no file holds this run's model yet. "
                f"Save it as {run.model_name} first.",
            )


def _file_name(run: HistoryEntry) -> str:
    return f"{run.model_name.removesuffix('.cbm')} run {run.number}"
