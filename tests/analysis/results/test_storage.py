import dataclasses
import json
import math
from pathlib import Path

import numpy as np
import pytest

import cbmlang
from cbmlang.views.catalogue import summary

SAVED = Path(__file__).parent / "saved"


@pytest.fixture
def reopen(tmp_path):
    def run(result):
        cbmlang.save(result, tmp_path / "result.json")
        return cbmlang.load_result(tmp_path / "result.json")

    return run


def test_results_come_back_as_they_were(reopen, pump, tuned, optimal):
    simulation = cbmlang.simulate(pump, samples=200, paths=1, horizon=10)
    sweep = cbmlang.sweep(pump.override(least=0.5), {"price": [1, 2.5]}, tune=False, seed=7)
    for result in (tuned, optimal, simulation, sweep):
        assert reopen(result) == result
    origin = reopen(sweep).model
    assert (origin.text, origin.overrides, origin.settings.seed) == (pump.text, {"least": 0.5}, 7)
    assert origin.version == cbmlang.__version__


def test_values_keep_their_types(reopen, tuned):
    decisions = {"a": 1, "b": 1.0, "c": True, "d": [[np.float64(2.5)], [np.int64(3)]]}
    again = reopen(dataclasses.replace(tuned, decisions=decisions)).decisions
    assert repr(again) == "{'a': 1, 'b': 1.0, 'c': True, 'd': [[2.5], [3]]}"


def test_numbers_that_json_lacks_survive(reopen, tuned):
    odd = dataclasses.replace(tuned, error=math.inf, availability=math.nan, objective=-math.inf)
    assert "NaN" not in odd.to_json() and "Infinity" not in odd.to_json()
    again = reopen(odd)
    assert (again.error, again.objective) == (math.inf, -math.inf)
    assert math.isnan(again.availability)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: data.update(format_version=2), "newer cbmlang"),
        (lambda data: data.pop("format_version"), "not a saved result"),
        (lambda data: data.update(kind="os.system"), "kind of result"),
        (lambda data: data.pop("objective"), "result.objective is missing"),
        (lambda data: data.update(costs={"parts": "much"}), "result.costs.parts cannot be"),
        (lambda data: data.update(criterion="best"), "result.criterion cannot be"),
        (lambda data: data["distribution"][0]["low"].pop(), r"distribution\[0\] do not fit"),
        (lambda data: data["model"]["settings"].update(tol=5), "damaged: tol"),
    ],
)
def test_a_newer_or_damaged_file_is_explained(tmp_path, tuned, change, cause):
    data = tuned.to_dict()
    change(data)
    (tmp_path / "r.json").write_text(json.dumps(data))
    with pytest.raises(cbmlang.CbmError, match=cause):
        cbmlang.load_result(tmp_path / "r.json")


@pytest.mark.parametrize(
    "content", [b"", b'{"format_version": 1', b"\xff\x00\xfe", b"[]", b"[" * 10**5], ids=len
)
def test_a_file_that_is_no_result_is_named(tmp_path, content):
    (tmp_path / "r.json").write_bytes(content)
    with pytest.raises(cbmlang.CbmError, match=r"r\.json"):
        cbmlang.load_result(tmp_path / "r.json")


def test_utf16_numbers_with_a_point_and_keys_added_later_are_read(tmp_path, tuned):
    data = json.loads(tuned.to_json(), parse_int=float)
    (tmp_path / "r.json").write_text(json.dumps({**data, "new": 1}), "utf-16")
    assert cbmlang.load_result(tmp_path / "r.json") == tuned


@pytest.mark.parametrize(
    ("name", "objective", "limit"), [("v1-tuned", 1.0895, 3.76), ("v1-optimal", 1.1001, 3.75)]
)
def test_files_of_format_1_still_open_and_decide(name, objective, limit):
    """These files stand for what users have on disk. Never make them again."""
    path = SAVED / f"{name}.json"
    result = cbmlang.load_result(path)
    assert result.objective == pytest.approx(objective, abs=1e-4)
    assert result.to_dict().keys() >= json.loads(path.read_text()).keys()
    assert summary(result)[0].text == "Pump"
    decided = [result.action(wear=limit + step, age=3).action for step in (-0.05, 0.05)]
    assert decided == ["wait", "replace"]


def holds(found, stored):
    """Whether everything that was stored is there, with its value."""
    if isinstance(stored, dict):
        return all(holds(found[key], value) for key, value in stored.items())
    if isinstance(stored, list):
        return len(found) == len(stored) and all(map(holds, found, stored))
    return found == stored


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.json")), ids=lambda path: path.stem)
def test_every_kind_of_released_file_opens_whole(path):
    result = cbmlang.load_result(path)
    assert holds(result.to_dict(), json.loads(path.read_text()))
    assert summary(result)
