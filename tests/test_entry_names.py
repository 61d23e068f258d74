"""The site links inline code to the Python reference, but not words that only look like a name."""

import runpy

import pytest
from helpers import ROOT

NAMES = runpy.run_path(str(ROOT / "docs/site/entry_names.py"))["EntryNames"](
    {
        "beamee.Problem": ["omega", "p_max"],
        "beamee.Result": [],
        "beamee.Result.rates": [],
        "beamee.channels.estimate": ["h", "layout"],
        "beamee.plots": [],
        "beamee.plots.rates": ["result", "ax"],
        "beamee.plots.trade_off": ["results", "ax"],
        "beamee.precoders": ["power", "basis"],
        "beamee.reference.ergodic": [],
        "beamee.save": ["item", "path", "precoders"],
        "beamee.search": ["problem", "seed"],
        "beamee.trade_off": ["problem", "points"],
        "beamee.validation.judge.report.Conformance.save": ["path"],
    }
)


@pytest.mark.parametrize(
    ("code", "entry"),
    [
        ("search", "beamee.search"),
        ("beamee.search(problem, effort=max(1, 2))", "beamee.search"),
        ("Problem", "beamee.Problem"),
        ("beamee.plots", "beamee.plots"),
        ("channels.estimate(...)", "beamee.channels.estimate"),
        ("result.rates", "beamee.Result.rates"),
        ("rates(result)", "beamee.plots.rates"),
        ("beamee.trade_off", "beamee.trade_off"),
        ("trade_off(problem)", "beamee.trade_off"),
        ("trade_off(results)", "beamee.plots.trade_off"),
        ("save(item, path)", "beamee.save"),
    ],
)
def test_a_name_is_recognised(code, entry):
    assert NAMES.entry_for(code) == entry


def test_what_only_looks_like_a_name_is_left_alone():
    quoted = ['"search"', '"reference"']
    commands = ["beamee search", "--search", "search --seed 1"]
    arguments_and_fields = ["precoders", "search=", "rates", "rates(K, D)", "model.rates"]
    others = ["reference", "trade_off", "save(path)", "search.py", "beamee.result", "beamee"]
    words = quoted + commands + arguments_and_fields + others
    assert [word for word in words if NAMES.entry_for(word)] == []


def test_among_commands_only_a_call_or_a_dotted_name_counts():
    assert NAMES.entry_for("search", bare=False) is None
    assert NAMES.entry_for("search(problem)", bare=False) == "beamee.search"
    assert NAMES.entry_for("beamee.search", bare=False) == "beamee.search"
