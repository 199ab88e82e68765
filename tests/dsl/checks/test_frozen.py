"""A law that reads something which moves during a run."""

import pytest

import cbmlang

PACE = "(if changed then 2 else 0.2)"
UNTIL = {"run T;": "run T until failed;"}
FATAL = {"x >= 10": "x >= 10 or changed"}


def declared(line):
    return {"param T = 4": f"param T = 4; {line}"}


@pytest.mark.parametrize(
    ("edits", "place", "frozen"),
    [
        ({}, "changed", "`changed`"),
        (UNTIL, "changed", "`changed`"),
        (FATAL, "changed", "`changed`"),
        ({PACE: "1", "rate = 1": "rate = 2 - changed"}, "changed", "`changed`"),
        ({PACE: "pace"} | declared("let pace = 1 + changed"), "pace", "`changed`"),
        ({PACE: "f(2)"} | declared("let f(a) = a + changed"), "f(2)", "`changed`"),
        ({PACE: "f(changed)"} | declared("let f(a) = 1 + a"), "changed", "`changed`"),
        ({PACE: "(1 + 0.1 * x)"}, "x", "`x`"),
        ({PACE: "(1 + y)"} | declared("degradation y ~ gamma(shape = t, rate = 1)"), "y", "`y`"),
        ({PACE: "(1 + failed)"}, "failed", "`failed`"),
        ({PACE: "(1 + x + changed)"}, "x", "`changed` and `x`"),
    ],
)
def test_it_is_pointed_out(variant, warned, edits, place, frozen):
    [(marked, warning)] = warned(variant("frozen_hazard", edits))
    assert marked == place
    assert f"the law of `x` is frozen for each run: it reads {frozen} as" in warning.message


@pytest.mark.parametrize(
    "edits",
    [
        {PACE: "2"},
        {f"{PACE} * t": "age^2"} | declared("clock age"),
        {PACE: "(1 + n)", "run T;": "run T; n = 1;"} | declared("state n: 0..1 = 0"),
        {PACE: "(1 + was)", "run T;": "was = changed; run T;"}
        | declared("state was: bool = false"),
        {PACE: "f(1)"} | declared("let f(changed) = 1 + changed"),
        UNTIL | FATAL,  # no run goes on after the change
        UNTIL | {PACE: "(1 + failed)"},
    ],
)
def test_a_law_that_misses_nothing_passes(variant, warned, edits):
    assert warned(variant("frozen_hazard", edits)) == []


def test_shorter_runs_come_closer_to_what_was_meant(variant):
    meant = 2.12626  # with the law following the hazard from moment to moment
    errors = []
    for count in (1, 4, 16):
        text = variant("frozen_hazard", {"run T;": f"run T / {count};" * count})
        errors.append(abs(cbmlang.evaluate(cbmlang.parse(text)).objective - meant))
    assert errors[0] > 2 * errors[1] > 4 * errors[2]
