"""Terminal output. Results go to standard output; notes, progress and errors to standard error."""

import json
import os
import shutil
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from beamee.cli import json_output
from beamee.io.records import jsonable
from beamee.workers.threads import preload

_QUIET_SECONDS = 1.0
_LOG_SECONDS = 5.0
_WIDTH = 80
_LABEL_WIDTH = 13


def _in_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def _fill(text: str, first: str = "", rest: str = "") -> str:
    """Break lines only at spaces, so that a path or an option can still be copied."""
    width = min(shutil.get_terminal_size().columns, _WIDTH)
    return textwrap.fill(
        text,
        width,
        initial_indent=first,
        subsequent_indent=rest,
        break_long_words=False,
        break_on_hyphens=False,
    )


def note(text: str) -> None:
    """Tell the user something that is not part of the result. A log gets it as one line."""
    if _in_terminal():
        text = "\n".join(_fill(line, rest="  ") for line in text.splitlines())
    print(text, file=sys.stderr, flush=True)


def complain(text: str) -> None:
    """Report bad input."""
    note(f"error: {text}")


def print_json(content: dict[str, Any]) -> None:
    """Print the command's one JSON object, once the command has ended."""
    json_output.hold(json.dumps(jsonable(content)))


def print_text(text: str) -> None:
    """Print a paragraph within 80 columns."""
    print(_fill(text))


def print_field(label: str, text: str) -> None:
    """Print a labelled line of a summary, and go on below if it would pass 80 columns."""
    print(_fill(text, label.ljust(_LABEL_WIDTH), " " * _LABEL_WIDTH))


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = (0,)
) -> None:
    """Print a table whose columns are right-aligned, except those in `left`."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    rows = list(rows)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, title in enumerate(header):
        # Only the left-aligned columns, which hold names and lists, give way in a narrow terminal.
        least = (
            None
            if index in left
            else max(map(len, [*title.split(), *(row[index] for row in rows)]))
        )
        justify: Any = "left" if index in left else "right"
        table.add_column(title, justify=justify, overflow="fold", min_width=least)
    for row in rows:
        table.add_row(*row)
    width = None if sys.stdout.isatty() or "COLUMNS" in os.environ else 160
    Console(markup=False, emoji=False, highlight=False, width=width).print(table)


def compilation_note() -> AbstractContextManager[Any]:
    """A context that explains the wait if Numba has to compile."""
    preload("numba")
    from beamee.fast.compiler.jit import on_first_compilation

    return on_first_compilation(
        lambda: note("Compiling a solver for its first use. This takes about half a minute.")
    )


def _live_bar(counted: bool) -> Any:
    """One line that erases itself. It leaves room for the ^C that a terminal echoes after it."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeRemainingColumn
    from rich.table import Column

    console = Console(stderr=True)
    others = [BarColumn(20), TimeRemainingColumn()] if counted else [SpinnerColumn("line")]
    room = max(console.width - (36 if counted else 6), 1)
    column = Column(no_wrap=True, max_width=room)
    text = TextColumn("{task.description}", markup=False, table_column=column)
    return Progress(text, *others, console=console, transient=True, redirect_stdout=False)


@contextmanager
def progress(total: int | None = None) -> Iterator[Callable[..., None]]:
    """Yield `update(text, done, total)`, which shows once a run has become long.

    A terminal gets a live bar. A log file gets a line every few seconds, and one at the end.
    """
    due = time.monotonic() + _QUIET_SECONDS
    live = _in_terminal() and os.environ.get("TERM") not in ("dumb", "unknown")
    bar = None
    latest = ""
    logged = ""

    def update(text: str, done: int = 0, total: int | None = total) -> None:
        nonlocal bar, due, latest, logged
        line = text if total is None else f"{done}/{total} {text}"
        latest = line if len(line) <= _WIDTH else line[: _WIDTH - 3] + "..."
        if time.monotonic() < due:
            return
        if not live:
            note(latest)
            logged = latest
            due = time.monotonic() + _LOG_SECONDS
        elif bar is None:
            bar = _live_bar(counted=total is not None)
            bar.add_task(latest, total=total, completed=done)
            bar.start()
        else:
            bar.update(bar.task_ids[0], description=latest, completed=done, total=total)

    try:
        yield update
    finally:
        if bar is not None:
            bar.stop()
        if logged and logged != latest:
            note(latest)
