"""Starts studies and other long work, says how they end, and keeps the history of runs."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QApplication

from ..analysis.model import Model
from ..analysis.results.record import Record
from ..analysis.results.summaries import Sweep
from ..dsl.diagnostics import Diagnostic
from ..dsl.tree import Value
from ..views.wording import capitalised, counted
from . import dialogs, tasks
from .document import Document
from .exporting import announce, choose_file
from .form import Form
from .history_entry import HistoryEntry
from .run_options import RunOptions
from .serve import Failure
from .sweep_dialog import SweepDialog
from .tasks import Kind, Study
from .verifier import Verifier
from .widgets import Banner, Choice
from .workers import CANCELLED, Worker

_DOING = {
    "solve": "Optimising",
    "evaluate": "Evaluating",
    "simulate": "Simulating",
    "compare": "Comparing",
    "sweep": "Sweeping",
}


class Runner(QObject):
    started = Signal(str)  # what is being done
    run_added = Signal(object)
    history_changed = Signal()
    fault_wanted = Signal()  # the user asks to be taken to it
    changed = Signal()  # anything else that a study file holds
    stopping = Signal()
    fault_found = Signal()  # the editor has something to show

    def __init__(self, form: Form, options: RunOptions, banner: Banner, parent: QObject) -> None:
        super().__init__(parent)
        self.document: Document = form.document
        self.options, self.banner, self.form = options, banner, form
        self.worker = Worker(self)
        self.verifier = Verifier(self)
        self.verifier.objected.connect(lambda text: banner.tell("warning", text))
        self.history: list[HistoryEntry] = []
        self._numbers = itertools.count(1)
        self.last_sweep: tuple[Mapping[str, str], bool] = {}, True
        self._complaint = ""
        self._interruptible = False
        self._show_me: Choice = ("Go to it", self.fault_wanted.emit)
        self.history_changed.connect(self.changed)
        self.verifier.changed.connect(self.changed)
        options.changed.connect(self.changed)

    def start(self, kind: Kind) -> None:
        study = self.prepare(kind)
        if study is not None and kind == "sweep":
            dialog = SweepDialog(self.form, study, *self.last_sweep)
            if accepted := dialog.exec():
                self.last_sweep = dialog.typed(), dialog.tune.isChecked()
            freed = dialog.freed()
            study = (
                _sweeping(study, dialog.over, dialog.tune.isChecked(), freed) if accepted else None
            )
            dialog.deleteLater()
        if study is not None:
            self._run(study)

    def repeat(self, run: HistoryEntry) -> None:
        """The same study of the model as it now is."""
        assert run.kind is not None
        self.document.check()
        self.options.choose_policy(getattr(run.record, "policy", ""))
        if study := self.prepare(run.kind):
            if isinstance(run.record, Sweep):
                study = _sweeping(study, run.record.over, run.record.tuned, _freed(run.record))
            self._run(study)

    def prepare(self, kind: Kind) -> Study | None:
        """The study that the window describes, or None after saying what is in the way."""
        if not self.is_free():
            return None
        if not self.form.commit():
            self.complain("A value in the form cannot be read. It is marked in red.")
            return None
        self.document.check()
        if self.document.model is None:
            if self.document.diagnostics:
                self.complain("The model has errors. Mend them, then run it again.", self._show_me)
                self.fault_found.emit()
            else:
                self.complain("There is no model yet. Open an example, or start a new model.")
            return None
        return Study(
            kind=kind,
            model=self.document.model,
            policy=self.options.policy,
            settings=self.options.settings,
            verify=self.options.verify,
            time_limit=self.options.time_limit,
        )

    def check_model(self) -> None:
        def done(found: list[Diagnostic]) -> None:
            if study is not None and study.model.text == self.document.text:
                self.document.add_diagnostics(found)
                self.fault_found.emit()
                announce(self.banner, "Checked every policy." if found else "No problems found.")

        if study := self.prepare("evaluate"):
            self.perform("Checking", tasks.check_model, study.model, done=done)

    def export_problem(self, kind: str, suffix: str) -> None:
        if study := self.prepare("solve"):
            title = self.document.name.removesuffix(".cbm")
            if path := choose_file(self.banner, kind, title, suffix):
                self.perform("Exporting", tasks.export_problem, study, path)

    def export_report(self, record: Record, title: str) -> None:
        if self.is_free() and (path := choose_file(self.banner, "HTML report", title, ".html")):
            self.perform("Writing the report", tasks.write_report, record, path)

    def stop(self) -> None:
        """A study first gives its best answer so far. Anything else, or a second call, ends it."""
        if self._interruptible:
            self._interruptible = False
            self.worker.interrupt()
            self.stopping.emit()
        else:
            self.worker.cancel()

    def is_free(self) -> bool:
        if self.worker.busy:
            self.complain("Another calculation is running. Wait for it, or cancel it.")
        return not self.worker.busy

    def perform(
        self,
        doing: str,
        task: Callable[..., object],
        *arguments: object,
        done: Callable[[Any], object] | None = None,
        stopped: Callable[[], object] | None = None,
        study: Study | None = None,
    ) -> None:
        """Without `done`, the task's answer is a line for the status bar.

        `stopped` is called if there is no answer, whatever the reason. `study` is one that
        simulation could take over, should it prove too large for a grid.
        """
        text = self.document.text

        def succeeded(answer: Any) -> None:
            self._withdraw_complaint()
            (done or (lambda line: announce(self.banner, line)))(answer)

        def failed(failure: Failure) -> None:
            self._withdraw_complaint()
            if stopped is not None:
                stopped()
            if failure is CANCELLED:
                announce(self.banner, failure.message)
            elif failure.too_large and study is not None:
                self.complain(failure.message, *self._ways_around_size(study))
            else:
                self.report(failure, same_text=text == self.document.text)

        self._withdraw_complaint()
        self._interruptible = study is not None
        self.started.emit(doing)
        self.worker.submit(task, *arguments, done=succeeded, failed=failed)

    def add(self, kind: Kind | None, record: Record, model_name: str) -> HistoryEntry:
        run = HistoryEntry(next(self._numbers), kind, record, model_name)
        self.history.append(run)
        self.run_added.emit(run)
        self.history_changed.emit()
        return run

    def clear_history(self) -> None:
        runs = counted(len(self.history), "run")
        if dialogs.confirm(
            self.banner, f"Clear the history of {runs}? This cannot be undone.", "Clear"
        ):
            self.set_history([])

    def set_history(self, runs: list[HistoryEntry]) -> None:
        self.verifier.worker.cancel()
        self.history[:] = runs
        self._numbers = itertools.count(1 + max((run.number for run in runs), default=0))
        self.history_changed.emit()

    def staleness(self, run: HistoryEntry) -> str:
        """How the model now differs from the run's; empty if it does not."""
        origin, document = run.origin, self.document
        if origin is None:
            return ""
        if origin.text != document.text:
            same = run.model_name == document.name
            return "the model has changed since this run" if same else "another model is open now"
        then, now = origin.overrides, document.active_overrides
        swept = [*run.record.over, *_freed(run.record)] if isinstance(run.record, Sweep) else []
        # Fixing a variable at the run's own value changes nothing about the run.
        decided = {n: v for n, v in getattr(run.record, "decisions", {}).items() if n in now}
        then = {**decided, **then}
        changed = [n for n in {**then, **now} if then.get(n) != now.get(n) and n not in swept]
        return f"{', '.join(changed)} changed since this run" if changed else ""

    def complain(self, text: str, *choices: Choice) -> None:
        self.banner.tell("error", capitalised(text), *choices)
        self._complaint = self.banner.message.text()

    def _withdraw_complaint(self) -> None:
        if self.banner.message.text() == self._complaint:
            self.banner.hide()

    def _run(self, study: Study) -> None:
        name = self.document.name

        def done(record: Record) -> None:
            run = self.add(study.kind, record, name)
            if self.options.verify and run.unchecked and self._interruptible:
                self.verifier.check(run)

        self.perform(_DOING[study.kind], tasks.run_study, study, done=done, study=study)

    def report(self, failure: Failure, *, same_text: bool = False) -> None:
        placed = [found for found in failure.diagnostics if found.span]
        if placed and same_text:
            self.document.add_diagnostics(failure.diagnostics)
            self.complain(
                "The run found a fault in the model. It is marked in the text.", self._show_me
            )
            self.fault_found.emit()
        elif failure.details:
            self.complain(
                failure.message,
                ("Copy the details", lambda: QApplication.clipboard().setText(failure.details)),
            )
        else:
            self.complain(failure.message)

    def _ways_around_size(self, study: Study) -> list[Choice]:
        def simulate() -> None:
            self.options.choose_settings(replace(self.options.settings, method="simulate"))
            self.start(study.kind)

        ruled = not study.model._checked.policies[study.policy].optimal
        settings: Choice = ("Accuracy and method…", self.options.customise)
        return [("Use simulation", simulate), settings] if ruled else [settings]


def _sweeping(
    study: Study, over: Mapping[str, list[Value]], tune: bool, freed: Collection[str]
) -> Study:
    kept = {
        n: value for n, value in study.model.overrides.items() if n not in over and n not in freed
    }
    return replace(study, model=Model(study.model._checked, kept), over=over, tune=tune)


def _freed(sweep: Sweep) -> set[str]:
    """The decisions that it tuned, whatever the form says of them."""
    tuned = {name for row in sweep.rows for name in row.decisions} if sweep.tuned else set()
    return tuned - sweep.model.overrides.keys()
