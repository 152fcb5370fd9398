"""A pack as PDF. Typst reads the content as JSON, so no text of the user's is ever read as markup."""

import json
import shutil
import tempfile
from pathlib import Path

import typst

from engine.progress import Progress, portion, silent
from engine.reporting.drawing import Painter, typst_fonts
from engine.reporting.pack.content import Pack
from engine.reporting.pack.pages import as_data
from engine.resources import PACK_TEMPLATES

_PREVIEW_PPI = 60


def to_pdf(pack: Pack, painter: Painter, progress: Progress = silent, previews: Path | None = None) -> bytes:
    """`painter` draws SVG. If `previews` is a folder, it gains a small picture of each page."""
    data = as_data(pack, painter.add)
    pictures = painter.finish(portion(progress, 0, 0.9))
    progress("Setting the pages", 0.9)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "pack.json").write_text(json.dumps(data), encoding="utf-8")
        for position, picture in enumerate(pictures):
            (folder / f"{position}.svg").write_bytes(picture)
        if pack.look.logo:
            (folder / "logo.png").write_bytes(pack.look.logo)
        compiler = typst.Compiler(
            str(shutil.copy(PACK_TEMPLATES / "pack.typ", folder)), font_paths=typst_fonts()
        )
        if previews:
            compiler.compile(output=str(previews / "page-{0p}.png"), format="png", ppi=_PREVIEW_PPI)
        document = compiler.compile(format="pdf")
    assert isinstance(document, bytes)
    return document
