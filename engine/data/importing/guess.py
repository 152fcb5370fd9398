"""Guess a mapping from the column names and first rows of tables that have no built-in layout."""

import re
import statistics
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from engine.data.importing import dates
from engine.data.importing.mapping import CLOCK_KEYS, LATENESS_KEYS, NO_LAYOUT, ORIGIN_KEYS, Mapping, Meaning
from engine.data.importing.tables import Table, fold
from engine.data.importing.words import NO, YES, code_key, status_meaning

# Each pattern matches a folded name in full; within a list, an earlier pattern wins.
_NUMBER = "(id|identifier|no|nr|num|number|ref|reference|key)"
_ORIGINAL = "(orig|original|origination|initial)"
_NAMES = {
    "id": [
        f"loan(sequence)?{_NUMBER}",
        f"(account|acct|contract|facility|mortgage|asset|agreement|deal){_NUMBER}",
        "id|loan|account|contract",
    ],
    "age": ["loanage(months)?|mob|months?onbooks?|quartersonbooks?", "age(in)?(months|quarters)?|seasoning"],
    "duration": [
        "duration(in)?(months|quarters)?|timetoevent|survivaltime|months(observed|followed)|followup"
    ],
    "start": ["t?start|(start|entry)(age|time)|entry|ageatentry"],
    "stop": ["t?stop|(stop|exit|end)(age|time)|exit|end|ageatexit"],
    "date": [
        "(monthly)?(report(ing)?|asof|observation|obs|snapshot|performance|calendar|cutoff)(date|month|period|quarter)?",
        "date|month|yearmonth|yyyymm|period|monthend|periodend|quarter",
    ],
    "time": ["time|t|period|months?|quarters?"],
    "end_date": [
        "(end|exit|close|closed|closing|termination|event|status|last(seen|observed|payment)?)(date|month)"
    ],
    "origination": [
        "(orig|origination|originated|issue|issued|open|opened|opening|funding|funded|disbursement|booking)"
        "(date|month|period|quarter|time|on|d|dt)?",
        "(loan)?start(date|month)?",
    ],
    "first_payment": [f"{_ORIGINAL}?firstpay(ment)?(date|month)?"],
    "term": [f"{_ORIGINAL}?(loan)?(term|tenor)(in)?(months)?"],
    "maturity": ["(loan)?maturity(date|month)?"],
    "event": [
        "event",
        "event(code|type)|outcome|(loan|account)?status(code)?|(exit|end|termination)(reason|type)",
    ],
    "months_late": ["(months|payments)(late|pastdue|inarrears|delinquent|behind)"],
    "days_late": ["dpd|days(late|pastdue|inarrears|delinquent|overdue)"],
    "weight": ["(sample|sampling|loan)?weight"],
    "fold": ["(cv)?fold"],
    "smm": ["smm"],
}
_FLAGS: dict[Meaning, str] = {
    "default": "default(ed)?|charged?off|writeoff|writtenoff",
    "prepay": "prepay(ment)?|prepaid|payoff|paidoff|repaid",
    "matured": "matured",
    "censored": "sold|repurchased",
    "none": "censored",
}
_ROLES = {
    "balance": "(current|outstanding|closing|ending)?(balance|upb)",
    "original_balance": f"{_ORIGINAL}(loan)?(balance|upb|amount)|loanamount",
    "rate": "(current)?(interest|int|note)?rate",
    "original_rate": f"{_ORIGINAL}(interest|int|note)?rate",
    "ltv": f"{_ORIGINAL}?ltv",
    "score": "fico(score)?|creditscore",
    "state": "(property)?state",
    "occupancy": "occupancy(status|type)?",
    "property_type": "prop(erty)?type",
}
_SERIES_ROLES = {
    "market_rate": r"mortgage(30us|15us|rate)|marketrate|pmms\d*|frm30",
    "house_prices": ".*hpi.*|(house|home)prices?(index)?|csushpi.*",
}


