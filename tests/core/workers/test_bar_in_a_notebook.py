"""A notebook without ipywidgets gets no progress bar, and no warning in its place."""

import sys

import pytest

from beamee.workers.progress_bar import progress_bar


@pytest.mark.filterwarnings("error")
def test_nothing_is_shown_without_widgets(monkeypatch):
    displayed = []
    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    monkeypatch.setattr("rich.jupyter.display", lambda *shown: displayed.append(shown))
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with progress_bar("Working", 2) as advance:
        advance()
    assert displayed == []
