import json
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).with_name("oversized.py")
CASES = runpy.run_path(str(SCRIPT))

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")


@pytest.fixture(scope="module")
def outcomes():
    """From one process, under caps on memory and processor time."""
    done = subprocess.run([sys.executable, SCRIPT], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr[-2000:]
    return json.loads(done.stdout)


def test_a_model_past_a_limit_is_refused_in_a_short_message(outcomes):
    for name, (_, expected) in CASES["REFUSED"].items():
        message = outcomes["refused"][name]
        assert expected in message, name
        assert max(map(len, message.split("\n"))) < 200, name


def test_a_model_at_a_limit_is_accepted(outcomes):
    assert outcomes["accepted"] == dict.fromkeys(CASES["ACCEPTED"], "accepted")
