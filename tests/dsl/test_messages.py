"""Every case in cases/ is part of a model, with its messages marked under their places.

Cases are separated by blank lines. A model's lines are indented, and its messages start with `>`.
"""

from pathlib import Path

import pytest

from cbmlang.compiler.binding.binder import bind
from cbmlang.dsl import parse
from cbmlang.dsl.diagnostics import ModelError, Source

# Each is added after a case, unless the case has a line that starts with the same two words.
REST = (
    "clock age",
    "degradation wear ~ gamma(shape = t, rate = 1)",
    "failed when wear > 5 or age > 50",
    "action wait { run 1 }",
    "action replace { renew }",
    "policy rest optimal using wait, replace",
    "minimize cost rate",
)


def diagnostics_of(lines):
    starts = {tuple(line.split()[:2]) for line in lines}
    rest = [line for line in REST if tuple(line.split()[:2]) not in starts]
    if any(line.startswith("minimize") for line in lines):
        rest = [line for line in rest if not line.startswith("minimize")]
    try:
        model = parse(Source("\n".join([*lines, *rest])))
        for policy in model.policies:
            bind(model, policy)
    except ModelError as error:
        return error.diagnostics
    return model.warnings


def marked(case):
    """The case with the messages that it gets now."""
    lines = [line[2:] for line in case.split("\n") if not line.startswith(">")]
    shown = [[f"  {line}"] for line in lines]
    for found in diagnostics_of(lines):
        span = found.span
        assert span and span.line <= len(lines), found
        end = span.end_column if span.end_line == span.line else len(lines[span.line - 1]) + 1
        shown[span.line - 1] += [
            "> " + " " * (span.column - 1) + "^" * (end - span.column),
            f"> {found.severity}: {found.message}",
            *([f"> hint: {found.hint}"] if found.hint else []),
        ]
    return "\n".join(line for group in shown for line in group)


def cases():
    for file in sorted(Path(__file__).with_name("cases").glob("*.txt")):
        line = 1
        for case in file.read_text(encoding="utf-8").rstrip("\n").split("\n\n"):
            yield pytest.param(case, id=f"{file.name}:{line}")
            line += case.count("\n") + 2


@pytest.mark.parametrize("case", list(cases()))
def test_a_case_gets_exactly_its_messages(case):
    assert marked(case) == case
