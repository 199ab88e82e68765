"""Running independent tasks in this process, on local cores or on a Dask cluster."""

from __future__ import annotations

import contextlib
import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from numbers import Integral
from typing import Any, TypeVar

from ...compiler.budget import check_time
from ...dsl.diagnostics import CbmError
from .cluster import Cluster, Heartbeat, WorkerLostError
from .dispatch import Dispatcher, load
from .threads import ONE_THREAD

Item = TypeVar("Item")
Answer = TypeVar("Answer")

# Seconds of work, done or in sight, from which starting processes repays itself. They are CPU
# seconds, since on a busy machine a small job is slow too, and more processes would not help.
_WORTH_STARTING = 3.0
_SHARE_IF_HELPING = 1 / 3  # of that, where this process works on while they start
_in_worker = False


class Workers:
    """A context in which tasks run. Leaving it, for whatever reason, ends all that it started.

    `count` is a number of local processes, or None for every core once the work proves long
    enough. `client` is a Dask client or a scheduler's address.
    """

    def __init__(self, count: int | None = None, client: Any = None) -> None:
        if count is not None and not (isinstance(count, Integral) and count >= 1):
            raise CbmError(f"workers must be a whole number of at least 1, not {count!r}")
        if count is not None and client is not None:
            raise CbmError("give either a number of local workers or a Dask scheduler, not both")
        # Neither a worker nor a daemon may have workers of its own.
        self._count = 1 if _in_worker or multiprocessing.current_process().daemon else count
        self._client = client
        self._cluster: Cluster | None = None
        self._automatic = self._count is None
        self._pool: Any = None
        self._ready: Any = None  # a future, done once a worker has its imports
        self._began = time.thread_time()
        self._exits = contextlib.ExitStack()

    def __enter__(self) -> Workers:
        if self._client is not None:
            self._cluster = self._exits.enter_context(contextlib.closing(Cluster(self._client)))
        self._exits.callback(self._stop_pool)
        return self

    def __exit__(self, *error: object) -> None:
        self._exits.close()

    def map(
        self, task: Callable[[Item], Answer], items: Sequence[Item], heartbeat: Heartbeat = None
    ) -> Iterator[Answer]:
        """The answers in the order of `items`. Without a `count`, this process is a worker too."""
        early: dict[int, Answer] = {}
        due = 0
        for index, answer in self._completed(task, items, heartbeat, self._automatic):
            if isinstance(answer, WorkerLostError):
                raise answer
            early[index] = answer
            while due in early:
                yield early.pop(due)
                due += 1

    def timed_map(self, task: Callable[[Item], Answer], items: Sequence[Item]) -> Iterator[Answer]:
        """As `map`, until the time limit."""
        return self.map(task, items, check_time)

    def completed(
        self, task: Callable[[Item], Answer], items: Sequence[Item], heartbeat: Heartbeat = None
    ) -> Iterator[tuple[int, Answer | WorkerLostError]]:
        """Each item's index and answer as it arrives, or an error if it kills its workers.

        `heartbeat` is called while other processes work, and stops them by raising.
        """
        return self._completed(task, items, heartbeat, helping=False)

    def _completed(
        self,
        task: Callable[[Item], Answer],
        items: Sequence[Item],
        heartbeat: Heartbeat,
        helping: bool,
    ) -> Iterator[tuple[int, Answer | WorkerLostError]]:
        if self._cluster is not None:
            yield from self._cluster.completed(task, items, heartbeat)
            return
        from threadpoolctl import threadpool_limits

        worth = _WORTH_STARTING * (_SHARE_IF_HELPING if helping else 1)
        waiting, durations = deque(enumerate(items)), list[float]()
        # One thread here too, since a sum split among threads rounds differently.
        with threadpool_limits(1):
            while waiting and not self._should_share(len(waiting), durations, worth):
                index, item = waiting.popleft()
                began = time.thread_time()
                answer = task(item)
                durations.append(time.thread_time() - began)
                yield index, answer
            if waiting and helping:
                yield from self._beside_pool(task, waiting, heartbeat)
        while waiting:
            # A death breaks the whole pool. The tasks then under way run alone, to find the cause.
            for suspect in (yield from self._on_pool(task, waiting, heartbeat)):
                if (yield from self._on_pool(task, deque([suspect]), heartbeat)):
                    yield suspect[0], WorkerLostError()

    def _should_share(self, remaining: int, durations: list[float], worth: float) -> bool:
        if remaining < 2 or self._count == 1:
            return False
        if self._count is not None or self._pool is not None:
            return True
        # The first task also pays for imports, so the latest one is the better guide.
        spent = time.thread_time() - self._began
        trusted = len(durations) > 1 or spent > worth / 2
        ahead = remaining * min(durations[-2:]) if durations and trusted else 0
        if spent + ahead < worth:
            return False
        from loky import cpu_count

        self._count = cpu_count()
        return self._count != 1

    def _beside_pool(
        self, task: Callable[[Item], Answer], waiting: deque[tuple[int, Item]], heartbeat: Heartbeat
    ) -> Iterator[tuple[int, Answer]]:
        """Empty `waiting`, unless a worker dies."""
        import cloudpickle

        # Pickled here: the pool's thread would do it while this one changes the task's caches.
        packed, others = cloudpickle.dumps(task), (self._count or 2) - 1
        self._ready = self._ready or self._submit(load, packed, others)
        try:
            with contextlib.closing(Dispatcher(self._pool, others, packed, waiting)) as dispatcher:
                entry = dispatcher.take()
                self._ready.add_done_callback(dispatcher.feed)
                while entry or dispatcher.sent:
                    if entry:
                        yield entry[0], task(entry[1])
                    finished = wait(dispatcher.sent, 0 if entry else 0.5, FIRST_COMPLETED).done
                    if heartbeat and not (entry or finished):
                        heartbeat()
                    yield from map(dispatcher.collect, finished)
                    entry = dispatcher.take()
        except BrokenExecutor:
            self._stop_pool()

    def _on_pool(
        self, task: Callable[[Item], Answer], waiting: deque[tuple[int, Item]], heartbeat: Heartbeat
    ) -> Generator[tuple[int, Answer], None, list[tuple[int, Item]]]:
        """Empty `waiting`, unless a worker dies: then return the tasks that were under way."""
        running: dict[Any, tuple[int, Item]] = {}
        try:
            while waiting or running:
                while waiting and len(running) < 2 * (self._count or 1):
                    future = self._submit(task, waiting[0][1], self._count)
                    running[future] = waiting.popleft()
                # The timeout lets Ctrl-C through on Windows.
                finished = wait(running, 0.5, FIRST_COMPLETED).done
                if heartbeat and not finished:
                    heartbeat()
                for future in finished:
                    answer = future.result()
                    yield running.pop(future)[0], answer
        except BrokenExecutor:
            self._stop_pool()
        return list(running.values())

    def _submit(self, task: Callable[[Any], Any], item: Any, count: int | None) -> Any:
        if self._pool is not None:
            return self._pool.submit(task, item)
        from loky import ProcessPoolExecutor

        # Unlike multiprocessing, loky does not run the user's script again in each worker.
        self._pool = ProcessPoolExecutor(
            count,
            initializer=_prepare_worker,
            initargs=(os.getpid(),),
            env=ONE_THREAD,
        )
        with _interrupts_held():
            return self._pool.submit(task, item)

    def _stop_pool(self) -> None:
        if self._pool is not None:
            pool, self._pool, self._ready = self._pool, None, None
            pool.shutdown(kill_workers=True)


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    """Workers inherit the mask, so a Ctrl-C while they start prints no tracebacks."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # which would clear the mask if it started later
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _prepare_worker(parent: int) -> None:
    global _in_worker
    _in_worker = True
    gc.set_threshold(50_000)  # a search makes many objects and little garbage
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """A parent that is killed outright cannot end its workers."""
    if sys.platform == "win32":  # where an orphan keeps its parent's number
        import psutil

        with contextlib.suppress(psutil.NoSuchProcess):
            psutil.Process(parent).wait()
    else:
        while os.getppid() == parent:
            time.sleep(0.2)
    os._exit(1)
