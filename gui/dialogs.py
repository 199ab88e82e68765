"""The few questions that stop everything else: which file, and whether to save."""

from __future__ import annotations

from pathlib import Path
from typing import Literal

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFileDialog, QMessageBox, QWidget

from . import preferences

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
    dialog.resize(820, 500)  # where the system has no dialog of its own
    path = Path(dialog.selectedFiles()[0]) if dialog.exec() else None
    dialog.deleteLater()
    if path is not None:
        preferences.set_folder(path.parent)
    return path


def ask_to_save(parent: QWidget, name: str) -> Literal["save", "discard", "cancel"]:
    answers = QMessageBox.StandardButton
    answer = _ask(
        parent,
        f"Save the changes to {name}?\nThey are lost if you do not.",
        answers.Save | answers.Discard | answers.Cancel,
        answers.Save,
    )
    return (
        "save" if answer == answers.Save else "discard" if answer == answers.Discard else "cancel"
    )


def ask_to_overwrite(parent: QWidget, name: str) -> bool:
    answers = QMessageBox.StandardButton
    question = f"Another program has changed {name} since you opened it.\nSave over its changes?"
    return _ask(parent, question, answers.Save | answers.Cancel, answers.Cancel) == answers.Save


def inform(parent: QWidget, text: str) -> None:
    answers = QMessageBox.StandardButton
    _ask(parent, text, answers.Ok, answers.Ok)


def _ask(
    parent: QWidget,
    text: str,
    answers: QMessageBox.StandardButton,
    default: QMessageBox.StandardButton,
) -> int:
    box = QMessageBox(parent)
    box.setWindowTitle("cbmlang")
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(text)
    box.setStandardButtons(answers)
    box.setDefaultButton(default)
    answer = box.exec()
    box.deleteLater()
    return answer
