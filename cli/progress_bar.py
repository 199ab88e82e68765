"""The progress bar."""

from __future__ import annotations

import threading

from rich import progress
from rich.console import Console

from ..analysis.progress import Progress


class Bar:
    """Stays hidden for `delay` seconds. A timer shows it, since one step may outlast the delay."""

    def __init__(self, delay: float) -> None:
        self._shown = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TextColumn("{task.fields[detail]}", markup=False),
            console=Console(stderr=True),
            transient=True,
            refresh_per_second=5,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._stage: tuple[str, int | None] = ("Working", None)
        self._task = self._shown.add_task("Working", total=None, detail="")
        self._timer = threading.Timer(delay, self._shown.start)
        self._timer.daemon = True
        self._timer.start()

    def update(self, state: Progress) -> None:
        if self._stage != (state.stage, state.total):
            # A task cannot lose its total, so each stage gets a new one.
            self._stage = (state.stage, state.total)
            self._shown.remove_task(self._task)
            self._task = self._shown.add_task(state.stage, total=state.total, detail="")
        detail = (
            f"{state.done:,}/{state.total:,}"
            if state.total
            else f"{state.done:,}" * bool(state.done)
        )
        if state.best is not None:
            detail += f"  objective {state.best:.6g}"
        self._shown.update(self._task, completed=state.done, detail=detail)

    def close(self) -> None:
        self._timer.cancel()
        self._timer.join()
        if self._shown.live.is_started:
            self._shown.stop()
