"""What slides are built on: Runoff's own master, or that of the bank's template."""

import io
import re
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pptx
from pptx.enum.dml import MSO_THEME_COLOR
from pptx.enum.shapes import PP_PLACEHOLDER
from pptx.exc import PythonPptxError
from pptx.opc.constants import RELATIONSHIP_TYPE
from pptx.oxml import parse_xml
from pptx.oxml.ns import nsdecls
from pptx.util import Pt

from engine import server_paths
from engine.errors import RunoffError
from engine.reporting.pack.look import INK, WASH, Look

TITLES = (PP_PLACEHOLDER.TITLE, PP_PLACEHOLDER.CENTER_TITLE)
FURNITURE = (PP_PLACEHOLDER.DATE, PP_PLACEHOLDER.FOOTER, PP_PLACEHOLDER.SLIDE_NUMBER)
_MOST_UNPACKED = 500_000_000
_FAULTS = (OSError, KeyError, ValueError, zipfile.BadZipFile, zlib.error, SyntaxError, PythonPptxError)


class Box(NamedTuple):
    """In points."""

    left: float
    top: float
    width: float
    height: float

    @property
    def bottom(self) -> float:
        return self.top + self.height

    @classmethod
    def of(cls, shape: Any) -> "Box":
        return cls(*((each or 0) / Pt(1) for each in (shape.left, shape.top, shape.width, shape.height)))

    def emu(self) -> list[int]:
        return [round(each * Pt(1)) for each in self]


@dataclass(frozen=True)
class Master:
    deck: Any
    cover: Any
    plain: Any
    """The layout with a title and as little else as possible."""
    body: Box
    """The room under the title."""
    own: bool

    @property
    def page(self) -> Box:
        return Box(0, 0, self.deck.slide_width.pt, self.deck.slide_height.pt)


def master_for(look: Look) -> Master:
    return read_template(look.template) if look.template else _own_master(look)


def read_template(path: Path) -> Master:
    """Its masters and layouts, without any slide that it has."""
    server_paths.check_readable(path)
    try:
        deck: Any = pptx.Presentation(_as_presentation(path))
        layouts = [each for master in deck.slide_masters for each in master.slide_layouts if _title_of(each)]
    except _FAULTS as error:
        reason = getattr(error, "strerror", None) or "it is not a PowerPoint file (.pptx or .potx)"
        raise RunoffError(f"Cannot use {path.name!r} as the template: {reason}.") from None
    if not layouts:
        raise RunoffError(f"Cannot use {path.name!r} as the template: none of its layouts has a title.")
    for slide in deck.element.xpath("p:sldIdLst/p:sldId"):
        deck.part.drop_rel(slide.rId)
        slide.getparent().remove(slide)
    for listing in deck.element.xpath("p:custShowLst | p:extLst/p:ext[*[local-name() = 'sectionLst']]"):
        listing.getparent().remove(listing)  # they name the slides that have gone

    width, height = deck.slide_width.pt, deck.slide_height.pt
    cover = min(
        layouts, key=lambda each: _title_of(each).placeholder_format.type != PP_PLACEHOLDER.CENTER_TITLE
    )
    plain = min(
        layouts,
        key=lambda each: (Box.of(_title_of(each)).bottom > height / 3, each is cover, len(_fields(each))),
    )
    title = Box.of(_title_of(plain))
    shapes = [*plain.shapes, *(each for each in plain.slide_master.shapes if not each.is_placeholder)]
    boxes = list(map(Box.of, shapes))
    top = max([min(title.bottom, height / 3), *(box.bottom for box in boxes if box.bottom < height / 3)]) + 8
    bottom = min([0.94 * height, *(box.top - 2 for box in boxes if box.top > 0.8 * height)])
    left = min(max(title.left + _title_of(plain).text_frame.margin_left.pt, 0.03 * width), 0.15 * width)
    right = max(min(title.left + title.width, 0.97 * width), width - max(left, 0.05 * width))
    return Master(deck, cover, plain, Box(left, top, right - left, bottom - top), own=False)


