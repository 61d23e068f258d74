"""`make test-quick` leaves out the slow tests, but no folder."""

import ast

import pytest
from helpers import ROOT

FOLDERS = sorted({path.parent for path in (ROOT / "tests").rglob("test_*.py")})


def is_marked_slow(node):
    return "mark.slow" in ast.unparse(node)


def quick_tests(source):
    statements = ast.parse(source).body
    functions = [node for node in statements if isinstance(node, ast.FunctionDef)]
    for node in statements:
        if ast.unparse(node).startswith("pytestmark") and is_marked_slow(node):
            return []
    return [
        function.name
        for function in functions
        if function.name.startswith("test_")
        and not any(map(is_marked_slow, function.decorator_list))
    ]


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.relative_to(ROOT).as_posix())
def test_every_folder_keeps_a_quick_test(folder):
    assert any(quick_tests(path.read_text(encoding="utf-8")) for path in folder.glob("test_*.py"))


def test_a_mark_counts_on_a_function_and_on_a_file():
    source = "@pytest.mark.slow\ndef test_a(): pass\ndef test_b(): pass\ndef helper(): pass\n"
    assert quick_tests(source) == ["test_b"]
    assert quick_tests(f"pytestmark = pytest.mark.slow\n{source}") == []
