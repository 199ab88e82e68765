import os
import subprocess
import sys

import pytest

from cbmlang.gui import launch

DISPLAYS = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="about Linux's displays")


def test_the_entry_point_imports_no_qt():
    script = (
        "import sys, cbmlang, cbmlang.gui.launch\n"
        "sys.exit(any(name.startswith(('PySide6', 'pyqtgraph')) for name in sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@on_linux
def test_without_a_display_it_says_what_to_do(monkeypatch, capsys):
    for name in DISPLAYS:
        monkeypatch.delenv(name, raising=False)
    assert launch.main(None) == 2
    assert "no display" in capsys.readouterr().err


@on_linux
def test_a_platform_that_qt_cannot_load_is_a_message_not_an_abort(monkeypatch, capsys):
    monkeypatch.setenv("QT_QPA_PLATFORM", "nonesuch")
    assert launch.main(None) == 2
    assert capsys.readouterr().err.startswith("error: Qt")


@on_linux
def test_missing_libraries_are_named_by_their_packages(monkeypatch, capsys):
    for name in DISPLAYS:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("QT_QPA_PLATFORM", "xcb")  # which fails, with no DISPLAY to go to
    monkeypatch.setattr(launch, "_loads", lambda library: "cursor" not in library)
    assert launch.main(None) == 2
    assert "sudo apt install libxcb-cursor0\n" in capsys.readouterr().err


@on_linux
def test_a_missing_package_is_named(monkeypatch, tmp_path, capsys):
    (tmp_path / "PySide6.py").write_text("")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    assert launch.main(None) == 2
    assert "pip install PySide6-Essentials" in capsys.readouterr().err
