"""The errors that Runoff raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches

from pydantic import ValidationError


class RunoffError(ValueError):
    """Bad input. The message names the cause and is fit to show to an analyst as it is."""


def suggest(name: str, known: Iterable[str], *, most: int = 12) -> str:
    """A sentence to follow "there is no such name": the nearest known name, or else the choices."""
    names = list(known)
    folded = {each.casefold(): each for each in names}
    if close := get_close_matches(name.casefold(), folded, n=1):
        return f"Did you mean {folded[close[0]]!r}?"
    if not names:
        return "There are none yet."
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return f"The choices are {', '.join(map(repr, names[:most]))}{more}."


def explain_invalid(error: ValidationError, subject: str) -> RunoffError:
    """Reword pydantic's report on a settings file as one message that names each key and value."""
    faults = []
    for fault in error.errors():
        key = ".".join(str(part) for part in fault["loc"])
        reason = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "extra_forbidden":
            faults.append(f"{key!r} is not a known key")
        elif fault["type"] == "missing":
            faults.append(f"{key!r} is missing")
        elif fault["type"] == "value_error":
            faults.append(f"{key}: {reason}" if key else reason)
        else:
            faults.append(f"{key} = {fault['input']!r}: {reason[0].lower()}{reason[1:]}")
    return RunoffError(f"{subject} is not valid: {'; '.join(faults).rstrip('.')}.")
