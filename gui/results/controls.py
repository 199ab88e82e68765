"""The row of choices above a view."""

from __future__ import annotations

from collections.abc import Sequence

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QComboBox, QFrame, QLineEdit, QWidget

from ...dsl import parse_value
from ...dsl.diagnostics import CbmError
from ...views.wording import number
from .. import widgets
from ..content import Control

_PER_LINE = 4


class ControlBar(QFrame):
    chosen = Signal(dict)  # every option's value

    def __init__(self) -> None:
        super().__init__()
        self._lines = widgets.column(margins=(20, 10, 20, 0), spacing=4)
        self.setLayout(self._lines)
        self._values: dict[str, object] = {}
        self.inputs: dict[str, QWidget] = {}

    def show_controls(self, controls: Sequence[Control]) -> None:
        self._values = {control.option: control.value for control in controls}
        self.inputs = {}
        widgets.clear(self._lines)
        for first in range(0, len(controls), _PER_LINE):
            line = widgets.row(spacing=6)
            for control in controls[first : first + _PER_LINE]:
                made = self._list(control) if control.choices else self._number(control)
                self.inputs[control.option] = made
                line.addWidget(widgets.ElidedLabel(control.label, "muted"))
                line.addWidget(made)
                line.addSpacing(10)
            line.addStretch(1)
            self._lines.addLayout(line)
        self.setVisible(bool(controls))

    def _list(self, control: Control) -> QComboBox:
        texts, values = zip(*control.choices, strict=True)
        box = widgets.combo(control.label, texts)
        box.setCurrentIndex(values.index(control.value) if control.value in values else 0)
        box.currentIndexChanged.connect(lambda index: self._choose(control.option, values[index]))
        return box

    def _number(self, control: Control) -> QLineEdit:
        line = QLineEdit("" if control.value is None else number(control.value, 10))
        line.setPlaceholderText("automatic")
        line.setAccessibleName(control.label)
        line.setFixedWidth(self.fontMetrics().horizontalAdvance("automatic") + 28)
        line.editingFinished.connect(lambda: self._read(control.option, line))
        return line

    def _read(self, option: str, line: QLineEdit) -> None:
        if self.inputs.get(option) is not line or not line.isModified():
            return
        line.setModified(False)
        try:
            value = parse_value(line.text()) if line.text().strip() else None
            if isinstance(value, list):
                raise CbmError("expected one number")
        except CbmError as error:
            widgets.restyle(line, "state", "invalid")
            line.setToolTip(widgets.tooltip(str(error)))
        else:
            self._choose(option, value)

    def _choose(self, option: str, value: object) -> None:
        values = {**self._values, option: value}
        other = {"x": "y", "y": "x"}.get(option, "")
        if other in values and values[other] == value:  # one variable cannot be both axes
            values[other] = self._values[option]
        self.chosen.emit({name: each for name, each in values.items() if each is not None})
