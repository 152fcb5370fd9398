"""The words that mark those of a fit's warnings which put every forecast in doubt."""

LEAN_ON_PRIORS = "lean on the priors"
TOO_NARROW = "credible intervals are too narrow"
AGE_IS_CALENDAR = "age is also the calendar"


def is_doubt(warning: str) -> bool:
    return any(words in warning for words in (LEAN_ON_PRIORS, TOO_NARROW, AGE_IS_CALENDAR))
