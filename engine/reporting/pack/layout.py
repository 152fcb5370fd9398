"""Fitting a table to a width, which is in ems of the pack's font."""

import re
from dataclasses import dataclass

import numpy as np

from engine.reporting.exhibit import Table
from engine.reporting.lettering import printable, shortened, width_of, wrap

CELL_PADDING = 1.3
_NARROWEST_TEXT, _LONGEST_CELL = 11.0, 600
_FIGURE = re.compile(r"[★<>~×+−–-]? ?([\d.]|$)")


@dataclass(frozen=True)
class Grid:
    """A table, or as many of its columns as fit side by side."""

    rows: list[list[str]]
    """Headings first."""
    stars: list[list[bool]]
    widths: list[float]
    figures: list[bool]
    """Which columns hold figures, and so are set to the right."""


def grids_of(table: Table, width: float) -> list[Grid]:
    """Columns that do not fit go on in another grid, under the same row heads."""
    stars = table.stars()
    rows = [
        [shortened("★ " * star + printable(cell), _LONGEST_CELL) for cell, star in zip(*row, strict=True)]
        for row in zip(table.rows(), stars, strict=True)
    ]
    columns = [list(column) for column in zip(*rows, strict=True)]
    figures = [bool(position) and _holds_figures(cells) for position, (_, *cells) in enumerate(columns)]
    least, ample = np.array([_needs(*each) for each in zip(columns, figures, strict=True)]).T + CELL_PADDING
    least = np.minimum(least, width / 2)
    groups = _side_by_side(least, width)
    grids = []
    for group in groups:
        widths = _shared(least[group], ample[group], width)
        fitted = [_fitted(columns[at], room, figures[at]) for at, room in zip(group, widths, strict=True)]
        grids.append(
            Grid(
                [list(row) for row in zip(*fitted, strict=True)],
                [[row[at] for at in group] for row in stars],
                widths,
                [figures[at] for at in group],
            )
        )
    return grids


def _side_by_side(widths: np.ndarray, room: float) -> list[list[int]]:
    """The columns in as few groups as fit, shared evenly, each led by the row heads."""
    others = np.arange(1, len(widths))
    splits = ([[0, *part] for part in np.array_split(others, number)] for number in range(1, len(widths) + 1))
    return next(groups for groups in splits if all(widths[group].sum() <= room for group in groups))


def _holds_figures(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return 2 * sum(bool(_FIGURE.match(cell)) and len(cell) < 60 for cell in filled) >= len(filled)


def _needs(column: list[str], figures: bool) -> tuple[float, float]:
    """The least width that reads well, and the width at which nothing wraps."""
    heading, *cells = column
    widest = max(map(width_of, cells), default=0.0)
    words = max(map(width_of, " ".join(column).split()), default=1.0)
    halves = [part for cell in cells if _FIGURE.match(cell) for part in cell.replace(" (", "\n(").split("\n")]
    body = max(map(width_of, halves), default=0.0) if figures else min(widest, _NARROWEST_TEXT)
    least = max(min(words, 2 * _NARROWEST_TEXT), body, min(width_of(heading) / 2.5, _NARROWEST_TEXT))
    return least, max(least, widest, min(width_of(heading), 1.5 * _NARROWEST_TEXT))


def _shared(least: np.ndarray, ample: np.ndarray, width: float) -> list[float]:
    """Columns that want little more get all of it, and the rest share what is left."""
    if ample.sum() <= width:
        return (ample + (width - ample.sum()) / len(ample)).tolist()
    widths, spare = least.copy(), width - least.sum()
    for served, at in enumerate(np.argsort(ample - least)):
        widths[at] += (more := min(ample[at] - least[at], spare / (len(widths) - served)))
        spare -= more
    return widths.tolist()


def _fitted(column: list[str], width: float, figures: bool) -> list[str]:
    """Intervals go under their figures if any has to, and a word that is too long is cut."""
    room, (heading, *cells) = width - CELL_PADDING + 0.01, column
    if figures and any(width_of(cell) > room for cell in cells if _FIGURE.match(cell)):
        cells = [cell.replace(" (", "\n(", 1) for cell in cells]
    return [re.sub(r"\S+", lambda word: "\n".join(wrap(word[0], room)), cell) for cell in (heading, *cells)]
