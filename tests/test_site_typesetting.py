"""The site's extensions change how prose is set, and leave code as it is."""

import subprocess
import sys
from pathlib import Path

import pytest

SITE = Path(__file__).parents[1] / "docs" / "site"
PAGE = """
Title
=====

With K = 8 and 100 W, the error in Γ̃ is 1e-10 after 3 steps. Give ``tolerance = 1e-9``.
"""


def test_quantities_stay_whole_and_accents_become_formulas(tmp_path):
    pytest.importorskip("sphinx")
    settings = f"import sys\nsys.path.append({str(SITE)!r})\nextensions = ['symbols', 'quantities']"
    (tmp_path / "conf.py").write_text(settings, encoding="utf-8")
    (tmp_path / "index.rst").write_text(PAGE, encoding="utf-8")
    subprocess.run([sys.executable, "-m", "sphinx", "-qW", tmp_path, tmp_path / "out"], check=True)
    page = (tmp_path / "out" / "index.html").read_text(encoding="utf-8")
    marked = [part.partition("<")[0] for part in page.split('<span class="unbroken">')[1:]]
    assert marked == ["K = 8", "100 W", "1e-10"]
    assert r"\widetilde{\mathsf{Γ}}" in page
