"""Starts the desktop program, or says why it cannot start. Imports Qt only once that is safe."""

from __future__ import annotations

import ctypes
import os
import subprocess
import sys

# What Qt loads on Linux, with the Debian or Ubuntu package that carries it.
_CORE_LIBRARIES = {
    "libEGL.so.1": "libegl1",
    "libGL.so.1": "libgl1",
    "libdbus-1.so.3": "libdbus-1-3",
    "libfontconfig.so.1": "libfontconfig1",
    "libglib-2.0.so.0": "libglib2.0-0",
    "libxkbcommon.so.0": "libxkbcommon0",
}
_X11_LIBRARIES = {
    "libX11-xcb.so.1": "libx11-xcb1",
    "libxcb-cursor.so.0": "libxcb-cursor0",
    "libxcb-icccm.so.4": "libxcb-icccm4",
    "libxcb-image.so.0": "libxcb-image0",
    "libxcb-keysyms.so.1": "libxcb-keysyms1",
    "libxcb-randr.so.0": "libxcb-randr0",
    "libxcb-render-util.so.0": "libxcb-render-util0",
    "libxcb-shape.so.0": "libxcb-shape0",
    "libxcb-xkb.so.1": "libxcb-xkb1",
    "libxkbcommon-x11.so.0": "libxkbcommon-x11-0",
}

# Qt aborts the process when it cannot open a display, so a throwaway process tries first.
_PROBE = """
import os, sys
from PySide6.QtCore import QtMsgType, qInstallMessageHandler
from PySide6.QtWidgets import QApplication

def report(kind, context, message):
    if kind == QtMsgType.QtFatalMsg:
        os._exit(1)
    print(message, file=sys.stderr, flush=True)

qInstallMessageHandler(report)
QApplication([])
os._exit(0)
"""

_WITHOUT_A_WINDOW = (
    "Every other command works without a window; `cbm solve MODEL --report report.html` "
    "writes the same charts to a file."
)


def main(path: str | None) -> int:
    """Open the window, on a model, saved result or data file if one is given."""
    obstacle = _obstacle()
    if obstacle is None:
        try:
            from .application import run
        except ImportError as error:
            if (error.name or "").startswith("cbmlang"):
                raise
            obstacle = _explain(str(error))
        else:
            return run(path)
    print(f"error: {obstacle}\n{_WITHOUT_A_WINDOW}", file=sys.stderr)
    return 2


def _obstacle() -> str | None:
    if sys.platform in ("win32", "darwin"):
        return None
    if not any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")):
        return (
            "there is no display to open a window on: neither DISPLAY nor WAYLAND_DISPLAY is set.\n"
            "Run this from a desktop session, or connect with `ssh -X`. For a virtual display, "
            "install xvfb (sudo apt install xvfb) and use `xvfb-run cbm gui`."
        )
    probe = subprocess.run(
        [sys.executable, "-P", "-c", _PROBE], capture_output=True, text=True, errors="replace"
    )
    return _explain(probe.stderr) if probe.returncode else None


def _explain(complaint: str) -> str:
    """Turn what Qt or Python said into something to do about it."""
    lines = [line for line in complaint.splitlines() if line.strip()]
    if "No module named" in complaint:
        return (
            f"the desktop program's packages are not installed ({lines[-1]}).\n"
            "Install them with: pip install PySide6-Essentials pyqtgraph"
        )
    missing = _missing_packages() if sys.platform == "linux" else []
    if missing:
        return (
            "Qt needs system libraries that are not installed. On Debian or Ubuntu:\n"
            f"  sudo apt install {' '.join(missing)}"
        )
    if "could not connect to display" in complaint:
        display = os.environ.get("DISPLAY", "")
        return (
            f"cannot connect to the display {display!r}.\n"
            "Check that DISPLAY names a running X server, or connect with `ssh -X`."
        )
    return "Qt could not start:\n" + "\n".join(f"  {line}" for line in lines[-4:])


def _missing_packages() -> list[str]:
    needed = dict(_CORE_LIBRARIES)
    if os.environ.get("QT_QPA_PLATFORM", "xcb") == "xcb":
        needed |= _X11_LIBRARIES
    return [package for library, package in needed.items() if not _loads(library)]


def _loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True
