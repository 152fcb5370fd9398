"""Decide how each staged column is read. All become float64: a number, a month or a level's code."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.data.importing import dates, limits
from engine.data.importing.mapping import (
    COLUMN_KEYS,
    DATE_KEYS,
    LATENESS_KEYS,
    NO_LAYOUT,
    ColumnSettings,
    Mapping,
)
from engine.data.importing.numbers import Numbers, Survey, plain_columns, points_in, sentinels
from engine.data.importing.plan import Remarks
from engine.data.importing.staging import View
from engine.data.importing.words import MISSING_NUMBERS, code_key, tidy
from engine.errors import RunoffError
from engine.progress import Progress, silent

Kind = Literal["number", "category", "date"]
_DATE_NAME = re.compile(r"(?i:(^|(?<!to)[\W_])(date|dt)($|[\W_]))|[a-z](?<!To)Date")
_MONTH_NAME = re.compile(r"(date|month|period|yyyymm|[\W_]d)$", re.IGNORECASE)
_GROUPED = re.compile(r"[1-9]\d{0,2}([,. ]\d{3})+")
_POSTAL_NAME = re.compile(r"(^|[\W_])(zip\d?|zipcode|post(al)?[\W_]?code|msa|fips)($|[\W_])", re.IGNORECASE)
_ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|uuid|guid|identifier|ref|key)$|^(index|row|rownum)$"
    r"|(loan|account|acct|customer|contract|asset|sequence|member|borrower)[\W_]?(id|no|nr|num|number)$)"
    r"|[a-z](Id|ID)$"
)


def is_identifier(name: str) -> bool:
    return bool(_ID_NAME.search(name) or _POSTAL_NAME.search(name))


@dataclass(frozen=True)
class Cell:
    """One of a column's distinct values."""

    text: str
    rows: int
    place: int


@dataclass(frozen=True)
class Reader:
    name: str
    kind: Kind
    sql: str
    lookup: dict[str, float] | None = None
    """What each cell becomes, where `sql` gives text."""
    levels: list[str] = field(default_factory=list)
    settings: ColumnSettings = field(default_factory=ColumnSettings)
    unsettled_date: bool = False
    """Dates that can be read two ways and that the histories do not need, kept as they are written."""

    def text(self, value: float) -> str:
        if np.isnan(value):
            return ""
        if self.kind == "date":
            return dates.month_text(int(value))
        return self.levels[int(value)] if self.kind == "category" else f"{value:.12g}"


class Converter:
    """Turns what a reader's SQL gives into float64."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        lookup = reader.lookup or {}
        self._cells = pa.array(list(lookup), pa.string())
        self._values = np.array([*lookup.values(), lookup.get("", np.nan)], dtype=float)

    def __call__(self, array: pa.ChunkedArray) -> np.ndarray:
        if self._reader.lookup is not None:
            positions = pc.index_in(array, value_set=self._cells).fill_null(len(self._cells))
            return self._values[positions.to_numpy()]
        settings, read = self._reader.settings, array.to_numpy()
        missing = ~np.isfinite(read)
        for sentinel in map(_number, settings.missing or []):
            missing |= read == sentinel
        values = np.where(missing, np.nan, read)
        for cell, number in (settings.recode or {}).items():
            values[np.isnan(read) if cell == "" else read == _number(cell)] = _number(str(number))
        return values if settings.scale is None else values * settings.scale


def distinct(view: View, name: str, sql: str | None = None) -> list[Cell] | None:
    """A column's distinct values in the order that they first occur, or None past the limit on levels."""
    found = view.ask(
        f"{sql or view.text(name)}, count(*), min(place)", f"GROUP BY 1 LIMIT {limits.LEVELS + 1}"
    )
    if len(found) > limits.LEVELS:
        return None
    return sorted((Cell(text or "", rows, place) for text, rows, place in found), key=lambda cell: cell.place)


def too_many_levels(name: str) -> RunoffError:
    return RunoffError(
        f"The column {name!r} has more than {limits.LEVELS:,} different values, which is the limit."
    )


