"""The finished page, for a file or for a notebook."""

import base64
import gzip
import html
import json
import os
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

from beamee.io.atomic import PathLike, write_text
from beamee.io.pictures import is_page
from beamee.model.inputs import InputError
from beamee.runs.result import Result


def _packed(content: Any) -> str:
    """Compressed JSON, in letters that need no escaping in HTML."""
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode()


class Explorer:
    """What `beamee.plots.explore` returns: a page that a notebook displays, or that you save."""

    def __init__(self, result: Result, numbers: dict[str, Any]) -> None:
        from beamee.plots.explorer.charts import charts, library  # This needs Bokeh.

        self._summary = f"{numbers['sizes']}, {len(numbers['budgets'])} budgets"
        folder = files("beamee.plots.explorer")
        self._html = Template((folder / "page.html").read_text(encoding="utf-8")).substitute(
            sizes=html.escape(numbers["sizes"]),
            library=library(),
            packed=_packed(
                {"numbers": numbers, "charts": charts(result.problem, result.objective)}
            ),
            script=(folder / "page.js").read_text(encoding="utf-8"),
        )

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write the page as one HTML file, which works without Python and without a network.

        Args:
            path: The file to write. Its extension must be .html.
            force: Whether an existing file may be overwritten.

        Examples:
            >>> from pathlib import Path
            >>> import beamee
            >>> page = beamee.plots.explore(beamee.Problem([[[1e-12]]]), p_max=[0.1])
            >>> page.save("page.html", force=True)
            >>> Path("page.html").is_file()
            True
        """
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"expected the path of a file, got {type(path).__name__}")
        if not is_page(Path(path)):
            raise InputError(f"cannot write {path}: the extension of a page must be .html")
        write_text(Path(path), self._html, force)

    def _repr_html_(self) -> str:
        """The page in a frame, where it cannot clash with the notebook or with another page."""
        source = self._html.replace("&", "&amp;").replace('"', "&quot;")
        style = "width: 100%; height: 900px; border: 0"  # page.js then fits the height.
        return f'<iframe title="Powers with sliders" style="{style}" srcdoc="{source}"></iframe>'

    def __repr__(self) -> str:
        return f"Explorer({self._summary})"
