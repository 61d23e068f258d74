"""`make check-site`: open every page of the built site on a laptop's screen and on a phone's.

It fails on a page that scrolls sideways, a formula that is cut off or not rendered, a broken image,
an error in the console, or a request that is not for a local file. On the phone, a table, a block
of code or a formula may scroll inside its own box, except for a formula on the front page.
"""

import argparse
import sys
from pathlib import Path

from browser import LAPTOP, MISSING, PHONE, Browser, programs

FRONT_PAGES = ("index.html", "README.html")
WAIT_FOR_FORMULAS = """
const typeset = window.MathJax?.startup?.promise ?? Promise.resolve();
typeset.then(() => document.fonts.ready).finally(arguments[0]);
"""
FRAMES_ARE_READY = """[...document.querySelectorAll("iframe[srcdoc]")].every(
    (frame) => frame.contentDocument.body?.dataset.ready)"""
FAULTS = Path(__file__).with_suffix(".js").read_text(encoding="utf-8")


def faults_of(browser, page, picture=None):
    """What is wrong with one page. `picture` gives the path of the screenshot for each width."""
    browser.get(page.resolve().as_uri())
    browser.execute_async_script(WAIT_FOR_FORMULAS)
    browser.wait_for(FRAMES_ARE_READY)
    found = []
    for size in (LAPTOP, PHONE):
        browser.resize(size)
        formulas_must_fit = size == LAPTOP or page.name in FRONT_PAGES
        faults = browser.execute_script(FAULTS, size == LAPTOP, formulas_must_fit)
        found += [f"at {size[0]} px, {fault}" for fault in faults]
        if picture:
            browser.photograph(picture(size[0]))
    return found + browser.complaints()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site", type=Path, help="the folder that `make docs` has built")
    parser.add_argument("--screenshots", type=Path, metavar="FOLDER", help="save whole pages here")
    parser.add_argument(
        "--only", default="", metavar="TEXT", help="only pages with this in the path"
    )
    arguments = parser.parse_args()
    names = [path.relative_to(arguments.site) for path in sorted(arguments.site.rglob("*.html"))]
    names = [name for name in names if name.parts[0] != "_static" and arguments.only in str(name)]
    if not names:
        sys.exit(f"there is no such page in {arguments.site}; `make docs` builds the site")
    if programs() is None:
        sys.exit(f"the check {MISSING}")
    if folder := arguments.screenshots:
        folder.mkdir(parents=True, exist_ok=True)

    count = 0
    with Browser() as browser:
        for name in names:
            stem = "-".join(name.with_suffix("").parts)
            picture = folder and (lambda width, stem=stem: folder / f"{stem}-{width}.png")
            for fault in faults_of(browser, arguments.site / name, picture):
                print(f"{name}: {fault}", flush=True)
                count += 1
    print(f"{len(names)} pages were checked, and {count} faults were found.")
    sys.exit(1 if count else 0)


if __name__ == "__main__":
    main()
