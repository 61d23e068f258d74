"""A progress bar for long work that a library call begins by itself."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec


@contextmanager
def progress_bar(text: str, total: int, shown: bool = True) -> Iterator[Callable[[], None]]:
    """A bar in a terminal or a notebook. Yields the function that advances it."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    if console.is_jupyter:
        watched = find_spec("ipywidgets") is not None  # Without it, Rich shows only a warning.
    else:
        watched = sys.stderr is not None and sys.stderr.isatty()
    with Progress(console=console, transient=True, disable=not (shown and watched)) as bars:
        task = bars.add_task(text, total=total)
        yield lambda: bars.advance(task)
