"""Which loans to keep: filters, a sample by loan, and sampling on the outcome."""

import hashlib

import numpy as np

from engine.data.importing import dates
from engine.data.importing.columns import Reader
from engine.data.importing.known import Known
from engine.data.importing.mapping import Filter, Mapping, Sample
from engine.data.importing.words import code_key
from engine.data.panel import OUTCOMES
from engine.errors import RunoffError, suggest

NOT_SAMPLED = "The loan is not in the sample"


def tests_of_loans(known: Known, mapping: Mapping, readers: dict[str, Reader]) -> dict[str, np.ndarray]:
    """For each reason to leave a loan out, which loans pass."""
    passes = {
        f"The loan fails the filter on {name!r}": _passes(known.first(name), rule, readers[name])
        for name, rule in mapping.filters.items()
    }
    if sample := mapping.sample:
        chance = sample.share * outcome_shares(sample)[known.histories.loans["outcome"]]
        passes[NOT_SAMPLED] = _uniform(known.histories.batch.ids.to_pylist(), sample.seed) < chance
    return passes


def outcome_shares(sample: Sample | None) -> np.ndarray:
    return np.array([getattr(sample or Sample(), outcome) for outcome in OUTCOMES], dtype=float)


def _uniform(ids: list[str], seed: int) -> np.ndarray:
    """A draw for each loan that depends on its id alone, so that next month's sample has the same loans."""
    digests = b"".join(hashlib.blake2b(f"{seed}:{each}".encode(), digest_size=8).digest() for each in ids)
    return np.frombuffer(digests, "<u8") / 2.0**64


def _passes(values: np.ndarray, rule: Filter, reader: Reader) -> np.ndarray:
    passes = np.ones(len(values), bool)
    if rule.values is not None:
        passes &= np.isin(values, [code for each in rule.values for code in _codes(each, reader)])
    if rule.exclude is not None:
        passes &= ~np.isin(values, [code for each in rule.exclude for code in _codes(each, reader)])
    if reader.kind == "category" and (rule.min is not None or rule.max is not None):
        raise RunoffError(
            f"The column {reader.name!r} holds categories, so filter it by 'values' or 'exclude'."
        )
    if rule.min is not None:
        passes &= values >= min(_codes(str(rule.min), reader))
    if rule.max is not None:
        passes &= values <= max(_codes(str(rule.max), reader))
    return passes


def _codes(text: str, reader: Reader) -> list[float]:
    """The numbers that a filter's value stands for: a year or a quarter stands for all of its months."""
    key = code_key(text)
    if reader.kind == "category":
        return [code for code, level in enumerate(reader.levels) if code_key(level) == key]
    if reader.kind == "number":
        try:
            return [float(text)]
        except ValueError:
            raise RunoffError(f"The filter on {reader.name!r} needs a number, not {text!r}.") from None
    if key.isdigit() and len(key) == 4:
        return [12 * int(key) + month for month in range(12)]
    found = dates.spelling([text])
    if found.unreadable or found.doubtful():
        raise RunoffError(f'The filter on {reader.name!r} needs a date such as "2020-03", not {text!r}.')
    last = found.months(min(found.orders))[text]
    return [last - 2, last - 1, last] if dates.is_quarter(text) else [last]


def unmatched_filter_values(mapping: Mapping, readers: dict[str, Reader]) -> list[str]:
    """A warning for each category that a filter names and no loan has."""
    return [
        f"The filter on {name!r} names {value!r}, which no loan has. {suggest(value, readers[name].levels)}"
        for name, rule in mapping.filters.items()
        for value in [*(rule.values or []), *(rule.exclude or [])]
        if not _codes(value, readers[name])
    ]
