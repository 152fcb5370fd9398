"""When the data were cut, which is how long open loans with no end date were followed."""

from engine.data.importing import dates
from engine.data.importing.mapping import END_KEYS, ORIGIN_KEYS
from engine.data.importing.sources import Sources
from engine.errors import RunoffError


def given_month(as_of: str, beside: str, *, dated: bool) -> int:
    """The mapping's `as_of`: a month if the files have dates, and else a period's number."""
    found = dates.spelling([as_of])
    if dated and not found.unreadable and not found.doubtful():
        return found.months(min(found.orders))[as_of]
    if not dated and as_of.lstrip("-").isdigit():
        return int(as_of)
    raise RunoffError(
        f'The mapping\'s as_of = {as_of!r} is not a date like those of {beside!r}, such as "2024-06".'
    )


def latest_month(sources: Sources) -> float:
    """The last month, or period's number, in which any loan began or ended."""
    found: list[float] = []
    for name in sources.mapping.named(*END_KEYS, *ORIGIN_KEYS):
        source = sources.loans if sources.loans and name in sources.loans.readers else sources.history
        reader = source.readers[name]
        if reader.lookup is None:
            found += [last for (last,) in source.view.ask(f"max({reader.sql})") if last is not None]
        else:
            found += reader.lookup.values()
    return max(found)
