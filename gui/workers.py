"""Runs tasks in another process, so that the window outlives whatever happens to them.

The process leads a process group of its own. Cancelling ends the whole group, with any
workers that the task started, and warms up a fresh process for the next task.
"""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from PySide6.QtCore import QObject, QProcess, Signal

from ..analysis.progress import Progress
from .serve import INTERRUPT, Failure, encode, take_message

CANCELLED = Failure("Cancelled.")


@dataclass(frozen=True)
class _Job:
    done: Callable[[Any], object]
    failed: Callable[[Failure], object]


class Worker(QObject):
    """One task at a time. A task is a module's function that takes `progress` as a keyword."""

    progressed = Signal(object)  # a Progress
    busy_changed = Signal(bool)

    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self._process: QProcess | None = None
        self._pid = 0  # QProcess forgets it at the very moment its children need ending
        self._inbox = bytearray()
        self._job: _Job | None = None

    @property
    def busy(self) -> bool:
        return self._job is not None

    @property
    def pid(self) -> int | None:
        return self._pid or None

    def warm_up(self) -> None:
        """Start the process now, so that its imports are done when the first task comes."""
        if self._process is not None:
            return
        process = self._process = QProcess(self)
        process.setProcessChannelMode(QProcess.ProcessChannelMode.ForwardedErrorChannel)
        process.readyReadStandardOutput.connect(self._read)
        process.finished.connect(self._died)
        # -P: a stray numpy.py in the user's folder must not be imported.
        process.start(sys.executable, ["-P", "-m", "cbmlang.gui.serve"])
        if process.waitForStarted():
            self._pid = process.processId()
        else:
            self._stop()

    def submit(
        self,
        task: Callable[..., object],
        *arguments: object,
        done: Callable[[Any], object],
        failed: Callable[[Failure], object],
    ) -> None:
        """Run `task(*arguments)`, in place of any task that is running."""
        self.cancel()
        self.warm_up()
        if self._process is None:
            failed(Failure(f"The process for calculations could not start ({sys.executable})."))
            return
        self._process.write(encode((task, arguments)))
        self._job = _Job(done, failed)
        self.busy_changed.emit(True)

    def interrupt(self) -> None:
        """Asks a study for its best answer so far, as the first Ctrl-C does."""
        if self.busy and self._process is not None:
            self._process.write(INTERRUPT)

    def cancel(self) -> None:
        if self.busy:
            self._stop()
            self.warm_up()
            if job := self._finish():
                job.failed(CANCELLED)

    def close(self) -> None:
        self._stop()
        self._job = None

    def _finish(self) -> _Job | None:
        job, self._job = self._job, None
        if job is not None:
            self.busy_changed.emit(False)
        return job

    def _read(self) -> None:
        if self._process is not None:
            self._inbox += self._process.readAllStandardOutput().data()
        while (message := take_message(self._inbox)) is not None:
            kind, content = message
            if isinstance(content, Progress) and kind == "progress":
                self.progressed.emit(content)
            elif job := self._finish():
                (job.done if kind == "done" else job.failed)(content)

    def _died(self) -> None:
        self._stop()
        if job := self._finish():
            job.failed(
                Failure(
                    "The calculation ended unexpectedly, perhaps for lack of memory. "
                    "Your model is untouched; a lower accuracy needs less."
                )
            )

    def _stop(self) -> None:
        process, self._process = self._process, None
        if process is None:
            return
        process.blockSignals(True)
        if self._pid:
            _end_group(self._pid)
        process.kill()
        process.waitForFinished(2000)
        process.deleteLater()
        self._pid = 0
        self._inbox.clear()


def _end_group(pid: int) -> None:
    if sys.platform == "win32":
        subprocess.run(
            ["taskkill", "/F", "/T", "/PID", str(pid)],
            capture_output=True,
            creationflags=subprocess.CREATE_NO_WINDOW,
        )
    else:
        # No such group if the process has only just started, and then it has no children.
        # SIGTERM lets loky's resource tracker, which ignores it, tidy up and leave by itself.
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGTERM)
