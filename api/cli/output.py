"""What commands print. Results go to standard output; all else goes to standard error."""

from __future__ import annotations

import argparse
import contextlib
import json
import sys
import time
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
    """Print `result` as --json or as `blocks` (by default, its summary); then --save, --report."""
    try:
        if getattr(args, "save", None):
            from cbmlang.analysis.storage import save

            save(result, args.save)
        if getattr(args, "report", None):
            from cbmlang.analysis.charts.report import report

            report(result, args.report)
    finally:
        # An answer is worth showing even when its file could not be written.
        if not args.json:
            from cbmlang.analysis.charts.views import summary

            show(summary(result) if blocks is None else blocks)
    if args.json:
        print(result.to_json())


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
    began = time.monotonic()
    bar: Any = None
    stage: tuple[str, int | None] | None = None

    def update(state: Progress) -> None:
        nonlocal bar, stage
        if time.monotonic() - began < _QUIET_SECONDS:
            return
        if bar is None:
            bar = _start_bar()
        if stage != (state.stage, state.total):
            stage = (state.stage, state.total)
            for task in bar.task_ids:
                bar.remove_task(task)
            bar.add_task(state.stage, total=state.total, detail="")
        detail = f"{state.done}/{state.total}" if state.total else str(state.done or "")
        if state.best is not None:
            detail += f"  best so far {state.best:.6g}"
        bar.update(bar.task_ids[0], completed=state.done, detail=detail)

    try:
        yield update
    finally:
        if bar is not None:
            bar.stop()


def _start_bar() -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    bar = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.fields[detail]}", markup=False),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    bar.start()
    return bar
