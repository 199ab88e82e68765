"""An optimal policy's table stands for the policy that was solved for."""

import numpy as np
import pytest

import cbmlang
from cbmlang.analysis.accuracy.grids import Grids
from cbmlang.analysis.model import system_of
from cbmlang.compiler.grid.action_table import ActionTable
from cbmlang.compiler.grid.tabulation import tabulate
from cbmlang.simulator.experiment import Experiment
from cbmlang.simulator.randomness import Stream

from ..models.random_models import random_model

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


INTERVALS = """
action operate(span: 1..2) { run span; stop 1; cost wear: span^3 }
policy best optimal
require availability >= 0.6
minimize cost rate
"""


def test_a_policy_may_draw_between_the_arguments_of_one_action():
    """Half of the runs are long: (1 + 2) / (2 + 3) of the time is up, at (1 + 8) / (2 + 3)."""
    result = cbmlang.solve(cbmlang.parse(INTERVALS))
    assert result.converged and result.verification.agrees
    assert result.objective == pytest.approx(1.8)
    shown = {region.arguments["span"][0]: region.probability for region in result.optimal.regions}
    assert shown == pytest.approx({1: 0.5, 2: 0.5})
    table = ActionTable.unpack(result.optimal.table)
    chooser = table.chooser(system_of(cbmlang.parse(INTERVALS), None))
    _, arguments = chooser({"unit": np.arange(4000.0)})
    assert arguments.mean() == pytest.approx(1.5, abs=0.03)


def test_units_of_one_exact_age_meet_the_chances_of_both_its_nodes():
    """The grid repairs a few of those at age 3, all at the node that is further from 3."""
    system = system_of(cbmlang.parse(random_model(9110)), None)
    solution = Grids(system, None, "spread", 1e-3).fitted(64)
    experiment = Experiment(system, tabulate(solution).chooser(system), Stream(0))
    repairs = experiment.run(0, samples=400_000).rates["frequency:repair"][0]
    assert repairs == pytest.approx(solution.figures["frequency:repair"], rel=0.1)
    assert repairs > 0
