"""Local worker processes. Tasks are lambdas, which travel by value."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from cbmlang.analysis.parallel import workers
from cbmlang.analysis.parallel.cluster import WorkerLostError
from cbmlang.analysis.parallel.workers import Workers
from cbmlang.dsl.diagnostics import CbmError

SLEEPERS = """
import os, time
from cbmlang.analysis.parallel.workers import Workers

def task(seconds):
    time.sleep(seconds)
    return os.getpid()

try:
    with Workers(2) as team:
        for pid in team.map(task, [0, 600, 600]):
            print(pid, flush=True)
except KeyboardInterrupt:
    print("stopped")
"""

# On Windows, getppid goes on giving the number of a parent that has died.
WINDOWS_WORKER = """
import os, sys, time, types
from cbmlang.analysis.parallel import workers

parent = int(sys.argv[1])
os.getppid = lambda: parent
workers.sys = types.SimpleNamespace(platform="win32")
print("working", flush=True)
workers._prepare_worker(parent)
print("still working", flush=True)
time.sleep(600)
"""


def gone(process):
    deadline = time.monotonic() + 30
    while time.monotonic() < deadline:
        try:
            if process.status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.05)
    return False


def test_a_small_job_stays_in_this_process():
    with Workers() as team:
        assert set(team.map(lambda _: os.getpid(), range(50))) == {os.getpid()}


def test_a_long_job_moves_to_every_core(monkeypatch):
    def task(_):
        began = time.thread_time()
        while time.thread_time() - began < 0.15:
            pass
        return os.getpid()

    monkeypatch.setattr(workers, "_WORTH_STARTING", 0.25)
    monkeypatch.setattr("loky.cpu_count", lambda: 2)
    with Workers() as team:
        first, *rest = (pid for _, pid in team.completed(task, range(6)))
    assert first == os.getpid() and os.getpid() not in rest


@pytest.mark.parametrize("fate", ["lives", "dies once", "raises"])
def test_this_process_works_beside_the_others(monkeypatch, tmp_path, fate):
    parent, mark = os.getpid(), tmp_path / "a worker has begun"

    def task(item):
        if os.getpid() != parent and not mark.exists():
            mark.touch()
            if fate == "dies once":
                os._exit(1)
            if fate == "raises":
                raise ZeroDivisionError
        deadline = time.monotonic() + 60
        while item and not mark.exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        return item, os.getpid()

    monkeypatch.setattr(workers, "_WORTH_STARTING", 0)
    monkeypatch.setattr("loky.cpu_count", lambda: 2)
    with Workers() as team:
        if fate == "raises":
            with pytest.raises(ZeroDivisionError):
                list(team.map(task, range(40)))
            return
        items, pids = zip(*team.map(task, range(40)), strict=True)
    assert items == tuple(range(40)) and pids[0] == parent
    assert fate != "lives" or len(set(pids)) == 2


def test_workers_keep_order_use_one_thread_and_start_no_pools():
    def task(item):
        import numpy as np
        from threadpoolctl import threadpool_info

        with Workers(2) as inner:
            nested = set(inner.map(lambda _: os.getpid(), range(3))) != {os.getpid()}
        return (
            np.square(item),
            max((i["num_threads"] for i in threadpool_info()), default=1),
            nested,
        )

    with Workers(2) as team:
        assert list(team.map(task, range(5))) == [(i * i, 1, False) for i in range(5)]


def test_a_task_that_kills_its_worker_is_the_only_one_lost():
    with Workers(2) as team:
        answers = dict(team.completed(lambda i: os._exit(1) if i == 2 else i, range(6)))
    assert isinstance(answers.pop(2), WorkerLostError)
    assert answers == {i: i for i in (0, 1, 3, 4, 5)}


def test_an_error_while_waiting_ends_the_workers():
    seen = []

    def heartbeat():
        if seen:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError), Workers(2) as team:
        for pid in team.map(lambda s: time.sleep(s) or os.getpid(), [0, 600, 600], heartbeat):
            seen.append(psutil.Process(pid))
    assert gone(seen[0])


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("interrupt", [True, False], ids=["ctrl-c", "killed"])
def test_a_script_without_a_main_guard_leaves_no_workers(tmp_path, interrupt):
    (tmp_path / "script.py").write_text(SLEEPERS)
    with subprocess.Popen(
        [sys.executable, tmp_path / "script.py"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A test run in the background would pass on its deafness to Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as script:
        assert int(script.stdout.readline()) != script.pid
        children = psutil.Process(script.pid).children()
        if interrupt:
            os.killpg(script.pid, signal.SIGINT)
            assert script.communicate(timeout=60) == ("stopped\n", "")
        else:
            script.kill()
    assert all(map(gone, children))


@pytest.mark.parametrize("early", [False, True], ids=["at work", "while starting"])
def test_a_worker_on_windows_ends_with_its_parent(early):
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as parent:
        if early:
            parent.communicate(b"\n")
        command = [sys.executable, "-P", "-c", WINDOWS_WORKER, str(parent.pid)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as worker:
            try:
                assert worker.stdout.readline().strip() == b"working"
                if not early:
                    assert worker.stdout.readline().strip() == b"still working"
                    parent.kill()
                    parent.wait()
                assert worker.communicate(timeout=60)[1] == b""
            finally:
                worker.kill()


def test_workers_limit_accelerate_which_threadpoolctl_cannot(monkeypatch):
    monkeypatch.setenv(name := "VECLIB_MAXIMUM_THREADS", "8")
    with Workers(2) as team:
        assert list(team.map(lambda _: os.environ[name], range(2))) == ["1", "1"]


@pytest.mark.parametrize("count", [0, -1, 1.5, "2"])
def test_a_bad_count_is_refused(count):
    with pytest.raises(CbmError, match="workers must be a whole number"):
        Workers(count)


def test_a_missing_dask_is_named_with_its_own_package(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    hint = r'pip install "dask\[distributed\]"'
    with pytest.raises(CbmError, match=hint), Workers(client=object()):
        pass
