"""What components, their aggregates and `each` may say."""

import pytest

import cbmlang

MODEL = """
param n = 3
state stock: 0..9 = 9
component pump[{size}] {{
  degradation wear ~ gamma(shape = t, rate = 1)
  failed when wear >= 10
  {inside}
  action leave {{ {leave} }}
  action replace {{ cost parts: 5; renew }}
}}
component motor {{
  hazard burnt = 0.01
  failed when burnt
}}
{outside}
action month when {guard} {{ {statement}; choose pump; run 1 }}
policy p {{
  {each} {{
    when {rule}: replace
    else: leave
  }}
  else: month
}}
minimize cost rate
"""
PLAIN = {
    "size": "n",
    "inside": "",
    "leave": "",
    "outside": "",
    "guard": "count(pump.replace) <= 1",
    "statement": "cost c: 1",
    "each": "each pump by wear",
    "rule": "wear >= 7",
}


def errors(**parts):
    try:
        found = cbmlang.check(cbmlang.parse(MODEL.format(**PLAIN | parts)))
    except cbmlang.ModelError as error:
        found = error.diagnostics
    return [d for d in found if d.severity == "error"]


@pytest.mark.parametrize(
    "parts",
    [
        {"statement": "cost c: sum(pump.wear) + max(pump.wear) + min(pump.wear) + pump[2].wear"},
        {"statement": "cost c: 1 when motor.failed or all(pump.failed) or any(motor.burnt)"},
        {"statement": "cost c: sum([1, 2, 3][pump.index] * pump.replace) + min(pump[0].wear, 1)"},
        {"statement": "do pump[stock - 9].replace when stock > 0"},
        {"inside": "let worn(x) = wear >= x", "statement": "cost c: count(pump.worn(3))"},
        {"inside": "param price = 4; let due = price + index", "rule": "wear >= due"},
        {"inside": "state age: 0..9 = index", "rule": "age > 1 and stock > 0"},
        {"outside": "let many(c) = count(c) >= 2", "statement": "cost c: 1 when many(pump.failed)"},
        {"outside": "let count(x) = x + 1; param index = 2", "guard": "count(index) == 3"},
        {"outside": "param choose = 1; param each = 2; param component = 3; param by = 4"},
        {"rule": "wear >= max(wear) and any(pump.failed)"},
        {"rule": "rul_mean < 2 or reliability(1) < 0.9", "each": "each pump by -rul_mean"},
        {"each": "each pump by failed"},
        {"each": "each pump by wear > 2"},
        {"guard": "max(pump.wear * pump.replace) < 1e9 and not pump[0].replace"},
    ],
    ids=str,
)
def test_what_is_allowed(parts):
    assert errors(**parts) == []


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"statement": "cost c: pump.wear"}, "`pump.wear` has a value for every member"),
        ({"statement": "cost c: wear"}, "write `pump.wear`"),
        ({"statement": "cost c: sum(pump.war)"}, "did you mean `pump.wear`"),
        ({"statement": "cost c: sum(pmp.wear)"}, "unknown component `pmp`"),
        ({"statement": "cost c: pump[3].wear"}, "has members 0 to 2, and no member 3"),
        ({"statement": "cost c: count(pump.wear)"}, "a condition is needed"),
        ({"statement": "cost c: count(stock > 1)"}, "names none"),
        ({"statement": "cost c: 1 when failed"}, "nothing says when the system fails"),
        ({"statement": "cost c: rul_mean"}, "has no `rul_mean` of its own"),
        ({"statement": "cost c: 3.5.wear"}, "error"),
        ({"statement": "do replace"}, "write `do pump.replace`"),
        ({"statement": "choose pump using leave, mend"}, "unknown action `pump.mend`"),
        ({"statement": "choose pump using leave"}, "from two different lists"),
        ({"statement": "choose motor"}, "`motor` has no action to choose"),
        ({"leave": "run 1"}, "take no time"),
        ({"leave": "stock -= 1"}, "cannot change the system's `stock`"),
        ({"leave": "cost c: count(failed)"}, "cannot read other members"),
        ({"leave": "do month"}, "is the system's"),
        ({"leave": "wear = 1 / (index - 1)"}, "pump.index = 1"),
        ({"inside": "policy q optimal"}, "cannot stand inside a component"),
        ({"inside": "state k: 0..index = 0"}, "the same for every member"),
        ({"inside": "state k: 0..1 = index"}, "pump.index = 2"),
        ({"inside": "clock wear"}, "already declared"),
        ({"outside": "cost c: count(pump.replace) per time"}, "what a member has been given"),
        ({"outside": "component pump { }"}, "already declared"),
        ({"outside": "component b[2] { clock x }; let z = sum(b.x + pump.wear)"}, "one component"),
        ({"outside": "require frequency(pump.replace) <= 1"}, "limit its `rate`"),
        ({"rule": "pump.replace"}, "what a member has been given"),
        ({"each": "each motor"}, "unknown action `motor.replace`"),
        ({"size": "0"}, "from 1 to 20,000 members"),
        ({"size": "2.5"}, "from 1 to 20,000 members"),
        ({"size": "1e12"}, "from 1 to 20,000 members"),
        ({"size": "stock"}, "must be constant"),
        ({"guard": "count(pump.replace) >= 1"}, "where that action is not allowed"),
        ({"guard": "max(pump.wear * pump.replace) + stock < 99"}, "only in `count`"),
    ],
    ids=str,
)
def test_what_is_not(parts, message):
    found = errors(**parts)
    assert found and all(d.span for d in found)
    assert message.lower() in "\n".join(map(str, found)).lower()


def test_a_rule_policy_needs_each_for_what_it_chooses():
    text = cbmlang.load("crew").text + "policy bare { else: period }"
    with pytest.raises(cbmlang.ModelError, match="has no `each unit`"):
        cbmlang.evaluate(cbmlang.parse(text), "bare")


def test_a_hidden_member_is_kept_from_the_rules():
    text = cbmlang.load("k_out_of_5").text.replace(
        "when failed: replace", "when grade > 1: replace"
    )
    with pytest.raises(cbmlang.ModelError, match=r"cannot read the hidden `part\.grade`"):
        cbmlang.parse(text)


def test_a_component_that_is_never_closed_is_one_error():
    text = cbmlang.load("pump_fleet").text.replace("renew }\n}", "renew }\n")
    with pytest.raises(cbmlang.ModelError, match="never closed"):
        cbmlang.parse(text)
