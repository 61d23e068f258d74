"""Sphinx settings for `make docs`. The source is the repository itself.

The pages hold no Sphinx syntax, so that they also read as plain Markdown. What the site needs
besides is added here: the table of contents, and an index.html.
"""

import re
import shutil
from pathlib import Path
from typing import Any

import beamee

project, release = "beamee", beamee.__version__
copyright = "the beamee developers, MIT licence"
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**", "examples/**"]
exclude_patterns = ["**/.ipynb_checkpoints"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
nb_execution_mode, nb_merge_streams = "off", True  # The lessons are stored with their results.
autodoc_typehints, autodoc_member_order = "none", "bysource"
napoleon_use_ivar, napoleon_attr_annotations = True, False
default_role = "code"
highlight_language = "none"
html_theme, html_title = "furo", f"beamee {release}"
html_static_path, html_css_files = ["static"], ["site.css"]
html_copy_source = False

_API = (Path(__file__).parents[1] / "api.md").read_text(encoding="utf-8")
CONTENTS = {
    "Start": ["docs/problem"],
    "Guides": [
        f"docs/guides/{name}"
        for name in (
            "solve",
            "channels",
            "certify",
            "your-solver",
            "objectives",
            "constraints",
            "teach",
        )
    ],
    "Lessons": ["examples/[0-9]*"],
    "How it works": [
        f"docs/{name}" for name in ("algorithms", "departures", "cone-form", "beyond", "certify")
    ],
    "Measurements": ["docs/validation", "docs/performance", "docs/claims"],
    "Reference": [
        *(
            f"docs/{name}"
            for name in ("api", "site/docstrings", "cli", "input-files", "tables", "formats")
        ),
        "CONTRIBUTING",
    ],
    "Solutions": ["examples/solutions/*"],
}


def _add_contents(_: Any, page: str, source: list[str]) -> None:
    for caption, pages in CONTENTS.items() if page == root_doc else ():
        lines = ["", "```{toctree}", ":hidden:", ":glob:", f":caption: {caption}", *pages, "```"]
        source[0] += "\n".join(lines) + "\n"


def _skip_unreleased(_: Any, what: str, name: str, *__: Any) -> bool | None:
    """Leave out what docs/api.md does not name, since that may change."""
    return None if re.search(rf"[`.]{name}\b", _API) else True


def _add_index(app: Any, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Any) -> None:
    app.connect("source-read", _add_contents)
    app.connect("autodoc-skip-member", _skip_unreleased)
    app.connect("build-finished", _add_index)
