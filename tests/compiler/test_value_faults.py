"""Faults that show only in the states that a policy can reach."""

import pytest

import cbmlang

WEAR = "degradation x ~ gamma(shape = t, rate = 1); failed when x > 3"
RULES = "action fix { cost c: 1; renew }; policy p { when failed: fix; else: go }"
CASES = [
    (f"{WEAR}; state n: 0..2 = 0; action go {{ run 1; n += 1 }}; {RULES}", "`n` would be 3"),
    (f"{WEAR}; action go when x < 2 {{ run 1 }}; {RULES}", "picks `go` where that action is not"),
    (f"{WEAR}; action go when not failed {{ run 1 }}; policy p optimal", "no allowed action"),
    (f"{WEAR}; action go {{ run 1 when x < 1 }}; {RULES}", "without time passing"),
    (f"{WEAR}; action go {{ run 1; cost c: log(2 - x) }}; {RULES}", "cost `c` has no value"),
    (f"{WEAR}; cost r: sqrt(x - 1) per time; action go {{ run 1 }}; {RULES}", "part of the run"),
    (f"{WEAR}; action go {{ run 2 - x }}; {RULES}", "duration cannot be negative"),
    (
        "state g: 0..1 = 0; action go { run 1; g ~ choice([0.5, 0.5 - g / 10]) }; policy p optimal",
        "sum to 0.9, not 1 (in action `go`, at g = 1)",
    ),
    (
        "clock age; degradation x ~ gamma(shape = age * (4 - age), rate = 1); failed when x > 3; "
        f"action go {{ run 1 }}; {RULES}",
        "falls with time",
    ),
]


@pytest.mark.parametrize(("text", "message"), CASES)
def test_checking_and_solving_both_name_the_fault(text, message):
    model = cbmlang.parse(f"{text}; minimize cost rate".replace(";", "\n"))
    with pytest.raises(cbmlang.ModelError) as raised:
        cbmlang.evaluate(model)
    for diagnostics in (raised.value.diagnostics, cbmlang.check(model)):
        assert any(message in found.message and found.span for found in diagnostics)


def test_a_fault_that_cannot_be_reached_is_no_error(meets):
    text = """state n: 0..9 = 0; action go { run 1; n += 1; cost c: 1 / (5 - n) }
    action fix { renew }; policy p { when n == 2: fix; else: go }; minimize cost rate"""
    meets(text, (1 / 4 + 1 / 3) / 2)


def test_setting_another_policys_variable_is_warned_of():
    result = cbmlang.evaluate(cbmlang.load("diesel").override(life=3), "constant_limit", cells=8)
    assert any("`life` has no effect" in warning for warning in result.warnings)


@pytest.mark.parametrize("domain", ["real", "real 0..7.3"])
@pytest.mark.parametrize(
    ("use", "rule"), [("left = x", "keep"), ("left = 5 - x", "keep"), ("left = part", "keep(x)")]
)
def test_a_value_that_only_reaches_the_end_of_a_domain_is_no_error(meets, domain, use, rule):
    text = f"""state x: {domain} = 0; state top: real 0..2.5 = 0; state left: real 0..5 = 0
    state phase: 0..2 = 0
    action go {{ cost c: left; run 1; top = 2.5; phase = 1 }}
    action draw {{ x ~ uniform(0, 2 * top); phase = 2 }}
    action keep{"(part: real 0..5)" * ("part" in use)} {{ {use}; x = 0; phase = 0 }}
    policy p {{ when phase == 0: go; when phase == 1: draw; else: {rule} }}; minimize cost rate"""
    meets(text, 2.5)
    with pytest.raises(cbmlang.ModelError, match="outside its domain"):
        meets(text.replace("2 * top", "2.01 * top"), 2.5)
