import csv
import math
import os

import openpyxl
import pytest

from cbmlang import CbmError
from cbmlang.analysis.files import write_file
from cbmlang.views.blocks import Figure
from cbmlang.views.spreadsheets import write_table

FORMULAS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1", "\r=1"]


def test_text_in_csv_never_starts_a_formula(tmp_path):
    write_table(tmp_path / "t.csv", ["=name"], [[text] for text in FORMULAS])
    with open(tmp_path / "t.csv", newline="") as file:
        assert list(csv.reader(file)) == [["'" + text] for text in ["=name", *FORMULAS]]


def test_csv_keeps_numbers_in_full(tmp_path):
    row = [-1.5, Figure(1 / 3, "0.33"), 7, True, None, math.nan, "a,b"]
    write_table(tmp_path / "t.csv", list("abcdefg"), [row])
    line = (tmp_path / "t.csv").read_text().splitlines()[1]
    assert line == '-1.5,0.3333333333333333,7,true,,,"a,b"'


def test_csv_beyond_ascii_is_marked_as_utf8(tmp_path):
    write_table(tmp_path / "t.csv", ["θ"], [[1]])
    assert (tmp_path / "t.csv").read_bytes() == "θ\r\n1\r\n".encode("utf-8-sig")


def test_text_in_xlsx_stays_text(tmp_path):
    write_table(tmp_path / "t.xlsx", ["=a", "b", "c", "d"], [["=1+1", -2.5, math.inf, "x\x07"]])
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert (sheet["A1"].value, sheet["A1"].data_type) == ("=a", "s")
    assert [(cell.value, cell.data_type) for cell in sheet[2]] == [
        ("=1+1", "s"),
        (-2.5, "n"),
        ("inf", "s"),
        ("x\ufffd", "s"),
    ]


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "a.txt"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(CbmError, match=r"a\.txt: No space left"):
        write_file(path, "new")
    assert path.read_text() == "old"
    assert os.listdir(tmp_path) == ["a.txt"]


@pytest.mark.skipif(os.name == "nt", reason="needs links and modes")
def test_a_write_keeps_links_and_permissions(tmp_path):
    path, link = tmp_path / "a.txt", tmp_path / "link"
    path.write_text("old")
    path.chmod(0o640)
    link.symlink_to(path)
    write_file(link, "new")
    assert link.is_symlink()
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o640)


@pytest.mark.parametrize(("name", "cause"), [("none/a.txt", "no folder"), (".", "is a folder")])
def test_a_bad_place_is_named(tmp_path, name, cause):
    with pytest.raises(CbmError, match=cause):
        write_file(tmp_path / name, "text")
