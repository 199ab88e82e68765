"""Asks which values to sweep."""

from __future__ import annotations

import math
from collections.abc import Mapping

from PySide6.QtWidgets import QCheckBox, QComboBox, QDialog, QDialogButtonBox, QLineEdit, QWidget

from ..analysis.studies.ranges import parse_range
from ..dsl import format_value
from ..dsl.diagnostics import CbmError
from ..dsl.prose import listing
from ..dsl.tree import Value
from ..views.wording import number
from .fields import fields_of
from .tasks import Study
from .widgets import column, combo, label, quoted, restyle, row

_NOTHING = "(nothing)"
_LEADS = ("Vary", "and", "and")


class SweepDialog(QDialog):
    def __init__(self, parent: QWidget, study: Study, last: Mapping[str, str], tune: bool) -> None:
        super().__init__(parent)
        self.setWindowTitle("Sweep")
        self._model = study.model
        fields = fields_of(study.model._checked, study.policy, study.model.overrides)
        self._values = {field.name: field.value for field in fields}
        self.over: dict[str, list[Value]] = {}
        self.lines: list[tuple[QComboBox, QLineEdit]] = []
        self.tune = QCheckBox("Optimise the policy afresh at each point")
        self.tune.setChecked(tune)
        own = {tune.name for tune in study.model._checked.policies[study.policy].tunes}
        self._pinned = [field.name for field in fields if field.overridden and field.name in own]
        self.free = QCheckBox(quoted(f"Including {listing(self._pinned)}, now fixed in the form"))
        # With all of them fixed, optimising would do nothing.
        self.free.setChecked(own <= set(self._pinned))
        self.free.setEnabled(tune)
        self.tune.toggled.connect(self.free.setEnabled)
        self.status = label(role="muted", wrap=True)
        answers = QDialogButtonBox.StandardButton
        buttons = QDialogButtonBox(answers.Ok | answers.Cancel)
        self.start = buttons.button(answers.Ok)
        self.start.setText("Sweep")
        self.start.setProperty("role", "primary")
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)

        how = "Write values as a list such as 1, 2, 5, or as a range such as 1..5 or 0..1:0.25."
        layout = column(label(how, "muted"), margins=16, spacing=10)
        for lead in _LEADS:
            names, values = self._add_line()
            word = label(lead)
            word.setFixedWidth(36)
            layout.addLayout(row(word, names, label("over"), values))
        layout.addLayout(column(self.tune, self.free, self.status, buttons))
        self.free.setHidden(not self._pinned)
        self.setLayout(layout)

        last = {name: text for name, text in last.items() if name in self._values}
        for (names, values), name in zip(self.lines, last or self._first(), strict=False):
            names.setCurrentText(name)
            values.setText(last.get(name, values.text()))
        self._read()

    def typed(self) -> dict[str, str]:
        return {box.currentText(): line.text() for box, line in self.lines if box.currentIndex()}

    def freed(self) -> list[str]:
        return self._pinned * (self.tune.isChecked() and self.free.isChecked())

    def _first(self) -> list[str]:
        return [name for name, value in self._values.items() if not isinstance(value, list)][:1]

    def _add_line(self) -> tuple[QComboBox, QLineEdit]:
        names, values = combo("Name to vary", [_NOTHING, *self._values]), QLineEdit()
        values.setAccessibleName("Values")
        values.setEnabled(False)

        def chosen() -> None:
            values.setEnabled(bool(names.currentIndex()))
            values.setText(_suggestion(self._values.get(names.currentText())))
            self._read()

        names.currentIndexChanged.connect(chosen)
        values.textChanged.connect(self._read)
        self.lines.append((names, values))
        return names, values

    def _read(self) -> None:
        self.over, fault = {}, ""
        try:
            for names, values in self.lines:
                if names.currentIndex():
                    self._take(names.currentText(), values.text())
        except CbmError as error:
            fault = quoted(str(error))
        points = math.prod(map(len, self.over.values()))
        count = f"{points:,} point{'s' * (points != 1)}" if self.over else "Choose what to vary."
        self.status.setText(fault or count)
        restyle(self.status, "role", "fault" if fault else "muted")
        self.start.setEnabled(bool(self.over) and not fault)

    def _take(self, name: str, text: str) -> None:
        if name in self.over:
            raise CbmError(f"`{name}` is chosen twice")
        self.over[name] = parse_range(text)
        self._model.override({name: self.over[name][0]})


def _suggestion(value: Value | None) -> str:
    """Values around the present one, to edit or to take as they are."""
    if isinstance(value, bool):
        return "false, true"
    if value is None or isinstance(value, list):
        return "" if value is None else format_value(value)
    if float(value).is_integer() and 0 <= value <= 3:
        return f"{min(value, 1):g}..{value + 3:g}"
    values = [value * share for share in (0.5, 0.75, 1, 1.25, 1.5)]
    whole = float(value).is_integer()
    return ", ".join(str(round(each)) if whole else number(each, 4) for each in values)
