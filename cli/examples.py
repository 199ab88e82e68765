"""cbm examples"""

from __future__ import annotations

import argparse
import os

from . import output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name", nargs="?", metavar="NAME", help="print this one instead of the list"
    )
    parser.add_argument(
        "--copy",
        nargs="?",
        const=".",
        metavar="PATH",
        help="copy it to a new file, or into a folder (default: this folder)",
    )


def run(args: argparse.Namespace) -> int:
    from ..analysis.bundled import bundled_file, suggestion
    from ..analysis.files import write_file
    from ..dsl.diagnostics import CbmError

    if args.name is None:
        if args.copy:
            raise CbmError("name the example first, as in `cbm examples coating --copy`")
        _list(args.json)
        return output.DONE
    found = bundled_file(args.name)
    if found is None:
        raise CbmError(
            f"there is no bundled example `{args.name}`\n  hint: {suggestion(args.name)}"
        )
    text = found.read_text(encoding="utf-8")
    copy = None
    if args.copy:
        copy = os.path.join(args.copy, found.name) if os.path.isdir(args.copy) else args.copy
        if os.path.lexists(copy):
            raise CbmError(f"{copy} already exists: give --copy another name")
        write_file(copy, found.read_bytes())
    if args.json:
        output.print_json({"kind": "example", "name": found.name, "text": text, "path": copy})
    else:
        print(f"Wrote {os.path.normpath(copy)}" if copy else text.removesuffix("\n"))
    return output.DONE


def _list(as_json: bool) -> None:
    from ..analysis.bundled import bundled_files, by_question, examples
    from ..views.blocks import Table, Text

    models = examples()
    data = [name for name in bundled_files() if name.endswith(".csv")]
    if as_json:
        output.print_json({"kind": "examples", "models": models, "data": data})
        return
    output.show(
        [
            *(
                Table(question, ["", ""], [(model.name, model.title) for model in own])
                for question, own in by_question(models).items()
            ),
            *([Table("Simulated data", [""], [(name,) for name in data])] if data else []),
            Text("`cbm solve NAME` runs a model. `cbm examples NAME --copy` copies one to edit."),
        ]
    )