class _Heads:
    """The first cells of each column of some tables."""

    def __init__(self, tables: Sequence[Table]) -> None:
        self.tables = {name: table for table in reversed(tables) for name in table.names}

    def find(self, key: str) -> str | None:
        found = (name for pattern in _NAMES[key] for name in self.matching(pattern))
        return next(found, None)

    def matching(self, pattern: str) -> list[str]:
        return [name for name in self.tables if re.fullmatch(pattern, fold(name))]

    def cells(self, name: str) -> list[str]:
        return [cell for cell in self.tables[name].head(name) if code_key(cell)]

    def months(self, name: str | None) -> dict[str, int]:
        """The month of each of a column's first cells, or nothing if they are not dates."""
        found = dates.spelling(set(self.cells(name))) if name else None
        if not found or len(found.unreadable) > 0.1 * len(found.readings) or not found.orders:
            return {}
        return found.months(found.monthly_order(2) or min(found.orders))

    def numbers(self, name: str) -> list[float]:
        figures = (re.search(r"-?\d+([.,]\d+)?", cell) for cell in self.cells(name))
        return [float(figure[0].replace(",", ".")) for figure in figures if figure]

    def is_calendar(self, name: str | None) -> bool:
        return bool(name and (self.months(name) or dates.are_period_numbers(self.cells(name))))

    def repeats(self, loan_id: str | None, beside: str) -> bool:
        """Whether a loan has several rows in the table that holds the column `beside`."""
        table = self.tables[beside]
        ids = table.head(loan_id) if loan_id and loan_id in table.columns else []
        return len(set(ids)) < 0.9 * len(ids)

    def moves(self, loan_id: str | None, name: str, share: float = 0) -> bool:
        """Whether more than this share of the loans' later rows bring a new value."""
        table = self.tables[name]
        if not loan_id or loan_id not in table.columns:
            return False
        ids = table.head(loan_id)
        loans = len(set(ids))
        return len(set(zip(ids, table.head(name), strict=True))) - loans > share * (len(ids) - loans)


def guess(tables: Sequence[Table], given: Mapping) -> Mapping:
    """What `given` leaves to be guessed, which is nothing if it names the id, the time and the event."""
    values: dict[str, Any] = {"layout": NO_LAYOUT}
    ends = given.event or given.flags or given.with_role("smm")
    if given.id is not None and (given.named(*CLOCK_KEYS) or given.wide) and ends:
        return Mapping.from_dict(values)

    loan_id = given.id if given.id is not None else _Heads(tables).find("id") or _first_id(tables)
    heads = _Heads([table for table in tables if loan_id in table.columns] or tables)
    if loan_id:
        values["id"] = loan_id
    values |= _rest_of_clock(heads, loan_id, given)
    if not (given.event or given.flags):
        values |= _events(heads)

    # Runoff's own format holds what was known when each interval began, so nothing in it is lagged.
    said = {fold(getattr(given, key) or values.get(key, "")) for key in ("id", "age", "duration", "event")}
    smm = heads.find("smm")
    own_format = "loanid" in said and bool(said & {"age", "duration"}) and ("event" in said or bool(smm))
    for key in ("term", "weight", "fold"):
        if (name := heads.find(key)) and (key == "fold" or min(heads.numbers(name), default=-1) >= 0):
            values[key] = name
    late = [(key, name) for key in LATENESS_KEYS if (name := heads.find(key)) and heads.numbers(name)]
    if late and not own_format and not given.named(*LATENESS_KEYS):
        values |= dict(late[:1])
        if "event" in values or "flags" in values or given.event or given.flags:
            values["default_months_late"] = 0  # The file has its own definition of default.
    has_origin = given.named(*ORIGIN_KEYS) or {*ORIGIN_KEYS, "date"} & set(values)
    if "term" not in values and has_origin and heads.months(maturity := heads.find("maturity")):
        values["maturity"] = maturity

    with_series = any(loan_id not in table.columns for table in tables)
    by_period = bool({"age", "date"} & set(values) or given.named("age", "date"))
    columns = _roles(heads, lag=by_period and not own_format) if with_series or not own_format else {}
    if smm:
        columns[smm] = {"role": "smm", "kind": "number"}
    return Mapping.from_dict(values | {"columns": columns})


