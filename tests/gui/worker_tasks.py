"""Tasks with known habits, for the worker process to import."""

import os
import subprocess
import sys
import time

from cbmlang.analysis.progress import Progress


def echo(value, *, progress):
    print("stray output, which must not reach the pipe", flush=True)
    return value


def divide(by, *, progress):
    return 1 / by


def has_qt(*, progress):
    import cbmlang.gui.content  # noqa: F401

    return any(name.startswith(("PySide6", "pyqtgraph")) for name in sys.modules)


def hang_with_a_child(*, progress):
    """Reports its child's process id as `done`, then never looks up again."""
    child = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(120)"])
    progress(Progress(stage="hanging", done=child.pid, best=1.25))
    time.sleep(120)


def hang_with_loky(*, progress):
    from loky import get_reusable_executor

    pool = get_reusable_executor(max_workers=1)
    progress(Progress(stage="hanging", done=pool.submit(os.getpid).result()))
    pool.submit(time.sleep, 120).result()
