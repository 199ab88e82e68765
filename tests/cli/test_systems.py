"""Windows and macOS, as far as mocks can show them."""

import csv
import errno
import io
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import openpyxl
import pytest

import cbmlang
from cbmlang.analysis.parallel.threads import ONE_THREAD
from cbmlang.cli import main, streams

SWEEP = "sweep pump.cbm --over price=3,4 --evaluate"


class Windows:
    """Stands for `sys` in one of our modules. Libraries must not take this for Windows."""

    platform = "win32"

    def __getattr__(self, name):
        return getattr(sys, name)


class Console(io.StringIO):
    def isatty(self):
        return True


class ClosedPipe(io.FileIO):
    """Fails as Windows does, for as long as its descriptor is the pipe."""

    def write(self, data):
        try:
            return super().write(data)
        except BrokenPipeError:
            raise OSError(errno.EINVAL, "Invalid argument") from None


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(streams, "sys", Windows())
    monkeypatch.setattr("cbmlang.analysis.files.sys", Windows())


@pytest.fixture
def excel(windows, monkeypatch):
    """The names of the files that Excel has open. None can be opened to write, or replaced."""
    held = set()
    real_open, real_replace = os.open, os.replace

    def guard(path):
        if Path(path).name in held:
            raise PermissionError(errno.EACCES, "Permission denied", os.fspath(path))

    def open_(path, flags, *more, **options):
        if flags & (os.O_WRONLY | os.O_RDWR):
            guard(path)
        return real_open(path, flags, *more, **options)

    monkeypatch.setattr(os, "open", open_)
    monkeypatch.setattr(os, "replace", lambda old, new: guard(new) or real_replace(old, new))
    return held


@pytest.fixture
def meanwhile(monkeypatch):
    """Has something happen between a command's checks and the end of its work."""

    def arrange(event, work="cbmlang.analysis.studies.sweep.sweep"):
        module, _, name = work.rpartition(".")
        real = getattr(__import__(module, fromlist=[name]), name)
        monkeypatch.setattr(work, lambda *args, **kw: (real(*args, **kw), event())[0])

    return arrange


@pytest.mark.parametrize("old_console", [True, False])
def test_escape_codes_go_only_to_a_console_that_obeys_them(cbm, monkeypatch, old_console):
    monkeypatch.setattr("rich.console.detect_legacy_windows", lambda: old_console)
    monkeypatch.setattr(os, "environ", {"TERM": "xterm"})
    monkeypatch.setattr(sys, "stdout", console := Console())
    assert main(["examples"]) == 0
    assert "coating" in console.getvalue()
    assert ("\x1b" in console.getvalue()) != old_console


@pytest.mark.parametrize("to_file", [True, False], ids=["file", "pipe"])
def test_printed_csv_is_utf8_whatever_the_code_page(cbm, windows, monkeypatch, pump_text, to_file):
    Path("pump.cbm").write_text(pump_text.replace("price", "θ"), "utf-8")
    with open("out.csv", "w+b") if to_file else io.BytesIO() as target:
        monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(target, "cp1252", newline="\r\n"))
        assert main([*SWEEP.replace("price", "θ").split(), "--csv"]) == 0
        target.seek(0)
        data = target.read()
    # Excel needs the mark, and the next program in a pipe is better without it.
    assert data.startswith("θ,".encode("utf-8-sig" if to_file else "utf-8"))
    assert data.count(b"\r\n") == data.count(b"\r") == 3


@pytest.mark.parametrize("name", ["stdout", "stderr"])
def test_a_closed_pipe_loses_neither_files_nor_status(cbm, windows, monkeypatch, pump_text, name):
    Path("pump.cbm").write_text("param unused = 1\n" + pump_text)  # for a warning
    reader, writer = os.pipe()
    os.close(reader)
    with io.TextIOWrapper(ClosedPipe(writer, "w"), "utf-8", write_through=True) as pipe:
        with monkeypatch.context() as patch:
            patch.setattr(sys, name, pipe)
            done = cbm("solve pump.cbm --policy best --set least=0.9999 --save kept.json")
        assert os.path.samestat(os.fstat(writer), os.stat(os.devnull))
    assert done.status == 3
    assert not cbmlang.load_result("kept.json").feasible


def test_an_invalid_argument_elsewhere_is_not_taken_for_a_closed_pipe(cbm, windows, meanwhile):
    def fault():
        raise OSError(errno.EINVAL, "Invalid argument")

    meanwhile(fault)
    with pytest.raises(OSError, match="Invalid argument"):
        cbm(SWEEP)


