"""Keeps a pool supplied from a queue of tasks, while this process takes from the same queue."""

from __future__ import annotations

import pickle
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from functools import lru_cache
from typing import Any

_DEEPEST = 4  # tasks in hand for each worker


class Dispatcher:
    """Hands a worker its next task from the pool's own thread, as soon as the last one is done."""

    def __init__(
        self, pool: Any, workers: int, task: bytes, waiting: deque[tuple[int, Any]]
    ) -> None:
        self._pool, self._workers, self._task, self._waiting = pool, workers, task, waiting
        self._sent: dict[Future, tuple[int, Any]] = {}
        self._lock, self._closed = threading.RLock(), False

    def feed(self, _: object = None) -> None:
        with self._lock:
            while self._waiting and not self._closed and self._has_room():
                try:
                    future = self._pool.submit(run, self._task, self._waiting[0][1])
                except RuntimeError:  # the pool is broken or shut down
                    return
                self._sent[future] = self._waiting.popleft()
                future.add_done_callback(self.feed)

    def _has_room(self) -> bool:
        # Towards the end, a task held in reserve would leave another process idle.
        depth = min(1 + len(self._waiting) // (4 * (self._workers + 1)), _DEEPEST)
        return sum(not future.done() for future in self._sent) < depth * self._workers

    def take(self) -> tuple[int, Any] | None:
        """The next task, for this process."""
        with self._lock:
            return self._waiting.popleft() if self._waiting else None

    @property
    def sent(self) -> list[Future]:
        with self._lock:
            return list(self._sent)

    def collect(self, future: Future) -> tuple[int, Any]:
        answer = future.result()
        with self._lock:
            return self._sent.pop(future)[0], answer

    def close(self) -> None:
        """What has not been collected goes back to the queue."""
        with self._lock:
            self._closed = True
            self._waiting.extendleft(reversed(self._sent.values()))


@lru_cache(maxsize=1)
def _loaded(task: bytes) -> Callable[[Any], Any]:
    return pickle.loads(task)


def load(task: bytes) -> None:
    _loaded(task)


def run(task: bytes, item: Any) -> Any:
    return _loaded(task)(item)
