"""cbm compare"""

from __future__ import annotations

import argparse

from . import options, output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser, policy=False)
    parser.add_argument("--verify", action="store_true", help="check each answer by simulation")
    options.add_settings(parser)
    options.add_parallel(parser)
    options.add_output(parser)


def run(args: argparse.Namespace) -> int:
    model = options.load_model(args)

    from ..analysis.studies.compare import compare

    with output.progress() as progress:
        comparison = compare(
            model,
            verify=args.verify,
            progress=progress,
            **options.settings(args),
            **options.parallel(args),
        )
    output.finish(args, comparison)
    # That one policy of several misses the requirements is a finding, not a failure.
    solved = all(row.result and row.result.converged for row in comparison.rows)
    return output.DONE if solved and comparison.best else output.UNSOLVED
