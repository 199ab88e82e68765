"""cbm evaluate"""

from __future__ import annotations

import argparse

from . import options, output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    options.add_settings(parser)
    options.add_output(parser)


def run(args: argparse.Namespace) -> int:
    model = options.load_model(args)

    from ..analysis.studies.single import evaluate

    with output.progress() as progress:
        result = evaluate(model, args.policy, progress=progress, **options.settings(args))
    output.finish(args, result)
    return output.DONE if result.converged else output.UNSOLVED
