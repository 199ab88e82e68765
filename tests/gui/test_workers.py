import os
import subprocess
import sys

import psutil
import pytest

from cbmlang.gui.workers import CANCELLED, Worker


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture
def jobs(user):
    import worker_tasks

    return worker_tasks


@pytest.fixture
def worker(user):
    made = Worker()
    yield made
    made.close()


def outcome(user, worker, task, *arguments):
    ends = []
    worker.submit(task, *arguments, done=ends.append, failed=ends.append)
    user.until(lambda: ends)
    return ends[0]


def start_hanging(user, worker, task):
    ends, reports = [], []
    worker.progressed.connect(reports.append)
    worker.submit(task, done=ends.append, failed=ends.append)
    user.until(lambda: reports)
    process = psutil.Process(worker.pid)
    family = [process, *process.children(recursive=True)]
    assert reports[0].done in [member.pid for member in family[1:]]
    return ends, family


def test_one_warm_process_serves_task_after_task(user, worker, jobs):
    large = list(range(300_000))
    assert outcome(user, worker, jobs.echo, large) == large
    pid = worker.pid
    failure = outcome(user, worker, jobs.divide, 0)
    assert "ZeroDivisionError" in failure.message
    assert "Traceback" in failure.details
    assert outcome(user, worker, jobs.has_qt) is False
    assert worker.pid == pid != os.getpid()


def test_cancel_ends_the_task_and_its_loky_workers(user, worker, jobs):
    ends, family = start_hanging(user, worker, jobs.hang_with_loky)
    worker.cancel()
    assert ends == [CANCELLED]
    assert not worker.busy
    assert not alive(family[0])
    user.until(lambda: not any(map(alive, family)))
    assert outcome(user, worker, jobs.divide, 4) == 0.25


def test_a_killed_process_is_reported_and_leaves_no_children(user, worker, jobs):
    ends, family = start_hanging(user, worker, jobs.hang_with_a_child)
    family[0].kill()
    user.until(lambda: ends and not any(map(alive, family)))
    assert "ended unexpectedly" in ends[0].message


def test_the_process_dies_with_a_window_that_is_killed(user):
    script = """
import worker_tasks
from PySide6.QtCore import QCoreApplication
from cbmlang.gui.workers import Worker
application, worker = QCoreApplication([]), Worker()
worker.progressed.connect(lambda _: print("working", flush=True))
worker.submit(worker_tasks.hang_with_a_child, done=print, failed=print)
application.exec()
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as window:
        try:
            assert window.stdout.readline().strip() == b"working"
            family = psutil.Process(window.pid).children(recursive=True)
        finally:
            window.kill()
    assert len(family) >= 2
    user.until(lambda: not any(map(alive, family)))


def test_on_windows_the_process_takes_its_children_when_its_pipe_closes(user):
    script = """
import subprocess, sys, types
from cbmlang.gui import serve
child = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(120)"])
print(child.pid, flush=True)
serve.sys = types.SimpleNamespace(platform="win32")
serve._listen(sys.stdin.buffer, None)
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-P", "-c", script], **pipes) as process:
        child = psutil.Process(int(process.stdout.readline()))
    assert process.returncode == 0
    user.until(lambda: not alive(child))
