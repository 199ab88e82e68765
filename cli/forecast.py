"""cbm forecast"""

from __future__ import annotations

import argparse

from . import options, output
from .advise import add_readings, policy_source, reading_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_readings(parser, "forecast")
    group = parser.add_argument_group("the forecast (times are in the model's unit)")
    group.add_argument(
        "--horizon", type=float, required=True, metavar="TIME", help="how far to look ahead"
    )
    group.add_argument(
        "--step", type=float, metavar="TIME", help="the length of a period (default: the horizon)"
    )
    group.add_argument(
        "--samples",
        type=options.count,
        metavar="N",
        help="simulated futures (default: a few seconds' worth)",
    )
    options.add_parallel(parser)


def run(args: argparse.Namespace) -> int:
    from ..data.advice.forecast import forecast
    from ..views.data.forecasts import forecast_rows

    source = policy_source(args, seed=0)
    with output.progress() as progress:
        found = forecast(
            source,
            horizon=args.horizon,
            step=args.step,
            samples=args.samples,
            seed=args.seed,
            workers=args.workers,
            client=args.scheduler,
            progress=progress,
            **reading_options(args),
        )
    output.finish(args, found, sheet=forecast_rows(found) if args.output else None)
    return output.DONE if found.converged and found.feasible else output.UNSOLVED
