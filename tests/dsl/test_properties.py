import random
import runpy
from collections import Counter
from pathlib import Path

import pytest

from cbmlang.compiler.binding.binder import bind
from cbmlang.dsl import format_value, parse, parse_value
from cbmlang.dsl.diagnostics import ModelError, Source

MUTATIONS = runpy.run_path(str(Path(__file__).with_name("mutations.py")))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("maker", "count"), [("damaged", 400), ("generated", 100)])
def test_any_text_is_bound_or_gets_messages_that_point_into_it(maker, count):
    outcomes = Counter()
    for seed in range(count):
        text = MUTATIONS[maker](random.Random(seed))
        try:
            model = parse(Source(text))
            for policy in model.policies:
                bind(model, policy)
            found, outcome = model.warnings, "bound"
        except ModelError as error:
            found, outcome = error.diagnostics, "refused"
            assert found, seed
        outcomes[outcome] += 1
        lines = text.split("\n")
        for diagnostic in found:
            assert "ANON" not in str(diagnostic).encode().decode(), seed
            if span := diagnostic.span:
                assert 1 <= span.column <= len(lines[span.line - 1]) + 1, seed
    assert min(outcomes["bound"], outcomes["refused"]) > count / 10


def test_a_value_reads_back_from_its_text():
    random_ = random.Random(0)
    for _ in range(200):
        number = random_.uniform(-1, 1) * 10.0 ** random_.randint(-300, 300)
        value = random_.choice([number, round(number % 1e6), [[number, 1], []], [True, False]])
        assert parse_value(format_value(value)) == value
