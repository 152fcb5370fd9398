"""A pack's colours, logo and paper."""

import io
from dataclasses import dataclass
from pathlib import Path

from engine import server_paths
from engine.errors import RunoffError

INK, QUIET, RULE, WASH = "#1B2437", "#566277", "#D9DEE7", "#F3F5F9"
STATE_COLOURS = {
    "Passed": "#17754F",
    "Failed": "#B3243B",
    "Unclear": "#8A5A00",
    "Not run": QUIET,
    "Run": INK,
}
ALERT = STATE_COLOURS["Failed"]
_READABLE = 4.5  # the contrast that WCAG asks of text
_LOGO_PIXELS = 1200


@dataclass(frozen=True)
class Look:
    colour: str
    paper: str = "a4"
    logo: bytes | None = None
    """As PNG."""
    template: Path | None = None
    """A PowerPoint file whose master the deck takes."""

    @property
    def on_colour(self) -> str:
        """For text on the colour."""
        return "#FFFFFF" if _contrast_with_white(self.colour) >= _READABLE else "#000000"

    @property
    def accent(self) -> str:
        """The colour, darkened until text in it can be read on white."""
        colour = self.colour
        while _contrast_with_white(colour) < _READABLE:
            colour = "#" + "".join(f"{int(0.93 * level):02X}" for level in bytes.fromhex(colour[1:]))
        return colour

    def palette(self) -> dict[str, str]:
        fixed = {"ink": INK, "quiet": QUIET, "rule": RULE, "wash": WASH, "alert": ALERT}
        return fixed | {"colour": self.colour, "on_colour": self.on_colour, "accent": self.accent}


def read_logo(path: Path) -> bytes:
    from PIL import Image, ImageOps

    server_paths.check_readable(path)
    try:
        with Image.open(path, formats=("PNG", "JPEG")) as opened:
            logo = ImageOps.exif_transpose(opened)
            if logo.mode == "I;16":  # Pillow clips such greys to white instead of scaling them
                logo = logo.point(lambda level: level / 256)
            logo = logo.convert("RGBA")
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        reason = getattr(error, "strerror", None) or "it is not a PNG or JPEG picture"
        raise RunoffError(f"Cannot use {path.name!r} as the logo: {reason}.") from None
    logo.thumbnail((_LOGO_PIXELS, _LOGO_PIXELS))
    logo.save(file := io.BytesIO(), "PNG")
    return file.getvalue()


def _contrast_with_white(colour: str) -> float:
    shares = [level / 255 for level in bytes.fromhex(colour[1:])]
    red, green, blue = (
        each / 12.92 if each <= 0.04045 else ((each + 0.055) / 1.055) ** 2.4 for each in shares
    )
    return 1.05 / (0.2126 * red + 0.7152 * green + 0.0722 * blue + 0.05)
