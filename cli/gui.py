"""cbm gui"""

from __future__ import annotations

import argparse
import importlib


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "path",
        nargs="?",
        metavar="MODEL",
        help="a model, a bundled model's name, a saved result or a data file",
    )


def run(args: argparse.Namespace) -> int:
    # By name, because the desktop program lies above this layer.
    return importlib.import_module("cbmlang.gui.launch").main(args.path)
