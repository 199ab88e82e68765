"""The measurements. Each runs in a process of its own, so that its peak memory is its own."""

from __future__ import annotations

import json
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

Figures = dict[str, Any]


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def timed(work: Callable[[], Any], budget: float = 2.0) -> tuple[Any, float]:
    """The answer, and the least time of as many runs as fit in `budget` seconds."""
    times: list[float] = []
    while sum(times) < budget and len(times) < 100:
        if memo := sys.modules.get("cbmlang.compiler.memo"):
            memo.remembered.clear()  # or a repeat would reuse the kernels
        start = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - start)
    return answer, min(times)


def model_text(name: str, long_run: bool) -> str:
    import cbmlang

    text = cbmlang.load(name).text
    return text[: text.rindex("minimize")] + "minimize cost rate\n" if long_run else text


def ours(name: str, cells: int, long_run: bool = False) -> Figures:
    """Parse, compile and solve the optimal policy."""
    import cbmlang

    text = model_text(name, long_run)

    def solve(cells: int) -> float:
        return cbmlang.compile(cbmlang.parse(text), "best", cells=cells).solve()

    solve(16)
    before = peak_megabytes()
    value, seconds = timed(lambda: solve(cells))
    peak = peak_megabytes()
    return {"value": value, "seconds": seconds, "megabytes": peak - before, "process": peak}


def by_hand(cells: int, long_run: bool) -> Figures:
    from by_hand import solve

    value, seconds = timed(lambda: solve(cells, 0.0 if long_run else 0.02))
    return {"value": value, "seconds": seconds}


def cost_sweep(name: str, param: str, values: list[float]) -> Figures:
    """One solve, and a sweep of a cost in the same process. Neither has the check."""
    import cbmlang

    model = cbmlang.load(name)
    cbmlang.solve(model, verify=False)  # the imports
    one = timed(lambda: cbmlang.solve(model, verify=False))[1]
    return {"one": one, "all": timed(lambda: cbmlang.sweep(model, {param: values}, workers=1))[1]}


def export(name: str, cells: int, long_run: bool, stem: str) -> Figures:
    import cbmlang

    compiled = cbmlang.compile(cbmlang.parse(model_text(name, long_run)), "best", cells=cells)
    cbmlang.export(compiled, f"{stem}.drn")
    cbmlang.export(compiled, f"{stem}.npz")
    return {}


def storm(stem: str, settings: list[tuple[str, float]]) -> Figures:
    """The solve alone, under each (method, precision). Memory is that of the first."""
    import stormpy

    before = peak_megabytes()
    model = stormpy.build_model_from_drn(f"{stem}.drn")
    with open(f"{stem}.drn") as file:
        query = stormpy.parse_properties(file.readline().partition(" objective is ")[2])[0]

    def solve(method: str, precision: float) -> float:
        environment = stormpy.Environment()
        solver = environment.solver()
        solver.min_max().method = getattr(stormpy.environments.MinMaxMethod, method)
        solver.min_max().precision = solver.native().precision = stormpy.Rational(precision)
        found = stormpy.model_checking(
            model, query, only_initial_states=True, environment=environment
        )
        return float(found.get_value(model.initial_states[0]))

    runs, peaks = [], []
    for method, precision in settings:
        value, seconds = timed(partial(solve, method, precision), 3.0)
        runs.append({"value": value, "seconds": seconds, "setting": f"{method} {precision:g}"})
        peaks.append(peak_megabytes())
    return {"runs": runs, "megabytes": peaks[0] - before, "process": peaks[0]}


def hidden(name: str) -> Figures:
    """At the default gap, without the check by simulation."""
    import cbmlang

    cbmlang.evaluate(cbmlang.load("girder"), verify=False)  # the imports
    result, seconds = timed(lambda: cbmlang.evaluate(cbmlang.load(name), verify=False))
    return {"seconds": seconds, "value": result.objective, "lower_bound": result.lower_bound}


