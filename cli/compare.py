"""cbm compare"""

from __future__ import annotations

import argparse

from . import interrupts, options, output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser, policy=False)
    options.add_settings(parser)
    options.add_check(parser)
    options.add_time_limit(parser)
    options.add_parallel(parser)
    options.add_output(parser)


def run(args: argparse.Namespace) -> int:
    model = options.load_model(args)

    from ..analysis.studies.compare import compare

    with interrupts.interruptible() as limit, output.progress() as progress:
        comparison = compare(
            model,
            verify=args.verify,
            time_limit=args.time_limit,
            progress=progress,
            **options.settings(args),
            **options.parallel(args),
        )
    output.finish(args, comparison)
    # That one policy of several misses the requirements is a finding, not a failure.
    solved = all(row.result and row.result.converged for row in comparison.rows)
    return interrupts.status(limit, solved and bool(comparison.best))
