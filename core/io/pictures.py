"""Write Matplotlib figures to files."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from beamee.io.atomic import atomic_file, require_writable
from beamee.model.inputs import InputError
from beamee.workers.threads import preload

_SUFFIXES = (".png", ".pdf", ".svg")


def require_picture(path: Path, force: bool) -> None:
    """Refuse a path that `write_picture` would refuse."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(
            f"cannot write {path}: a plot's extension must be one of {', '.join(_SUFFIXES)}"
        )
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
