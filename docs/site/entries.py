"""A Sphinx extension that keeps the Python reference to the public names, and complete."""

import inspect
import re
from pathlib import Path
from typing import Any

import surface
from docutils import nodes
from sphinx import addnodes
from sphinx.ext.viewcode import viewcode_anchor
from sphinx.transforms import SphinxTransform
from sphinx.util.logging import getLogger

_PUBLIC = surface.public()
# For the attributes of `beamee.stages`, the overview refers to the guide.
_OVERVIEW = "".join(
    (Path(__file__).parents[1] / page).read_text(encoding="utf-8")
    for page in ("api.md", "guides/diagnose.md")
)
# A user gets objects of every other class from a function, and never calls the class.
_CALLED_CLASSES = ("beamee.Problem",)
_LINK_TO_ENTRY = re.compile(r'(id="([\w.]+)">\n<a class="viewcode-back" href="[^#"]*#)[^"]*')


def _skip_unreleased(_: Any, what: str, name: str, member: Any, *__: Any) -> bool | None:
    """Leave out the members that the overview does not name, since they may change."""
    if inspect.isfunction(member):
        return None if member in _PUBLIC.values() else True
    return None if re.search(rf"[`.]{name}\b", _OVERVIEW) else True


def _hide_constructor(_: Any, what: str, name: str, *__: Any) -> tuple[str, None] | None:
    return ("", None) if what == "class" and name not in _CALLED_CLASSES else None


def _hide_private_modules(_: Any, doctree: nodes.document) -> None:
    for signature in doctree.findall(addnodes.desc_signature):
        if not any(name in _PUBLIC for name in signature["ids"]):
            for module in list(signature.findall(addnodes.desc_addname)):
                module.parent.remove(module)


def _index_text(text: str, name: str) -> str:
    """Drop m from "(m.Class method)", and from "(class in m)" and "(in module m)" if private."""
    text = re.sub(r"(?<=\()beamee[\w.]*\.", "", text)
    return text if name in _PUBLIC else re.sub(r" in beamee[\w.]*| \(in module [\w.]+\)", "", text)


class _HidePrivateModulesInIndex(SphinxTransform):
    default_priority = 800  # before Sphinx collects the index

    def apply(self, **_: Any) -> None:
        for index in self.document.findall(addnodes.index):
            index["entries"] = [
                (kind, _index_text(text, name), name, *rest)
                for kind, text, name, *rest in index["entries"]
            ]


def _note_sources(app: Any, doctree: nodes.document) -> None:
    """Keep the entry for each place in the source, which is a page and an anchor in that page."""
    entry_at = vars(app.env).setdefault("entry_at", {})
    for link in doctree.findall(viewcode_anchor):
        entry_at[link["reftarget"], link["refid"]] = link.parent["ids"][0]


def _require_every_entry(app: Any, env: Any) -> None:
    for name, item in _PUBLIC.items():
        if name not in env.domains["py"].objects:
            getLogger(__name__).warning(f"{name} has no entry in docs/site/reference/")
        elif callable(item) and name not in env.entry_at.values():
            getLogger(__name__).warning(f"the entry of {name} has no link to its source")


def _mend_links_from_source(app: Any, page: str, _: Any, context: dict[str, Any], __: Any) -> None:
    """Viewcode assumes that one module exports all the names of a file, which is not so here."""
    if page.startswith("_modules/"):
        context["body"] = _LINK_TO_ENTRY.sub(
            lambda link: link[1] + app.env.entry_at[page, link[2]], context["body"]
        )


def setup(app: Any) -> None:
    app.connect("autodoc-skip-member", _skip_unreleased)
    app.connect("autodoc-process-signature", _hide_constructor)
    app.connect("doctree-read", _hide_private_modules)
    app.add_transform(_HidePrivateModulesInIndex)
    app.connect("doctree-read", _note_sources, priority=600)  # after viewcode
    app.connect("env-check-consistency", _require_every_entry)
    app.connect("html-page-context", _mend_links_from_source)
