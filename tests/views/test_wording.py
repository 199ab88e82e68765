import math

import pytest

from cbmlang import CbmError
from cbmlang.analysis.studies.ranges import parse_range
from cbmlang.views import wording


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.69771, 0.00031, "1.6977 ± 0.0004"),
        (1.69771, 0.00096, "1.698 ± 0.001"),
        (1.69771, 0.001, "1.698 ± 0.001"),
        (34663.1, 170, "34700 ± 200"),
        (-0.00346204, 2e-6, "-0.003462 ± 0.000002"),
        (-0.0001, 0.02, "0.00 ± 0.02"),
        (1.23456e-11, 2e-14, "1.235e-11 ± 2e-14"),
        (0.433789954, 0, "0.43379"),
        (0, 0, "0"),
        (2.5, math.inf, "2.5 (error unknown)"),
        (math.nan, 1, "-"),
    ],
)
def test_a_figure_has_the_digits_that_its_error_supports(value, error, text):
    assert wording.with_error(value, error) == text


@pytest.mark.parametrize(
    ("share", "text"), [(0.5, "50%"), (0.995152, "99.515%"), (0.9999996, "99.99996%"), (1, "100%")]
)
def test_a_share_near_one_does_not_read_as_certain(share, text):
    assert wording.percent(share).text == text


@pytest.mark.parametrize(
    ("unit", "text"),
    [
        ("quarter", "2 quarters"),
        ("flight hour", "2 flight hours"),
        ("batch", "2 batches"),
        ("century", "2 centuries"),
        ("day", "2 days"),
        ("hours", "2 hours"),
        ("min", "2 min"),
        ("1000 km", "2 × 1000 km"),
        ("", "2 time units"),
    ],
)
def test_a_unit_takes_its_plural(unit, text):
    assert wording.duration("2", {"time": unit}) == text


def test_a_large_rough_figure_claims_no_more_digits():
    assert [wording.roughly(x, 3).text for x in (28503.2, 0.012345)] == ["28500", "0.0123"]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1,2.5, 3", [1, 2.5, 3]),
        ("1..4", [1, 2, 3, 4]),
        ("-1..1", [-1, 0, 1]),
        ("3..1", [3, 2, 1]),
        ("0..0.3:0.1", [0.0, 0.1, 0.2, 0.3]),
        ("0..1:0.4", [0.0, 0.4, 0.8]),
        ("1.5..3.5", [1.5, 2.5, 3.5]),
        ("1..2,10", [1, 2, 10]),
        ("[1,2],[3,4]", [[1, 2], [3, 4]]),
        ("true,false", [True, False]),
    ],
)
def test_ranges(text, values):
    assert parse_range(text) == values


def test_a_step_that_is_a_fraction_reaches_the_end():
    assert parse_range("0..1:1/3") == pytest.approx([0, 1 / 3, 2 / 3, 1], abs=1e-14)
    assert parse_range("0..1:1/3")[-1] == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,,2", "missing"),
        ("1:5", "FROM..TO"),
        ("0..1:0", "cannot be 0"),
        ("0.1..0.5", "add a step"),
        ("1..", "made of numbers"),
        ("1...5", "two dots"),
        ("1..1e12", "more than"),
    ],
)
def test_a_bad_range_says_why(text, cause):
    with pytest.raises(CbmError, match=cause):
        parse_range(text)
