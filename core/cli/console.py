"""Terminal output. Results go to standard output; notes, progress and errors to standard error."""

import json
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from beamee.io.records import jsonable
from beamee.workers.threads import preload

_QUIET_SECONDS = 1.0
_LOG_SECONDS = 5.0


def note(text: str) -> None:
    """Tell the user something that is not part of the result."""
    print(text, file=sys.stderr, flush=True)


def complain(text: str) -> None:
    """Report bad input."""
    note(f"error: {text}")


def print_json(content: Any) -> None:
    """Print one JSON value."""
    print(json.dumps(jsonable(content)))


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
        lambda: note("Compiling a solver for its first use. Each takes about half a minute, once.")
    )


@contextmanager
def progress(total: int | None = None) -> Iterator[Callable[..., None]]:
    """Yield `update(text, done, total)`, which shows once a run has become long.

    A terminal gets a live bar, and a log file a line every few seconds.
    """
    due = time.monotonic() + _QUIET_SECONDS
    bar = None

    def update(text: str, done: int = 0, total: int | None = total) -> None:
        nonlocal bar, due
        if time.monotonic() < due:
            return
        if not sys.stderr.isatty():
            note(text if total is None else f"{done}/{total} {text}")
            due = time.monotonic() + _LOG_SECONDS
            return
        if bar is None:
            from rich.console import Console
            from rich.progress import Progress

            bar = Progress(console=Console(stderr=True), transient=True)
            bar.add_task(text, total=total)
            bar.start()
        bar.update(bar.task_ids[0], description=text, completed=done, total=total)

    try:
        yield update
    finally:
        if bar is not None:
            bar.stop()
