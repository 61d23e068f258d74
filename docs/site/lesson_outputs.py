"""`make lesson-outputs`: run notebooks, and store their results in them.

What is stored must not depend on when or where it was made. So no times of execution are recorded,
and a notebook is left as it was if its results hold a warning, a date or a path of this machine.
"""

import os
import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from nbformat import NotebookNode

LOCAL = {
    "a date or time": r"\d{4}-\d\d-\d\d|\d\d:\d\d:\d\d",
    "a path": r"(?<![\w./)])/[\w.-]+/[\w.-]+|\b[A-Z]:\\",
    "a memory address": r"\b0x[0-9a-fA-F]{6,}",
    "a notice of compilation": r"(?i)\bcompiling\b",
}


def blemishes(book: NotebookNode) -> list[str]:
    """What the notebook holds that should not be stored, with the number of each cell."""
    found = []
    for number, cell in enumerate(book.cells, start=1):
        if "execution" in cell.metadata:
            found.append(f"cell {number} holds the time at which it ran")
        for output in cell.get("outputs", []):
            text = output.get("text", "") + output.get("data", {}).get("text/plain", "")
            if output.output_type == "error" or output.get("name") == "stderr":
                found.append(f"cell {number} holds a warning or an error: {text.strip()}")
            for what, pattern in LOCAL.items():
                if match := re.search(pattern, text):
                    found.append(f"cell {number} holds {what}: {match.group()}")
    return found


def executed(path: Path) -> NotebookNode:
    """The notebook with new results. Its metadata name only the kernel and the language."""
    book = nbformat.read(path, as_version=4)
    NotebookClient(
        book,
        timeout=300,
        record_timing=False,
        coalesce_streams=True,  # Otherwise timing decides how printed text is split into pieces.
        resources={"metadata": {"path": path.parent}},
    ).execute()
    for cell in book.cells:
        cell.metadata.pop("execution", None)
    book.metadata = {
        "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
        "language_info": {"name": "python", "file_extension": ".py", "pygments_lexer": "ipython3"},
    }
    return book


def store(path: Path) -> list[str]:
    """Store new results in a notebook, or leave it alone and return the reasons."""
    try:
        book = executed(path)
        if blemishes(book):  # Some notices appear only once, while a cache is being filled.
            book = executed(path)
    except CellExecutionError as error:
        return [str(error)]
    reasons = blemishes(book)
    if not reasons:
        nbformat.write(book, path)
    return reasons


if __name__ == "__main__":
    # The kernel is started as `python`, which must be the one that runs this file.
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for name in sys.argv[1:]:
        if reasons := store(Path(name)):
            sys.exit("\n".join([f"{name} was not changed:", *reasons]))
