"""Lists as messages give them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

_MOST_LISTED = 8


def listed(items: Sequence[object], most: int = _MOST_LISTED) -> str:
    shown = [str(item) for item in items[:most]]
    if len(items) > most:
        shown.append(f"{len(items) - most:,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def row_list(rows: Iterable[int]) -> str:
    """Such as `rows 4, 9 and 12`."""
    numbers = sorted({int(row) for row in rows})
    return f"row{'s' * (len(numbers) > 1)} {listed(numbers)}"
