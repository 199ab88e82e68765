"""cbm solve"""

from __future__ import annotations

import argparse

from . import options, output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument("--verify", action="store_true", help="check the answer by simulation")
    options.add_settings(parser)
    options.add_parallel(parser)
    options.add_output(parser)


def run(args: argparse.Namespace) -> int:
    model = options.load_model(args)

    from ..analysis.studies.single import solve

    with output.progress() as progress:
        result = solve(
            model,
            args.policy,
            verify=args.verify,
            progress=progress,
            **options.settings(args),
            **options.parallel(args),
        )
    output.finish(args, result)
    return output.DONE if result.converged and result.feasible else output.UNSOLVED