def components(name: str, params: dict[str, float]) -> Figures:
    """At default settings, with the check."""
    import cbmlang

    found, seconds = timed(lambda: cbmlang.solve(cbmlang.load(name).override(params)))
    figures = {"value": found.objective, "error": found.error, "lower_bound": found.lower_bound}
    return {"seconds": seconds, **figures}


def forecast(count: int) -> Figures:
    """Ten years by the month, with the solve."""
    import numpy as np

    import cbmlang

    model = cbmlang.load("pump_fleet").override(bays=count // 10)
    readings = {"unit": np.arange(count), "wear": np.random.default_rng(0).uniform(0, 8, count)}
    return {"seconds": timed(lambda: cbmlang.forecast(model, readings, horizon=120, step=1))[1]}


def storm_bounds(name: str, cells: int, resolution: int) -> Figures:
    """Storm's two bounds on the exported POMDP, with the discount as a chance of ending."""
    import numpy as np
    import stormpy
    import stormpy.pomdp

    import cbmlang

    compiled = cbmlang.compile(cbmlang.load(name), cells=cells)
    problem = compiled.pomdp()
    assert problem.discount is not None
    # In Storm, a state has one observation. State 0 is the start, and 1 the end.
    shown = sum(problem.observations).tocoo()
    place = {pair: i for i, pair in enumerate(zip(shown.row, shown.col, strict=True), 2)}
    rows = []
    for moves, seen in zip(problem.transitions, problem.observations, strict=True):
        joint = seen.toarray()[shown.row, shown.col] * moves.toarray()[:, shown.row]
        rows.append(problem.discount * joint)
    starts = [problem.start, None, *np.eye(problem.states)[shown.row]]
    lines = []
    for state, start in enumerate(starts):
        signal = state if state < 2 else shown.col[state - 2] + 2
        lines.append(f"state {state} {{{signal}}} [0] {('init', 'end', '')[min(state, 2)]}")
        for action in range(problem.actions) if start is not None else ():
            chances = start @ rows[action]
            lines.append(f"\taction a{action} [{float(start @ problem.costs[:, action])!r}]")
            lines.append(f"\t\t1 : {float(1 - chances.sum())!r}")
            lines += [f"\t\t{i + 2} : {float(chances[i])!r}" for i in np.flatnonzero(chances)]
        lines += ["\taction a0 [0]", "\t\t1 : 1"] * (start is None)
    choices = (len(starts) - 1) * problem.actions + 1
    head = f"@type: POMDP\n@parameters\n\n@reward_models\ncost\n@nr_states\n{len(place) + 2}\n"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "problem.drn")
        path.write_text(f"{head}@nr_choices\n{choices}\n@model\n" + "\n".join(lines) + "\n")
        options = stormpy.developer.DirectEncodingParserOptions()
        options.build_choice_labeling = True
        model = stormpy.build_model_from_drn(str(path), options=options)
    query = stormpy.parse_properties('Rmin=? [F "end"]')[0]
    began = time.perf_counter()
    lower = stormpy.pomdp.verify_with_belief_discretization(model, query, resolution).value
    upper = stormpy.pomdp.verify_with_belief_unfolding(model, query, max_exploration_time=5).value
    seconds = time.perf_counter() - began
    return {
        "lower": float(lower),
        "upper": float(upper),
        "seconds": seconds,
        "ours": compiled.solve(),
    }


def quantecon(stem: str, methods: list[str]) -> Figures:
    """The solve alone, once Numba has compiled it. QuantEcon has no long-run criterion."""
    import numpy as np
    from quantecon.markov import DiscreteDP
    from scipy import sparse

    for method in methods:
        DiscreteDP([0.0], sparse.csr_matrix([[1.0]]), 0.5, [0], [0]).solve(method)
    before = peak_megabytes()
    saved = np.load(f"{stem}.npz")
    # Every step of this model lasts 1, and the exported rows hold their discount.
    factor = float(np.exp(-saved["discount_rate"]))
    moves, owners = sparse.csr_matrix(sparse.load_npz(f"{stem}.npz") / factor), saved["state_of"]
    actions = np.arange(len(owners)) - np.searchsorted(owners, owners)
    problem = DiscreteDP(-saved["costs"], moves, factor, owners, actions)
    runs = []
    for method in methods:
        found, seconds = timed(partial(problem.solve, method, epsilon=1e-5, max_iter=100_000))
        runs.append(
            {"value": -float(found.v[saved["start"]]), "seconds": seconds, "setting": method}
        )
    peak = peak_megabytes()
    return {"runs": runs, "megabytes": peak - before, "process": peak}


