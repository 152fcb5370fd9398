"""A pack as plain data, which the templates of the PDF and of the HTML file both read."""

from collections.abc import Callable
from dataclasses import asdict
from itertools import count
from typing import Any

import plotly.graph_objects as go

from engine.reporting.chart import PAGE_WIDTH, Chart
from engine.reporting.lettering import printable, shortened
from engine.reporting.pack.content import Block, Listing, Pack, Paragraph, Points, Tiles
from engine.reporting.pack.layout import grids_of
from engine.reporting.pack.look import STATE_COLOURS
from engine.reporting.sizing import set_width, slices_of

_TABLE_EMS = (56, 64)  # the width of the text on A4, in the tables' type and in a smaller one
_TALLEST = 980


def as_data(pack: Pack, draw: Callable[[go.Figure], None]) -> dict[str, Any]:
    """`draw` is given each figure as it is met. A chart's `pictures` are positions in that order."""
    positions = count()

    def place(figure: go.Figure) -> int:
        draw(set_width(figure, PAGE_WIDTH))
        return next(positions)

    sections = [
        {"title": section.title, "blocks": [_block(block, place) for block in section.blocks]}
        for section in pack.sections
    ]
    data = {
        "title": pack.title,
        "short_title": shortened(" ".join(pack.title.split()), 60),
        "kind": pack.kind,
        "author": pack.author,
        "date": f"{pack.built.day} {pack.built:%B %Y}",
        "facts": list(pack.facts.items()),
        "source": pack.source,
        "marks": pack.marks,
        "long": pack.long,
        "paper": pack.look.paper,
        "logo": pack.look.logo is not None,
        "colours": pack.look.palette(),
        "states": STATE_COLOURS,
        "sections": sections,
    }
    return _printable(data)


def _block(block: Block, place: Callable[[go.Figure], int]) -> dict[str, Any]:
    if isinstance(block, Paragraph | Listing):
        return {"kind": "paragraph" if isinstance(block, Paragraph) else "listing", **asdict(block)}
    if isinstance(block, Points):
        return {"kind": "points", "points": [point._asdict() for point in block.points]}
    if isinstance(block, Tiles):
        return {"kind": "tiles", "tiles": [tile._asdict() for tile in block.tiles]}
    exhibit = block.exhibit
    words = {
        "label": block.label,
        "title": exhibit.title,
        "note": exhibit.note,
        "source": block.source,
        "comment": block.comment,
        "caution": block.caution,
    }
    if not isinstance(exhibit, Chart):
        grids = min((grids_of(exhibit, ems) for ems in _TABLE_EMS), key=len)
        return words | {"kind": "table", "grids": list(map(asdict, grids))}
    return words | {"kind": "chart", "pictures": list(map(place, slices_of(exhibit.figure, _TALLEST)))}


def _printable(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _printable(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_printable(each) for each in value]
    return printable(value) if isinstance(value, str) else value
