"""A Sphinx extension that keeps a quantity on one line, such as 1e-10, K = 8 or 100 W.

A browser would otherwise break the line at the hyphen or at a space, most often on a phone.
"""

import re
from typing import Any

from docutils import nodes

_NUMBER = r"\d+(?:[.,]\d+)*(?:e[-−]?\d+)?"
_UNIT = r"(?:[µmkM]?W|dBm?|[µm]?s|[kMG]B)\b"
_QUANTITY = re.compile(
    rf"(\b\w{{1,4}} [=≤≥] −?{_NUMBER}(?: {_UNIT})?|\b{_NUMBER} {_UNIT}|\b\d+(?:\.\d+)?e-\d+)"
)
_NOT_PROSE = (nodes.literal, nodes.FixedTextElement, nodes.math, nodes.raw)


def _is_prose(text: nodes.Text) -> bool:
    node = text.parent
    while node is not None and not isinstance(node, _NOT_PROSE):
        node = node.parent
    return node is None


def _mark_quantities(_: Any, doctree: nodes.document, __: str) -> None:
    """Give each quantity the class that site.css keeps whole."""
    for text in list(filter(_is_prose, doctree.findall(nodes.Text))):
        pieces = _QUANTITY.split(text.astext())  # Every second piece is a quantity.
        if len(pieces) > 1:
            marked = [
                nodes.inline(text=piece, classes=["unbroken"]) if i % 2 else nodes.Text(piece)
                for i, piece in enumerate(pieces)
            ]
            text.parent.replace(text, marked)


def setup(app: Any) -> None:
    app.connect("doctree-resolved", _mark_quantities)
