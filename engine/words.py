"""Small turns of phrase that messages and labels share."""

from collections.abc import Iterable


def count(number: float, noun: str) -> str:
    """As in "1 loan" and "1,200 loans"."""
    return f"{number:,.10g} {noun}{'' if number == 1 else 's'}"


def listing(items: Iterable[str]) -> str:
    """As in "a, b and c"."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def amount(value: float) -> str:
    """A number as an analyst would write it: 250,000 and 0.0125, never 2.5e+05."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def percent(share: float) -> str:
    """A chance, with enough decimals that a small one does not read as zero."""
    return f"{share:.{_decimals(share)}%}"


def points(change: float) -> str:
    """A change in a chance, in percentage points, with its sign."""
    return f"{100 * change:+z.{_decimals(change)}f}".replace("-", "−")


def p_value(p: float) -> str:
    """To follow "p"."""
    return "< 0.001" if p < 0.001 else f"= {p:.3f}"


def _decimals(share: float) -> int:
    return 3 if 1e-9 < abs(share) < 0.0001 else 2 if 1e-9 < abs(share) < 0.09995 else 1
