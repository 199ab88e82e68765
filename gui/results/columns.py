"""A table's rows, held by column: quick to pass between processes, to sort and to filter."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ...views.blocks import Cell, Figure, Table


class Columns(Sequence[Sequence[Cell]]):
    def __init__(self, table: Table) -> None:
        self._count = len(table.rows)
        self.values: list[list[Any]] = []
        self._texts: list[list[str | None]] = []
        for index in range(len(table.columns)):
            cells = [row[index] for row in table.rows]
            self.values.append([c.value if isinstance(c, Figure) else c for c in cells])
            self._texts.append([c.text if isinstance(c, Figure) else None for c in cells])

    def cell(self, row: int, column: int) -> Cell:
        value, text = self.values[column][row], self._texts[column][row]
        return value if text is None else Figure(value, text)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            return [self[row] for row in range(self._count)[index]]
        return [self.cell(index, column) for column in range(len(self.values))]
