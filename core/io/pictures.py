"""Write Matplotlib figures to files, and check the path of a picture before any long work."""

from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

from beamee.io.atomic import atomic_file, require_writable
from beamee.model.inputs import InputError
from beamee.workers.threads import preload

_SUFFIXES = (".png", ".pdf", ".svg")
_OLDEST_BOKEH = (3, 9)  # as in pyproject.toml


def is_page(path: Path) -> bool:
    """Whether `path` names a web page."""
    return path.suffix.lower() in (".html", ".htm")


def require_bokeh() -> None:
    """Refuse if the library that draws the page with sliders is missing, broken or too old."""
    advice = 'In the folder of beamee, run: pip install ".[explore]"'
    try:
        preload("bokeh.plotting")
    except ImportError as error:
        raise InputError(f"the page with sliders needs Bokeh ({error}). {advice}") from None
    found = version("bokeh")
    if tuple(map(int, found.split(".")[:2])) < _OLDEST_BOKEH:
        raise InputError(f"the page with sliders needs a newer Bokeh than {found}. {advice}")


def require_picture(path: Path, force: bool, or_page: bool = False) -> None:
    """Refuse a path that `write_picture` would refuse. With `or_page`, it may also be a page."""
    if is_page(path) and or_page:
        require_bokeh()
    elif path.suffix.lower() not in _SUFFIXES:
        allowed = ", ".join((*_SUFFIXES, ".html") if or_page else _SUFFIXES)
        hint = ". Only `beamee solve` writes a page with sliders" if is_page(path) else ""
        raise InputError(f"cannot write {path}: a plot's extension must be one of {allowed}{hint}")
    require_writable(path, force)


def write_picture(figure: Any, path: Path, force: bool, dpi: int = 130) -> None:
    """Write a figure atomically. A PDF embeds TrueType fonts, which publishers ask for."""
    from matplotlib import rc_context

    with atomic_file(path, force) as file, rc_context({"pdf.fonttype": 42}):
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=dpi)


def write_plot(draw: Callable[[Any], object], path: Path, force: bool) -> None:
    """Store what `draw` puts on one pair of axes."""
    preload("matplotlib.figure")
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 4), layout="constrained")
    draw(figure.subplots())
    write_picture(figure, path, force)
