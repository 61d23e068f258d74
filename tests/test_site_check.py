"""`make check-site` finds each fault that it looks for."""

import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from site_check import faults_of

WIDE = '<mjx-math style="display: inline-block; width: 600px">x</mjx-math>'
FAULTY = f"""<!DOCTYPE html><link rel="icon" href="data:,"><article>
<p style="width: 500px">Too wide, with $x_k$ left as it was typed</p>
<div class="math">\\[y\\]</div>
<div class="math" style="overflow-x: auto">{WIDE}</div>
<div class="table-wrapper" style="overflow-x: auto"><p style="width: 2000px">cells</p></div>
<img src="data:image/png,"><script src="ADDRESS/empty.js"></script>
<script>console.error("oops")</script></article>
"""


@pytest.mark.slow
def test_planted_faults_are_found(browser, tmp_path):
    (tmp_path / "empty.js").touch()
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}"
        (tmp_path / "index.html").write_text(FAULTY.replace("ADDRESS", address))
        faults = faults_of(browser, tmp_path / "index.html")
        server.shutdown()
    expected = [
        "at 1366 px, a table is",
        'at 1366 px, a formula is not rendered: "\\[y\\]"',
        'at 1366 px, a formula is not rendered: "$x_k$"',
        "at 1366 px, an image is broken",
        "at 390 px, the page scrolls sideways",
        "at 390 px, a formula is not rendered",
        "at 390 px, a formula is cut off",
        "at 390 px, a formula is not rendered",
        "at 390 px, an image is broken",
        "oops",
        f"not local: {address}/empty.js",
    ]
    assert len(faults) == len(expected), faults
    assert all(words in fault for words, fault in zip(expected, faults, strict=True)), faults
