"""Sphinx settings for `make docs`. The source is the repository itself.

The pages hold no Sphinx syntax, so that they also read as plain Markdown. What the site needs
besides is added here: the table of contents, an index.html, the page with sliders, and the links
that download the lessons. `entries.py` checks the Python reference, and `links.py` links to it.
`symbols.py` typesets the mathematical symbols that are written as plain text, and `quantities.py`
keeps a number and its unit on one line.
"""

import re
import shutil
import sys
from base64 import b64encode
from pathlib import Path
from typing import Any

import beamee

_HERE = Path(__file__).parent
sys.path += [str(_HERE), str(_HERE.parents[1] / "tests")]  # for our extensions and surface.py

project, release = "beamee", beamee.__version__
copyright = "the beamee developers, MIT licence"
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
    "entries",
    "links",
    "symbols",
    "quantities",
]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**", "examples/**"]
exclude_patterns = ["**/.ipynb_checkpoints"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
nb_execution_mode, nb_merge_streams = "off", True  # The lessons are stored with their results.
autodoc_typehints, autodoc_member_order = "none", "bysource"
napoleon_attr_annotations = False
toc_object_entries_show_parents = "hide"
default_role = "code"
highlight_language = "python"
html_theme, html_title = "furo", f"beamee {release}"
html_static_path, html_css_files = ["static"], ["site.css"]
html_copy_source = False
# Code has a button that copies it, without the prompts and results of an example in a docstring.
copybutton_selector = "div:not(.output) > div.highlight > pre"
copybutton_prompt_text, copybutton_prompt_is_regexp = r">>> |\.\.\. ", True

_SLIDERS = "<!-- The site puts the page with sliders here. -->"
CONTENTS = {
    "Start": ["docs/problem", "docs/glossary"],
    "Guides": [
        f"docs/guides/{name}"
        for name in (
            "solve",
            "channels",
            "certify",
            "your-solver",
            "diagnose",
            "learned",
            "objectives",
            "constraints",
            "teach",
            "explore",
        )
    ],
    "Lessons": ["examples/[0-9]*"],
    "How it works": [
        f"docs/{name}" for name in ("algorithms", "departures", "cone-form", "beyond", "certify")
    ],
    "Measurements": ["docs/validation", "docs/performance", "docs/claims"],
    "Reference": [
        "docs/api",
        "docs/site/reference/index",
        *(f"docs/{name}" for name in ("cli", "input-files", "tables", "formats")),
        "CONTRIBUTING",
    ],
    "Solutions": ["examples/solutions/*"],
}


def _add_contents(_: Any, page: str, source: list[str]) -> None:
    for caption, pages in CONTENTS.items() if page == root_doc else ():
        lines = ["", "```{toctree}", ":hidden:", ":glob:", f":caption: {caption}", *pages, "```"]
        source[0] += "\n".join(lines) + "\n"


def _add_sliders(_: Any, page: str, __: Any, context: dict[str, Any], ___: Any) -> None:
    """Solve the problem of the guide, and put its page where the guide has a comment for it."""
    if page != "docs/guides/explore":
        return
    if _SLIDERS not in context["body"]:
        raise ValueError(f"{page}.md must hold the line {_SLIDERS}")
    problem = beamee.Problem(beamee.generate_omega(4, 2, 16), p_max=1.0)
    frame = beamee.plots.explore(problem)._repr_html_()
    context["body"] = context["body"].replace(_SLIDERS, frame)


def _add_download(app: Any, page: str, _: Any, context: dict[str, Any], __: Any) -> None:
    """Put a link under the title of a notebook that downloads it."""
    notebook = Path(app.srcdir, f"{page}.ipynb")
    if not notebook.is_file():
        return
    # If the site is opened from a folder, a browser would only display a file that a link names.
    address = f"data:application/x-ipynb+json;base64,{b64encode(notebook.read_bytes()).decode()}"
    text = f'<a download="{notebook.name}" href="{address}">Download this notebook</a> to run it.'
    if notebook.parent.name == "solutions":
        text += " It runs the lesson first, so save it in a subfolder of the lesson's folder."
    link = f'</h1>\n<p class="download-lesson">{text}</p>'
    context["body"] = context["body"].replace("</h1>", link, 1)


def _mark_hyphens(_: Any, page: str, __: Any, context: dict[str, Any], ___: Any) -> None:
    """Mark the words of inline code that hold a hyphen, so that site.css can keep them whole."""
    if "body" in context:
        word = r'<span class="pre">(?=[^<]*-)'
        context["body"] = re.sub(word, '<span class="pre hyphenated">', context["body"])


def _join_punctuation(_: Any, page: str, __: Any, context: dict[str, Any], ___: Any) -> None:
    """Join each inline formula to the punctuation after it, which could otherwise begin a line."""
    if "body" in context:
        formula = r'<span class="math [^>]*>[^<]*</span>[.,:;?)]+'
        context["body"] = re.sub(formula, r'<span class="unbroken">\g<0></span>', context["body"])


def _mark_columns(_: Any, page: str, __: Any, context: dict[str, Any], ___: Any) -> None:
    """Mark each printed result that has columns, so that site.css can keep its lines whole."""
    if "body" in context:
        result = r'(?<=<div class=")output stream(?=[^>]*><div[^>]*><pre><span></span>[^<]*\S  +\S)'
        context["body"] = re.sub(result, "output stream columns", context["body"])


def _add_index(app: Any, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Any) -> None:
    app.connect("source-read", _add_contents)
    app.connect("html-page-context", _add_sliders)
    app.connect("html-page-context", _add_download)
    app.connect("html-page-context", _mark_hyphens)
    app.connect("html-page-context", _join_punctuation)
    app.connect("html-page-context", _mark_columns)
    app.connect("build-finished", _add_index)