@pytest.mark.parametrize(
    ("line", "name"),
    [
        (f"{SWEEP} -o out.xlsx", "out.xlsx"),
        (f"{SWEEP} --save out.json", "out.json"),
        (f"{SWEEP} --report out.html", "out.html"),
        ("export pump.cbm", "pump.npz"),
    ],
)
def test_an_open_file_is_refused_before_the_work(cbm, excel, meanwhile, line, name):
    for work in ("sweep.sweep", "compiled.compile"):
        meanwhile(lambda: pytest.fail("the work was done"), f"cbmlang.analysis.studies.{work}")
    Path(name).write_text("old")
    excel.add(name)
    done = cbm(line)
    assert done.status == 2
    assert f"cannot write {name}" in done.err and "open in Excel" in done.err
    assert Path(name).read_text() == "old"
    assert sorted(os.listdir()) == sorted(["pump.cbm", name])


def test_a_folder_that_only_seems_writable_is_refused_before_the_work(cbm, meanwhile, monkeypatch):
    def denied(*_, **__):
        raise PermissionError(errno.EACCES, "Access is denied")

    meanwhile(lambda: pytest.fail("the work was done"))
    monkeypatch.setattr(Path, "touch", denied)
    done = cbm(f"{SWEEP} -o out.csv")
    assert (done.status, done.err) == (2, "error: cannot write out.csv: Access is denied\n")


@pytest.mark.parametrize("form", ["", "--json", "--csv"])
def test_a_workbook_opened_during_a_sweep_is_written_beside_it(cbm, excel, meanwhile, form):
    for name in ("out.xlsx", "out-2.xlsx"):
        Path(name).write_text("old")
    meanwhile(lambda: excel.add("out.xlsx"))
    done = cbm(f"{SWEEP} -o out.xlsx --save out.json {form}")
    assert done.status == 2
    assert "cannot write out.xlsx" in done.err and "written to out-3.xlsx instead" in done.err
    assert [row[0] for row in openpyxl.load_workbook("out-3.xlsx").active.values] == ["price", 3, 4]
    assert Path("out.xlsx").read_text() == Path("out-2.xlsx").read_text() == "old"
    assert len(cbmlang.load_result("out.json").rows) == 2
    if form == "--json":
        assert done.json == json.loads(Path("out.json").read_text())
    else:
        assert "price" in done.out


def test_files_whose_folder_has_gone_are_kept_in_a_temporary_one(cbm, meanwhile, monkeypatch):
    for name in ("share", "spare"):
        os.mkdir(name)
    monkeypatch.setattr(tempfile, "tempdir", os.path.abspath("spare"))
    meanwhile(lambda: os.rmdir("share"))
    done = cbm(f"{SWEEP} --save share/out.json --report share/out.html")
    kept = {path.name: path for path in Path("spare").glob("*/*")}
    assert done.status == 2 and all(str(path) in done.err for path in kept.values())
    assert len(cbmlang.load_result(kept["out.json"]).rows) == 2
    assert kept["out.html"].read_text("utf-8").endswith("</html>\n")


def test_a_result_that_can_be_written_nowhere_is_still_printed(cbm, meanwhile, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    os.mkdir("spare")
    monkeypatch.setattr(tempfile, "tempdir", os.path.abspath("spare"))
    meanwhile(lambda: monkeypatch.setattr(os, "fsync", full))
    done = cbm(f"{SWEEP} -o out.csv --json")
    assert (done.status, done.err) == (2, "error: cannot write out.csv: No space left on device\n")
    assert len(done.json["rows"]) == 2


def test_a_work_list_and_an_export_are_kept_too(cbm, excel, meanwhile):
    Path("today.csv").write_text("unit,wear,age\nA,1,1\nB,5,3\n")
    meanwhile(lambda: excel.add("list.csv"), "cbmlang.data.advice.work_list.advise")
    assert cbm("advise pump.cbm today.csv --policy best -o list.csv").status == 2
    with open("list-2.csv", newline="") as file:
        assert {row["unit"] for row in csv.DictReader(file)} == {"A", "B"}
    meanwhile(lambda: excel.add("pump.drn"), "cbmlang.analysis.studies.compiled.compile")
    done = cbm("export pump.cbm --cells 4 --format drn")
    assert done.status == 2 and "pump-2.drn" in done.err
    assert "@model" in Path("pump-2.drn").read_text()


@pytest.mark.parametrize(
    ("given", "openblas", "accelerate"),
    [
        ({}, "1", "1"),
        ({"OMP_NUM_THREADS": "3"}, "None", "3"),
        ({"OPENBLAS_NUM_THREADS": "3"}, "3", "1"),
        ({"VECLIB_MAXIMUM_THREADS": "3"}, "1", "3"),
    ],
)
def test_the_thread_limit_reaches_accelerate(given, openblas, accelerate):
    script = (
        "import os; from cbmlang.cli import main; main(['--version']);"
        "print(*map(os.getenv, ['OPENBLAS_NUM_THREADS', 'VECLIB_MAXIMUM_THREADS']))"
    )
    environment = {k: v for k, v in os.environ.items() if k not in ONE_THREAD} | given
    printed = subprocess.check_output([sys.executable, "-P", "-c", script], env=environment)
    assert printed.decode().split()[-2:] == [openblas, accelerate]
