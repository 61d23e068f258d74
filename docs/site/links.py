"""A Sphinx extension that links inline code to the entry or the page that it names.

The pages thus stay plain Markdown, and the docstrings stay easy to read in `help()`.
"""

import re
from collections.abc import Iterator
from typing import Any

from docutils import nodes
from entry_names import EntryNames
from sphinx import addnodes
from sphinx.util.nodes import make_refnode

# On these pages, a single word such as `solve` is a command or a key in a file.
_ABOUT_COMMANDS = ("docs/cli", "docs/input-files", "docs/tables")
# On this page even `beamee.trade_off` is not a function, but the name of a format.
_WITHOUT_LINKS = ("docs/formats",)
_NO_LINK_INSIDE = (nodes.reference, nodes.title, addnodes.desc_signature)


def _ancestors(node: nodes.Node) -> Iterator[nodes.Element]:
    while (node := node.parent) is not None:
        yield node


def _note_parameters(app: Any, doctree: nodes.document) -> None:
    parameters = vars(app.env).setdefault("entry_parameters", {})
    for signature in doctree.findall(addnodes.desc_signature):
        texts = (parameter.astext() for parameter in signature.findall(addnodes.desc_parameter))
        names = [text.partition("=")[0] for text in texts if not text.startswith("*")]
        parameters.update(dict.fromkeys(signature["ids"], names))


def _may_link(code: nodes.literal) -> bool:
    for node in _ancestors(code):
        if isinstance(node, _NO_LINK_INSIDE):
            return False
        # The MATLAB package has its own `beamee.solve` and `beamee.check`.
        if isinstance(node, nodes.section) and "MATLAB" in node[0].astext():
            return False
    return True


def _is_called_a_command(code: nodes.literal) -> bool:
    place = code.parent.index(code)
    before = "".join(node.astext() for node in code.parent[:place])
    after = "".join(node.astext() for node in code.parent[place + 1 :])
    return bool(re.search(r"\bcommands?\s$", before) or re.match(r"\scommand", after))


def _entries_around(code: nodes.literal) -> list[str]:
    entries = (node for node in _ancestors(code) if isinstance(node, addnodes.desc))
    return [name for entry in entries for name in entry[0]["ids"]]


def _add_links(app: Any, doctree: nodes.document, page: str) -> None:
    if page in _WITHOUT_LINKS:
        return
    objects = app.env.domains["py"].objects
    entries = {name: entry for name, entry in objects.items() if not entry.aliased}
    names = EntryNames({name: app.env.entry_parameters.get(name, []) for name in entries})
    for code in list(filter(_may_link, doctree.findall(nodes.literal))):
        text = code.astext()
        bare = page not in _ABOUT_COMMANDS and not _is_called_a_command(code)
        name = names.entry_for(text, bare=bare)
        if name and name not in _entries_around(code):
            target, anchor = entries[name].docname, entries[name].node_id
        elif text.endswith(".md") and text.removesuffix(".md") in app.env.found_docs:
            target, anchor = text.removesuffix(".md"), ""
        else:
            continue
        code.replace_self(make_refnode(app.builder, page, target, anchor, code.deepcopy(), name))


def setup(app: Any) -> None:
    app.connect("doctree-read", _note_parameters)
    app.connect("doctree-resolved", _add_links)
