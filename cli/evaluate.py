"""cbm evaluate"""

from __future__ import annotations

import argparse

from . import interrupts, options, output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    options.add_settings(parser)
    options.add_check(parser)
    options.add_time_limit(parser)
    options.add_parallel(parser)
    options.add_output(parser)


def run(args: argparse.Namespace) -> int:
    model = options.load_model(args)

    from ..analysis.studies.single import evaluate

    with interrupts.interruptible() as limit, output.progress() as progress:
        result = evaluate(
            model,
            args.policy,
            verify=args.verify,
            time_limit=args.time_limit,
            progress=progress,
            **options.settings(args),
            **options.parallel(args),
        )
    output.finish(args, result)
    return interrupts.status(limit, result.converged)