def under_one_id(tables: Sequence[Table], given: Mapping) -> list[Table]:
    """The tables with one name for the loan id, where a loan file has `id` and its history `loan_id`."""
    loan_id = given.id if given.id is not None else _Heads(tables).find("id")
    result = []
    for table in tables:
        own = _Heads([table]).find("id") if loan_id and loan_id not in table.columns else None
        result.append(
            replace(table, columns=[loan_id if name == own and loan_id else name for name in table.columns])
        )
    return result


def guess_macro(tables: Sequence[Table], loan_tables: Sequence[Table], state: str | None) -> Mapping:
    """Take each table that has dates and numbers, and no loans, for a table of series."""
    loan_names = {fold(name): name for table in loan_tables for name in table.names}
    macro: list[dict[str, Any]] = []
    columns: dict[str, dict[str, str]] = {}
    for table in tables:
        heads = _Heads([table])
        dated = [name for name in table.names if heads.months(name)]
        date = heads.find("date") or heads.find("time") or next(iter(dated), None)
        if not date or not heads.is_calendar(date):
            continue
        others = [name for name in table.names if name != date and heads.cells(name)]
        texts = [name for name in others if 2 * len(heads.numbers(name)) < len(heads.cells(name))]
        entry: dict[str, Any] = {"date": date}
        if len(set(heads.cells(date))) < len(heads.cells(date)) or texts:
            shared = [name for name in others if fold(name) in loan_names]
            if region := next(iter([name for name in shared if name in texts] or shared or texts), None):
                entry |= {"region": region, "loan_region": loan_names.get(fold(region), state)}
        entry["columns"] = [name for name in others if name not in texts and name != entry.get("region")]
        if entry["columns"] and entry not in macro:
            macro.append(entry)
            for role, pattern in _SERIES_ROLES.items():
                columns |= {name: {"role": role} for name in heads.matching(pattern)[:1] if name in others}
    return Mapping.from_dict({"macro": macro or None, "columns": columns})


def _first_id(tables: Sequence[Table]) -> str | None:
    firsts = (table.names[0] for table in tables if table.names)
    return next(
        (name for name in firsts if re.search(r"(\b|_)(id|no|number)$|[a-z]I[dD]$", name, re.I)), None
    )


def _rest_of_clock(heads: _Heads, loan_id: str | None, given: Mapping) -> dict[str, str]:
    if given.wide or given.named("age", "stop", "duration"):
        return _if_certain(heads, _origin(heads))
    if given.end_date:
        return _origin(heads)
    found = _clock(heads, loan_id)
    if not given.date:
        return found
    # A date may be given alone, or to go with ages that are left to the guess.
    age = found.get("age") if given.age is None and given.date in heads.tables else None
    if age and (unit := _unit_in_step(heads, loan_id, age, given.date)):
        return {"age": age, "unit": unit}
    return found if "stop" in found and given.stop is None else _origin(heads)


def _clock(heads: _Heads, loan_id: str | None) -> dict[str, str]:
    age, duration, start, stop, time = map(heads.find, ("age", "duration", "start", "stop", "time"))
    date, end_date = heads.find("date"), heads.find("end_date")
    origin = _origin(heads)
    if stop and heads.months(stop) and not heads.repeats(loan_id, stop) and start in (None, *origin.values()):
        end_date, start, stop = stop, None, None
    if start and stop and (heads.moves(loan_id, stop) or not (age and heads.moves(loan_id, age))):
        if not heads.months(stop):
            return {"start": start, "stop": stop} | _if_certain(heads, origin)
        if origin and start not in origin.values():
            return {"start": start, "stop": stop} | origin
    if duration and not heads.repeats(loan_id, duration) and not (age and heads.repeats(loan_id, age)):
        return _durations(heads, duration, start) | _if_certain(heads, origin)
    one_row = not any(name and heads.repeats(loan_id, name) for name in (end_date, date, age))
    if origin and end_date and heads.months(end_date) and one_row and not (age and heads.find("smm")):
        return {"end_date": end_date} | origin
    if age and date and (unit := _unit_in_step(heads, loan_id, age, date)):
        return {"age": age, "unit": unit} | _if_certain(heads, {"date": date})
    if origin and date and heads.months(date) and not (age and heads.moves(loan_id, age, share=0.9)):
        return {"date": date} | origin
    if age:
        return {"age": age} | _if_certain(heads, origin)
    if date and heads.months(date):
        return {"date": date}
    if not time:
        return {"stop": stop} if stop else {}
    if (origination := heads.find("origination")) and heads.is_calendar(origination) and not origin:
        return {"date": time, "origination": origination}
    one_row = not heads.repeats(loan_id, time) and len(set(heads.cells(time))) > 1
    return (_durations(heads, time, start) if one_row else {"age": time}) | origin


