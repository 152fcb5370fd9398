"""Screenshots of the simulated demo book.

python -m tests.browser.screenshots           the README's, into assets/screenshots
python -m tests.browser.screenshots FOLDER    every page, at two widths, light and dark
"""

import sys
import tempfile
from itertools import product
from pathlib import Path

from dashboard.pages_index import PAGES
from engine import Workspace
from engine.progress import silent
from engine.workspace.jobs import Request
from engine.workspace.worker import carry_out
from tests.browser.driving import chromium, serving, settle

HEIGHTS = {1366: 800, 1920: 1080}


def main(folder=None):
    shots = product(PAGES, HEIGHTS, ("light", "dark")) if folder else [("effects", 1366, "light")]
    with tempfile.TemporaryDirectory() as home:
        run = carry_out(Workspace(home), Request(kind="demo", title=""), silent).run
        if folder:
            carry_out(Workspace(home), Request(kind="challengers", title="", runs=[run]), silent)
        with serving(home) as (address, _), chromium() as browser:
            for name, width, scheme in shots:
                page = browser.new_page(
                    viewport={"width": width, "height": HEIGHTS[width]}, color_scheme=scheme
                )
                page.goto(f"{address}/{name * (name != 'home')}")
                settle(page)
                page.wait_for_timeout(1500)  # Plotly draws after the page reports that it is done
                readme = Path(__file__).parents[2] / "assets" / "screenshots" / f"{name}.png"
                page.screenshot(path=Path(folder) / f"{name}-{width}-{scheme}.png" if folder else readme)
                page.close()


if __name__ == "__main__":
    main(*sys.argv[1:])
