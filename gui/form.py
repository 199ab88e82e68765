"""The form of a model's params and tuned variables. What is typed here overrides the text."""

from __future__ import annotations

from collections.abc import Sequence

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QFrame, QLineEdit, QWidget

from ..dsl import format_value, parse_value
from ..dsl.diagnostics import CbmError
from ..dsl.tree import Value
from ..views.wording import value_text
from . import widgets
from .document import Document
from .fields import Field, fields_of
from .rewriting import with_range, with_value
from .widgets import ElidedLabel, IconButton, button, column, frame, label, row

_MOST_ROWS = 300  # more would make every keystroke slow


class Form(QFrame):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self.setProperty("role", "side")
        self.setMinimumWidth(230)
        self.document = document
        self.rows: dict[str, FieldRow] = {}
        self._policy = ""
        self._shape: object = None
        self._title = label(role="lead", wrap=True)
        self._list = column(spacing=9)
        self._count = ElidedLabel(role="muted")
        self.reset_all = button("Reset", lambda: document.set_overrides({}), "link")
        self.reset_all.setToolTip("Go back to the values in the text")
        self.write_all = button("Write to text", self._write_all, "link")
        self.write_all.setToolTip("Make the changed values part of the model's text")
        self._footer = frame(
            row(self._count, None, self.reset_all, self.write_all, margins=(14, 6, 10, 6)),
            "warning",
        )
        body = frame(column(self._title, self._list, None, margins=(14, 12, 14, 12)), "side")
        self.setLayout(column(widgets.scrolling(body), self._footer, spacing=0))
        document.opened.connect(self._forget_typing)
        document.checked.connect(self._refresh)
        self._refresh()

    def set_policy(self, policy: str) -> None:
        self._policy = policy
        self._refresh()

    def commit(self) -> bool:
        """Take in a value that is still being typed. False if any value cannot be read."""
        for each in list(self.rows.values()):
            if not each.commit():
                each.focus_fault()
                return False
        return True

    def write_back(self, names: Sequence[str]) -> None:
        self.document.check()
        if self.document.model is None:
            return
        text, overrides = self.document.text, self.document.active_overrides
        names = [name for name in names if name in overrides]
        for name in names:
            text = with_value(text, self._chosen_policy(), name, overrides[name])
        self.document.replace_text(text)
        self.document.reset(names)

    def write_range(self, name: str, typed: str) -> None:
        """Raises CbmError."""
        self.document.check()
        if self.document.model is None:
            raise CbmError("mend the model's errors first")
        self.document.replace_text(
            with_range(self.document.text, self._chosen_policy(), name, typed)
        )

    def _write_all(self) -> None:
        self.write_back(list(self.document.overrides))

    def _chosen_policy(self) -> str:
        policies = self.document.tree.policies if self.document.tree else {}
        return self._policy if self._policy in policies else next(iter(policies), "")

    def _forget_typing(self) -> None:
        self._shape = None

    def _refresh(self) -> None:
        document, tree = self.document, self.document.tree
        fields = fields_of(tree, self._chosen_policy(), document.active_overrides) if tree else []
        # Rows are kept where possible, so that Tab moves on from the value just entered.
        shape = (
            [(f.name, f.tuned, _kind(f.value), bool(f.written_range)) for f in fields],
            document.idle_overrides,
            not tree,
        )
        if shape != self._shape:
            self._shape = shape
            self._build(fields)
        for field in fields:
            if field.name in self.rows:
                self.rows[field.name].show_field(field)
        self._title.setText((tree.title if tree else "") or document.name)
        self._count.setText(f"{len(document.overrides)} changed")
        self._footer.setVisible(bool(document.overrides))
        self.write_all.setEnabled(document.model is not None)

    def _build(self, fields: list[Field]) -> None:
        for each in self.rows.values():
            each.retire()
        self.rows = {}
        widgets.clear(self._list)
        for tuned, heading in ((False, "PARAMETERS"), (True, "DECISION VARIABLES")):
            section = [field for field in fields if field.tuned == tuned]
            if section:
                self._add_heading(heading)
            for field in section[:_MOST_ROWS]:
                self.rows[field.name] = FieldRow(self, field)
                self._list.addWidget(self.rows[field.name])
            if len(section) > _MOST_ROWS:
                self._add_note(f"Change the other {len(section) - _MOST_ROWS:,} in the text.")
        if self.document.tree is None:
            self._add_note("The form appears when the text has no errors.")
        elif not fields:
            self._add_note("Each ‘param’ and ‘tune’ line of the model appears here.")
        if self.document.idle_overrides:
            self._add_heading("CHANGES NOT IN USE")
        for name, reason in self.document.idle_overrides.items():
            self._add_idle(name, reason)

    def _add_heading(self, text: str) -> None:
        self._list.addLayout(column(label(text, "section"), margins=(0, 8, 0, 0)))

    def _add_note(self, text: str) -> None:
        self._list.addWidget(label(text, "note", wrap=True))

    def _add_idle(self, name: str, reason: str) -> None:
        forget = IconButton("close", "Forget this change", lambda: self.document.reset([name]))
        shown = ElidedLabel(f"{name} = {value_text(self.document.overrides[name])}")
        self._list.addLayout(row(shown, None, forget))
        self._add_note(widgets.quoted(reason))


