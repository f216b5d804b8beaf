"""Printing. Everything passes through here, so that names from a user's file stay text."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from txguard.render.text import plain
from txguard.render.view import Abridged, Grid, Section, View

_PIPE_WIDTH = 1000
_STYLES = {"good": "bold green", "marked": "bold yellow", "bad": "bold red"}


def console(stderr: bool = False) -> Console:
    # In a pipe nothing is wrapped or cut, so that it can be searched.
    width = None if (sys.stderr if stderr else sys.stdout).isatty() else _PIPE_WIDTH
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=width)


def show(view: View, as_json: bool = False) -> None:
    if as_json:
        print_json(view.to_dict())
    else:
        print(_render(console(), _parts(view)), end="")


def as_text(view: View) -> str:
    """As `show` prints it into a pipe."""
    return _render(Console(width=_PIPE_WIDTH, color_system=None, force_jupyter=False), _parts(view))


def say(text: object = "") -> None:
    print(_render(console(), [_line(text)]), end="")


def error(message: object) -> None:
    print(_render(console(stderr=True), [_line(f"Error: {message}", "red")]), end="", file=sys.stderr)


def _parts(view: View) -> Iterator[Text | Table]:
    yield from map(_line, view.notes)
    for section in view.sections:
        if not section.page_only:
            yield from _section(section)
    if view.other_warnings:
        yield _line()
        yield from (_line(f"Warning: {warning.rstrip('.')}.", "yellow") for warning in view.other_warnings)
    if view.verdict:
        yield _line()
        yield _line(view.verdict.text, _STYLES[view.tone])
    yield from (_line(f"Assumed: {assumed.rstrip('.')}.", "yellow") for assumed in view.assumptions)
    yield from map(_line, view.written)


def _section(section: Section) -> Iterator[Text | Table]:
    if section.headed:
        yield _line()
        yield _line(section.title, "bold")
    if section.subtitle:
        yield _line(section.subtitle)
    is_set_off = section.headed
    for given in section.blocks:
        block = given.brief() if isinstance(given, Abridged) and given.brief else given
        if isinstance(block, Grid):
            yield _line()
            yield _table(block)
            is_set_off = False
        elif isinstance(block, str):
            if not is_set_off:
                yield _line()
            yield _line(block)
            is_set_off = True


def _line(text: object = "", style: str = "") -> Text:
    return Text(plain(text), style)


def _table(grid: Grid) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    width = len(grid.headers) - grid.detail_columns
    for index, header in enumerate(grid.headers[:width]):
        table.add_column(
            _line(header), justify="left" if index in grid.text_columns else "right", overflow="fold"
        )
    if grid.curves:
        table.add_column("Over time", overflow="fold")
    for index, row in enumerate(grid.rows):
        curve = [_sparkline(grid.curves[index])] if grid.curves else []
        table.add_row(*map(_line, [*row[:width], *curve]))
    return table


def _render(out: Console, parts: Iterable[Text | Table]) -> str:
    """Rich only lays out. Were it to write, it would turn a closed pipe into status 1."""
    lines = []
    for part in parts:
        with out.capture() as captured:
            out.print(part, soft_wrap=isinstance(part, Text))
        lines += [line.rstrip() for line in captured.get().removesuffix("\n").split("\n")]
    return "".join(f"{line}\n" for line in lines)


def print_json(result: dict[str, object]) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))


def _sparkline(values: Sequence[float], width: int = 20) -> str:
    """Each character is the highest value of its stretch, from 0 to 1."""
    bars = "▁▂▃▄▅▆▇█" if (sys.stdout.encoding or "").lower().startswith("utf") else "_.:-=+*#"
    count = len(values)
    starts = [column * count // width for column in range(width + 1)]
    tops = (max(values[start : max(end, start + 1)]) for start, end in pairwise(starts))
    return "".join(bars[min(max(int(top * len(bars)), 0), len(bars) - 1)] for top in tops)


@contextmanager
def progress(announce: bool = False) -> Iterator[Callable[[str, float, float | None], None]]:
    """Yields `update(label, done, total)`. The bar is on standard error, and only on a terminal.

    Elsewhere, `announce` prints each update as a line, for work that is long and has few steps.
    """
    if not sys.stderr.isatty():

        def line(label: str, done: float, total: float | None) -> None:
            if announce:
                print(f"{plain(label)}: {done} of {total}", file=sys.stderr, flush=True)

        yield line
        return
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=None)
        yield lambda label, done, total: bar.update(
            task, description=plain(label), completed=done, total=total
        )
