"""The toolbar's choice of policy and accuracy."""

from __future__ import annotations

from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import (
    QCheckBox,
    QDialog,
    QDialogButtonBox,
    QFormLayout,
    QLineEdit,
    QWidget,
)

from ..analysis.progress import check_time_limit
from ..analysis.settings import Settings
from ..dsl import parse_value
from ..dsl.diagnostics import CbmError
from .document import Document
from .widgets import column, combo, label, quoted, row

_PRESETS = {
    "Draft (1%)": Settings(tol=1e-2),
    "Standard (0.1%)": Settings(),
    "Fine (0.01%)": Settings(tol=1e-4),
}
_SCHEMES = {"Spread over each cell": "spread", "Midpoints, as in published tables": "midpoint"}
_METHODS = {"Automatic": "auto", "On a grid": "grid", "By simulation, for large models": "simulate"}


class RunOptions(QWidget):
    policy_changed = Signal(str)
    changed = Signal()

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self.settings = Settings()
        self.verify = True
        self.time_limit: float | None = None
        self.policies = combo("Policy")
        self.policies.setMinimumWidth(130)
        self.policies.setToolTip("The family of maintenance rules to study")
        self.accuracy = combo("Accuracy", [*_PRESETS, "Custom…"])
        self.accuracy.setToolTip("The relative error to refine to")
        self.captions = label("Policy", "muted"), label("Accuracy", "muted")
        layout = row(self.captions[0], self.policies, margins=(2, 0, 2, 0), spacing=6)
        layout.addSpacing(6)
        layout.addLayout(row(self.captions[1], self.accuracy, spacing=6))
        self.setLayout(layout)
        self.choose_settings(self.settings)
        self.policies.currentIndexChanged.connect(self._policy_chosen)
        self.accuracy.activated.connect(self._accuracy_chosen)
        document.opened.connect(self.policies.clear)
        document.checked.connect(self._list_policies)

    @property
    def policy(self) -> str:
        return self.policies.currentData() or ""

    def choose_policy(self, name: str) -> None:
        if (index := self.policies.findData(name)) >= 0:
            self.policies.setCurrentIndex(index)

    def choose_settings(self, settings: Settings) -> None:
        self.settings = settings
        self.changed.emit()
        presets = list(_PRESETS.values())
        self.accuracy.setCurrentIndex(
            presets.index(settings) if settings in presets else len(presets)
        )

    def customise(self) -> None:
        dialog = SettingsDialog(self, self.settings, self.verify, self.time_limit)
        if dialog.exec():
            self.settings, self.verify = dialog.settings, dialog.verify.isChecked()
            self.time_limit = dialog.time_limit
        dialog.deleteLater()
        self.choose_settings(self.settings)

    def _policy_chosen(self) -> None:
        self.policy_changed.emit(self.policy)
        self.changed.emit()

    def _accuracy_chosen(self) -> None:
        if preset := _PRESETS.get(self.accuracy.currentText()):
            self.choose_settings(preset)
        else:
            self.customise()

    def _list_policies(self) -> None:
        tree, box, chosen = self._document.tree, self.policies, self.policy
        policies = tree.policies.values() if tree else ()
        names = [policy.name + " (optimal)" * policy.optimal for policy in policies]
        if names == [box.itemText(index) for index in range(box.count())]:
            return
        box.blockSignals(True)
        box.clear()
        for name, policy in zip(names, policies, strict=True):
            box.addItem(name, policy.name)
        self.choose_policy(chosen)
        box.blockSignals(False)
        self._policy_chosen()


class SettingsDialog(QDialog):
    def __init__(
        self, parent: QWidget, settings: Settings, verify: bool, time_limit: float | None = None
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("Accuracy and method")
        self.settings = settings
        self.tol = QLineEdit(repr(settings.tol))
        self.gap = QLineEdit(repr(settings.gap))
        self.gap.setToolTip(
            "With hidden state or components: how near to its bound an optimal policy must be"
        )
        self.cells = QLineEdit(str(settings.cells or ""))
        self.cells.setPlaceholderText("refine until the error is met")
        self.time_limit = time_limit
        self.seconds = QLineEdit(f"{time_limit:g}" if time_limit else "")
        self.seconds.setPlaceholderText("none")
        self.seed = QLineEdit(str(settings.seed))
        self.scheme = combo("Rounding", list(_SCHEMES))
        self.scheme.setCurrentIndex(list(_SCHEMES.values()).index(settings.scheme))
        self.method = combo("Method", list(_METHODS))
        self.method.setCurrentIndex(list(_METHODS.values()).index(settings.method))
        self.verify = QCheckBox("Check each answer by simulation")
        self.verify.setChecked(verify)
        self.fault = label(role="fault", wrap=True)
        form = QFormLayout()
        for name, widget in (
            ("Relative error", self.tol),
            ("Gap to the bound", self.gap),
            ("Method", self.method),
            ("Time limit (seconds)", self.seconds),
            ("Grid cells", self.cells),
            ("Rounding", self.scheme),
            ("Random seed", self.seed),
        ):
            widget.setMinimumWidth(260)
            form.addRow(label(name), widget)
        answers = QDialogButtonBox.StandardButton
        buttons = QDialogButtonBox(answers.Ok | answers.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        self.setLayout(column(form, self.verify, self.fault, buttons, margins=16, spacing=10))

    def accept(self) -> None:
        try:
            typed = {"tol": self.tol, "gap": self.gap, "cells": self.cells, "seed": self.seed}
            values: dict[str, Any] = {
                name: parse_value(line.text())
                for name, line in typed.items()
                if line.text().strip()
            }
            values["scheme"] = _SCHEMES[self.scheme.currentText()]
            values["method"] = _METHODS[self.method.currentText()]
            seconds: Any = parse_value(self.seconds.text()) if self.seconds.text().strip() else None
            check_time_limit(seconds)
            self.settings, self.time_limit = Settings(**values), seconds
        except CbmError as error:
            self.fault.setText(quoted(str(error)))
        else:
            super().accept()
