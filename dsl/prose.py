"""Lists, counts and near misses, as messages word them."""

from __future__ import annotations

import difflib
import unicodedata
from collections.abc import Iterable
from itertools import islice


def closest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` is likeliest to be a slip for."""
    # Comparing is slow, and only generated models have so many names.
    folded = {_fold(other): other for other in islice(known, 1000) if other != name}
    close = difflib.get_close_matches(_fold(name), folded, n=1, cutoff=0.66)
    return folded[close[0]] if close else None


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A hint that names the closest of the known names, or "" where none is close."""
    guess = closest(name, known)
    if guess and unicodedata.normalize("NFKC", guess) == unicodedata.normalize("NFKC", name):
        return f"did you mean `{guess}`? It looks alike, but is typed with other characters"
    return f"did you mean `{guess}`?" if guess else ""


def _fold(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def listing(words: Iterable[str], last: str = "and") -> str:
    """Words in quotes as a sentence lists them, the first dozen at most."""
    quoted = [f"`{word}`" for word in islice(words, 13)]
    if len(quoted) == 13:
        quoted[-1] = "more"
    return join(quoted, last)


def join(phrases: list[str], last: str = "and") -> str:
    return f"{', '.join(phrases[:-1])} {last} {phrases[-1]}" if phrases[1:] else "".join(phrases)


def plural(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'' if count == 1 else 's'}"
