"""How much room text takes. Widths are in ems of Runoff's font, so they hold at any size."""

import re
import unicodedata
from functools import cache

from PIL import ImageFont

from engine.resources import FONTS

WIDEST_FONT, WIDEST_BOLD = 1.24, 1.4
"""Against Runoff's: Verdana or DejaVu Sans, on which a reader's program may fall back."""
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """Without the control characters that XML forbids and no font draws."""
    return _UNPRINTABLE.sub(" ", text.replace("\r\n", "\n").replace("\t", "    "))


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1].rstrip() + "…"


def width_of(text: str) -> float:
    return max(sum(map(_letter_width, line)) for line in text.split("\n"))


def wrap(text: str, width: float) -> list[str]:
    """Lines that, joined, give the text again. A word that is longer than a line is cut."""
    lines, used = [""], 0.0
    for word in re.findall(r"\n|[^\s]+[^\S\n]*|[^\S\n]+", text):
        for piece in word if width_of(word.rstrip()) > width else [word]:
            if lines[-1].endswith("\n") or (
                used and used + width_of(piece.rstrip()) > width and piece != "\n"
            ):
                lines.append("")
                used = 0.0
            lines[-1] += piece
            used += width_of(piece)
    return lines


@cache
def _font() -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(FONTS / "SourceSans3-Semibold.otf", 1000)


@cache
def _letter_width(letter: str) -> float:
    from_another_font = unicodedata.east_asian_width(letter) in "WF" or ord(letter) > 0x2300
    return 1.1 if from_another_font else _font().getlength(letter) / 1000
