"""The words that mark the gravest of a fit's warnings, which pages and packs act on."""

from collections.abc import Iterable

LEAN_ON_PRIORS = "lean on the priors"
TOO_NARROW = "credible intervals are too narrow"
AGE_IS_CALENDAR = "age is also the calendar"
BENDS = "bends away from each loan's straight line"


def is_doubt(warning: str) -> bool:
    """Whether it puts every forecast in doubt."""
    return any(words in warning for words in (LEAN_ON_PRIORS, TOO_NARROW, AGE_IS_CALENDAR))


def may_be_spurious(effect: str, warnings: Iterable[str]) -> bool:
    """Whether the effect with this label is that of an outcome which bends."""
    outcomes = (warning.partition(f" {BENDS}")[0] for warning in warnings if BENDS in warning)
    return any(effect.startswith(f"{outcome}, per ") for outcome in outcomes)
