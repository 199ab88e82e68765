"""How often a search ends above the best of a dense scan, over random models and seeds."""

from __future__ import annotations

import argparse
import json
import statistics
import sys
from itertools import repeat
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from loky import ProcessPoolExecutor

import cbmlang
from cbmlang.analysis.parallel.threads import ONE_THREAD
from tests.models.random_tuning import dense_scan, excess, random_tuned_model

MISS = 1e-3  # the default tolerance


def searches(number: int, seeds: int, folder: Path | None) -> list[tuple[float, int]]:
    """Each seed's excess over the scan, and its evaluations."""
    model, kept = cbmlang.parse(random_tuned_model(number)), folder and folder / f"{number}.json"
    scan = json.loads(kept.read_text()) if kept and kept.exists() else dense_scan(model)
    if kept:
        kept.write_text(json.dumps(scan))
    results = [cbmlang.solve(model, seed=seed, verify=False, workers=1) for seed in range(seeds)]
    return [(excess(result, *scan), len(result.history)) for result in results]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=60)
    parser.add_argument("--first", type=int, default=0, help="the number of the first model")
    parser.add_argument("--seeds", type=int, default=5, help="searches for each model")
    parser.add_argument("--scans", type=Path, help="a folder that keeps the scans for the next run")
    options = parser.parse_args()
    numbers, found = range(options.first, options.first + options.models), []
    with ProcessPoolExecutor(env=ONE_THREAD) as pool:
        done = pool.map(searches, numbers, repeat(options.seeds), repeat(options.scans))
        for number, own in zip(numbers, done, strict=True):
            found += own
            if misses := [f"{share:.2%}" for share, _ in own if share > MISS]:
                print(f"Model {number} is missed by {', '.join(misses)}", flush=True)
    shares, counts = zip(*found, strict=True)
    print(
        f"{sum(share > MISS for share in shares)} of {len(shares)} searches missed by over "
        f"{MISS:.1%}, and the worst by {max(shares):.2%}. The median search made "
        f"{statistics.median(counts):.0f} evaluations."
    )


if __name__ == "__main__":
    main()
