"""Draws one view of several runs on the same axes."""

from __future__ import annotations

from collections.abc import Sequence

from PySide6.QtCore import QObject, Signal

from ...views import catalogue
from ...views.blocks import Block, Text
from ...views.overlay import overlaid
from ..content import Content, build_content
from ..history_entry import HistoryEntry
from ..serve import Failure
from ..workers import CANCELLED, Worker

MOST_RUNS = 8  # more could not be told apart by colour
_OVERLAID = ("landscape", "policy", "life", "distribution", "spread", "search", "sweep")


def shared_views(runs: Sequence[HistoryEntry]) -> dict[str, str]:
    """By title, the keys of those that at least two of the runs have."""
    listed = [view for run in runs for view in catalogue.views(run.record) if view.key in _OVERLAID]
    keys = [view.key for view in listed]
    return {view.title: view.key for view in listed if keys.count(view.key) > 1}


class Overlay(QObject):
    drawn = Signal(list)  # its blocks

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.worker = Worker(self)

    def draw(self, runs: Sequence[HistoryEntry], key: str) -> None:
        """Each run's view is drawn as on its own page, unless it has been already."""
        self.worker.cancel()
        runs = [run for run in runs if any(v.key == key for v in catalogue.views(run.record))]
        waiting = next((run for run in runs if key not in run.views), None)
        if waiting is None:
            self.drawn.emit(self._blocks(runs, key))
            return

        def done(content: Content) -> None:
            waiting.views[key] = content
            self.draw(runs, key)

        def failed(failure: Failure) -> None:
            if failure is not CANCELLED:
                self.drawn.emit([Text(f"Run {waiting.number}: {failure.message}", "warning")])

        self.drawn.emit([Text(f"Drawing run {waiting.number}…")])
        self.worker.submit(build_content, waiting.record, key, {}, done=done, failed=failed)

    def _blocks(self, runs: Sequence[HistoryEntry], key: str) -> list[Block]:
        return overlaid({f"Run {run.number}": run.views[key].blocks for run in runs})
