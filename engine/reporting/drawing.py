"""Figures as pictures.

Kaleido draws them as SVG in a browser, which is started once for as many as there are. Typst makes PNG and
PDF of those, in Runoff's own font, which the browser would not have.
"""

import asyncio
import queue
import tempfile
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from pathlib import Path
from typing import Literal, Self

import plotly.graph_objects as go
import typst

from engine.errors import RunoffError
from engine.progress import Progress, silent
from engine.resources import FONTS

Kind = Literal["png", "svg", "pdf"]
NO_BROWSER = (
    "PNG, SVG, PDF and PowerPoint files need Chrome, Chromium or Edge on the machine that runs Runoff. "
    "HTML, CSV and Excel files do not."
)
_KEEP_SPACES = b'<svg xml:space="preserve" '  # Plotly asks for that in CSS, which Typst does not read
_PAGE = '#page(width: auto, height: auto, margin: 0pt, image("chart.svg", width: {}pt))\n'
_POINTS_A_PIXEL, _PNG_PPI = 0.75, 192


def can_draw_images() -> bool:
    from choreographer.browsers.chromium import Chromium

    found = Chromium.find_browser(skip_local=False)
    return found is not None and Path(found).is_file()


class Painter:
    """Draws one batch. The browser works in a thread, while the caller is still making the later figures."""

    def __init__(self, kind: Kind) -> None:
        self._kind, self._added, self._drawn, self._wanted = kind, 0, 0, True
        self._figures: queue.SimpleQueue[go.Figure | None] = queue.SimpleQueue()

    def __enter__(self) -> Self:
        if not can_draw_images():
            raise RunoffError(NO_BROWSER)
        self._thread = ThreadPoolExecutor(1)
        self._pictures = self._thread.submit(lambda: asyncio.run(self._work()))
        return self

    def __exit__(self, *_: object) -> None:
        self._wanted = False
        self._figures.put(None)
        self._thread.shutdown()

    def add(self, figure: go.Figure) -> None:
        """It is drawn at the width and height in its layout; a PNG has two pixels for each of those."""
        self._added += 1
        self._figures.put(figure)

    def finish(self, progress: Progress = silent) -> list[bytes]:
        """The pictures, in the order in which their figures were added."""
        from choreographer import errors

        self._figures.put(None)
        while wait([self._pictures], timeout=0.25).not_done:
            progress("Drawing the charts", self._drawn / max(self._added, 1))
        try:
            return self._pictures.result()
        except errors.BrowserFailedError as error:
            raise RunoffError(f"The browser that draws charts did not start. {NO_BROWSER}") from error
        except (
            errors.BrowserClosedError,
            errors.ChannelClosedError,
            errors.DevtoolsProtocolError,
            TimeoutError,
        ) as error:
            raise RunoffError(
                f"The browser that draws charts stopped ({type(error).__name__}), perhaps for lack of "
                "memory. Try again, or export as HTML, which does without it."
            ) from error

    async def _work(self) -> list[bytes]:
        import kaleido

        from engine.reporting.offline_browser import OfflineChromium

        pictures = []
        with ThreadPoolExecutor(1) as converter:
            # Left to itself, Kaleido fetches MathJax from the internet.
            async with kaleido.Kaleido(mathjax=False, browser_cls=OfflineChromium) as browser:
                while (figure := await asyncio.to_thread(self._figures.get)) is not None and self._wanted:
                    size = {"width": figure.layout.width, "height": figure.layout.height}
                    drawing = await browser.calc_fig(figure, opts={"format": "svg", "scale": 1, **size})
                    pictures.append(converter.submit(_converted, bytes(drawing), size["width"], self._kind))
                    self._drawn += 1
        return [picture.result() for picture in pictures]


@cache
def typst_fonts() -> typst.Fonts:
    """Runoff's and the machine's, which take a while to list."""
    return typst.Fonts(font_paths=[str(FONTS)])


def _converted(drawing: bytes, width: float, kind: Kind) -> bytes:
    drawing = drawing.replace(b"<svg ", _KEEP_SPACES, 1)
    if kind == "svg":
        return drawing
    with tempfile.TemporaryDirectory() as name:
        Path(name, "chart.svg").write_bytes(drawing)
        (page := Path(name, "chart.typ")).write_text(_PAGE.format(_POINTS_A_PIXEL * width), encoding="utf-8")
        picture = typst.compile(str(page), font_paths=typst_fonts(), format=kind, ppi=_PNG_PPI)
    assert isinstance(picture, bytes)
    return picture
