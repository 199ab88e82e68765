"""The worker process: reads tasks from standard input and answers on standard output. No Qt."""

from __future__ import annotations

import contextlib
import importlib
import os
import pickle
import queue
import re
import signal
import struct
import sys
import threading
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, BinaryIO, NoReturn

from ..analysis.progress import Progress
from ..analysis.results.record import Record
from ..compiler.budget import TimeLimit
from ..dsl.diagnostics import CbmError, Diagnostic, ModelError, TooLargeError

_LENGTH = struct.Struct(">Q")
INTERRUPT = _LENGTH.pack(0)  # an empty message: the task under way should give what it has
_PROGRESS_INTERVAL = 0.05  # seconds


@dataclass(frozen=True)
class Failure:
    """Why a task gave no answer."""

    message: str
    diagnostics: tuple[Diagnostic, ...] = ()
    details: str = ""  # a traceback, for a fault of ours
    too_large: bool = False  # for a grid


def encode(message: object) -> bytes:
    data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return _LENGTH.pack(len(data)) + data


def take_message(buffer: bytearray) -> Any:
    """Remove and return the first message, or None if it has not all arrived."""
    if len(buffer) < _LENGTH.size:
        return None
    end = _LENGTH.size + _LENGTH.unpack_from(buffer)[0]
    if len(buffer) < end:
        return None
    data = bytes(buffer[_LENGTH.size : end])
    del buffer[:end]
    return pickle.loads(data)


def failure_of(error: Exception) -> Failure:
    if isinstance(error, ModelError):
        return Failure(str(error), error.diagnostics)
    if isinstance(error, TooLargeError):
        # The place, the excerpt and the hint about options are written for a terminal.
        cause = re.sub(r"^.*?:\d+:\d+: ", "", str(error).partition("\n")[0])
        return Failure(f"{cause}.", too_large=True)
    if isinstance(error, CbmError):
        return Failure(str(error))
    if isinstance(error, MemoryError):
        return Failure("The calculation ran out of memory. A lower accuracy needs less.")
    if isinstance(error, OSError) and error.filename:
        return Failure(f"{error.filename}: {error.strerror}")
    return Failure(
        f"cbmlang hit a fault of its own ({type(error).__name__}: {error}).",
        details="".join(traceback.format_exception(error)),
    )


def serve() -> NoReturn:
    if sys.platform != "win32":
        os.setsid()
    # Cancel ends loky's pool abruptly. Its tracker then tidies up, and need not say so.
    quiet = filter(None, (os.environ.get("PYTHONWARNINGS"), "ignore:resource_tracker"))
    os.environ["PYTHONWARNINGS"] = ",".join(quiet)
    # Private copies of the pipes: no child inherits them, and no stray print can corrupt them.
    inbox, outbox = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)
    lock = threading.Lock()

    def send(data: bytes) -> None:
        try:
            with lock:
                outbox.write(data)
                outbox.flush()
        except OSError:
            _end_with_children()

    importlib.import_module("cbmlang.gui.tasks").warm_up()
    tasks: queue.SimpleQueue[tuple[bytes, TimeLimit]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(inbox, tasks), daemon=True).start()
    performer = _Performer()
    while True:
        request, limit = tasks.get()
        with limit:
            answer = performer.answer(request, _reporter(send))
        send(answer)


class _Performer:
    def __init__(self) -> None:
        self._record: Record | None = None

    def answer(self, request: bytes, progress: Callable[[Progress], None]) -> bytes:
        try:
            task, arguments = pickle.loads(request)
            return encode(("done", task(*map(self._kept, arguments), progress=progress)))
        except Exception as error:
            return encode(("failed", failure_of(error)))

    def _kept(self, argument: object) -> object:
        """Each task brings a fresh copy of its result, but the last one holds what views share."""
        if not isinstance(argument, Record):
            return argument
        if argument != self._record:
            self._record = argument
        return self._record


def _reporter(send: Callable[[bytes], None]) -> Callable[[Progress], None]:
    last_time, last_stage = 0.0, ""

    def report(progress: Progress) -> None:
        nonlocal last_time, last_stage
        now = time.monotonic()
        if progress.stage != last_stage or now - last_time >= _PROGRESS_INTERVAL:
            last_time, last_stage = now, progress.stage
            send(encode(("progress", progress)))

    return report


def _listen(inbox: BinaryIO, tasks: queue.SimpleQueue[tuple[bytes, TimeLimit]]) -> None:
    """The pipe closes when the window's process ends, however it ends."""
    limit = TimeLimit()
    while len(header := inbox.read(_LENGTH.size)) == _LENGTH.size:
        if header == INTERRUPT:
            limit.interrupt()
        else:
            tasks.put((inbox.read(_LENGTH.unpack(header)[0]), limit := TimeLimit()))
    _end_with_children()


def _end_with_children() -> NoReturn:
    if sys.platform == "win32":
        import psutil

        for child in psutil.Process().children(recursive=True):
            with contextlib.suppress(psutil.Error):
                child.kill()
    else:
        os.killpg(os.getpid(), signal.SIGTERM)
    os._exit(0)


if __name__ == "__main__":
    # By its full name, so that the window can unpickle a Failure.
    importlib.import_module("cbmlang.gui.serve").serve()
