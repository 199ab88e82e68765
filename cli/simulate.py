"""cbm simulate"""

from __future__ import annotations

import argparse

from . import interrupts, options, output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument(
        "--samples",
        type=options.count,
        metavar="N",
        help="independent cycles or paths (default: as many as --tol needs)",
    )
    parser.add_argument(
        "--horizon", type=float, metavar="TIME", help="also give the spread of cost over this time"
    )
    parser.add_argument(
        "--paths",
        type=int,
        default=0,
        metavar="N",
        help="also give N sample paths with their events",
    )
    options.add_settings(parser, method=False)
    options.add_time_limit(parser)
    options.add_output(parser)


def run(args: argparse.Namespace) -> int:
    model = options.load_model(args)

    from ..analysis.studies.simulate import simulate

    with interrupts.interruptible() as limit, output.progress() as progress:
        result = simulate(
            model,
            args.policy,
            samples=args.samples,
            horizon=args.horizon,
            paths=args.paths,
            time_limit=args.time_limit,
            progress=progress,
            **options.settings(args),
        )
    output.finish(args, result)
    return interrupts.status(limit, result.converged)
