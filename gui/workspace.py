"""Gathers what the window holds into a study, and puts one back."""

from __future__ import annotations

from typing import TYPE_CHECKING

from PySide6.QtWidgets import QTabBar

from .history_entry import HistoryEntry, study_that_gave
from .running import Runner
from .study_file import PAGES, SavedRun, SavedStudy, Shown

if TYPE_CHECKING:
    from .data.guide import GuidePage
    from .data.page import DataPage
    from .results.page import ResultsPage


class Workspace:
    def __init__(
        self,
        runner: Runner,
        tabs: QTabBar,
        results: ResultsPage,
        fit: DataPage,
        advice: DataPage,
        guide: GuidePage,
    ) -> None:
        self._runner, self._tabs, self._results = runner, tabs, results
        self._fit, self._advice, self._guide = fit, advice, guide

    def gather(self) -> SavedStudy:
        runner, tabs = self._runner, self._tabs
        document, options, run = runner.document, runner.options, self._results.run
        return SavedStudy(
            model_name=document.name,
            text=document.text,
            overrides=dict(document.overrides),
            policy=options.policy,
            settings=options.settings,
            verify=options.verify,
            time_limit=options.time_limit,
            sweep=dict(runner.last_sweep[0]),
            sweep_tuned=runner.last_sweep[1],
            runs=[
                SavedRun(number=r.number, command=r.kind, model_name=r.model_name, result=r.record)
                for r in runner.history
            ],
            fit=self._fit.saved(),
            work_list=self._advice.saved(),
            guide=self._guide.questions.typed(),
            shown=Shown(
                page=PAGES[tabs.currentIndex()],
                run=run.number if run else 0,
                view=self._results.view.key,
            ),
        )

    def put_back(self, study: SavedStudy) -> None:
        runner, options = self._runner, self._runner.options
        runner.worker.cancel()
        runner.document.start(study.text, study.model_name, overrides=study.overrides)
        options.choose_policy(study.policy)
        options.choose_settings(study.settings)
        options.verify, options.time_limit = study.verify, study.time_limit
        runner.last_sweep = study.sweep, study.sweep_tuned
        runner.set_history([_entry(run) for run in study.runs])
        self._fit.put_back(study.fit)
        self._advice.put_back(study.work_list)
        self._guide.put_back(study.guide)
        for run in runner.history:
            if run.number == study.shown.run:
                self._results.show_run(run, study.shown.view)
        if study.shown.page in PAGES:
            self._tabs.setCurrentIndex(PAGES.index(study.shown.page))


def _entry(run: SavedRun) -> HistoryEntry:
    """Only a result leaves open which command gave it."""
    kind = study_that_gave(run.result)
    either = {kind, run.command} <= {"solve", "evaluate"}
    return HistoryEntry(run.number, run.command if either else kind, run.result, run.model_name)
