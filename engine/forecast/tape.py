"""A new tape: a plain file with a row a loan, read as the run's own data set was."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from engine.arrays import Floats, Mask
from engine.data.calendar import period_name
from engine.data.covariates import MISSING_LEVEL
from engine.data.importing.dates import month_text
from engine.data.importing.mapping import COLUMN_KEYS, LATENESS_KEYS, ColumnSettings, Mapping
from engine.data.importing.words import YES, code_key, status_meaning
from engine.data.interest import are_percentages
from engine.data.panel import Column, Panel, Role
from engine.data.past import PAST
from engine.errors import RunoffError
from engine.forecast.holdings import Book, names_read
from engine.forecast.links import MARKET_RATE, derive, roles, sources_of
from engine.forecast.norms import book_norms, column_norms
from engine.models.run import Run
from engine.words import amount, count, listing

if TYPE_CHECKING:
    from engine.data.importing.loan_table import PlainTable

_USUAL_NAMES = {
    "id": ("loan_id", "id"),
    "age": ("age", "loan_age"),
    "date": ("as_of", "as_of_date", "date"),
    "origination": ("origination", "origination_date"),
    "first_payment": (),
    "term": ("term",),
    "remaining_term": ("remaining_term",),
    "maturity": ("maturity", "maturity_date"),
    "event": ("event",),
    "weight": (),
    "balance": ("balance", "current_balance"),
    "rate": ("rate", "current_rate"),
}
_UNMISTAKABLE = ("loan_id", "loan_age")
_KINDRED = {"age": ("duration", "stop"), "date": ("as_of_date", "end_date")}
"""The mapping's other keys whose columns mean, on a tape, what these do."""
_CURRENT: tuple[Role, ...] = ("balance", "rate")
_LONGEST_TERM_YEARS = 60
_LARGEST_PERCENTAGE = 200
_DATES = ("date", "origination", "first_payment", "maturity")


def read_tape(
    source: str | Path | pd.DataFrame, runs: Sequence[Run], panel: Panel, *, fill_missing: bool = False
) -> Book:
    """Its columns have the names and the units that they have in the panel's own files."""
    mapping = Mapping.from_toml(panel.info.mapping)
    table, keys = _read(source, panel, mapping)
    if not keys and not any(column.name in table.values for column in panel.info.columns):
        raise RunoffError(
            f"{table.name!r} has none of the data set's columns. A tape needs a header row and a row a loan. "
            "To forecast from loan histories, such as an agency's own file, import them as a data set and "
            "choose that as the book (--data)."
        )
    warnings = list(table.warnings)
    if "id" not in keys:
        warnings.append("The tape has no column of loan ids, so its loans are numbered by row.")
        table.values.index += 1
    elif table.values.index.hasnans:
        raise RunoffError(f"Row {table.values.index.isna().argmax() + 1} of {table.name!r} has no loan id.")
    ended = _ended(table, keys, mapping)
    if ended.any():
        warnings.append(f"Left out {count(int(ended.sum()), 'loan')} that the tape says ended.")
    table = table._replace(values=table.values[~ended])
    if table.values.empty:
        raise RunoffError(f"{table.name!r} has no open loan.")
    age, term, as_of = _clocks(table, keys, panel, warnings)

    values = table.values.reset_index(drop=True)
    weight = values[keys["weight"]].to_numpy() if "weight" in keys else np.ones(len(values))
    if not (weight > 0).all():
        raise RunoffError(f"Each loan's {keys['weight']!r} must be above 0.")
    own = {column.name: column for column in panel.info.columns}
    for name in table.dates:
        values[name] = values[name].map(lambda month: month_text(int(month)), na_action="ignore")
    current = {keys.pop(role): role for role in _CURRENT if role in keys}
    structure = (*keys.values(), *mapping.named("flags", "event_dates"))
    values = values.drop(columns=[name for name in structure if name in values and name not in own])
    for name, column in own.items():
        if name in values:
            values[name] = _as_in_panel(values[name], column, runs, panel)
    values = _completed(values, runs, panel, not age.any(), fill_missing, warnings)
    extra = [
        Column(
            name=name,
            label=name,
            kind="number" if values[name].dtype == float else "category",
            role=current.get(name),
        )
        for name in values
        if name not in own
    ]
    info = panel.info.model_copy(update={"columns": [*own.values(), *extra], "simulated": False})
    ids = table.values.index.astype(str).to_numpy()
    # With no record to read, a model of behaviour tells the loans apart by their numbers.
    return Book(
        info, ids, values.assign(**{PAST: np.arange(len(values))}), age, term, weight, as_of, warnings
    )


