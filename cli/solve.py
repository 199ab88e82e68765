"""cbm solve"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from typing import TYPE_CHECKING

from . import interrupts, options, output

if TYPE_CHECKING:
    from ..analysis.results.result import Result
    from ..views.blocks import Block


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    options.add_settings(parser)
    options.add_check(parser)
    options.add_time_limit(parser)
    options.add_parallel(parser)
    options.add_output(parser)
    parser.add_argument(
        "--simple-rule",
        action="store_true",
        help="also print a short rule that comes close to an optimal policy with hidden state",
    )


def run(args: argparse.Namespace) -> int:
    model = options.load_model(args)

    from ..analysis.studies.single import solve

    with interrupts.interruptible() as limit, output.progress() as progress:
        result = solve(
            model,
            args.policy,
            verify=args.verify,
            time_limit=args.time_limit,
            progress=progress,
            **options.settings(args),
            **options.parallel(args),
        )
    output.finish(args, result, _with_simple_rule(result) if args.simple_rule else None)
    return interrupts.status(limit, result.converged and result.feasible)


def _with_simple_rule(result: Result) -> Iterator[Block]:
    from ..views.blocks import NotApplicable, Text
    from ..views.catalogue import build, summary

    yield from summary(result)
    try:
        yield from build(result, "rule")
    except NotApplicable as reason:
        yield Text(str(reason), "warning")
