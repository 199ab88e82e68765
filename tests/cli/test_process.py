"""What only a real process shows: imports, signals, pipes and encodings."""

import json
import os
import signal
import subprocess
import sys
import time

import pytest

CBM = [sys.executable, "-P", "-m", "cbmlang"]
posix = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals and pipes")


def imported_by(*words):
    script = (
        "import sys; from cbmlang.cli import main; status = main(sys.argv[1:]);"
        "print(*sys.modules, file=sys.stderr); sys.exit(status)"
    )
    done = subprocess.run([sys.executable, "-P", "-c", script, *words], capture_output=True)
    assert done.returncode == 0, done.stderr
    return set(done.stderr.decode().split())


@pytest.mark.parametrize("words", [["--help"], ["sweep", "--help"], ["fit", "--help"]])
def test_help_imports_nothing_heavy(words):
    assert not imported_by(*words) & {"numpy", "rich", "lark"}


def test_headless_work_imports_neither_qt_nor_scipy_stats(tmp_path):
    modules = imported_by("solve", "age_replacement", "--report", str(tmp_path / "r.html"))
    assert "numpy" in modules
    assert not modules & {"PySide6", "pyqtgraph", "scipy.stats", "dask"}


def test_a_console_without_unicode_gets_stand_ins(tmp_path, pump_text):
    (tmp_path / "p.cbm").write_text(pump_text.replace("Pump", "Pump θ"), "utf-8")
    environment = {**os.environ, "PYTHONIOENCODING": "ascii"}
    done = subprocess.run(
        [*CBM, "evaluate", tmp_path / "p.cbm"], capture_output=True, env=environment
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"Pump \\u03b8" in done.stdout and b"+/-" in done.stdout


@posix
def test_a_closed_pipe_is_not_an_error():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*CBM, "examples", "coating"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_is_explained():
    with open("/dev/full", "w") as full:
        done = subprocess.run([*CBM, "examples", "coating"], stdout=full, stderr=subprocess.PIPE)
    assert done.returncode == 2
    assert done.stderr.startswith(b"error: cannot write the output")


@posix
def test_ctrl_c_exits_130_without_a_traceback(tmp_path):
    checkpoint = tmp_path / "done.jsonl"
    words = ["sweep", "coating", "--over", "repair_cost=1..5000", "--evaluate", "--json"]
    with subprocess.Popen(
        [*CBM, *words, "--workers", "2", "--checkpoint", checkpoint],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            while process.poll() is None and not (
                checkpoint.exists() and checkpoint.read_text().count("\n") > 2
            ):
                time.sleep(0.05)
            os.killpg(process.pid, signal.SIGINT)  # as a terminal does: workers get it too
            out, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, err) == (130, b"interrupted\n")
    rows = json.loads(out)["rows"]
    assert 2 <= sum(row["objective"] is not None for row in rows) < len(rows) == 5000
