from pathlib import Path

import pytest

from cbmlang.dsl import parse
from cbmlang.dsl.diagnostics import Source

FAILING = Path(__file__).parents[2] / "models" / "failing"


@pytest.fixture
def variant():
    """The text of a model in failing/, with each key of `edits` replaced by its value."""

    def edited(name, edits=None):
        text = (FAILING / f"{name}.cbm").read_text(encoding="utf-8")
        for old, new in (edits or {}).items():
            assert old in text, old
            text = text.replace(old, new)
        return text

    return edited


@pytest.fixture
def warned():
    """A model's warnings, less those of unused names, each with the text that it points at."""

    def found(text):
        return [
            (w.source_line[w.span.column - 1 : w.span.end_column - 1], w)
            for w in parse(Source(text)).warnings
            if "nothing reads" not in w.message and "no policy uses" not in w.message
        ]

    return found
