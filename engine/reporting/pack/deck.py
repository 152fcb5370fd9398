"""A pack as a PowerPoint deck. Text and tables flow from slide to slide; a chart has one to itself."""

import io
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from itertools import zip_longest
from typing import Any

from engine.progress import Progress, portion, silent
from engine.reporting.chart import PAGE_WIDTH, Chart
from engine.reporting.drawing import Painter
from engine.reporting.exhibit import Table
from engine.reporting.lettering import WIDEST_BOLD, printable, shortened, width_of
from engine.reporting.pack.content import (
    Block,
    Listing,
    NotRun,
    Pack,
    Paragraph,
    Points,
    Section,
    Shown,
    Tiles,
    bullets,
)
from engine.reporting.pack.deck_master import Box
from engine.reporting.pack.deck_shapes import ACCENT, LEADING, QUIET, TEXT, Words, scaled
from engine.reporting.pack.deck_slides import BODY, GAP, PADDING, SMALL, Slides
from engine.reporting.pack.layout import Grid, grids_of
from engine.reporting.pack.look import ALERT, STATE_COLOURS
from engine.reporting.pack.outline import SECTIONS
from engine.reporting.sizing import set_width, slices_of

_CODE = 9
_TABLE_STRETCH = 1.31  # between the widest font and its bold, since a cell's padding is stretched too
_TABLE_SIZES = (14, 12.5, 11, 10, 9)
_POINT_SIZES = ((16, 14, 0.9), (14, 6, 1), (13, 2, 1), (12, 2, 1), (14, 6, 0))  # type, air, most of the room
_MOST_AIR = 18
_LONGEST_LEAD = 480  # characters
_LISTING_COLUMNS = 3
_PIXELS_A_POINT = 1.2  # which sets the size of a chart's type
_SMALLEST = 0.8  # the scale below which a chart of many rows goes on to another slide
_SQUEEZE = 0.72  # of its own height, below which a chart is scaled down instead


def to_pptx(pack: Pack, painter: Painter, progress: Progress = silent) -> bytes:
    """`painter` draws PNG."""
    slides = _Deck(pack, painter)
    slides.add_cover()
    for section in _without_empty(pack.sections):
        slides.begin(section.title)
        for block, following in zip_longest(section.blocks, section.blocks[1:]):
            slides.add(block, following)
    pictures = painter.finish(portion(progress, 0, 0.95))
    for picture, (slide, box, description) in zip(pictures, slides.charts, strict=True):
        shape = slide.shapes.add_picture(io.BytesIO(picture), *box.emu())
        shape.element.xpath(".//p:cNvPr")[0].set("descr", printable(description))
    record = slides.master.deck.core_properties
    record.title, record.author = printable(pack.title), printable(pack.author)
    record.last_modified_by, record.comments = record.author, ""
    record.created = record.modified = datetime.now(UTC)
    slides.master.deck.save(file := io.BytesIO())
    return file.getvalue()


def _without_empty(sections: Iterable[Section]) -> Iterator[Section]:
    """One with nothing to show gets no slide. It is a line under the next Limits, or else on a last slide."""
    lines: list[str] = []
    for section in sections:
        first, *rest = section.blocks
        if isinstance(first, NotRun) and all(isinstance(block, Points) for block in rest):
            reasons = [point.text for block in rest if isinstance(block, Points) for point in block.points]
            lines.append(" ".join([f"{section.title}: {first.text}", *reasons]))
        elif section.title == SECTIONS["limits"]:
            yield Section(section.title, section.blocks + bullets(lines))
            lines = []
        else:
            yield section
    if lines:
        yield Section("Not shown", bullets(lines))


