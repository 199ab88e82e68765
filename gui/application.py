"""Makes the Qt application and its window, and runs until the window closes."""

from __future__ import annotations

import signal
import sys
import traceback
from types import TracebackType

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QApplication

from . import preferences, theme
from .serve import failure_of
from .window import Window


def run(path: str | None) -> int:
    application = QApplication.instance() or QApplication(["cbmlang"])
    assert isinstance(application, QApplication)
    application.setApplicationName("cbmlang")
    if sys.platform == "linux" and application.font().pointSizeF() < 10:
        font = application.font()
        font.setPointSizeF(9.5)
        application.setFont(font)
    _follow_theme()
    application.styleHints().colorSchemeChanged.connect(_follow_theme)
    window = Window()

    def report(
        kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        traceback.print_exception(kind, error, trace)
        if isinstance(error, Exception):
            window.runner.report(failure_of(error))

    hook, sys.excepthook = sys.excepthook, report
    # Ctrl-C in the terminal closes the window, asking about unsaved work. Python sees the signal
    # only while it runs, which the timer makes it do.
    handler = signal.signal(signal.SIGINT, lambda *_: QTimer.singleShot(0, window.close))
    pulse = QTimer(window, interval=300)
    pulse.timeout.connect(lambda: None)
    pulse.start()
    try:
        window.runner.worker.warm_up()
        window.runner.started.connect(window.results.view.worker.warm_up)
        window.runner.started.connect(window.runner.verifier.worker.warm_up)
        if path is not None:
            window.filing.open(path)
        window.recovery.offer()
        window.show()
        return application.exec()
    finally:
        window.stop_workers()
        signal.signal(signal.SIGINT, handler)
        sys.excepthook = hook


def _follow_theme() -> None:
    theme.apply(preferences.get("theme", "system"))
