"""cbm sweep"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from . import interrupts, options, output

if TYPE_CHECKING:
    from ..analysis.model import Model
    from ..dsl.tree import Value

_SUFFIXES = (".csv", ".tsv", ".xlsx", ".json")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument(
        "--over",
        action="append",
        required=True,
        metavar="NAME=VALUES",
        help="such as x=1,2,3 or x=1..5 or x=0..1:0.25; repeat it for every combination",
    )
    parser.add_argument(
        "--evaluate",
        action="store_true",
        help="keep the policy's written values instead of tuning it at each point",
    )
    parser.add_argument(
        "--checkpoint",
        metavar="FILE",
        help="write each point here as it arrives, and resume from what is there",
    )
    options.add_settings(parser)
    options.add_time_limit(parser)
    options.add_parallel(parser)
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="write every figure to .csv, .tsv, .xlsx or .json"
    )
    options.add_output(parser)
    parser.add_argument("--csv", action="store_true", help="print CSV")


def run(args: argparse.Namespace) -> int:
    from ..dsl.diagnostics import CbmError

    if args.csv and args.json:
        raise CbmError("--csv and --json both print the result: choose one, or use --output FILE")
    if args.output and Path(args.output).suffix.lower() not in ("", *_SUFFIXES):
        raise CbmError(f"--output writes {', '.join(_SUFFIXES)}, and {args.output} is none of them")
    model = options.load_model(args)
    over = _ranges(model, args.over)
    for name in over.keys() & model.overrides.keys():
        raise CbmError(f"`{name}` is in both --set and --over")

    from ..analysis.studies.sweep import sweep
    from ..views.studies.sweeps import full_table

    with interrupts.interruptible() as limit, output.progress() as progress:
        result = sweep(
            model,
            over,
            args.policy,
            tune=not args.evaluate,
            checkpoint=args.checkpoint,
            time_limit=args.time_limit,
            progress=progress,
            **options.settings(args),
            **options.parallel(args),
        )
    table = full_table(result)
    output.finish(args, result, sheet=(table.columns, table.rows))
    solved = all(row.converged and (row.feasible or args.evaluate) for row in result.rows)
    return interrupts.status(limit, solved)


def _ranges(model: Model, texts: list[str]) -> dict[str, list[Value]]:
    from ..analysis.studies.ranges import parse_range
    from ..dsl.diagnostics import CbmError

    over: dict[str, list[Value]] = {}
    for text in texts:
        name, values = options.assignment("--over", text, "interval=1,2,3")
        if name in over:
            raise CbmError(f"--over names `{name}` twice: put all its values in one list")
        try:
            over[name] = parse_range(values)
        except CbmError as error:
            labels = [word.strip() for word in values.split(",")]
            if not all(map(str.isidentifier, labels)):
                raise CbmError(f"--over {text}: {error}") from error
            over[name] = [model.override({name: label}).overrides[name] for label in labels]
    return over
