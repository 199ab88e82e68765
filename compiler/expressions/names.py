"""Names for the engine's own values, which travel in the same tables as a model's variables.

Each is a string that no model can declare. Its class says what kind of value it names.
"""

from __future__ import annotations

from functools import cache


class Internal(str):
    """Saved policy tables hold the text of some of these, so the spelling must stay."""

    __slots__ = ()

    def __new__(cls, *words: object) -> Internal:
        return super().__new__(cls, "@" + " ".join(map(str, words)))

    def __getnewargs__(self) -> tuple[str]:
        return (self[1:],)


class CellWidth(Internal):
    """The width of the cell over which a variable is spread."""

    __slots__ = ()


def internal(*words: object) -> str:
    return Internal(*words)


@cache
def width_of(name: str) -> str:
    return CellWidth("width", name)