def _read(
    source: str | Path | pd.DataFrame, panel: Panel, mapping: Mapping
) -> tuple["PlainTable", dict[str, str]]:
    """The table with the panel's spelling of its columns, and the column for each key."""
    from engine.data.importing.loan_table import read_plain_table  # DuckDB is slow to load
    from engine.data.importing.names import finder

    keys: dict[str, str] = {}
    respelt: dict[str, str] = {}
    warnings: list[str] = []

    def plan(_: str, names: list[str]) -> tuple[Mapping, list[str]]:
        find, named = finder(names), roles(panel.info.columns)
        keys.update(_keys(find, panel, mapping, warnings))
        kinds = {column.name: column.kind for column in panel.info.columns}
        known = (*kinds, *mapping.named("flags", "event_dates", *LATENESS_KEYS), *mapping.columns)
        respelt.update({found: name for name in known if (found := find(name))})
        respelt.update({keys[role]: named[role] for role in _CURRENT if role in keys and role in named})
        settings = {found: mapping.column(name) for found, name in respelt.items()}
        wanted: dict[str, str] = {found: kinds[name] for found, name in respelt.items() if name in kinds}
        for kind, endings in (("category", ["flags"]), ("date", ["event_dates"]), ("number", LATENESS_KEYS)):
            wanted |= {found: kind for found, name in respelt.items() if name in mapping.named(*endings)}
        for key, found in keys.items():
            wanted[found] = "date" if key in _DATES else "category" if key in ("event", "id") else "number"
        for found, kind in wanted.items():
            settings[found] = settings.get(found, ColumnSettings()).model_copy(update={"kind": kind})
        shared = mapping.model_dump(include={"layout", "decimal", "date_order"})
        return Mapping(id=keys.get("id"), columns=settings, **shared), [
            n for n in names if n != keys.get("id")
        ]

    table = read_plain_table(source, plan)
    values = table.values.rename(columns=respelt)
    for name, column in mapping.columns.items():
        if name in values and column.otherwise in values and values[name].dtype == float:
            values[name] = values[name].fillna(values[column.otherwise])
    return (
        table._replace(
            values=values,
            dates={respelt.get(name, name) for name in table.dates},
            warnings=table.warnings + warnings,
        ),
        {key: respelt.get(name, name) for key, name in keys.items()},
    )


def _keys(
    find: Callable[[str], str | None], panel: Panel, mapping: Mapping, warnings: list[str]
) -> dict[str, str]:
    """The tape's column for each key: the data set's own, or one of a usual name that means nothing else."""
    from engine.data.importing.names import finder

    keys, named = {}, roles(panel.info.columns)
    columns = [column.name for column in panel.info.columns]
    for key, usual in _USUAL_NAMES.items():
        own = [getattr(mapping, key, None) or named.get(key), mapping.as_of_date if key == "date" else None]
        if found := next(filter(None, map(find, filter(None, own))), None):
            keys[key] = found
            continue
        kindred = mapping.named(*_KINDRED.get(key, ()))
        taken = finder(name for name in (*columns, *mapping.named(*COLUMN_KEYS)) if name not in kindred)
        unset = getattr(mapping, key, None) == ""
        present = {name: found for name in usual if (found := find(name))}
        free = [name for name in present if not taken(name) and (name in _UNMISTAKABLE or not unset)]
        if free:
            keys[key] = present[free[0]]
            if key in _CURRENT:
                warnings.append(f"The tape's {keys[key]!r} is read as each loan's current {key}.")
        elif present and key in ("age", "term"):
            warnings.append(
                f"The tape's {listing(map(repr, present.values()))} is not read as the loan's {key}, "
                "because it is not that in the data set."
            )
    return keys


