"""Every public function has an example in its docstring, and every example prints what it says."""

import doctest
from importlib import import_module

import matplotlib.pyplot as plt
import pytest
import surface
from helpers import ROOT

PACKAGES = {"core": "beamee", "reference": "beamee.reference", "validation": "beamee.validation"}


def modules_with_examples():
    for folder, package in PACKAGES.items():
        for path in sorted((ROOT / folder).rglob("*.py")):
            if ">>> " in path.read_text(encoding="utf-8"):
                parts = path.relative_to(ROOT / folder).with_suffix("").parts
                yield import_module(".".join([package, *parts]).removesuffix(".__init__"))


def docstrings_with_examples():
    """Each starts with no names defined, so an example works when it is pasted into Python."""
    finder = doctest.DocTestFinder()
    found = [test for module in modules_with_examples() for test in finder.find(module, globs={})]
    return [test for test in found if test.examples]


def test_every_public_function_has_an_example():
    with_example = {test.name for test in docstrings_with_examples()}
    callables = {name: item for name, item in surface.public().items() if callable(item)}
    assert {"beamee.solve", "beamee.Status", "beamee.Problem.replace"} <= set(callables)
    assert [
        name
        for name, item in callables.items()
        if f"{item.__module__}.{item.__qualname__}" not in with_example
    ] == []


@pytest.mark.slow
def test_every_example_prints_what_it_says(tmp_path, monkeypatch):
    runner, failures = doctest.DocTestRunner(verbose=False), []
    for test in docstrings_with_examples():
        (folder := tmp_path / test.name).mkdir()
        monkeypatch.chdir(folder)
        runner.run(test, out=failures.append)
        plt.close("all")
    assert runner.tries > 0
    assert not failures, "".join(failures)
