"""Text and tables on a slide, as shapes that can be edited, and how much room they take."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pptx.dml.color import RGBColor
from pptx.enum.dml import MSO_THEME_COLOR
from pptx.enum.text import MSO_ANCHOR, MSO_AUTO_SIZE, PP_ALIGN
from pptx.oxml import parse_xml
from pptx.oxml.ns import nsdecls
from pptx.util import Pt

from engine.reporting.lettering import WIDEST_BOLD, WIDEST_FONT, printable, wrap
from engine.reporting.pack.deck_master import Box
from engine.reporting.pack.layout import CELL_PADDING, Grid

LEADING = 1.22
TEXT, ACCENT, QUIET = "text", "accent", "quiet"
_INDENT, _CELL_MARGIN = 14, 3.5
_NO_STYLE = "{2D5ABB26-0587-4C30-8999-92F81FD0307C}"  # PowerPoint's "No Style, No Grid"


class Words(NamedTuple):
    """A paragraph."""

    text: str
    size: float
    colour: str = TEXT
    """One of `TEXT`, `ACCENT` and `QUIET`, which follow the master, or else as in "#B3243B"."""
    bold: bool = False
    bullet: bool = False
    fixed_width: bool = False
    before: float = 0.0


@dataclass(frozen=True)
class Typesetter:
    """The font in which a deck will be shown is unknown, so text is given room for the widest."""

    own: bool
    """Whether the master is Runoff's."""

    def lines(self, words: Words, width: float) -> list[str]:
        room = width - _INDENT * words.bullet
        if words.fixed_width:
            most = int(room / (0.61 * words.size))
            return [
                line[at : at + most]
                for line in words.text.splitlines(keepends=True)
                for at in range(0, max(len(line) - 1, 1), most)
            ]
        return wrap(printable(words.text), room / ((WIDEST_BOLD if words.bold else WIDEST_FONT) * words.size))

    def height(self, paragraphs: Sequence[Words], width: float) -> float:
        return sum(each.before + len(self.lines(each, width)) * LEADING * each.size for each in paragraphs)

    def largest(self, words: Words, box: Box) -> float:
        """The size, up to their own, at which the words fit."""
        while words.size > 7 and self.height([words], box.width) > box.height:
            words = words._replace(size=words.size - 1)
        return words.size

    def add_text(self, slide: Any, paragraphs: Sequence[Words], box: Box, *, padding: float = 0.0) -> None:
        """With padding, it is on a tinted panel."""
        shape = slide.shapes.add_textbox(*box.emu())
        frame = shape.text_frame
        frame.word_wrap, frame.auto_size = True, MSO_AUTO_SIZE.NONE
        frame.margin_left = frame.margin_right = frame.margin_top = frame.margin_bottom = Pt(padding)
        if padding:
            shape.fill.solid()
            shape.fill.fore_color.theme_color = MSO_THEME_COLOR.BACKGROUND_1
            shape.fill.fore_color.brightness = -0.05
        self.write(frame, paragraphs)

    def write(self, frame: Any, paragraphs: Sequence[Words]) -> None:
        for position, words in enumerate(paragraphs):
            paragraph = frame.add_paragraph() if position else frame.paragraphs[0]
            paragraph.text = printable(words.text).rstrip("\n")
            paragraph.space_before = Pt(words.before if position else 0)
            breaks = paragraph._p.xpath("a:br")
            for ending in [*(each.get_or_add_rPr() for each in breaks), paragraph._p.get_or_add_endParaRPr()]:
                ending.set("sz", str(round(100 * words.size)))  # or an empty line takes the master's size
            for run in paragraph.runs:
                run.font.size, run.font.bold = Pt(words.size), words.bold
                if words.fixed_width:
                    run.font.name = "Courier New"
                self.paint(run.font.color, words.colour)
            if words.bullet:
                settings = paragraph._p.get_or_add_pPr()
                settings.attrib.update({"marL": str(Pt(_INDENT)), "indent": str(-Pt(_INDENT))})
                settings.append(parse_xml(f'<a:buChar {nsdecls("a")} char="•"/>'))

    def paint(self, target: Any, colour: str) -> None:
        if colour.startswith("#"):
            target.rgb = RGBColor.from_string(colour[1:])
        elif colour == ACCENT:
            target.theme_color = MSO_THEME_COLOR.TEXT_2 if self.own else MSO_THEME_COLOR.TEXT_1
        else:
            target.theme_color = MSO_THEME_COLOR.TEXT_1
            target.brightness = 0.25 * (colour == QUIET)

    def row_height(self, cells: Sequence[Words], widths: Sequence[float]) -> float:
        rooms = [width - CELL_PADDING * cell.size + 0.5 for cell, width in zip(cells, widths, strict=True)]
        tallest = max(
            self.height([cell._replace(before=0)], room) for cell, room in zip(cells, rooms, strict=True)
        )
        return tallest + 2 * _CELL_MARGIN + cells[0].before

    def add_table(
        self, slide: Any, rows: Sequence[Sequence[Words]], box: Box, grid: Grid, *, headed: bool
    ) -> None:
        """`grid` gives the widths and the alignment."""
        widths = scaled(grid, box.width)
        table = slide.shapes.add_table(len(rows), len(widths), *box.emu()).table
        table.first_row, table.horz_banding = headed, False
        table._tbl.tblPr[0].text = _NO_STYLE
        for column, width in zip(table.columns, widths, strict=True):
            column.width = Pt(width)
        for position, (row, cells) in enumerate(zip(table.rows, rows, strict=True)):
            row.height, heading = Pt(self.row_height(cells, widths)), headed and not position
            for cell, words, figures in zip(row.cells, cells, grid.figures, strict=True):
                self.write(cell.text_frame, [words])
                cell.text_frame.paragraphs[0].alignment = PP_ALIGN.RIGHT if figures else PP_ALIGN.LEFT
                cell.margin_left = cell.margin_right = Pt(0.45 * CELL_PADDING * words.size)
                cell.margin_top = cell.margin_bottom = Pt(_CELL_MARGIN + cells[0].before / 2)
                cell.vertical_anchor = MSO_ANCHOR.BOTTOM if heading else MSO_ANCHOR.TOP
                colour = '"accent1">' if heading else '"bg1"><a:lumMod val="85000"/>'
                rule = f"<a:solidFill><a:schemeClr val={colour}</a:schemeClr></a:solidFill>"
                cell._tc.get_or_add_tcPr().append(
                    parse_xml(f'<a:lnB {nsdecls("a")} w="{Pt(1.25 if heading else 0.5)}">{rule}</a:lnB>')
                )


def scaled(grid: Grid, width: float) -> list[float]:
    return [width * each / sum(grid.widths) for each in grid.widths]