def _ended(table: "PlainTable", keys: dict[str, str], mapping: Mapping) -> Mask:
    """By any of the signs that end a loan in the data set's own files."""
    values = table.values
    ended = np.zeros(len(values), dtype=bool)
    if event := keys.get("event"):
        codes = {code_key(code): meaning for code, meaning in mapping.codes.items()}
        for level in values[event].cat.categories:
            if (meaning := codes.get(code_key(level)) or status_meaning(level)) is None:
                raise RunoffError(
                    f"The tape's {event!r} holds {level!r}, which the data set's mapping does not explain. "
                    "Keep only the open loans, and leave that column out."
                )
            ended |= (values[event] == level).to_numpy() & (meaning != "none")
    for name, meaning in mapping.flags.items():
        if name in values and meaning != "none":
            raised = [level for level in values[name].cat.categories if code_key(level) in YES]
            ended |= values[name].isin(raised).to_numpy()
    for name, meaning in mapping.event_dates.items():
        if name in values and meaning != "none":
            comparable = "date" in keys and (keys["date"] in table.dates) == (name in table.dates)
            to_come = values[name] > (values[keys["date"]] if comparable else np.inf)
            ended |= (values[name].notna() & ~to_come).to_numpy()
    for name in mapping.named(*LATENESS_KEYS):
        if name in values and mapping.default_months_late:
            ended |= (
                values[name] >= mapping.default_months_late * (30 if mapping.days_late else 1)
            ).to_numpy()
    return ended


def _clocks(
    table: "PlainTable", keys: dict[str, str], panel: Panel, warnings: list[str]
) -> tuple[Floats, Floats, float | None]:
    """Each loan's age and term, and the calendar period of the tape."""
    info = panel.info

    def read(key: str, months_earlier: int = 0) -> Floats:
        if key not in keys:
            return np.full(len(table.values), np.nan)
        values = table.values[keys[key]].to_numpy(dtype=float) - months_earlier
        return values // (12 // info.periods_per_year) if keys[key] in table.dates else values

    def either(first: Floats, second: Floats) -> Floats:
        return np.where(np.isnan(first), second, first)

    dated = {keys[key] in table.dates for key in _DATES if key in keys and not np.isnan(read(key)).all()}
    if len(dated) > 1:
        raise RunoffError(f"{table.name!r} mixes dates with period numbers. Write its calendar one way.")
    same_calendar = dated == {info.calendar == "dates"} and info.calendar is not None
    began, date = either(read("origination"), read("first_payment", 1)), read("date")
    age = either(read("age"), date - began)
    if (np.isnan(age) & ~np.isnan(began)).any() and same_calendar:
        end = max(book_norms(panel).last_period or -np.inf, float(np.nanmax(began)))
        age = either(age, end - began)
        warnings.append(
            f"The tape gives no age, so ages run from origination to {period_name(info, end)}, the latest "
            "date in it or in the data set. To say otherwise, add a column 'loan_age' or 'as_of'."
        )
    elif np.isnan(age).all():
        age = np.zeros(len(age))
        warnings.append(
            "The tape gives no age, so every loan is taken to be new. Give ages in a column 'loan_age'."
        )
    if (wrong := ~(age >= 0)).any():
        raise RunoffError(
            f"In {table.name!r}, the age of {count(int(wrong.sum()), 'loan')} is missing or negative, "
            f"such as {str(table.values.index[wrong][0])!r}."
        )
    term = either(
        read("term"), age + either(read("remaining_term"), read("maturity") - either(began + age, date))
    )
    now = either(date, began + age)
    as_of = float(np.ceil(np.nanmax(now))) if same_calendar and not np.isnan(now).all() else None
    term = np.where(term > 0, term, np.nan)
    warnings += _unit_doubts(keys, read("age"), date - began, term, panel)
    return age, term, as_of


