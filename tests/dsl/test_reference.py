"""The language reference keeps up with the language."""

import re
from pathlib import Path

from cbmlang import docs
from cbmlang.analysis.studies.sweep import MOST_POINTS
from cbmlang.compiler.grid.assembly import MOST_STATES
from cbmlang.dsl import limits, vocabulary

PAGE = Path(docs.__file__).with_name("language.md").read_text(encoding="utf-8")


def test_every_word_is_described():
    shown = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", PAGE))))
    for kind in ("KEYWORDS", "VALUES", "FUNCTIONS", "LAWS", "DISTRIBUTIONS"):
        assert getattr(vocabulary, kind).keys() <= shown


def test_every_limit_is_stated():
    stated = re.findall(r"\| ([\d,]+) \|$", PAGE.partition("## Limits")[2], re.MULTILINE)
    actual = [value for name, value in vars(limits).items() if name.startswith("MAX_")]
    assert sorted(stated) == sorted(f"{n:,}" for n in [*actual, MOST_STATES, MOST_POINTS])
