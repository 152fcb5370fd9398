"""What a pack says, whatever kind of file it becomes. All text here is plain text."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from typing import Literal, NamedTuple

from engine.reporting.chart import Chart
from engine.reporting.exhibit import Table
from engine.reporting.pack.look import Look

State = Literal["Passed", "Failed", "Unclear", "Not run", "Run"]


@dataclass(frozen=True)
class Paragraph:
    text: str
    tone: Literal["plain", "heading", "quiet", "comment", "warning"] = "plain"


class NotRun(Paragraph):
    """Why there is nothing to show."""


class Point(NamedTuple):
    lead: str
    text: str
    state: State | None = None


@dataclass(frozen=True)
class Points:
    """A list. Where its points have leads, those stand in a column of their own."""

    points: list[Point]


class Tile(NamedTuple):
    label: str
    value: str
    detail: str = ""


@dataclass(frozen=True)
class Tiles:
    """A row of headline figures."""

    tiles: list[Tile]


@dataclass(frozen=True)
class Listing:
    """A file or commands, to be copied as they are."""

    title: str
    text: str
    is_file: bool = True
    """If so the title is its name, and a PDF or HTML pack carries it as an attachment too."""


@dataclass(frozen=True)
class Shown:
    exhibit: Chart | Table
    source: str = ""
    """Left out, it is the pack's own."""
    comment: str = ""
    caution: str = ""
    label: str = ""
    """As in "Figure 3"."""


Block = Paragraph | Points | Tiles | Listing | Shown


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[Block]


@dataclass(frozen=True)
class Pack:
    title: str
    kind: str
    """As in "Committee summary"."""
    author: str
    built: date
    facts: dict[str, str]
    """For the cover: the data set, the model and so on."""
    source: str
    """For the foot of every page."""
    marks: list[str]
    """What no reader of any one page may miss, such as "Not converged"."""
    sections: Iterable[Section]
    """They may be written only as they are read, once, so that drawing can begin with the first chart."""
    look: Look
    long: bool = False
    """Whether it has a cover to itself, and a table of contents."""
    warnings: list[str] = field(default_factory=list)
    """For whoever builds it: what was left out, or carried over. Whole once the sections are read."""


def bullets(lines: list[str]) -> list[Block]:
    return [Points([Point("", line) for line in dict.fromkeys(lines)])] if lines else []


def headed(heading: str, blocks: list[Block]) -> list[Block]:
    return [Paragraph(heading, "heading"), *blocks] if blocks else []
