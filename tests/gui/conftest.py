"""Every test gets an offscreen display and its own settings, and must leave nothing running."""

import contextlib
import functools
import os
import threading
from pathlib import Path

import psutil
import pytest

from cbmlang.analysis.bundled import examples

_examples = functools.cache(examples)  # or every window would parse them all again

os.environ["QT_QPA_PLATFORM"] = "offscreen"


def _qt_fault():
    try:
        import PySide6.QtWidgets  # noqa: F401
    except ImportError as error:
        return str(error)
    return None


class _Skipped(pytest.Module):
    def collect(self):
        pytest.skip(f"Qt's libraries cannot load: {_qt_fault()}")


def pytest_pycollect_makemodule(module_path, parent):
    if module_path.name != "test_launch.py" and _qt_fault():
        return _Skipped.from_parent(parent, path=module_path)
    return None


def _workers():
    """Only the window's: under xdist, this process also hosts other suites' pools."""
    alive = set()
    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess):
            if "cbmlang.gui.serve" in child.cmdline():
                alive.add(child)
    return alive


@pytest.fixture(autouse=True)
def _isolated(tmp_path, monkeypatch):
    monkeypatch.setenv("CBM_GUI_HOME", str(tmp_path / "settings"))
    monkeypatch.chdir(tmp_path)
    threads = set(threading.enumerate())
    yield
    assert set(threading.enumerate()) <= threads, "a thread was left running"
    assert not _workers(), "a process was left running"


@pytest.fixture
def qt(qtbot):
    from cbmlang.gui import theme

    theme.apply("light")
    return qtbot


@pytest.fixture
def new_user(qt, monkeypatch):
    """Opens a window, and gives someone to work it."""
    monkeypatch.syspath_prepend(Path(__file__).parent)
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parent), prepend=os.pathsep)
    from desktop_user import User

    monkeypatch.setattr("cbmlang.gui.gallery.examples", _examples)
    users = []

    def make():
        users.append(User(qt))
        return users[-1]

    yield make
    for each in users:
        each.leave()


@pytest.fixture
def user(new_user):
    return new_user()
