"""Calendar periods, as a panel counts them and as people write them."""

import re

import pandas as pd

from engine.data.panel import PanelInfo
from engine.errors import RunoffError


def parse_period(info: PanelInfo, text: str) -> int:
    """From "2008-06", "2008-06-30" or "2008Q2", or a plain number where the file counts its periods."""
    text = text.strip()
    if info.calendar is None:
        raise RunoffError("This data set has no dates, so nothing can be measured from a date or by vintage.")
    if info.calendar == "numbers":
        if not re.fullmatch(r"-?\d+", text):
            raise RunoffError(
                f"This data set counts its {info.unit}s by number, so {text!r} must be a whole number."
            )
        return int(text)
    written = re.fullmatch(r"(\d{4})(?:-(0?[1-9]|1[0-2])(?:-\d\d)?|-?[Qq]([1-4]))", text)
    if not written:
        raise RunoffError(f"{text!r} is not a {info.unit}. Write it like 2008-06 or 2008Q2.")
    month = int(written[2]) if written[2] else 3 * int(written[3])
    return (12 * int(written[1]) + month - 1) // (12 // info.periods_per_year)


def period_text(info: PanelInfo, period: float) -> str:
    """As `parse_period` reads it."""
    if info.calendar != "dates":
        return f"{period:.0f}"
    year, within = divmod(int(period), info.periods_per_year)
    return f"{year}-{within + 1:02}" if info.unit == "month" else f"{year}Q{within + 1}"


def period_name(info: PanelInfo, period: float) -> str:
    """For use in a sentence."""
    return f"{info.unit} " * (info.calendar != "dates") + period_text(info, period)


def calendar_labels(info: PanelInfo, periods: pd.Series) -> pd.Series:
    """Calendar periods as the dates on which they begin, where the file had dates."""
    if info.calendar != "dates":
        return periods
    months = periods.to_numpy().astype(int) * (12 // info.periods_per_year) - 1970 * 12
    return pd.Series(months.astype("datetime64[M]").astype("datetime64[s]"), index=periods.index)
