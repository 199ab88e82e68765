"""Tells a table's header and data from the titles, totals and notes around them."""

from __future__ import annotations

import re
import statistics

from . import cells, names
from .cells import Cell
from .sheets import Sheet


def not_data(row: list[Cell], header: list[Cell], first: bool) -> str:
    """What a row below the header is, if it is not data."""
    lead = row[0] if row[0] != "" else next(cell for cell in row if cell != "")
    if row == header and _wordy(header):
        return "the header again"
    if first and _is_units(row):
        return "units of measure"
    if isinstance(lead, str):
        if cells.is_missing(lead) and all(map(cells.is_missing, row)):
            return "no values"
        if lead.rstrip(":").lower() in names.TOTAL:
            return "totals"
        if lead.startswith("# ") and not any(map(cells.is_quantity, row[1:])):
            return "a comment"
    return ""


def extent(row: list[Cell]) -> int:
    return max(i for i, cell in enumerate(row) if cell != "") + 1


def _filled(row: list[Cell]) -> int:
    return len(row) - row.count("")


def _wordy(row: list[Cell]) -> bool:
    return not any(cells.is_quantity(c) or (c != "" and cells.is_missing(c)) for c in row)


def _is_units(row: list[Cell]) -> bool:
    texts = [cells.text_of(cell).casefold() for cell in row if not cells.is_missing(cell)]
    known = [t in names.UNITS_OF_MEASURE or bool(re.fullmatch(r"[(\[].*[)\]]", t)) for t in texts]
    return bool(texts) and all(known) and (len(texts) > 1 or cells.is_missing(row[0]))


def header_index(sheet: Sheet) -> int:
    """The first row that is as full as the data, unless a better header follows it."""
    rows = sheet.rows[:60]
    sample = sheet.rows[:400]
    usual = statistics.median_high(_filled(row) for row in sample[len(sample) // 2 :])

    def full(row: list[Cell]) -> bool:
        lead = cells.text_of(row[0])
        if lead.endswith(":") or lead.startswith("# "):
            return False
        # A header may lack a name or two, as over an index column, but reaches the last column.
        return extent(row) >= usual and _filled(row) >= min(usual, max(2, 0.6 * usual))

    def roles(row: list[Cell]) -> int:
        known = names.UNIT | names.TIME | names.VALUE | names.GRADE
        return sum(names.says(cells.text_of(cell), known) == 2 for cell in row)

    top = next((i for i, row in enumerate(rows) if full(row)), 0)
    later = [i for i in range(top + 1, min(top + 10, len(rows))) if full(rows[i])]
    better = next((i for i in later if _wordy(rows[i]) and not _is_units(rows[i])), None)
    if better is not None and roles(rows[better]) > roles(rows[top]):
        return better
    # A header with too few names is still the header, and the mismatch gets its own message.
    short = top > 0 and _wordy(rows[top - 1]) and _filled(rows[top - 1]) >= max(2, usual / 2)
    return top - 1 if short and not (_wordy(rows[top]) or roles(rows[top][:1])) else top
