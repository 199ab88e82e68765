import subprocess
import sys

SCRIPT = """
import sys
from PySide6.QtCore import QTimer
from cbmlang.gui import launch, window

def show(self):
    super(window.Window, self).show()
    QTimer.singleShot(0, lambda: (print(self.document.name, self.options.policy), self.close()))

window.Window.show = show
sys.exit(launch.main("coating"))
"""


def test_the_program_starts_on_a_bundled_model_and_ends_cleanly():
    ended = subprocess.run(
        [sys.executable, "-c", SCRIPT], capture_output=True, text=True, timeout=120
    )
    assert (ended.returncode, ended.stdout.split()) == (0, ["coating.cbm", "threshold"])
    assert "Traceback" not in ended.stderr, ended.stderr
