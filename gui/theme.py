"""The light and dark themes. A widget that paints its own colours defines `apply_theme()`."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from pathlib import Path
from string import Template

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QFont, QFontDatabase, QPalette
from PySide6.QtWidgets import QApplication

FOLDER = Path(__file__).parent


@dataclass(frozen=True, kw_only=True)
class Theme:
    dark: bool
    window: str
    surface: str
    hover: str
    selection: str
    border: str
    edge: str
    text: str
    muted: str
    faint: str
    accent: str
    on_accent: str
    success: str
    warning: str
    warning_fill: str
    error: str
    error_fill: str
    keyword: str
    function: str
    number: str
    string: str
    comment: str


LIGHT = Theme(
    dark=False,
    window="#f5f7fa",
    surface="#ffffff",
    hover="#eaeef4",
    selection="#dbe9fb",
    border="#e0e5ec",
    edge="#c6cedb",
    text="#1c2532",
    muted="#586579",
    faint="#97a1b0",
    accent="#1766c2",
    on_accent="#ffffff",
    success="#11794f",
    warning="#b06a00",
    warning_fill="#fff3d6",
    error="#c22f2f",
    error_fill="#fde7e7",
    keyword="#1355b5",
    function="#7a3db8",
    number="#a8500a",
    string="#11794f",
    comment="#687588",
)
DARK = Theme(
    dark=True,
    window="#171b22",
    surface="#1f242d",
    hover="#2b323e",
    selection="#243f63",
    border="#2e3541",
    edge="#465061",
    text="#e4e9f0",
    muted="#a0abbb",
    faint="#6b7687",
    accent="#62a8f7",
    on_accent="#0d1622",
    success="#58cf9d",
    warning="#eab04c",
    warning_fill="#40341a",
    error="#ff8585",
    error_fill="#472527",
    keyword="#7db6ff",
    function="#cfa5fa",
    number="#f2b277",
    string="#78d6a9",
    comment="#8c98a9",
)

_current: Theme | None = None


def current() -> Theme:
    return _current or LIGHT


def apply(choice: str) -> None:
    """Dress the whole application in "light", "dark" or, for anything else, the system's theme."""
    global _current
    application = QApplication.instance()
    assert isinstance(application, QApplication)
    system_is_dark = application.styleHints().colorScheme() == Qt.ColorScheme.Dark
    theme = {"light": LIGHT, "dark": DARK}.get(choice, DARK if system_is_dark else LIGHT)
    if theme is _current:
        return
    if _current is None:
        application.setStyle("Fusion")
    _current = theme
    application.setPalette(_palette(theme))
    size = application.font().pointSizeF()
    application.setStyleSheet(
        Template((FOLDER / "style.qss").read_text(encoding="utf-8")).substitute(
            asdict(theme),
            chevron=(FOLDER / "chevron.svg").as_posix(),
            title_size=round(size * 1.6, 1),
            lead_size=round(size * 1.2, 1),
            small_size=round(size * 0.9, 1),
        )
    )
    for widget in application.allWidgets():
        if hasattr(widget, "apply_theme"):
            widget.apply_theme()


def code_font() -> QFont:
    font = QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont)
    font.setFamilies(["Cascadia Mono", "Consolas", "Menlo", "DejaVu Sans Mono", font.family()])
    font.setPointSizeF(QApplication.font().pointSizeF() + 1)
    return font


def _palette(theme: Theme) -> QPalette:
    role = QPalette.ColorRole
    palette = QPalette(QColor(theme.surface), QColor(theme.window))
    texts = (role.WindowText, role.Text, role.ButtonText, role.HighlightedText, role.ToolTipText)
    for roles, colour in (
        (texts, theme.text),
        ((role.Base, role.ToolTipBase), theme.surface),
        ((role.AlternateBase,), theme.window),
        ((role.Highlight,), theme.selection),
        ((role.PlaceholderText,), theme.faint),
        ((role.Link, role.LinkVisited, role.Accent), theme.accent),
    ):
        for each in roles:
            palette.setColor(each, QColor(colour))
    for each in texts:
        palette.setColor(QPalette.ColorGroup.Disabled, each, QColor(theme.faint))
    return palette
