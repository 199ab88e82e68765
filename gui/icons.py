"""Line icons, drawn in the theme's colours at any pixel density."""

from __future__ import annotations

from PySide6.QtCore import QPoint, QRect, QRectF, QSize, Qt
from PySide6.QtGui import QIcon, QPainter, QPixmap
from PySide6.QtSvg import QSvgRenderer

from . import theme

# Strokes on a 20 by 20 grid.
_PATHS = {
    "new": "M5 2.5h6.5l4 4v11H5zM11.5 2.5v4h4",
    "open": "M2.5 15.5v-11h5l2 2h6v2.5M2.5 15.5 5 9h13l-2.5 6.5z",
    "save": "M3.5 3.5h10l3 3v10h-13zM6.5 3.5v4h6v-4M6.5 16.5v-5h7v5",
    "optimise": "M6 4v12l10-6z",
    "evaluate": "M4 7.5h12M4 12.5h12",
    "simulate": "M2.5 16l3-3 2-5 2.5-3v11l3-2.5 2-5 2.5-2",
    "compare": "M3.5 4.5h13M3.5 10h9M3.5 15.5h5",
    "sweep": "M3 3v14h14M6 6c2 8 6 9 11 1",
    "cancel": "M5.5 5.5h9v9h-9z",
    "reset": "M4 4v4h4M4.3 8a6 6 0 1 1 .2 4.5",
    "write": "M3.5 16.5l1-4 9-9 3 3-9 9zM11.5 5.5l3 3",
    "close": "M5.5 5.5l9 9M14.5 5.5l-9 9",
    "up": "M5 12.5l5-5 5 5",
    "down": "M5 7.5l5 5 5-5",
    "terminal": "M4 5.5 8.5 10 4 14.5M10.5 15h6",
    "export": "M10 3v9.5M6 9l4 4 4-4M3.5 14v3h13v-3",
    "error": "M10 3a7 7 0 1 0 .01 0zM7.5 7.5l5 5M12.5 7.5l-5 5",
    "warning": "M10 3 2.5 16.5h15zM10 8.5v3.5M10 14.2v.1",
    "info": "M10 3a7 7 0 1 0 .01 0zM10 9.5v4M10 6.7v.1",
}


def icon(name: str, colour: str = "text") -> QIcon:
    """The icon `name` in the current theme's colour of that name."""
    made = QIcon()
    for mode, role in ((QIcon.Mode.Normal, colour), (QIcon.Mode.Disabled, "faint")):
        renderer = QSvgRenderer(
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 20 20"><path d="{_PATHS[name]}" '
            f'fill="none" stroke="{getattr(theme.current(), role)}" stroke-width="1.6" '
            'stroke-linecap="round" stroke-linejoin="round"/></svg>'.encode()
        )
        for side in (16, 32, 48):
            pixmap = QPixmap(side, side)
            pixmap.fill(Qt.GlobalColor.transparent)
            with QPainter(pixmap) as painter:
                renderer.render(painter, QRectF(QRect(QPoint(), QSize(side, side))))
            made.addPixmap(pixmap, mode)
    return made


def logo() -> QIcon:
    return QIcon(str(theme.FOLDER / "logo.svg"))