class Columns:
    """Builds the readers of one view. Its columns settle each other's doubts about decimals and dates."""

    def __init__(self, view: View, mapping: Mapping, remarks: Remarks, calendar: Sequence[str] = ()) -> None:
        self._view = view
        self._mapping = mapping
        self._remarks = remarks
        self._calendar = {*mapping.named(*DATE_KEYS), *calendar}
        self._numbers: dict[str, tuple[Numbers, Survey]] = {}
        self._plain: list[str] = []
        self._excused: dict[str, list[str]] = {}
        self._dates: dict[str, tuple[str, list[Cell], dates.Spelling]] = {}

    def readers(self, names: Sequence[str], progress: Progress = silent) -> dict[str, Reader]:
        progress("Checking the columns", 0)
        typed = self._view.typed
        plain = {*typed, *plain_columns(self._view, [name for name in names if name not in typed])}
        found = {}
        for number, name in enumerate(names, start=1):
            found[name] = self._first_look(name, name in plain)
            progress("Checking the columns", number / len(names))
        found |= self._settle_numbers() | self._settle_dates()
        readers = {name: reader for name, reader in found.items() if reader}
        return readers | self._without_sentinels(readers)

    def _without_sentinels(self, readers: dict[str, Reader]) -> dict[str, Reader]:
        """New readers for the covariates in which 9999 or the like stands for a missing value."""
        if self._mapping.layout != NO_LAYOUT:
            return {}
        structure = self._mapping.named(*COLUMN_KEYS)
        numbers = {
            name: reader.sql
            for name, reader in readers.items()
            if reader.kind == "number"
            and name not in structure
            and self._mapping.column(name).missing is None
            and not reader.settings.recode
            and not name.startswith("\0")
        }
        changed = {}
        for name, found in sentinels(self._view, numbers).items():
            settings = readers[name].settings
            missing = [*(settings.missing or []), *map(str, found)]
            changed[name] = replace(readers[name], settings=settings.model_copy(update={"missing": missing}))
            self._remarks.warnings.append(
                f"In {name!r}, {' or '.join(map(str, found))} lies far from all other values and is read as "
                "missing. To keep it, set missing = [] for the column in the mapping."
            )
        return changed

    def _kind(self, name: str) -> Kind | None:
        mapping = self._mapping
        regions = [each.loan_region or each.region for each in mapping.macro or []]
        if name in (mapping.fold, *regions, *(each.region for each in mapping.macro or [])):
            return "category"
        if name in mapping.named("age", "duration", "term", "weight", *LATENESS_KEYS):
            return "number"
        return "date" if name in self._calendar else mapping.column(name).kind

    def _first_look(self, name: str, plain: bool) -> Reader | None:
        """The reader, unless it has to wait for the other columns or the column is of no use."""
        kind, settings = self._kind(name), self._mapping.column(name)
        interval = name in self._mapping.named("start", "stop")
        if kind == "category" or (kind is None and is_identifier(name)):
            return self._category(name)
        if kind == "date" or (kind is None and (_DATE_NAME.search(name) or _MONTH_NAME.search(name))):
            if self._try_dates(name, required=kind == "date"):
                return None
            kind = "number" if kind == "date" else kind
        if plain:
            self._plain += [] if name in self._view.typed else [name]
            return Reader(
                name, "number", f"TRY_CAST({self._view.columns[name]} AS DOUBLE)", settings=settings
            )

        recode = {word: _number(str(value)) for word, value in (settings.recode or {}).items()}
        if kind is None and any(np.isnan(value) for value in recode.values()):
            return self._category(name)
        in_months = kind == "number" or "term" in name.casefold()
        numbers = Numbers(self._view, name, settings.missing or [], recode, months=in_months)
        survey = numbers.survey()
        if survey.strays and kind is None and self._try_dates(name, required=False):
            return None
        if survey.strays and (kind == "number" or interval):
            first = survey.stray_values[0]
            fix = "Correct it, or list it under the column's 'missing' in the mapping."
            raise self._view.database.fault(first.place, name, f"{first.value!r} is not a number. {fix}")
        if survey.strays and not self._excuse_strays(name, numbers, survey):
            return self._category(name)
        self._numbers[name] = numbers, survey
        return None

    def _excuse_strays(self, name: str, numbers: Numbers, survey: Survey) -> bool:
        """Read a few odd words in a column of numbers as missing, and say so."""
        if survey.numbers < survey.strays:
            return False
        first, words = survey.stray_values[0], [each.value for each in survey.stray_values]
        where = f"{first.value!r} ({self._view.database.where(first.place)})"
        if len(words) > 5 or survey.numbers < 4 * survey.strays:
            self._remarks.warnings.append(
                f"The column {name!r} is mostly numbers but also holds text such as {where}, so it is read "
                "as categories. To read numbers, list the text under the column's 'missing' in the mapping."
            )
            return False
        numbers.ignore(words)
        self._excused[name] = words
        self._remarks.warnings.append(
            f"The column {name!r} holds text among its numbers, such as {where}. The text is read as missing."
        )
        return True

    def _settle_numbers(self) -> dict[str, Reader | None]:
        surveys = [survey for _, survey in self._numbers.values()]
        commas = self._mapping.decimal == "," or ";" in self._view.delimiters
        seen = {mark for survey in surveys for mark in survey.marks}
        if commas or any("," in survey.marks or survey.doubtful for survey in surveys):
            # Now 1.234 may be a thousand and more, so columns that looked plain need a second look.
            for name, sure in points_in(self._view, self._plain).items():
                if sure:
                    seen.add(".")
                else:
                    numbers = Numbers(self._view, name, [], {}, months=False)
                    self._numbers[name] = numbers, numbers.survey()
        readers: dict[str, Reader | None] = {}
        for name, (numbers, survey) in self._numbers.items():
            sql = numbers.sql(self._decimal(name, survey, seen))
            settings = self._mapping.column(name)
            if name in self._excused:
                missing = [*(settings.missing or []), *self._excused[name]]
                settings = settings.model_copy(update={"missing": missing})
            of_smm = survey.percent and settings.role == "smm" and settings.scale is None
            if of_smm:
                settings = settings.model_copy(update={"scale": 0.01})
            readers[name] = Reader(name, "number", sql, settings=settings)
            if survey.percent and not of_smm:
                self._remarks.notes.append(f"The percentages in {name!r} are read as written: 5% is 5.")
        return readers

    def _decimal(self, name: str, survey: Survey, seen: set[str]) -> str:
        fault = self._view.database.fault
        if len(survey.marks) == 2:
            first, second = sorted(survey.marks.values(), key=lambda example: example.place)
            what = (
                f"{second.value!r} does not have the decimal mark of {first.value!r} above. Write them alike."
            )
            raise fault(second.place, name, what)
        if survey.marks or not survey.doubtful:
            return next(iter(survey.marks), ".")
        if self._mapping.decimal or len(seen) == 1:
            mark = self._mapping.decimal or min(seen)
            if mark not in survey.doubtful.value and not self._mapping.decimal:
                value = survey.doubtful.value
                self._remarks.notes.append(f"In {name!r}, {value!r} is read as having a thousands separator.")
            return mark
        if "." in survey.doubtful.value and not seen and ";" not in self._view.delimiters:
            return "."
        raise fault(
            survey.doubtful.place,
            name,
            f"{survey.doubtful.value!r} may have a decimal mark or a thousands separator. "
            'Set decimal = "." or decimal = "," in the mapping.',
        )

    def _try_dates(self, name: str, *, required: bool) -> bool:
        sql, missing = self._view.text(name), self._missing(name) | MISSING_NUMBERS
        if not required:
            some = self._view.ask(sql, f"WHERE {sql} IS NOT NULL LIMIT 50")
            if not any(dates.spelling([text]).readings[text] for (text,) in some):
                return False
        cells = distinct(self._view, name)
        if cells is None:
            sql = f"regexp_replace({sql}, '{dates.TIME_OF_DAY}', '')"
            cells = distinct(self._view, name, sql)
        if cells is None and required:
            raise too_many_levels(name)
        cells = [
            cell
            for cell in cells or []
            if not {code_key(cell.text), cell.text.strip().lower()} & missing
            and not dates.is_never(cell.text)
        ]
        texts = [cell.text for cell in cells]
        if (texts and dates.are_period_numbers(texts)) or not (texts or required):
            return False
        found = dates.spelling(texts)
        if not required and not _DATE_NAME.search(name) and any(len(code_key(text)) == 5 for text in texts):
            return False  # Only a name that says "date" makes 42000 an Excel date.
        if required and found.unreadable:
            cell = cells[texts.index(found.unreadable[0])]
            fix = "Write it like 2020-03-31, or list it under the column's 'missing' in the mapping."
            raise self._view.database.fault(cell.place, name, f"{cell.text!r} is not a date. {fix}")
        if required and not found.orders:
            clash = next(
                cell for count, cell in enumerate(cells) if not dates.spelling(texts[: count + 1]).orders
            )
            what = (
                f"{clash.text!r} does not have the order of day and month of the dates above. "
                "Write them alike."
            )
            raise self._view.database.fault(clash.place, name, what)
        if found.unreadable or not found.orders:
            return False
        self._dates[name] = sql, cells, found
        return True

    def _settle_dates(self) -> dict[str, Reader | None]:
        own = {
            name: next(iter(found.orders))
            if len(found.orders) == 1
            else self._mapping.date_order or found.monthly_order(2 if name == self._mapping.date else 4)
            for name, (_, _, found) in self._dates.items()
        }
        readers: dict[str, Reader | None] = {}
        for name, (sql, cells, found) in self._dates.items():
            doubtful = found.doubtful()
            fitting = {order for order in own.values() if order in found.orders}
            order = own[name] if own[name] in found.orders else fitting.pop() if len(fitting) == 1 else None
            if doubtful and order is None:
                if self._kind(name) != "date" and name not in self._mapping.named("start", "stop"):
                    as_written = self._category(name)
                    readers[name] = as_written and replace(as_written, unsettled_date=True)
                    continue
                place = next(cell.place for cell in cells if cell.text == doubtful)
                choices = " or ".join(f'date_order = "{each}"' for each in sorted(found.orders))
                months = " or ".join(map(dates.month_text, found.readings[doubtful].values()))
                what = f"{doubtful!r} may be in {months}. Set {choices} in the mapping."
                raise self._view.database.fault(place, name, what)
            lookup = found.months(order or min(found.orders))
            if doubtful and not self._mapping.date_order and "ymd" not in found.orders:
                reading = dates.month_text(lookup[doubtful])
                self._remarks.notes.append(f"In {name!r}, {doubtful!r} is read as a day in {reading}.")
            readers[name] = Reader(name, "date", sql, dict(lookup))
        return readers

    def _missing(self, name: str) -> set[str]:
        return {"", *map(code_key, self._mapping.column(name).missing or [])}

    def _category(self, name: str) -> Reader | None:
        mapping, settings = self._mapping, self._mapping.column(name)
        cells = distinct(self._view, name)
        if cells is None:
            if name in (*(mapping.covariates or []), *mapping.filters, mapping.fold):
                raise too_many_levels(name)
            self._remarks.warnings.append(f"{too_many_levels(name)} It is not kept.")
            return None
        missing = self._missing(name)
        recode = {code_key(code): tidy(str(level)) for code, level in (settings.recode or {}).items()}
        texts: dict[str, str] = {}
        for cell in cells:
            if (key := code_key(cell.text)) in recode:
                texts[cell.text] = recode[key]
            elif key not in missing:
                text = tidy(cell.text).upper() if settings.role == "state" else tidy(cell.text)
                grouped = _GROUPED.fullmatch(text) and is_identifier(name)
                texts[cell.text] = re.sub(r"\D", "", text) if grouped else text
        # Spellings that differ only in letter case are one level, spelt the commonest way.
        rows: Counter[str] = Counter()
        for cell in cells:
            if cell.text in texts:
                rows[texts[cell.text]] += cell.rows
        spelt = {text.casefold(): text for text in sorted(rows, key=lambda text: (rows[text], text))}
        levels = sorted(spelt.values())
        codes = {level.casefold(): float(code) for code, level in enumerate(levels)}
        lookup = {cell: codes[text.casefold()] for cell, text in texts.items()}
        return Reader(name, "category", self._view.text(name), lookup, levels)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan
