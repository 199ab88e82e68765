import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest

import cbmlang
from cbmlang.analysis.results.storage import from_dict
from cbmlang.analysis.studies.sweep import sweep
from cbmlang.dsl.diagnostics import CbmError

TEXT = """
param setup = 4
param wear = 1
param T = 1
action work {
  run T
  cost upkeep: setup + sqrt(wear) * T^2
}
policy periodic {
  tune T: real 0.1..10
  else: work
}
minimize cost rate
"""
SETUPS = {"setup": [1, 4, 9, 16]}


@pytest.fixture
def model():
    return cbmlang.parse(TEXT)


def resumed_from(model, over, path):
    """The sweep, and how many rows it found ready."""
    updates = []
    return sweep(model, over, checkpoint=path, progress=updates.append), updates[0].done


def test_a_grid_is_retuned_in_order_and_a_failing_point_keeps_its_row(model):
    result = sweep(model, {"setup": np.array([1, 9]), "wear": (1, -1, 16)})
    assert [tuple(row.values.values()) for row in result.rows] == list(
        itertools.product([1, 9], [1, -1, 16])
    )
    for row in result.rows:
        setup, wear = row.values.values()
        if wear < 0:
            assert row.objective is None and "sqrt" in row.failure
        else:
            assert row.objective == pytest.approx(2 * math.sqrt(setup * math.sqrt(wear)), rel=1e-4)
    assert from_dict(result.to_dict()) == result


def test_evaluating_keeps_the_written_values_and_a_tuned_variable_can_be_swept(model):
    assert [row.objective for row in sweep(model, SETUPS, tune=False).rows] == pytest.approx(
        [2, 5, 10, 17]
    )
    assert [row.objective for row in sweep(model, {"T": [1, 2]}).rows] == pytest.approx([5, 4])


def test_workers_change_nothing(model):
    assert sweep(model, SETUPS, workers=2) == sweep(model, SETUPS, workers=1)


def test_an_interrupted_sweep_resumes_past_a_torn_line(model, tmp_path):
    path = tmp_path / "rows.jsonl"

    def interrupt(progress):
        if progress.done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep(model, SETUPS, checkpoint=path, workers=1, progress=interrupt)
    path.write_bytes(path.read_bytes()[:-20])
    whole = sweep(model, SETUPS)
    assert resumed_from(model, SETUPS, path) == (whole, 2)
    assert resumed_from(model, SETUPS, path) == (whole, 4)
    assert resumed_from(model, {"setup": [25, 4.0]}, path)[1] == 1


def test_a_checkpoint_of_another_sweep_is_refused_and_kept(model, tmp_path):
    path = tmp_path / "rows.jsonl"
    sweep(model, {"setup": [1]}, checkpoint=path)
    before = path.read_bytes()
    for other, options, difference in [
        (model, {"tol": 1e-4}, "tol"),
        (model, {"tune": False}, "tuning"),
        (model.override(wear=2), {}, "overrides"),
        (cbmlang.parse(TEXT.replace("T^2", "T^3")), {}, "model text"),
    ]:
        with pytest.raises(CbmError, match=f"differs in {difference}"):
            sweep(other, SETUPS, checkpoint=path, **options)
    assert path.read_bytes() == before


@pytest.mark.parametrize("content", ["notes", "a,b\n1,2\n", "[]\n"])
def test_some_other_file_is_not_overwritten(model, tmp_path, content):
    path = tmp_path / "notes.txt"
    path.write_text(content)
    with pytest.raises(CbmError, match="not a sweep's checkpoint"):
        sweep(model, SETUPS, checkpoint=path)
    assert path.read_text() == content


def test_a_damaged_row_is_named(model, tmp_path):
    path = tmp_path / "rows.jsonl"
    sweep(model, {"setup": [1]}, checkpoint=path)
    path.write_text(path.read_text() + "oops\n")
    with pytest.raises(CbmError, match="line 3"):
        sweep(model, SETUPS, checkpoint=path)


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ({}, "at least one param"),
        ({"setup": []}, "no values"),
        ({"setup": 3}, "must be a list"),
        ({"setpu": [1]}, "Did you mean `setup`"),
        ({"setup": [1, math.nan]}, "finite number"),
        ({"setup": itertools.count()}, "at most 100,000 points"),
        ({"setup": range(1000), "wear": range(1000)}, "at most 100,000 points"),
    ],
)
def test_bad_ranges_are_refused_before_any_work(model, over, message):
    with pytest.raises(CbmError, match=message):
        sweep(model, over)


def test_a_variable_of_another_policy_is_refused():
    with pytest.raises(CbmError, match="another policy"):
        sweep(cbmlang.load("coating"), {"level": [1, 2]}, "threshold")


@pytest.mark.parametrize("version", ["0.1.0", "0.0.9"])
def test_a_checkpoint_of_an_earlier_release_resumes(tmp_path, version):
    """The stored file stands for what users have on disk. Never make it again."""
    stored = (Path(__file__).parents[1] / "results/saved/v1-checkpoint.jsonl").read_text()
    header, first, _ = map(json.loads, stored.splitlines())
    path = tmp_path / "rows.jsonl"
    path.write_text(stored.replace('"0.1.0"', f'"{version}"'))
    model = cbmlang.parse(header["model text"])
    rows = sweep(model, {"price": [3, 4, 5]}, checkpoint=path).rows
    assert rows[0].objective == first["objective"] < rows[1].objective < rows[2].objective
    assert len(path.read_text().splitlines()) == 4


def test_a_checkpoint_of_a_later_format_is_refused(model, tmp_path):
    path = tmp_path / "rows.jsonl"
    sweep(model, {"setup": [1]}, checkpoint=path)
    path.write_text(path.read_text().replace('"format_version": 1', '"format_version": 99'))
    with pytest.raises(CbmError, match="newer cbmlang"):
        sweep(model, SETUPS, checkpoint=path)
