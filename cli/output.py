"""What commands print. Results go to standard output; all else goes to standard error."""

from __future__ import annotations

import argparse
import contextlib
import json
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from . import streams

if TYPE_CHECKING:
    from rich.table import Table as RichTable

    from ..analysis.progress import Progress
    from ..analysis.results.record import Record
    from ..views.blocks import Block, Cell, Table

    Sheet = tuple[Sequence[str], Iterable[Sequence[Cell]]]

DONE, BAD_INPUT, UNSOLVED, INTERRUPTED = 0, 2, 3, 130

_STYLES = {"title": "bold", "lead": "bold", "plain": "", "warning": "yellow", "code": ""}
_QUIET_SECONDS = 1.0
_NARROW, _WIDE = 12, 10_000  # characters


def finish(
    args: argparse.Namespace,
    result: Record,
    blocks: Iterable[Block] | None = None,
    *,
    sheet: Sheet | None = None,
) -> None:
    """Print `result` as --json or as `blocks` (by default, its summary), and write its files.

    `sheet` is the columns and rows for --output and --csv. If a file cannot be written, all else
    is still done, and then the command ends with BAD_INPUT.
    """
    from ..views.catalogue import summary
    from ..views.spreadsheets import csv_text

    # The files are written even if the answer cannot be shown.
    try:
        if sheet and getattr(args, "csv", False):
            streams.print_csv(csv_text(*sheet))
        elif not args.json:
            show(summary(result) if blocks is None else blocks)
            sys.stdout.flush()
            if blocks is None and sys.stdout.isatty() and getattr(args, "report", "") is None:
                note("\n`--report FILE` draws every view, and `--json` gives every figure.")
    finally:
        written = _write_files(args, result, sheet)
    if args.json:
        print(result.to_json())
    if not written:
        raise SystemExit(BAD_INPUT)


def _write_files(args: argparse.Namespace, result: Record, sheet: Sheet | None) -> bool:
    from ..analysis.files import keeping_unwritten, write_file
    from ..dsl.diagnostics import CbmError

    def write(option: str, path: str) -> None:
        if option == "report":
            from ..views.report import report

            # Drawn first, so that there is a page to keep if its place has been lost.
            with progress() as update:
                page = report(result, progress=update)
            write_file(path, page)
        elif option == "output" and sheet and not path.lower().endswith(".json"):
            from ..views.spreadsheets import write_table

            write_table(path, *sheet)
        else:
            from ..analysis.results.storage import save

            save(result, path)

    written = True
    for option in ("output", "save", "report"):
        if path := getattr(args, option, None):
            try:
                with keeping_unwritten():
                    write(option, path)
            except CbmError as error:
                note(f"error: {error}")
                written = False
    return written


def print_json(data: dict[str, Any]) -> None:
    from ..analysis.results.record import to_plain

    print(json.dumps(to_plain(data), allow_nan=False))


def note(text: object) -> None:
    from ..views.spreadsheets import printable

    print(printable(str(text)), file=sys.stderr)


def show(blocks: Iterable[Block]) -> None:
    """Print text and tables. Charts are passed over."""
    from rich.console import Console

    from ..views.blocks import Chart, Table, Text
    from ..views.spreadsheets import printable

    # In a file or a pipe, a row stays on one line however long it is.
    room = shutil.get_terminal_size().columns if sys.stdout.isatty() else _WIDE
    # Captured styles are escape codes, which the old console of Windows prints as they stand.
    console = Console(
        color_system=None if Console().legacy_windows else "auto",
        markup=False,
        emoji=False,
        highlight=False,
        width=_WIDE,
    )

    def say(text: str, style: str, wrap: bool = True) -> None:
        console.print(printable(text), style=style, width=room, soft_wrap=not wrap)

    with console.capture() as captured:
        last: Block | None = None
        for block in blocks:
            if isinstance(block, Chart):
                continue
            if last and (isinstance(block, Table) or isinstance(last, Table)):
                console.print()
            if isinstance(block, Text):
                label = "warning: " if block.style == "warning" else ""
                say(label + block.text, _STYLES[block.style], wrap=block.style != "code")
            else:
                if block.title:
                    say(block.title, "bold")
                console.print(_rich_table(block, room))
                if block.note:
                    say(block.note, "dim")
            last = block
    for line in captured.get().splitlines():
        print(line.rstrip())


def _rich_table(table: Table, room: int) -> RichTable:
    from rich.table import Table as RichTable

    from ..views.spreadsheets import printable
    from ..views.wording import cell_text, numeric_columns

    names, numeric = [printable(name) for name in table.columns], numeric_columns(table)
    rows = [[printable(cell_text(cell)) for cell in row] for row in table.rows]
    shown = RichTable(box=None, show_header=any(names), header_style="underline")
    for name, right, width in zip(names, numeric, _widths(names, rows, numeric, room), strict=True):
        shown.add_column(name, justify="right" if right else "left", width=width)
    for row in rows:
        shown.add_row(*row)
    return shown


def _widths(names: list[str], rows: list[list[str]], numeric: list[bool], room: int) -> list[int]:
    """To fit `room`, headings wrap first and then text. No word or figure is ever split."""
    from rich.cells import cell_len

    def widest(texts: Iterable[str]) -> int:
        return max(map(cell_len, texts), default=1)

    widths, held, least = [], [], []
    for i, name in enumerate(names):
        cells = [row[i] for row in rows]
        words = cells if numeric[i] else " ".join(cells).split()
        widths.append(widest([name, *cells]))
        held.append(widest([*name.split(), *cells]))
        least.append(max(widest([*name.split(), *words]), min(held[i], _NARROW)))
    for floor in (held, least):
        for i in sorted(range(len(names)), key=lambda i: floor[i] - widths[i]):
            excess = sum(widths) + 2 * len(names) - room
            widths[i] = max(widths[i] - max(excess, 0), floor[i])
    return widths


@contextlib.contextmanager
def progress() -> Iterator[Callable[[Progress], None] | None]:
    """A study's `progress` callback. It draws a bar on a terminal once the work proves long."""
    if not sys.stderr.isatty():
        yield None
        return
    from .progress_bar import Bar

    with contextlib.closing(Bar(_QUIET_SECONDS)) as bar:
        yield bar.update
