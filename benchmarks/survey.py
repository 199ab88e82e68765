"""Solves many random models at default settings. Counts the answers, and tests their errors.

Exit status 1 means that a converged answer was further from its reference than 3 times its error,
or over 4 standard errors from a simulation.
"""

from __future__ import annotations

import argparse
import json
import math
import os
import statistics
import sys
from dataclasses import asdict, replace
from itertools import repeat
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from loky import ProcessPoolExecutor

from cbmlang.analysis.parallel.threads import ONE_THREAD
from tests.models.random_events import random_event_model
from tests.models.random_models import random_model
from tests.models.survey import Trial, combined_z, trial

SECONDS = 20


def trials(options: argparse.Namespace) -> list[Trial]:
    seeds = range(options.first, options.first + options.models)
    lines = options.log.read_text().splitlines() if options.log and options.log.exists() else []
    done = {found.seed: found for found in (Trial(**json.loads(line)) for line in lines)}
    waiting = [seed for seed in seeds if seed not in done]
    draw = random_event_model if options.events else random_model
    texts = [draw(seed, options.dimensions) for seed in waiting]
    with open(options.log or os.devnull, "a") as log:

        def keep(found: Trial) -> None:
            done[found.seed] = found
            print(json.dumps(asdict(found)), file=log, flush=True)
            print(f"{len(done)} of {len(seeds)}", end="\r", file=sys.stderr)

        with ProcessPoolExecutor(options.workers, env=ONE_THREAD) as pool:
            for found in pool.map(trial, waiting, repeat(options.reference), texts):
                keep(found)
        # Those had one core each, and a user's model has them all.
        for seed in seeds:
            if done[seed].converged and done[seed].seconds > SECONDS:
                alone = trial(seed, 0, draw(seed, options.dimensions), workers=None)
                keep(replace(done[seed], seconds=alone.seconds))
    return [done[seed] for seed in seeds]


def coverage(name: str, found: list[Trial]) -> None:
    if judged := [t for t in found if t.reference[1] < float("inf")]:
        sharp = [t for t in judged if 2 * t.reference[1] <= t.error]
        print(
            f"{name}: {len(judged)} with a reference; {sum(t.miss <= 1 for t in judged)} within "
            f"their error, and the worst at {max(t.miss for t in judged):.2f} times it. Of the "
            f"{len(sharp)} with a reference twice as sharp, {sum(t.miss <= 1 for t in sharp)}."
        )


def is_wrong(t: Trial) -> bool:
    """A finer grid may share a bias, so simulation has a say even where it is rougher."""
    return t.miss > 3 or abs(t.z) > 4


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=1000)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--reference", type=float, default=3, help="about the seconds for each")
    parser.add_argument("--dimensions", type=float, default=math.inf, help="a bound on the grids")
    parser.add_argument("--events", action="store_true", help="models with events in a run")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--log", type=Path, help="keeps each trial, so that a run can resume")
    found = trials(parser.parse_args())
    converged = [t for t in found if t.converged]
    quick = sum(t.seconds <= SECONDS for t in converged)
    seconds = sorted(t.seconds for t in found)
    print(f"Of {len(found)} models, {len(converged)} converged, and {quick} within {SECONDS} s.")
    print(f"The median took {statistics.median(seconds):.1f} s, the slowest {seconds[-1]:.0f} s.")
    coverage("Converged", converged)
    for method in ("grid", "simulate"):
        coverage(f"  by {method}", [t for t in converged if t.method == method])
    coverage("Not converged", [t for t in found if t.method and not t.converged])
    on_grid = [t for t in converged if t.method == "grid" and t.simulated_error < float("inf")]
    if on_grid:
        worst = max(abs(t.z) for t in on_grid)
        print(f"Grid against simulation: combined z {combined_z(on_grid):.2f}, worst {worst:.1f}.")
    for t in found:
        if not t.converged or t.seconds > SECONDS or is_wrong(t):
            print(f"Seed {t.seed}: {t.seconds:.0f} s, miss {t.miss:.1f}, z {t.z:.1f}. {t.said}")
    return int(any(map(is_wrong, converged)))


if __name__ == "__main__":
    sys.exit(main())
