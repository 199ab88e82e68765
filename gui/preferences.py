"""What the program remembers between sessions, and where."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from PySide6.QtCore import QSettings, QStandardPaths

_RECENT_FILES = 8


def home() -> Path:
    """The folder of the settings and of recovered text."""
    if chosen := os.environ.get("CBM_GUI_HOME"):
        return Path(chosen)
    location = QStandardPaths.StandardLocation.GenericConfigLocation
    return Path(QStandardPaths.writableLocation(location)) / "cbmlang"


def _settings() -> QSettings:
    return QSettings(str(home() / "desktop.ini"), QSettings.Format.IniFormat)


def get(key: str, default: Any) -> Any:
    """The stored value as the type of `default`, which also stands in for a damaged one."""
    kind = type(default)
    settings = _settings()
    value = settings.value(key, default, kind) if kind in (bool, int, list) else settings.value(key)
    return value if isinstance(value, kind) else default


def put(key: str, value: object) -> None:
    _settings().setValue(key, value)


def folder() -> Path:
    return Path(get("folder", str(Path.cwd())))


def set_folder(path: Path) -> None:
    put("folder", str(path))


def recent_files() -> list[Path]:
    return [Path(str(name)) for name in get("recent", []) if os.path.isfile(str(name))]


def add_recent_file(path: Path) -> None:
    others = [other for other in recent_files() if other != path]
    put("recent", [str(each) for each in [path, *others][:_RECENT_FILES]])
