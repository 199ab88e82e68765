"""What commands print. Results go to standard output; all else goes to standard error."""

from __future__ import annotations

import argparse
import contextlib
import json
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.table import Table as RichTable

    from cbmlang.analysis.charts.spec import Block, Table
    from cbmlang.analysis.results import Progress
    from cbmlang.analysis.storage import Record

DONE, BAD_INPUT, UNSOLVED, INTERRUPTED = 0, 2, 3, 130

_STYLES = {"title": "bold", "lead": "bold", "plain": "", "warning": "yellow", "code": ""}
_QUIET_SECONDS = 1.0


def finish(args: argparse.Namespace, result: Record, blocks: Iterable[Block] | None = None) -> None:
    """Print `result` as --json or as `blocks` (by default, its summary), and write its files."""
    from cbmlang.analysis.charts.views import summary

    # An answer is shown even if its file cannot be written, and written even if nobody reads on.
    try:
        if not args.json:
            show(summary(result) if blocks is None else blocks)
            sys.stdout.flush()
            if blocks is None and sys.stdout.isatty() and getattr(args, "report", "") is None:
                note("\n`--report FILE` draws this result, and `--json` gives every figure.")
    finally:
        _write_files(args, result)
    if args.json:
        print(result.to_json())


def _write_files(args: argparse.Namespace, result: Record) -> None:
    if getattr(args, "save", None):
        from cbmlang.analysis.storage import save

        save(result, args.save)
    if getattr(args, "report", None):
        from cbmlang.analysis.charts.report import report

        with progress() as update:
            report(result, args.report, progress=update)


def print_json(data: dict[str, Any]) -> None:
    from cbmlang.analysis.storage import to_plain

    print(json.dumps(to_plain(data), allow_nan=False))


def note(text: object) -> None:
    from cbmlang.analysis.files import printable

    print(printable(str(text)), file=sys.stderr)


def show(blocks: Iterable[Block]) -> None:
    """Print text and tables. Charts are passed over."""
    from rich.console import Console

    from cbmlang.analysis.charts.spec import Table, Text
    from cbmlang.analysis.files import printable

    # In a file or a pipe, a row stays on one line however long it is.
    width = None if sys.stdout.isatty() else 10_000
    console = Console(markup=False, emoji=False, highlight=False, width=width)
    with console.capture() as captured:
        after_table = False
        for block in blocks:
            if isinstance(block, Text):
                if after_table:
                    console.print()
                text = ("warning: " if block.style == "warning" else "") + printable(block.text)
                console.print(text, style=_STYLES[block.style], soft_wrap=block.style == "code")
                after_table = False
            elif isinstance(block, Table):
                console.print()
                if block.title:
                    console.print(printable(block.title), style="bold")
                console.print(_rich_table(block))
                if block.note:
                    console.print(printable(block.note), style="dim")
                after_table = True
    for line in captured.get().splitlines():
        print(line.rstrip())


def _rich_table(table: Table) -> RichTable:
    from rich.table import Table as RichTable

    from cbmlang.analysis.charts.wording import cell_text, numeric_columns
    from cbmlang.analysis.files import printable

    shown = RichTable(box=None, show_header=any(table.columns), header_style="underline")
    for name, numeric in zip(table.columns, numeric_columns(table), strict=True):
        shown.add_column(printable(name), justify="right" if numeric else "left", overflow="fold")
    for row in table.rows:
        shown.add_row(*(printable(cell_text(cell)) for cell in row))
    return shown


@contextlib.contextmanager
def progress() -> Iterator[Callable[[Progress], None] | None]:
    """A study's `progress` callback. It draws a bar on a terminal once the work proves long."""
    if not sys.stderr.isatty():
        yield None
        return
    from cbmlang.cli._bar import Bar

    with contextlib.closing(Bar(_QUIET_SECONDS)) as bar:
        yield bar.update
