"""A Sphinx extension that typesets the symbols which plain text can only hint at.

Many fonts draw a combining accent inside a capital letter, so that Γ̃ looks like Γ. On every page,
such a pair becomes a formula. In the docstrings, N_k and 2^(M−1) also get a real subscript and a
real superscript.
"""

import re
from typing import Any

from docutils import nodes
from sphinx.transforms import SphinxTransform

_COMMANDS = {"\N{COMBINING TILDE}": "widetilde", "\N{COMBINING MACRON}": "overline"}
_ACCENTED = rf"\w[{''.join(_COMMANDS)}](?:_k)?"
_SUBSCRIPT = r"(?<![a-z]{2})_k(?![A-Za-z0-9_])"
_SUPERSCRIPT = r"\^(?:\([^()]+\)|\w+)"
_VERBATIM = (nodes.FixedTextElement, nodes.literal, nodes.math)


def _typeset(symbol: str) -> nodes.Element:
    if symbol.startswith("_"):
        return nodes.subscript(symbol, symbol[1:])
    if symbol.startswith("^"):
        return nodes.superscript(symbol, symbol.strip("^()"))
    letter, accent, subscript = symbol[0], symbol[1], symbol[2:]
    return nodes.math(symbol, rf"\{_COMMANDS[accent]}{{\mathsf{{{letter}}}}}{subscript}")


class _TypesetSymbols(SphinxTransform):
    default_priority = 800  # before Sphinx notes which pages need MathJax

    def apply(self, **_: Any) -> None:
        in_reference = self.env.docname.startswith("docs/site/reference/")
        pattern = f"({_ACCENTED}|{_SUBSCRIPT}|{_SUPERSCRIPT})" if in_reference else f"({_ACCENTED})"
        for text in list(self.document.findall(nodes.Text)):
            parts = re.split(pattern, text)  # Every second part is a symbol.
            if len(parts) > 1 and not isinstance(text.parent, _VERBATIM):
                new = [_typeset(p) if i % 2 else nodes.Text(p) for i, p in enumerate(parts)]
                text.parent.replace(text, new)


def setup(app: Any) -> None:
    app.add_transform(_TypesetSymbols)