class _Deck(Slides):
    def __init__(self, pack: Pack, painter: Painter) -> None:
        super().__init__(pack)
        self.painter = painter
        self.charts: list[tuple[Any, Box, str]] = []
        """The slide, place and description of each picture that is being drawn."""
        self.lead: list[Words] = []
        """It waits for the chart or table that it leads into, and so has no slide to itself."""

    def add(self, block: Block, following: Block | None = None) -> None:
        match block:
            case Paragraph(text, "plain") if (
                self.slide is None and isinstance(following, Shown) and len(text) < _LONGEST_LEAD
            ):
                self.lead = [Words(text, BODY)]
            case Paragraph(text, "heading"):
                self.heading = text  # it waits for what it heads
            case Paragraph(text, "comment" | "warning" as tone):
                self.flow([Words(text, BODY, ALERT if tone == "warning" else TEXT)], PADDING)
            case Paragraph(text, tone):
                self.flow([Words(text, SMALL, QUIET) if tone == "quiet" else Words(text, BODY)])
            case Points(points) if not points[0].lead:
                lines = [Words(point.text, BODY, bullet=True, before=7) for point in points]
                if (height := self.type.height(lines, self.body.width)) < self.body.height / 2:
                    self.room(height)  # a short list stays whole
                self.flow(lines)
            case Points():
                self._add_points(block)
            case Tiles():
                self._add_tiles(block)
            case Listing():
                self._add_listing(block)
            case Shown(Chart() as chart):
                self._add_chart(block, chart)
            case Shown(Table() as table):
                self._add_table(block, table, following)

    def _add_tiles(self, block: Tiles) -> None:
        width = (self.body.width + GAP) / len(block.tiles) - GAP
        inner = Box(0, 0, width - 2 * PADDING, 26 * LEADING)
        size = min(self.type.largest(Words(tile.value, 24, bold=True), inner) for tile in block.tiles)
        tiles = [
            [Words(value, size, ACCENT, bold=True), Words(label, SMALL), Words(detail, 10, QUIET, before=3)]
            for label, value, detail in block.tiles
        ]
        height = max(self.type.height(tile, inner.width) for tile in tiles) + 2 * PADDING
        self.room(height)
        row = self.take(height)
        for position, tile in enumerate(tiles):
            box = row._replace(left=row.left + position * (width + GAP), width=width)
            self.type.add_text(self.slide, tile, box, padding=PADDING)

    def _add_points(self, block: Points) -> None:
        """In larger type where they are few."""
        stated = any(point.state for point in block.points)
        room = self.body.bottom - self.top if self.slide else self.body.height
        for size, air, share in _POINT_SIZES:  # the last is for those that need more slides anyway
            rows = [
                [
                    Words(lead, size, ACCENT, bold=True, before=air),
                    *[Words(state or "", size, STATE_COLOURS.get(state or "", TEXT), bold=True)] * stated,
                    Words(text, size),
                ]
                for lead, text, state in block.points
            ]
            em = size * WIDEST_BOLD
            widths = [em * min(max(width_of(row[0].text) for row in rows) + 1.1, 9), *[4.6 * em] * stated]
            widths.append(self.body.width - sum(widths))
            if sum(self.type.row_height(row, widths) for row in rows) <= share * room:
                break
        self._add_rows([], rows, Grid([], [], widths, [False] * len(widths)))

    def _add_listing(self, listing: Listing) -> None:
        self.heading, words = listing.title, Words(printable(listing.text).strip(), _CODE, fixed_width=True)
        most = int((self.body.height - 2 * PADDING - 2 * BODY) / (LEADING * _CODE))
        if words.text.count("\n") < most:
            self.room(self.type.height([words], self.body.width) + 2 * PADDING)
            self.flow([words], PADDING)
            return
        width = (self.body.width + GAP) / _LISTING_COLUMNS - GAP
        lines = self.type.lines(words, width - 2 * PADDING)
        for position, start in enumerate(range(0, len(lines), most)):
            if not (column := position % _LISTING_COLUMNS):
                self.heading = listing.title
                self.room(self.body.height)
                row = self.take(most * LEADING * _CODE + 2 * PADDING)
            box = row._replace(left=row.left + column * (width + GAP), width=width)
            text = "".join(lines[start : start + most])
            self.type.add_text(self.slide, [words._replace(text=text)], box, padding=PADDING)

    def _add_table(self, shown: Shown, table: Table, following: Block | None) -> None:
        """In the largest type at which it is whole on a slide. It shares one only if there is room."""
        notes, lead, self.lead = self._notes(shown), self.lead, []
        after = self.type.height(notes, self.body.width) + GAP
        before = self.type.height(lead, self.body.width) + GAP * bool(lead)
        for size in _TABLE_SIZES:
            grids = grids_of(table, self.body.width / (size * _TABLE_STRETCH))
            parts = [_cells(grid, size) for grid in grids]
            height = (
                sum(self.type.row_height(row, scaled(grids[0], self.body.width)) for row in parts[0]) + after
            )
            if len(grids) == 1 and before + height <= self.body.height:
                break
        apart = bool(shown.source or lead) or len(grids) > 1
        paired = (
            isinstance(following, Shown) and isinstance(following.exhibit, Table) and not following.source
        )
        if paired and not apart and 2 * (height + 2 * BODY) <= self.body.height:  # two can share a slide
            self.heading = ""
            self.room(height + 2 * BODY)
        for position, (grid, rows) in enumerate(zip(grids, parts, strict=True)):
            title, source = shortened(table.title, 160), f"{shown.label} · {shown.source or self.pack.source}"
            left = self.body.bottom - self.top - 2 * BODY
            if self.slide is None or self.titled or apart or height > left:
                self.heading = ""
                self.new_slide(title + ", continued" * bool(position), source)
                self.flow(lead * (not position))
                air = min(max(0.9 * self.body.height - before - height, 0) / len(rows), _MOST_AIR) * (
                    len(grids) == 1
                )
                rows = [[cell._replace(before=air * (not shown.comment)) for cell in row] for row in rows]
            else:
                self.heading = f"{shown.label}. {title}"
            self._add_rows(rows[:1], rows[1:], grid, after, (f"{title}, continued", source))
        self.top -= GAP / 2
        self.flow(notes)
        if shown.comment:
            self.add(Paragraph(shown.comment, "comment"))
        if self.titled:
            self.slide = None

    def _add_rows(
        self,
        head: list[list[Words]],
        rows: list[list[Words]],
        grid: Grid,
        after: float = 0,
        onward: tuple[str, str] = ("", ""),
    ) -> None:
        """What does not fit goes on under the same headings, on slides with the `onward` title and source."""
        widths = scaled(grid, self.body.width)
        heights = [self.type.row_height(row, widths) for row in rows]
        fixed = sum(self.type.row_height(row, widths) for row in head)
        while True:
            room = self.room(fixed + sum(heights[:2]))
            count = sum(fixed + sum(heights[: at + 1]) + after <= room for at in range(len(rows)))
            count = max(count - (count == len(rows) - 1 and count > 2), 1)  # no row is left alone
            box = self.take(fixed + sum(heights[:count]))
            self.type.add_table(self.slide, head + rows[:count], box, grid, headed=bool(head))
            rows, heights = rows[count:], heights[count:]
            if not rows:
                return
            self.new_slide(*onward)

    def _notes(self, shown: Shown) -> list[Words]:
        notes = [Words(shown.caution, SMALL, ALERT, bold=True), Words(shown.exhibit.note, SMALL, QUIET)]
        return [each for each in notes if each.text]

    def _add_chart(self, shown: Shown, chart: Chart) -> None:
        notes, self.heading, self.lead = self.lead + self._notes(shown), "", []
        wrapped = any("<br>" in str(label) for label in chart.figure.layout.yaxis.ticktext or ())
        squeeze = 1.0 if wrapped else _SQUEEZE
        comment = [Words(shown.comment, 13)] if shown.comment else []
        panel = self.type.height(comment, self.body.width - 2 * PADDING) + 2 * PADDING if comment else 0
        beside = panel < self.body.height / 4
        above = self.type.height(notes, self.body.width)
        height = max(self.body.height - above - 4 - (panel + GAP) * (beside and bool(comment)), 60)
        pixels = height * max(_PIXELS_A_POINT / self.scale, PAGE_WIDTH / self.body.width)
        for position, figure in enumerate(slices_of(chart.figure, pixels / min(squeeze, _SMALLEST))):
            title = shortened(chart.title, 160) + ", continued" * bool(position)
            self.new_slide(title, " · ".join([shown.label, shown.source or self.pack.source]))
            if notes:
                self.type.add_text(self.slide, notes, self.take(above, gap=4))
            own = figure.layout.height
            canvas = max(min(pixels, 1.5 * own), squeeze * own)
            box = self.take(height * min(canvas / pixels, 1))
            set_width(figure, round(canvas * box.width / box.height)).update_layout(height=round(canvas))
            self.painter.add(figure)
            self.charts.append((self.slide, box, f"{chart.title}. {chart.note}"))
            if comment and beside:
                self.type.add_text(self.slide, comment, self.take(panel), padding=PADDING)
        self.slide = None
        if not beside:
            self.flow(comment, PADDING)


def _cells(grid: Grid, size: float) -> list[list[Words]]:
    return [
        [Words(cell, size, bold=star or not position) for cell, star in zip(*row, strict=True)]
        for position, row in enumerate(zip(grid.rows, grid.stars, strict=True))
    ]