def _unit_doubts(
    keys: dict[str, str], age: Floats, dated_age: Floats, term: Floats, panel: Panel
) -> list[str]:
    """Ages and terms are bare numbers, which may count months, quarters or years."""
    unit, year, found = panel.info.unit, panel.info.periods_per_year, []
    counted = [repr(keys[key]) for key in ("age", "term", "remaining_term") if key in keys]
    if counted and unit != "month":
        found.append(f"The data set counts in {unit}s, so {listing(counted)} in the tape must too.")
    if (both := ~np.isnan(age + dated_age)).any():
        given, dated = float(np.median(age[both])), float(np.median(dated_age[both]))
        if max(given, dated) > 2 * min(given, dated) + 2:
            found.append(
                f"The tape's {keys['age']!r} is typically {amount(given)}, but its dates give "
                f"{amount(dated)} {unit}s. The former is used, so check that it counts {unit}s."
            )
    if {"term", "remaining_term"} & set(keys) and not np.isnan(term).all():
        ours, (low, high) = float(np.nanmedian(term)), book_norms(panel).usual_terms or (np.nan, np.nan)
        said = f"The tape's terms are typically {amount(ours)}, which is read as {unit}s"
        if ours > _LONGEST_TERM_YEARS * year and not ours <= high:
            raise RunoffError(f"{said}: {amount(ours / year)} years. Write its ages and terms in {unit}s.")
        if ours < low / 2 or ours > 2 * high:
            usual = " to ".join(dict.fromkeys(map(amount, (low, high))))
            found.append(f"{said}, and the data set's are {usual}. Check that they are in the same unit.")
    return found


def _as_in_panel(values: pd.Series, column: Column, runs: Sequence[Run], panel: Panel) -> pd.Series:
    """Levels spelt as the run spells them. Numbers in another unit are refused."""
    covariates = {each.column.name: each for run in runs for each in run.model.covariates()}
    if column.kind == "category":
        covariate = covariates.get(column.name)
        known = (
            {code_key(level): level for level in covariate.known}
            if covariate and covariate.kind == "category"
            else {}
        )
        spelt = {level: known.get(code_key(str(level)), level) for level in values.dropna().unique()}
        return values.astype(object).map(spelt).astype("category")
    rates = [name for role, name in roles(panel.info.columns).items() if role in ("rate", "original_rate")]
    read = column.name in (*covariates, *sources_of(panel.info.columns, covariates), *rates)
    if read and values.dtype == float and (ours := values[values > 0].median()) > 0:
        norms = column_norms(panel, column.name)
        low, high = norms.usual or (np.nan, np.nan)
        # Rates and ratios drift, so a tape in the right unit may lie some way outside the data set's range.
        rescaled = 100 * ours if ours < low / 5 else ours / 100 if ours > 5 * high else np.nan
        mistaken = low / 3 <= rescaled <= 3 * high and max(high, ours) <= _LARGEST_PERCENTAGE
        if column.name in (*rates, roles(panel.info.columns)[MARKET_RATE]):
            unlike = are_percentages(values.to_numpy()) != norms.percentages
            mistaken |= unlike and (ours < low / 10 or ours > 10 * high)
        if mistaken:
            raise RunoffError(
                f"{column.name!r} is typically {amount(ours)} in the tape and {amount(low)} to "
                f"{amount(high)} in the data set, so one seems to be a fraction and the other a "
                "percentage. Write it as the data set's own files do."
            )
    return values


def _completed(
    values: pd.DataFrame,
    runs: Sequence[Run],
    panel: Panel,
    new: bool,
    fill_missing: bool,
    warnings: list[str],
) -> pd.DataFrame:
    """With every covariate: derived from its sources, or else typical."""
    names = names_read(runs, panel.info)
    derived = derive(panel.info.columns, {name: values[name].array for name in values}, new=new)
    values = values.assign(**{name: derived[name] for name in names if name in derived})
    absent = {
        each.column.name: each
        for run in runs
        for each in run.model.covariates()
        if each.column.name not in values
    }
    if absent and not fill_missing:
        named = [
            f"{name!r} (or {each.column.sources[0]!r})" if len(each.column.sources) == 1 else repr(name)
            for name, each in absent.items()
        ]
        raise RunoffError(
            f"The model needs {listing(named)}, which the tape lacks. Add what is missing, or choose to "
            "fill missing columns with typical values (--fill-missing)."
        )
    for name, covariate in absent.items():
        typical = covariate.typical
        values[name] = None if typical == MISSING_LEVEL else typical
        shown = repr(typical) if isinstance(typical, str) else amount(typical)
        warnings.append(f"The tape has no {name!r}, so every loan takes the typical value, {shown}.")
    return values
