"""The History page: this session's runs side by side."""

from __future__ import annotations

from PySide6.QtCore import QModelIndex, Signal
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QStackedWidget

from ...analysis.results.result import Result, Simulation
from ...views import wording
from ...views.blocks import Block, Cell, Chart, ChartAxis, Figure, Table
from ...views.policy.costs import category_axis, stacked_costs
from ...views.policy.summary import availability
from .. import widgets
from ..history_entry import HistoryEntry
from ..running import Runner
from .blocks import BlocksView

_MOST_BARS = 12


class HistoryPage(QStackedWidget):
    run_wanted = Signal(object)

    def __init__(self, runner: Runner) -> None:
        super().__init__()
        self._runner = runner
        self.blocks = BlocksView()
        self.clear = widgets.button("Clear the history", runner.clear_history)
        hint = widgets.label("Double-click a run to see its results.", "muted")
        heading = widgets.row(hint, None, self.clear, margins=(20, 8, 8, 8))
        self.addWidget(
            widgets.empty_state(
                "No runs yet", "Every run is kept here, so that you can see what a change did."
            )
        )
        layout = widgets.column(heading, widgets.rule(), self.blocks, spacing=0)
        self.addWidget(widgets.frame(layout, "sheet"))
        runner.history_changed.connect(self._refresh)
        runner.verifier.changed.connect(self._refresh)

    def showEvent(self, event: QShowEvent) -> None:
        self._refresh()

    def _refresh(self) -> None:
        runs = self._runner.history
        self.setCurrentIndex(bool(runs))
        if runs and self.isVisible():
            self.blocks.show_blocks([_table(runs), *_chart(runs)])
            self.blocks.tables[0].grid.doubleClicked.connect(self._open)

    def _open(self, index: QModelIndex) -> None:
        self.run_wanted.emit(self._runner.history[self.blocks.tables[0].model.shown[index.row()]])


def _table(runs: list[HistoryEntry]) -> Table:
    versions: dict[str, list[str]] = {}
    rows = []
    for run in runs:
        record, origin, name = run.record, run.origin, run.model_name.removesuffix(".cbm")
        texts = versions.setdefault(name, [])
        if origin is not None and origin.text not in texts:
            texts.append(origin.text)
        if origin is not None and (edit := texts.index(origin.text)):
            name += f" (edit {edit})"
        cells: list[Cell] = [run.number, name, f"{run.verb} {getattr(record, 'policy', '')}"]
        cells.append(wording.assignments(origin.overrides) if origin else "")
        if isinstance(record, Result | Simulation):
            decisions = wording.assignments(record.decisions, 4)
            cells += [Figure(record.objective, run.figure), availability(record), decisions]
        else:
            cells += [None, None, ""]
        rows.append(cells)
    columns = ["Run", "Model", "Study", "Changed values", "Objective", "Availability", "Decisions"]
    return Table("Runs", columns, rows)


def _chart(runs: list[HistoryEntry]) -> list[Block]:
    """Only runs that measure cost as the latest does can share an axis."""
    priced = {r.number: r for r in runs if isinstance(r.record, Result | Simulation)}
    results = {n: r.record for n, r in priced.items() if isinstance(r.record, Result | Simulation)}
    if not results:
        return []
    measures = {
        n: (priced[n].model_name, wording.cost_label(result.criterion, result.model.units))
        for n, result in results.items()
    }
    name, label = measures[max(results)]
    alike = [n for n in results if measures[n] == (name, label)][-_MOST_BARS:]
    axis = category_axis("", [f"Run {n}" for n in alike])
    bars = stacked_costs([results[n].costs for n in alike])
    return [Chart(f"Costs by account in the runs of {name}", axis, ChartAxis(label), bars)]
