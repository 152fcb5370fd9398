"""Screenshots of simulated books.

python -m tests.browser.screenshots           the tutorial's, into assets/screenshots
python -m tests.browser.screenshots FOLDER    every page, at three widths, light and dark
"""

import sys
import tempfile
from itertools import chain, product
from pathlib import Path

from dashboard.pages_index import PAGES
from engine import Workspace
from engine.progress import silent
from engine.workspace.jobs import Request
from engine.workspace.worker import carry_out
from tests.browser.driving import PATIENCE_MS, chromium, serving, settle
from tests.browser.tutorial import explore_the_demo, from_a_file_to_its_pack, start_the_demo

HEIGHTS = {820: 1100, 1366: 800, 1920: 1080}
ASSETS = Path(__file__).parents[2] / "assets" / "screenshots"


def shoot(page, path):
    settle(page)
    page.mouse.move(0, 0)
    page.wait_for_timeout(1500)  # Plotly draws after the page reports that it is done
    page.screenshot(path=path)


def for_the_tutorial(browser, address, scratch):
    page = browser.new_page(viewport={"width": 1366, "height": HEIGHTS[1366]})
    page.set_default_timeout(PATIENCE_MS)
    page.goto(address)
    start_the_demo(page)
    for name in chain(explore_the_demo(page), from_a_file_to_its_pack(page, scratch)):
        shoot(page, ASSETS / f"{name}.png")


def of_every_page(browser, address, workspace, folder):
    run = carry_out(workspace, Request(kind="demo", title=""), silent).run
    carry_out(workspace, Request(kind="challengers", title="", runs=[run]), silent)
    for name, width, scheme in product(PAGES, HEIGHTS, ("light", "dark")):
        page = browser.new_page(viewport={"width": width, "height": HEIGHTS[width]}, color_scheme=scheme)
        page.goto(f"{address}/{name * (name != 'home')}?run={run}")
        shoot(page, folder / f"{name}-{width}-{scheme}.png")
        page.close()


def main(folder=None):
    with tempfile.TemporaryDirectory() as scratch:
        home = Path(scratch, "home")
        with serving(home) as (address, _), chromium() as browser:
            if folder:
                of_every_page(browser, address, Workspace(home), Path(folder))
            else:
                for_the_tutorial(browser, address, Path(scratch))


if __name__ == "__main__":
    main(*sys.argv[1:])