def _origin(heads: _Heads) -> dict[str, str]:
    return next(({key: name} for key in ORIGIN_KEYS if (name := heads.find(key)) and heads.months(name)), {})


def _durations(heads: _Heads, duration: str, start: str | None) -> dict[str, str]:
    if not start or heads.months(start):
        return {"duration": duration}
    # Survival libraries take an entry age beside a duration that is the age at exit.
    pairs = zip(heads.numbers(start), heads.numbers(duration), strict=False)
    return {"start": start, "stop" if all(entry <= end for entry, end in pairs) else "duration": duration}


def _if_certain(heads: _Heads, calendar: dict[str, str]) -> dict[str, str]:
    """A date that the ages do not need is taken only if it reads one way."""
    for name in calendar.values():
        found = dates.spelling(set(heads.cells(name)))
        if found.unreadable or (found.doubtful() and not found.monthly_order(4)):
            return {}
    return calendar


def _unit_in_step(heads: _Heads, loan_id: str | None, age: str, date: str) -> str | None:
    """The unit in which the age mostly rises with the date, as a loan's does and a borrower's does not."""
    table, months = heads.tables[age], heads.months(date)
    if not months or not loan_id or not {date, loan_id} <= set(table.columns):
        return None
    rows = zip(table.head(loan_id), table.head(date), map(code_key, table.head(age)), strict=True)
    seen = sorted(
        {(loan, months[day], int(cell)) for loan, day, cell in rows if day in months and cell.isdecimal()}
    )
    steps = [(later[1] - one[1], later[2] - one[2]) for one, later in pairwise(seen) if one[0] == later[0]]
    if not steps:
        return None if heads.find("origination") else "month"
    for unit, length in (("month", 1), ("quarter", 3)):
        if sum(passed == length * aged for passed, aged in steps) >= 0.8 * len(steps):
            return unit
    return None


def _events(heads: _Heads) -> dict[str, Any]:
    flags = {
        name: meaning
        for meaning, words in _FLAGS.items()
        for name in heads.matching(f"(is|has)?({words})(flag|ind|indicator|event)?")
        if set(map(code_key, heads.cells(name))) <= YES | NO
    }
    event = heads.find("event")
    if event and (any(map(status_meaning, heads.cells(event))) or not set(flags.values()) - {"none"}):
        return {"event": event}
    if event and len(set(map(code_key, heads.cells(event)))) > len(set(flags.values()) | {"none"}):
        return {"event": event}  # It tells more outcomes apart than the flags do.
    return {"flags": flags} if set(flags.values()) - {"none"} else {}


def _roles(heads: _Heads, *, lag: bool) -> dict[str, dict[str, Any]]:
    named = {role: found[0] for role, pattern in _ROLES.items() if (found := heads.matching(pattern))}
    for role in ("rate", "original_rate", "ltv"):
        # Derived columns take these as percentages, so fractions are left alone.
        if role in named and statistics.median(heads.numbers(named[role]) or [0]) <= (
            2 if role == "ltv" else 0.5
        ):
            del named[role]
    columns: dict[str, dict[str, Any]] = {name: {"role": role} for role, name in named.items()}
    if lag and (balance := named.get("balance")):
        columns[balance] |= {"period_end": True, "initial": named.get("original_balance")}
    return columns