class FieldRow(QWidget):
    def __init__(self, form: Form, field: Field) -> None:
        super().__init__()
        self._form, self._document, self._field = form, form.document, field
        self._retired = False
        name = field.name
        self.input: QLineEdit | QCheckBox
        if isinstance(field.value, bool):
            self.input = QCheckBox()
            self.input.clicked.connect(self._set)
        else:
            self.input = QLineEdit()
            self.input.editingFinished.connect(self._commit_value)
        self.input.setAccessibleName(name)
        self.setFocusProxy(self.input)
        self.description = label(role="note", wrap=True)
        self.status = label(role="note", wrap=True)
        self.reset = IconButton("reset", "Reset", lambda: form.document.reset([name]))
        self.write = IconButton("write", "Write to the text", lambda: form.write_back([name]))
        for each in (self.reset, self.write):
            each.setFocusPolicy(Qt.FocusPolicy.NoFocus)

        self.range = QLineEdit()
        self.range.setAccessibleName(f"Search range of {name}")
        self.range.setToolTip("The range that Optimise searches. It is written into the text")
        self.range.editingFinished.connect(self._commit_range)
        self._search = frame(
            row(label("Search", "note"), self.range, margins=(0, 2, 0, 0), spacing=6)
        )

        top = row(ElidedLabel(name), spacing=6)
        top.setStretch(0, 1)
        bottom = row(self.status, self.reset, self.write, spacing=0)
        bottom.setStretch(0, 1)
        layout = column(top, self.description, self._search, bottom, spacing=1)
        if isinstance(field.value, list):
            layout.insertWidget(1, self.input)
        else:
            self.input.setFixedWidth(self.fontMetrics().horizontalAdvance("0.00123456") + 22)
            top.addWidget(self.input)
        self.setLayout(layout)

    def focus_fault(self) -> None:
        (self.range if self.range.isModified() else self.input).setFocus()

    def retire(self) -> None:
        """Losing the focus must not apply half-typed text to the next model."""
        self._retired = True

    def show_field(self, field: Field) -> None:
        self._field = field
        self.description.setText(field.description)
        self.description.setVisible(bool(field.description))
        self._search.setVisible(bool(field.written_range) and not field.overridden)
        if not self.range.isModified():
            self.range.setText(field.written_range)
            self.range.setCursorPosition(0)
            widgets.restyle(self.range, "state", "")
        self.reset.setVisible(field.overridden)
        self.write.setVisible(field.overridden)
        self.write.setEnabled(self._document.model is not None)
        if isinstance(self.input, QCheckBox):
            self.input.setChecked(bool(field.value))
            self.input.setText(value_text(bool(field.value)))
        elif self.input.isModified():
            return  # being typed, or not yet mended
        else:
            self.input.setText("" if field.value is None else format_value(field.value))
            if not self.input.hasFocus():
                self.input.setCursorPosition(0)
            self.input.setToolTip(widgets.tooltip(self.input.text()[:500]))
        self._mark("changed" if field.overridden else "", _status(field))

    def commit(self) -> bool:
        return self._commit_value() and self._commit_range()

    def _commit_range(self) -> bool:
        if self._retired or not self.range.isModified():
            return True
        typed = self.range.text().strip() or self._field.written_range
        self.range.setModified(False)
        try:
            self._form.write_range(self._field.name, typed)
        except CbmError as error:
            self.range.setText(typed)
            self.range.setModified(True)
            self._mark("invalid", widgets.quoted(str(error)), self.range)
            return False
        return True

    def _commit_value(self) -> bool:
        edit = self.input
        if self._retired or not (isinstance(edit, QLineEdit) and edit.isModified()):
            return True
        edit.setModified(False)
        try:
            self._set(parse_value(edit.text()) if edit.text().strip() else None)
        except CbmError as error:
            edit.setModified(True)
            self._mark("invalid", widgets.quoted(str(error)))
            return False
        return True

    def _set(self, value: Value | None) -> None:
        field = self._field
        # Typing a tuned variable's own value still means something: it fixes it there.
        if value is None or (value == field.written and not field.tuned):
            self._document.reset([field.name])
        else:
            self._document.override({field.name: value})

    def _mark(self, state: str, status: str, place: QWidget | None = None) -> None:
        widgets.restyle(place or self.input, "state", state)
        widgets.restyle(self.status, "role", "fault" if state == "invalid" else "note")
        self.status.setText(status)
        self.status.setVisible(bool(status))


def _kind(value: Value | None) -> tuple[bool, bool]:
    return isinstance(value, bool), isinstance(value, list)


def _status(field: Field) -> str:
    if not field.overridden:
        plain = field.written_range.replace("..", " to ") == field.search_range
        return f"Optimise searches {field.search_range}" if field.search_range and not plain else ""
    if field.tuned:
        return "Fixed: Optimise leaves it alone"
    if field.written is None or isinstance(field.written, list):
        return "Changed"
    return f"Changed from {value_text(field.written)}"