def _as_presentation(path: Path) -> io.BytesIO:
    """A .potx differs from a .pptx only in the type that it declares."""
    with zipfile.ZipFile(path) as packed, zipfile.ZipFile(copy := io.BytesIO(), "w") as repacked:
        if sum(entry.file_size for entry in packed.infolist()) > _MOST_UNPACKED:
            raise OSError(0, f"it unpacks to over {_MOST_UNPACKED // 10**6} MB")
        for name in packed.namelist():
            content = packed.read(name)
            if name == "[Content_Types].xml":
                content = content.replace(
                    b"presentationml.template.main", b"presentationml.presentation.main"
                )
            repacked.writestr(name, content)
    return copy


def _title_of(layout: Any) -> Any:
    return next((each for each in layout.placeholders if each.placeholder_format.type in TITLES), None)


def _fields(layout: Any) -> list[Any]:
    return [each for each in layout.placeholders if each.placeholder_format.type not in TITLES + FURNITURE]


def _own_master(look: Look) -> Master:
    """python-pptx's blank deck, made wide and given the pack's colours, so that slides added later match."""
    deck: Any = pptx.Presentation()
    deck.slide_width, deck.slide_height = Pt(960), Pt(540)
    master, (cover, listed, *_), plain = deck.slide_master, deck.slide_layouts, deck.slide_layouts[5]
    for layout in [each for each in deck.slide_layouts if each not in (cover, listed, plain)]:
        deck.slide_layouts.remove(layout)
    theme = master.part.part_related_by(RELATIONSHIP_TYPE.THEME)
    for slot, colour in {"dk1": INK, "dk2": look.accent, "lt2": WASH, "accent1": look.colour}.items():
        entry = f'<a:{slot}><a:srgbClr val="{colour[1:]}"/></a:{slot}>'
        theme._blob = re.sub(
            f"<a:{slot}>.*?</a:{slot}>".encode(), entry.encode(), theme.blob, flags=re.DOTALL
        )
    # Unlike Calibri, it comes with every system, or has a stand-in of the same widths.
    theme._blob = theme.blob.replace(b'<a:latin typeface="Calibri"', b'<a:latin typeface="Arial"')

    body = Box(44, 84, 872, 428)
    places = {
        PP_PLACEHOLDER.TITLE: Box(44, 34, 730 if look.logo else 872, 44),
        PP_PLACEHOLDER.BODY: body,
        PP_PLACEHOLDER.DATE: Box(44, 514, 120, 18),
        PP_PLACEHOLDER.FOOTER: Box(180, 514, 600, 18),
        PP_PLACEHOLDER.SLIDE_NUMBER: Box(863, 496, 60, 18),
    }
    for shape in master.placeholders:
        shape.left, shape.top, shape.width, shape.height = places[shape.placeholder_format.type].emu()
    (heading,) = master.element.xpath("p:txStyles/p:titleStyle/a:lvl1pPr")
    heading.set("algn", "l")
    heading[-1].attrib.update({"sz": "2400", "b": "1"})
    heading[-1][0][0].set("val", "tx2")
    _title_of(master).text_frame.margin_left = 0

    title, subtitle = _title_of(cover), _fields(cover)[0]
    for shape, box in ((title, Box(64, 140, 832, 130)), (subtitle, Box(64, 272, 832, 60))):
        shape.left, shape.top, shape.width, shape.height = box.emu()
        shape.text_frame.margin_left = 0
    for level in subtitle.element.xpath(".//a:lvl1pPr"):
        level.set("algn", "l")
    _add_band(cover, Box(0, 110, 960, 240))
    _add_band(plain, Box(0, 42, 14, 28))
    master.background.fill.solid()
    master.background.fill.fore_color.theme_color = MSO_THEME_COLOR.BACKGROUND_1
    return Master(deck, cover, plain, body, own=True)


def _add_band(layout: Any, box: Box) -> None:
    left, top, width, height = box.emu()
    band = parse_xml(
        f'<p:sp {nsdecls("p", "a")}><p:nvSpPr><p:cNvPr id="99" name="Band"/><p:cNvSpPr/>'
        f'<p:nvPr userDrawn="1"/></p:nvSpPr><p:spPr><a:xfrm><a:off x="{left}" y="{top}"/>'
        f'<a:ext cx="{width}" cy="{height}"/></a:xfrm><a:prstGeom prst="rect"><a:avLst/></a:prstGeom>'
        '<a:solidFill><a:schemeClr val="accent1"/></a:solidFill></p:spPr></p:sp>'
    )
    layout.placeholders[0].element.addprevious(band)
