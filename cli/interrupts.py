"""Ctrl-C: the first ends a study with its best answer so far, and the second ends it at once."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Iterator

from ..compiler.budget import TimeLimit
from . import output


@contextlib.contextmanager
def interruptible() -> Iterator[TimeLimit]:
    from ..analysis.progress import NoAnswerInTime

    def interrupt(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        limit.interrupt()

    # A caller that has its own handler, or ignores the signal, keeps it.
    ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    ours &= threading.current_thread() is threading.main_thread()
    with TimeLimit() as limit:
        if ours:
            signal.signal(signal.SIGINT, interrupt)
        try:
            yield limit
        except NoAnswerInTime:
            if limit.interrupted:
                raise KeyboardInterrupt from None
            raise
        finally:
            if ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)


def status(limit: TimeLimit, solved: bool) -> int:
    if limit.interrupted:
        output.note("interrupted")
        return output.INTERRUPTED
    return output.DONE if solved else output.UNSOLVED
