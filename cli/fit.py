"""cbm fit"""

from __future__ import annotations

import argparse
import os
from typing import TYPE_CHECKING, Any

from ..dsl.vocabulary import LAWS
from . import options, output

if TYPE_CHECKING:
    from ..analysis.results.data import Fit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", metavar="DATA", help="a CSV, TSV or xlsx file of readings")
    group = parser.add_argument_group("the readings (default: worked out from the file)")
    group.add_argument("--unit", metavar="COLUMN", help="the column that names each unit")
    group.add_argument("--time", metavar="COLUMN", help="the column of ages or dates")
    group.add_argument("--value", metavar="COLUMN", help="the column of readings")
    group.add_argument(
        "--layout",
        choices=("long", "rows", "columns"),
        help="a reading in each row, a unit in each row, or a unit in each column",
    )
    group.add_argument(
        "--where",
        action="append",
        default=[],
        metavar="COLUMN=VALUE",
        help="use only these rows; repeatable",
    )
    group.add_argument("--start", type=float, metavar="LEVEL", help="the reading of a new unit")
    group.add_argument(
        "--resets",
        metavar="COLUMN",
        help="the column that marks maintenance, or `none` to take every drop as wear",
    )
    group.add_argument("--resolution", type=float, metavar="STEP", help="the rounding step")
    group.add_argument(
        "--time-unit",
        choices=("hour", "day", "week", "month", "year"),
        help="what dates are counted in (default: day)",
    )
    add_file_options(parser)
    group = parser.add_argument_group("the law and the model")
    group.add_argument("--law", choices=list(LAWS), help="only this")
    group.add_argument("--trend", choices=("linear", "power"), help="only this")
    group.add_argument("--starter", metavar="FILE", help="write a new model with the best fit")
    group.add_argument(
        "--failure-level",
        type=float,
        metavar="LEVEL",
        help="the reading at failure, for the starter model (default: the most worn reading)",
    )
    group = parser.add_argument_group("what the fit's uncertainty does to the decision")
    group.add_argument(
        "--uncertainty",
        nargs="?",
        const=20,
        type=options.count,
        metavar="N",
        help="solve again for N resamples of the parameters (default: 20)",
    )
    group.add_argument("--model", help="a model with the fit's params (default: the starter model)")
    group.add_argument("--policy", metavar="NAME", help="default: the model's first policy")
    group.add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE", help="override a param"
    )
    group.add_argument("--tol", type=float, default=1e-3, help="of each solve (default: 1e-3)")
    group.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    options.add_output(parser)


def add_file_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the file (needed only where it is ambiguous)")
    group.add_argument("--sheet", metavar="NAME", help="the sheet of an xlsx file")
    group.add_argument("--encoding", metavar="NAME", help="such as cp1251")
    group.add_argument("--decimal", choices=("point", "comma"), help="the decimal mark")
    group.add_argument("--dates", choices=("dmy", "mdy"), help="day first, or month first")


def file_options(args: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in ("sheet", "encoding", "decimal", "dates")}


def run(args: argparse.Namespace) -> int:
    from ..analysis.bundled import locate
    from ..analysis.files import write_file
    from ..data.fitting.starter import starter_model
    from ..data.fitting.wear import fit

    _check_options(args)
    names = ("unit", "time", "value", "layout", "start", "resets", "resolution", "time_unit")
    found = fit(
        locate(args.data, ".csv"),
        where=dict(options.assignment("--where", text, "load=10") for text in args.where),
        **{name: getattr(args, name) for name in (*names, "law", "trend")},
        **file_options(args),
    )
    if not found.best.converged:
        output.finish(args, found)
        return output.UNSOLVED
    if args.starter:
        write_file(args.starter, starter_model(found, failure_level=args.failure_level))
        output.note(f"Wrote {args.starter}. Replace its placeholders with your own figures.")
    if args.uncertainty:
        return _run_uncertainty(args, found)
    output.finish(args, found)
    return output.DONE


def _run_uncertainty(args: argparse.Namespace, found: Fit) -> int:
    from ..data.fitting.starter import parsed_starter, starter_model
    from ..data.fitting.uncertainty import fit_uncertainty
    from ..views.data.summaries import summary

    if args.model:
        model = options.load_model(args)
    else:
        model = parsed_starter(starter_model(found, failure_level=args.failure_level))
        model = model.override(options.overrides(args))
    if not args.json:
        output.show(summary(found))
        print()
    with output.progress() as progress:
        study = fit_uncertainty(
            found,
            model,
            args.policy,
            samples=args.uncertainty,
            tol=args.tol,
            seed=args.seed,
            progress=progress,
        )
    output.finish(args, study)
    return output.DONE if study.converged else output.UNSOLVED


def _check_options(args: argparse.Namespace) -> None:
    from ..analysis.files import check_writable
    from ..dsl.diagnostics import CbmError

    for name in ("model", "policy", "set"):
        if getattr(args, name) and not args.uncertainty:
            raise CbmError(f"--{name} goes with --uncertainty. To write a model, use --starter")
    if args.failure_level is not None and not (
        args.starter or (args.uncertainty and not args.model)
    ):
        raise CbmError("--failure-level is for the starter model: add --starter FILE")
    if args.starter:
        check_writable(args.starter)
        # By now it may hold the user's own costs.
        if os.path.isfile(args.starter) and os.path.getsize(args.starter):
            raise CbmError(
                f"{args.starter} already exists: delete it, or give --starter a new name"
            )
