"""A deck's slides: the cover, each one's title and foot, and how far down the last is filled."""

import copy
import io
from typing import Any

from PIL import Image
from pptx.enum.shapes import PP_PLACEHOLDER
from pptx.enum.text import MSO_ANCHOR
from pptx.util import Pt

from engine.reporting.lettering import printable
from engine.reporting.pack.content import Pack
from engine.reporting.pack.deck_master import TITLES, Box, master_for
from engine.reporting.pack.deck_shapes import ACCENT, LEADING, QUIET, Typesetter, Words
from engine.reporting.pack.look import ALERT

BODY, SMALL, GAP, PADDING = 14, 11, 10, 8
_FOOT = 9


class Slides:
    def __init__(self, pack: Pack) -> None:
        self.pack, self.master = pack, master_for(pack.look)
        self.type = Typesetter(self.master.own)
        self.body = self.master.body._replace(height=self.master.body.height - 2 * LEADING * _FOOT - 4)
        self.scale = min(self.master.page.height / 540, 1.0)
        self.slide: Any = None
        self.section = self.heading = ""
        self.top, self.continued, self.titled = 0.0, False, False

    def add_cover(self) -> None:
        pack, own, page = self.pack, self.master.own, self.master.page
        slide = self.master.deck.slides.add_slide(self.master.cover)
        byline = " · ".join(filter(None, [pack.kind, pack.author, f"{pack.built.day} {pack.built:%B %Y}"]))
        title, *others = sorted(
            slide.placeholders, key=lambda each: each.placeholder_format.type not in TITLES
        )
        others = [each for each in others if each.has_text_frame and Box.of(each).height > 16]
        self._fill(title, pack.title, 38)
        if others:
            self._fill(others[0], byline if own else f"{byline}\n{pack.source}", 18)
        else:
            self._add_foot(slide, f"{byline} · {pack.source}")
        _drop_empty_fields(slide)
        if own:
            title.text_frame.vertical_anchor = MSO_ANCHOR.BOTTOM
            for shape in (title, others[0]):
                for run in shape.text_frame.paragraphs[0].runs:
                    self.type.paint(run.font.color, pack.look.on_colour)
            width = 832 / len(pack.facts)
            for position, (label, value) in enumerate(pack.facts.items()):
                box = Box(64 + position * width, 376, width - 16, 100)
                size = self.type.largest(Words(value, BODY, bold=True), box._replace(height=80))
                self.type.add_text(slide, [Words(label, SMALL, QUIET), Words(value, size, bold=True)], box)
            if pack.marks:
                marks = Words(" · ".join(pack.marks), BODY, ALERT, bold=True)
                self.type.add_text(slide, [marks], Box(64, 486, 832, 22))
        self._add_logo(slide, Box(page.width - 264, page.height / 20, 200, page.height / 10))

    def begin(self, section: str) -> None:
        self.section, self.slide, self.continued = section, None, False

    def new_slide(self, title: str = "", source: str = "") -> None:
        self.slide = self.master.deck.slides.add_slide(self.master.plain)
        self._fill(self.slide.shapes.title, title or self.section + ", continued" * self.continued, 24)
        _drop_empty_fields(self.slide)
        self.top, self.continued = self.body.top, self.continued or not title
        self.titled = bool(title)  # for one chart or table, and not for the section
        if self.master.own:
            kicker = self.section if title else self.pack.kind
            self.type.add_text(self.slide, [Words(kicker, SMALL, QUIET)], Box(44, 20, 700, 14))
            self._add_logo(self.slide, Box(796, 30, 120, 36))
        self._add_foot(self.slide, source or self.pack.source)
        for field in self.master.plain.placeholders:
            if field.placeholder_format.type == PP_PLACEHOLDER.SLIDE_NUMBER:
                number = copy.deepcopy(field.element)
                number.xpath(".//p:cNvPr")[0].set(
                    "id", str(max(each.shape_id for each in self.slide.shapes) + 1)
                )
                self.slide.shapes.title.element.addnext(number)

    def room(self, least: float) -> float:
        """Begins a slide unless so much is left on this one, and sets any heading that waits."""
        heading = [Words(self.heading, BODY, ACCENT, bold=True)] if self.heading else []
        height, self.heading = self.type.height(heading, self.body.width), ""
        if self.slide is None or (self.top > self.body.top and self.top + height + least > self.body.bottom):
            self.new_slide()
        if heading:
            self.type.add_text(self.slide, heading, self.take(height, gap=3))
        return self.body.bottom - self.top

    def take(self, height: float, gap: float = GAP) -> Box:
        box, self.top = self.body._replace(top=self.top, height=height), self.top + height + gap
        return box

    def flow(self, paragraphs: list[Words], padding: float = 0.0) -> None:
        width = self.body.width - 2 * padding
        while paragraphs:
            first = self.type.height(paragraphs[:1], width)
            room = self.room(min(first, self.body.height / 3) + 2 * padding) - 2 * padding
            fitting = sum(
                self.type.height(paragraphs[: count + 1], width) <= room for count in range(len(paragraphs))
            )
            if not fitting:  # one paragraph that is longer than the slide
                words, fitting = paragraphs[0], 1
                lines = self.type.lines(words, width)
                cut = max(int((room - words.before) / (LEADING * words.size)), 1)
                halves = [words._replace(text="".join(part)) for part in (lines[:cut], lines[cut:]) if part]
                paragraphs = halves + paragraphs[1:]
            shown, paragraphs = paragraphs[:fitting], paragraphs[fitting:]
            box = self.take(self.type.height(shown, width) + 2 * padding)
            self.type.add_text(self.slide, shown, box, padding=padding)
            if paragraphs:
                self.slide = None

    def _add_foot(self, slide: Any, source: str) -> None:
        box = Box(self.body.left, self.body.bottom + 10, self.body.width - 70, 2 * LEADING * _FOOT - 6)
        size = self.type.largest(Words(source, _FOOT), box)
        self.type.add_text(slide, [Words(source, size, ALERT if "NOT CONVERGED" in source else QUIET)], box)

    def _fill(self, field: Any, text: str, size: float) -> None:
        """A placeholder keeps the master's font and colour."""
        box = Box.of(field)
        room = box._replace(width=box.width - 16, height=box.height - 8)
        field.text_frame.paragraphs[0].text = printable(text)
        for run in field.text_frame.paragraphs[0].runs:
            run.font.size = Pt(self.type.largest(Words(text, round(size * self.scale), bold=True), room))

    def _add_logo(self, slide: Any, room: Box) -> None:
        if self.pack.look.logo:
            with Image.open(io.BytesIO(self.pack.look.logo)) as logo:
                scale = min(room.width / logo.width, room.height / logo.height)
                width, height = scale * logo.width, scale * logo.height
            box = Box(room.left + room.width - width, room.top, width, height)
            slide.shapes.add_picture(io.BytesIO(self.pack.look.logo), *box.emu())


def _drop_empty_fields(slide: Any) -> None:
    for field in list(slide.placeholders):
        if not (field.has_text_frame and field.text_frame.text):
            field.element.getparent().remove(field.element)
