"""What to do when another program changes or removes the model's file."""

from __future__ import annotations

from collections.abc import Callable

from PySide6.QtCore import QObject

from ..dsl.diagnostics import CbmError
from .exporting import announce
from .running import Runner
from .widgets import Banner


class DiskChanges(QObject):
    def __init__(
        self, runner: Runner, notice: Banner, save: Callable[[], object], parent: QObject
    ) -> None:
        super().__init__(parent)
        self._runner, self._document, self._notice = runner, runner.document, notice
        self._save, self._asking = save, False
        self._document.changed_on_disk.connect(self._react)
        self._document.opened.connect(self.stop_asking)

    def stop_asking(self) -> None:
        if self._asking:
            self._asking = False
            self._notice.hide()

    def _react(self) -> None:
        document = self._document
        if document.path is not None and not document.path.exists():
            document.buffer.setModified(True)
            self._notice.tell(
                "warning", f"{document.name} is gone from disk.", ("Save", self._save)
            )
        elif not document.disk_differs():
            self.stop_asking()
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
        self._asking = True

    def _reload(self) -> None:
        try:
            self._document.reload()
        except CbmError as error:
            self._runner.complain(str(error))
        else:
            announce(self._notice, f"Loaded the changes that were made to {self._document.name}.")
