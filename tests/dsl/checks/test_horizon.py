"""A cost that waits for the horizon."""

import pytest

import cbmlang

DUE = " when now >= H"
SALVAGE = "cost salvage: -10 * max(1 - x / 8, 0)"
FIXED = {"run T;": "run 1;", "; tune T: real 0.5..4": ""}
STOPPING = {"reset x": "stop 1; reset x"}
COUNTED = {"clock now": "state now: real = 0", "run T;": "run T; now += T;"}
CUT, BEHIND, LATE = "cuts the `run` on line 6", "behind at the `stop` on line 7", "no action"


def action(line):
    return {"policy best": f"{line}\npolicy best"}


@pytest.mark.parametrize(
    ("edits", "cause"),
    [
        ({}, CUT),
        ({DUE: " when H <= now"}, CUT),
        ({DUE: " when now == H"}, CUT),
        ({DUE: " when not now < 12"}, CUT),
        ({DUE: " when H - now < 1e-6"}, CUT),
        ({DUE: " when now / H >= 1 and not failed"}, CUT),
        ({DUE: " when failed or now >= H"}, CUT),
        ({DUE: " when last", "clock now": "clock now; let last = now >= H"}, CUT),
        ({DUE: " when now >= 2 * H", "over H": "over 2 * H"}, CUT),
        ({DUE: " * (now >= H)"}, CUT),
        ({DUE: " * 0 + (if now < H then 1 else -5)"}, CUT),
        ({SALVAGE: "do sell"} | action(f"action sell {{ {SALVAGE} }}"), CUT),
        (COUNTED, CUT),
        ({"; tune T: real 0.5..4": ""}, CUT),  # `--set` can change T
        (FIXED | {"run 1;": "run 5;"}, CUT),
        (FIXED | {"run 1;": "run 1 until failed;"}, CUT),
        (FIXED | {"run 1;": "run 2; run 1 when x > 3;"}, CUT),
        (FIXED | STOPPING, BEHIND),
        ({"run T;": "run min(T, H - now);", "reset x": "stop 1; now += 1; reset x"}, "the `stop`"),
        ({f"run T; {SALVAGE}{DUE}": f"{SALVAGE}{DUE}; run T"}, LATE),
    ],
)
def test_it_is_pointed_out(variant, warned, edits, cause):
    text = variant("cut_salvage", edits | {"best optimal": "best optimal using operate, replace"})
    [(marked, warning)] = warned(text)
    assert marked.startswith("cost salvage:")
    assert warning.message.startswith("`salvage` is due at the horizon")
    assert cause in warning.message


@pytest.mark.parametrize(
    "edits",
    [
        action(f"action sell{DUE} {{ {SALVAGE} }}"),
        action(f"action sell {{ {SALVAGE} }}") | {"  else:": f" {DUE}: sell\n  else:"},
    ],
)
def test_an_action_that_waits_for_the_horizon_is_never_chosen(variant, warned, edits):
    [(marked, warning)] = warned(variant("cut_salvage", {f"; {SALVAGE}{DUE}": ""} | edits))
    assert marked == "now >= H"
    assert "no action is chosen at the horizon, so `sell`" in warning.message


@pytest.mark.parametrize(
    "edits",
    [
        {"total cost over H": "discounted cost at 0.1"},
        {DUE: ""},
        {DUE: " when failed"},
        {DUE: " when now < H"},
        {DUE: " when now >= H / 2"},
        {DUE: " when now > H - T"},  # the last whole run pays it
        {DUE: " when x >= 12"},
        {DUE: " * (if now >= H then 0 else 1)"},
        FIXED,
        FIXED | {"run 1;": "run 0.1;"},
        FIXED | {"run 1;": "run 0.5; run 2.5;"},
        FIXED | {"reset x": "stop 1; now += 1; reset x"},
        {"run T;": "run min(T, H - now);"},
        {"run T;": "run min(T, left) until failed;", "clock now": "clock now; let left = H - now"},
        {"run T;": "run if now + T > H then H - now else T;"},
        {"run T;": "run H - now when now + T > H; run T when now + T <= H;"},
        {
            "action operate": "action operate(d: real 0..H - now)",
            "run T;": "run d;",
            "else: operate": "else: operate(min(T, H - now))",
        },
        # An age limit that happens to equal the horizon.
        {DUE: "", "reset x": "renew", "x >= lim": "x >= lim or now >= 12"},
    ],
)
def test_a_cost_that_is_not_lost_passes(variant, warned, edits):
    assert warned(variant("cut_salvage", edits)) == []


def test_the_hint_removes_the_jump_in_cost(variant, warned):
    [(_, warning)] = warned(variant("cut_salvage"))
    assert "`at end { ... }`" in warning.hint
    salvage = "-10 * max(1 - x / 8, 0)"
    mended = variant("cut_salvage", {f"; cost salvage: {salvage}{DUE}": ""})

    def jump(text):
        model = cbmlang.parse(text)
        exact, cut = (cbmlang.evaluate(model.override(T=T), "p").objective for T in (1, 1.001))
        return abs(cut / exact - 1)

    assert jump(variant("cut_salvage")) > 0.5
    assert jump(f"{mended}at end {{ cost salvage: {salvage} }}") < 0.01