def against_simulation(name: str) -> Figures:
    """Both reach 0.1%: the grid by its error estimate, the simulation at 95% confidence."""
    import cbmlang
    from cbmlang.analysis.settings import Settings
    from cbmlang.analysis.studies.simulate import simulate_policy

    model = cbmlang.load(name)
    cbmlang.evaluate(model, tol=0.1, method="grid", verify=False)
    result, seconds = timed(lambda: cbmlang.evaluate(model, tol=1e-3, method="grid", verify=False))
    # An optimal policy is handed over solved, so that only the sampling is timed.
    simulated, sampling = timed(
        lambda: simulate_policy(model, None, Settings(tol=1e-3), result=result, paths=0)
    )
    if not (result.converged and simulated.converged):
        raise RuntimeError(f"{name} did not reach 0.1%")
    return {"seconds": seconds, "simulation_seconds": sampling}


def studies(name: str) -> Figures:
    """At default settings, in a warm process."""
    import cbmlang

    model = cbmlang.load(name)
    cbmlang.evaluate(model, tol=0.1)
    result, seconds = timed(lambda: cbmlang.evaluate(model))
    if not result.decisions:
        return {"evaluate": seconds}
    return {"evaluate": seconds, "tune": timed(lambda: cbmlang.solve(model))[1]}


def lifetimes(count: int, peer: bool) -> Figures:
    """A Weibull fit with its intervals, from arrays. About half of the units are suspended."""
    import numpy as np

    rng = np.random.default_rng(0)
    life, end = 100 * rng.weibull(2.2, count), rng.uniform(1, 160, count)
    time, event = np.minimum(life, end), 1 * (life <= end)
    if peer:
        from lifelines import WeibullFitter

        def fitted(rows: slice) -> float:
            return WeibullFitter().fit(time[rows], event[rows]).log_likelihood_
    else:
        import cbmlang

        def fitted(rows: slice) -> float:
            data = {"time": time[rows], "event": event[rows]}
            return cbmlang.fit(data, law="weibull").best.log_likelihood

    fitted(slice(500))
    before = peak_megabytes()
    value, seconds = timed(lambda: fitted(slice(None)))
    run = {"value": float(value), "seconds": seconds, "setting": "WeibullFitter"}
    return {**run, "runs": [run], "megabytes": peak_megabytes() - before}


def noisy_readings(count: int) -> Figures:
    """At default settings: gamma wear at irregular times, 50 readings of each unit."""
    import numpy as np

    import cbmlang

    def fitted(units: int) -> Any:
        rng = np.random.default_rng(0)
        gaps = rng.uniform(0.5, 1.5, (units, 50))
        wear = rng.gamma(gaps).cumsum(axis=1) + rng.normal(0, 0.5, gaps.shape)
        unit = np.repeat(np.arange(units), 50)
        return cbmlang.fit(
            {"unit": unit, "time": gaps.cumsum(axis=1).ravel(), "wear": wear.ravel()}
        )

    fitted(2)
    before = peak_megabytes()
    found, seconds = timed(lambda: fitted(count // 50))
    if (found.best.law, found.best.converged, "noise" in found.best.parameters) != (
        "gamma",
        True,
        True,
    ):
        raise RuntimeError(f"the fit missed the law: {found.best}")
    return {"seconds": seconds, "megabytes": peak_megabytes() - before}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
