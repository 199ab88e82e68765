import math

import numpy as np
import pytest
from scipy import linalg

import cbmlang
from cbmlang import CbmError, fit

RATES = np.array([0.3, 0.15, 0.2, 0.25])


def inspections(units=60, seed=0, rates=RATES):
    rng = np.random.default_rng(seed)
    ages = np.cumsum(rng.uniform(0.5, 4, (units, 8)), axis=1)
    drops = np.cumsum(rng.exponential(1 / rates, (units, len(rates))), axis=1)
    grade = (drops[:, None, :] < ages[:, :, None]).sum(axis=2)
    return {"bridge": np.repeat(np.arange(units), 8), "age": ages.ravel(), "grade": grade.ravel()}


def rates_of(found):
    return list(found.best.parameters.values())


def test_the_top_of_the_likelihood_by_the_matrix_exponential():
    data = inspections(20)
    later = np.flatnonzero(np.diff(data["bridge"]) == 0) + 1

    def height(rates):
        generator = np.diag(np.r_[-rates, 0]) + np.diag(rates, 1)
        tables = linalg.expm(np.diff(data["age"])[later - 1, None, None] * generator)
        return np.log(
            tables[range(len(later)), data["grade"][later - 1], data["grade"][later]]
        ).sum()

    found = fit(data)
    rates = np.array(rates_of(found))
    assert (found.data_kind, found.best.law, found.increments) == ("grades", "markov", 140)
    assert found.best.log_likelihood == pytest.approx(height(rates), abs=1e-8)
    for change in (*np.eye(4), *-np.eye(4)):
        assert height(rates * (1 + change / 1000)) < found.best.log_likelihood


@pytest.mark.parametrize(
    "scale",
    [
        [9, 8, 7, 6, 5],
        [1, 2, 3, 4, 5],
        [100, 75, 50, 25, 0],
        ["Very good", "Good", "Fair", "Poor", "Failed"],
        list("ABCDE"),
        ["CS1", "CS2", "CS3", "CS4", "CS5"],
    ],
)
def test_any_scale_gives_the_same_chain_and_the_same_advice(scale):
    data = inspections()
    named = {
        "bridge": data["bridge"],
        "age": data["age"],
        "Rating (Deck)": np.array(scale)[data["grade"]],
    }
    found = fit(named)
    assert found.grades == list(map(str, scale))
    assert rates_of(found) == pytest.approx(rates_of(fit(data)), rel=1e-4)

    model = cbmlang.parse(cbmlang.starter_model(found, failure_level=scale[3]))
    fleet = {"id": list("abcd"), "Rating (Deck)": [*scale[1:4], "N"], "Rating (Pier)": scale[:4]}
    advice = cbmlang.advise(model, fleet)
    assert (advice.unit, advice.action[0]) == (list("cba"), "rebuild")
    assert advice.remaining_life["0.5"][1] == pytest.approx(math.log(2) / rates_of(found)[2], 1e-3)
    assert [each.unit for each in advice.needs_attention] == ["d"]


def test_a_unit_in_each_row(write):
    text = "bridge,2000,2002,2004,2006\nA,9,9,8,7\nB,9,8,N,7\nC,8,8,8,7\nD,9,8,8,8\n"
    with pytest.raises(CbmError, match="--kind grades"):
        fit(write(text.replace("N", "8")))
    assert fit(write(text), kind="grades").increments == 11


def test_improvements_and_codes_are_not_fitted():
    data = inspections()
    joined = {**data, "bridge": data["bridge"] // 2, "age": data["age"] + 40 * (data["bridge"] % 2)}
    joined["grade"] = data["grade"].astype(object)
    joined["grade"][8::16], data["grade"][8::16] = 0, 0
    joined["grade"][7::16] = data["grade"][7::16] = np.maximum(data["grade"][7::16], 1)
    assert rates_of(fit(joined)) == pytest.approx(rates_of(fit(data)), rel=1e-4)
    assert "taken as maintenance" in " ".join(fit(joined).assumptions)
    joined["grade"][3] = "N"
    assert fit(joined).increments == 419
    joined["grade"][3] = 99
    with pytest.raises(CbmError, match="`99` on row 4"):
        fit(joined)
    assert fit(joined, grades=range(5)).increments == 419


def test_an_unknown_order_is_asked_for():
    data = inspections()
    words = np.array(["sound", "dull", "pitted", "flaking", "holed"])
    with pytest.raises(CbmError, match="--grades"):
        fit({**data, "grade": words[data["grade"]]})
    found = fit({**data, "grade": words[data["grade"]]}, grades=",".join(words))
    assert rates_of(found) == pytest.approx(rates_of(fit(data)), rel=1e-4)


def test_one_inspection_for_each_unit():
    data = inspections(4000)
    own = np.arange(4000) * 8 + np.arange(4000) % 8
    assert rates_of(fit({name: column[own] for name, column in data.items()})) == pytest.approx(
        RATES, 0.12
    )


def test_a_grade_that_is_never_seen_has_no_upper_end():
    found = fit(inspections(rates=np.array([0.3, 1e6, 0.2])))
    assert found.best.converged
    assert found.best.intervals["rate_1"][1] == math.inf
    assert "stay in grade 1" in found.warnings[0]
    assert cbmlang.solve(cbmlang.parse(cbmlang.starter_model(found))).converged


@pytest.mark.slow
def test_intervals_cover_closely():
    hits = []
    for seed in range(400):
        intervals = fit(inspections(100, seed)).best.intervals.values()
        hits.append(
            [low <= rate <= high for rate, (low, high) in zip(RATES, intervals, strict=True)]
        )
    print("markov", np.mean(hits, axis=0))
    assert np.mean(hits, axis=0) == pytest.approx(0.95, abs=0.033)
