"""cbm export"""

from __future__ import annotations

import argparse
from pathlib import Path

from . import options, output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="default: the model's name, in this folder"
    )
    parser.add_argument(
        "--format",
        choices=("npz", "drn", "pomdp"),
        help="SciPy's arrays, Storm's format or Cassandra's (default: by suffix, else by model)",
    )
    options.add_grid(parser)


def run(args: argparse.Namespace) -> int:
    model = options.load_model(args)

    from ..analysis.files import check_writable, keeping_unwritten
    from ..analysis.studies.compiled import compile
    from ..analysis.studies.export import export, usual_format
    from ..views.wording import counted

    check_writable(args.output or f"{Path(args.model).stem}.{args.format or 'npz'}")
    compiled = compile(model, args.policy, cells=args.cells, scheme=args.scheme)
    path = args.output or f"{Path(args.model).stem}.{args.format or usual_format(compiled)}"
    with keeping_unwritten():
        export(compiled, path, args.format)
    if args.json:
        output.print_json({"kind": "export", "path": path, "states": compiled.states})
    else:
        print(f"Wrote {counted(compiled.states, 'state')} to {path}")
    return output.DONE
