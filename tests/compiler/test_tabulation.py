"""An optimal policy's table, where a guard cuts through cells."""

import numpy as np

import cbmlang
from cbmlang.analysis.accuracy.grids import Grids
from cbmlang.analysis.model import system_of
from cbmlang.compiler.grid.tabulation import tabulate

# A repair is dearer than replacing a working unit, and cheaper than replacing a failed one.
MODEL = """
clock age
degradation x ~ gamma(mean = t, variance = 0.5 * t)
failed when x + 0.37 * age >= 8
action operate when not failed { run 1; cost inspection: 0.1; stop 0.1 }
action repair when not failed { cost repair: 7; renew; stop 0.5 }
action replace { cost parts: if failed then 40 else 5; renew; stop 0.5 }
policy best optimal
minimize cost rate
"""


def test_a_working_unit_is_not_judged_by_what_a_failed_one_pays():
    system = system_of(cbmlang.parse(MODEL), None)
    solution = Grids(system, None, "spread", 1e-3).fitted(16)
    age = np.arange(3.0, 7.0).repeat(50)
    states = {"age": age, "x": 8 - 0.37 * age - np.tile(np.linspace(1e-3, 0.3, 50), 4)}
    chosen, _ = tabulate(solution).chooser(system, None)(states)
    assert {list(system.actions)[index] for index in chosen} == {"replace"}
