"""The few questions that stop everything else: which file, and whether to save."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from pathlib import Path

from PySide6.QtCore import QSize, Qt
from PySide6.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QFileDialog,
    QLineEdit,
    QMessageBox,
    QWidget,
)

from ..dsl import parse_value
from ..dsl.diagnostics import CbmError
from ..dsl.prose import listing
from . import preferences
from .widgets import column, label, quoted

STUDIES = "Studies (*.cbmstudy)"
MODELS = "Models (*.cbm)"
RESULTS = "Results (*.json)"
DATA = "Data (*.csv *.tsv *.txt *.xlsx *.json *.jsonl)"


def file_to_open(parent: QWidget, title: str, *kinds: str) -> Path | None:
    dialog = QFileDialog(parent, title, str(preferences.folder()))
    dialog.setNameFilters([*kinds, "All files (*)"])
    dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
    return _chosen(dialog)


def file_to_save(parent: QWidget, title: str, name: str, kind: str) -> Path | None:
    """`name` is the suggestion; its suffix is added to a name typed without one."""
    dialog = QFileDialog(parent, title, str(preferences.folder()), kind)
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(Path(name).suffix)
    dialog.selectFile(name)
    return _chosen(dialog)


def _chosen(dialog: QFileDialog) -> Path | None:
    dialog.resize(
        QSize(820, 500).boundedTo(dialog.screen().availableSize() * 0.9)
    )  # where the system has no dialog of its own
    path = Path(dialog.selectedFiles()[0]) if dialog.exec() else None
    dialog.deleteLater()
    if path is not None:
        preferences.set_folder(path.parent)
    return path


def ask_to_save(parent: QWidget, name: str) -> str:
    """`save`, `discard` or `cancel`."""
    question = f"Save the changes to {name}?\nThey are lost if you do not."
    return _ask(parent, question, {"save": "Save", "discard": "Discard", "cancel": "Cancel"})


def ask_to_keep_study(parent: QWidget) -> str:
    question = (
        "Save this work as a study?\nIt keeps the model, the form's values, the data's settings "
        "and every run. They are lost if you do not."
    )
    return _ask(parent, question, {"save": "Save", "discard": "Discard", "cancel": "Cancel"})


def ask_about_values(parent: QWidget, names: Sequence[str], writable: bool) -> str:
    """`write`, `study`, `text` or `cancel`."""
    question = f"The form has changed {quoted(listing(names))}. A model's file holds only its text."
    answers = {"study": "Save a study", "text": "Leave them out", "cancel": "Cancel"}
    return _ask(parent, question, ({"write": "Write them in"} if writable else {}) | answers)


def ask_to_overwrite(parent: QWidget, name: str) -> bool:
    question = f"Another program has changed {name} since you opened it.\nSave over its changes?"
    return confirm(parent, question, "Save")


def confirm(parent: QWidget, question: str, verb: str) -> bool:
    return _ask(parent, question, {"cancel": "Cancel", "yes": verb}) == "yes"


def ask_for_number(parent: QWidget, question: str) -> float | None:
    """One above 0. Its field takes what the form's do."""
    dialog = QDialog(parent)
    dialog.setWindowTitle("cbmlang")
    line, fault = QLineEdit(), label(role="fault", wrap=True)
    line.setAccessibleName(question)
    answers = QDialogButtonBox.StandardButton
    buttons = QDialogButtonBox(answers.Ok | answers.Cancel)
    found: list[float] = []

    def accept() -> None:
        with contextlib.suppress(CbmError):
            if isinstance(value := parse_value(line.text()), int | float) and value > 0:
                found.append(float(value))
                dialog.accept()
        fault.setText("Write a number above 0, such as 160 or 8*22.")

    buttons.accepted.connect(accept)
    buttons.rejected.connect(dialog.reject)
    dialog.setLayout(column(label(quoted(question), wrap=True), line, fault, buttons, margins=16))
    dialog.resize(440, dialog.sizeHint().height())
    dialog.exec()
    dialog.deleteLater()
    return found[0] if found else None


def inform(parent: QWidget, text: str) -> None:
    _ask(parent, text, {"cancel": "OK"})


def _ask(parent: QWidget, text: str, answers: Mapping[str, str]) -> str:
    """The first answer is the default, and Escape gives `cancel`."""
    box = QMessageBox(parent)
    box.setWindowTitle("cbmlang")
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(text)
    roles = QMessageBox.ButtonRole
    special = {"cancel": roles.RejectRole, "discard": roles.DestructiveRole}
    buttons = {
        key: box.addButton(name, special.get(key, roles.AcceptRole))
        for key, name in answers.items()
    }
    box.setDefaultButton(next(iter(buttons.values())))
    box.setEscapeButton(buttons["cancel"])
    box.exec()
    answer = next((key for key, made in buttons.items() if made is box.clickedButton()), "cancel")
    box.deleteLater()
    return answer
