"""Guess a mapping from the column names and first rows of tables that have no built-in layout."""

import re
import statistics
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from engine.data.importing import dates
from engine.data.importing.heads import Heads, with_whole_loans
from engine.data.importing.mapping import (
    CLOCK_KEYS,
    END_KEYS,
    EVENT_KEYS,
    LATENESS_KEYS,
    NO_LAYOUT,
    ORIGIN_KEYS,
    Mapping,
    Meaning,
)
from engine.data.importing.tables import Table, fold
from engine.data.importing.words import NO, YES, code_key, status_meaning

# Each pattern matches a folded name in full; within a list, an earlier pattern wins.
_NUMBER = "(id|identifier|no|nr|num|number|ref|reference|key)"
_DAY = "(date|dt|month)"
_ORIGINAL = "(orig|original|origination|initial)"
_NAMES = {
    "id": [
        f"loan(sequence)?{_NUMBER}",
        f"(account|acct|contract|facility|mortgage|asset|agreement|deal){_NUMBER}",
        "id|loan|account|acct|contract",
    ],
    "age": [
        "loanage(in)?(months)?|loanmonth|mob|months?onbooks?|quartersonbooks?",
        "age(in)?(months|quarters)?|seasoning",
    ],
    "duration": [
        "duration(in)?(months|quarters)?|timetoevent|survivaltime|months(observed|followed)|followup"
    ],
    "start": ["t?start|(start|entry)(age|time)|entry|ageatentry"],
    "stop": ["t?stop|(stop|exit|end)(age|time)|exit|end|ageatexit"],
    "date": [
        "(monthly)?(report(ing)?|asof|observation|obs|snapshot|performance|calendar|cutoff)(date|dt|month|period|quarter)?",
        "date|month|yearmonth|yyyymm|period|monthend|periodend|quarter",
    ],
    "time": ["time|t|period|months?|quarters?"],
    "end_date": [
        f"(loan)?(end|exit|termination|event){_DAY}",
        f"(closed|close|closing|status|lastseen|lastobserved|last){_DAY}|date(closed|ended)",
        f"lastpay(ment)?{_DAY}",
    ],
    "as_of_date": [f"(asof|cutoff|snapshot|extract|report|reporting){_DAY}?"],
    "origination": [
        "(orig|origination|originated|issue|issued|open|opened|opening|funding|funded|disbursement|booking)"
        "(date|month|period|quarter|time|on|d|dt)?",
        f"(loan)?start{_DAY}?|date(originated|issued|opened|funded)",
    ],
    "first_payment": [f"{_ORIGINAL}?firstpay(ment)?{_DAY}?"],
    "term": [f"{_ORIGINAL}?(loan)?(term|tenor)(in)?(months)?"],
    "maturity": [f"(loan)?maturity{_DAY}?"],
    "event": [
        "event",
        "event(code|type)|outcome|(loan|account)?status(code)?|(exit|end|termination)(reason|type)",
    ],
    "months_late": ["(months|payments)(late|pastdue|inarrears|delinquent|behind)"],
    "days_late": ["dpd|days(late|pastdue|inarrears|delinquent|overdue)"],
    "weight": ["(sample|sampling|loan)?weight"],
    "fold": ["(cv)?fold"],
    "smm": ["(smm|singlemonthlymortality)(rate)?(in)?(pct|percent)?"],
}
_FLAGS: dict[Meaning, str] = {
    "default": "default(ed)?|charged?off|writeoff|writtenoff",
    "prepay": "prepay(ment)?|prepaid|(early)?(payoff|paidoff|repaid)",
    "matured": "matured",
    "censored": "sold|repurchased",
    "none": "censored",
}
_CONDUCT = "(current)?(loan)?(delinquency|delinquent|delinq|dlq|arrears|dpd)(status|bucket|flag|amount)?"
_ROLES = {
    "balance": "(current|outstanding|closing|ending)?(balance|upb)",
    "original_balance": f"{_ORIGINAL}(loan)?(balance|upb|amount)|loanamount",
    "rate": "(current)?(interest|int|note)?rate",
    "original_rate": f"{_ORIGINAL}(interest|int|note)?rate",
    "ltv": f"{_ORIGINAL}?ltv",
    "current_ltv": "(current|updated|indexed|marktomarket|mtm)ltv",
    "rate_incentive": "(rate|refi|refinance)?incentive",
    "payment": "((scheduled|contractual)(monthly)?|monthly)(payment|instal?lment)|instal?lment",
    "score": "fico(score)?|creditscore",
    "state": "(property)?state",
    "occupancy": "occupancy(status|type)?",
    "property_type": "prop(erty)?type",
}
_SCHEDULE_ROLES = ("balance", "original_balance", "rate", "original_rate", "payment")
_SERIES_ROLES = {
    "market_rate": r"mortgage(30us|15us|rate)|marketrate|pmms\d*|frm30",
    "house_prices": ".*hpi.*|(house|home)prices?(index)?|csushpi.*",
}


class _Heads(Heads):
    def candidates(self, key: str) -> list[str]:
        return [name for pattern in _NAMES[key] for name in self.matching(pattern)]

    def find(self, key: str) -> str | None:
        return next(iter(self.candidates(key)), None)


def guess(tables: Sequence[Table], given: Mapping, doubts: list[str]) -> Mapping:
    """What `given` leaves to be guessed, which is nothing if it names the id, the time and the event."""
    values: dict[str, Any] = {"layout": NO_LAYOUT}
    ends = given.named(*EVENT_KEYS) or given.with_role("smm")
    if given.id is not None and (given.named(*CLOCK_KEYS) or given.wide) and ends:
        return Mapping.from_dict(values)

    loan_id = given.id if given.id is not None else _Heads(tables).find("id") or _first_id(tables)
    with_id = [table for table in tables if loan_id in table.columns]
    heads = _Heads(with_id or tables)
    one_row_each = len(tables) == 1 and {"loan_id", "duration", "event"} <= set(tables[0].columns)
    if loan_id and with_id and (not one_row_each or any(map(heads.find, ("age", "date", "stop")))):
        heads = _Heads(with_whole_loans(with_id, loan_id))
    if loan_id:
        values["id"] = loan_id
    values |= _rest_of_clock(heads, loan_id, given)
    if not given.named(*EVENT_KEYS):
        events = _events(heads)
        coded = "event" in events and not any(map(status_meaning, heads.cells(events["event"])))
        # Codes need explaining, and dates of both events say as much.
        if not (coded and {"default", "prepay"} <= set(values.get("event_dates", {}).values())):
            values |= events

    # Runoff's own format holds what was known when each interval began, so nothing in it is lagged.
    said = {fold(getattr(given, key) or values.get(key, "")) for key in ("id", "age", "duration", "event")}
    smm = heads.find("smm")
    own_format = "loanid" in said and bool(said & {"age", "duration"}) and ("event" in said or bool(smm))
    ages = ("age", "duration", "stop")
    clock = next(iter([*given.named(*ages), *(values[key] for key in ages if key in values)]), None)
    if not given.named("term", "maturity") and given.term is None:
        values |= _term(heads, clock, doubts)
    if given.weight is None:
        values |= _weight(heads, loan_id, doubts)
    if name := heads.find("fold"):
        values["fold"] = name
    late = [(key, name) for key in LATENESS_KEYS if (name := heads.find(key)) and heads.numbers(name)]
    if late and not own_format and not given.named(*LATENESS_KEYS):
        values |= dict(late[:1])
        if set(EVENT_KEYS) & set(values) or given.named(*EVENT_KEYS):
            values["default_months_late"] = 0  # The file has its own definition of default.
    has_origin = given.named(*ORIGIN_KEYS) or {*ORIGIN_KEYS, "date"} & set(values)
    if "term" not in values and has_origin and heads.months(maturity := heads.find("maturity")):
        values["maturity"] = maturity

    with_series = any(loan_id not in table.columns for table in tables)
    by_period = bool({"age", "date"} & set(values) or given.named("age", "date"))
    lag = by_period and not own_format
    columns = _roles(heads, lag=lag)
    if own_format and not with_series:
        columns = {name: each for name, each in columns.items() if each["role"] in _SCHEDULE_ROLES}
    for name in _conduct(heads, loan_id):
        columns[name] = {"behavioural": True, "period_end": lag or None}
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


def _term(heads: _Heads, clock: str | None, doubts: list[str]) -> dict[str, str]:
    name = heads.find("term")
    if not name or not _are_amounts(heads.cells(name), r"\s*(months?|mos?|mths?)?\.?"):
        return {}
    table = heads.tables[name]
    if clock and clock in table.columns:
        cells = zip(table.head(clock), table.head(name), strict=True)
        pairs = [(heads.number(age), heads.number(term)) for age, term in cells]
        beyond = [age - term for age, term in pairs if term > 0 and age >= term - 1]
        if sum(each > 3 for each in beyond) > max(len(beyond) / 2, len(pairs) / 20, 4):
            doubts.append(
                f"Many loans outlast {name!r}, so it is not taken for their term, and a payoff at maturity "
                "counts as a prepayment. If it is the term in years, name it as 'term' in the mapping and "
                "give it scale = 12."
            )
            return {}
    return {"term": name}


def _weight(heads: _Heads, loan_id: str | None, doubts: list[str]) -> dict[str, str]:
    name = heads.find("weight")
    if not name or fold(name) != "weight":
        return {"weight": name} if name else {}
    # The bare word may as well be a covariate.
    if (
        _are_amounts(heads.tables[name].head(name))
        and min(heads.numbers(name)) > 0
        and not heads.moves(loan_id, name)
    ):
        doubts.append(
            f"The column {name!r} is taken for a sampling weight of each loan. If it is a covariate, set "
            'weight = "" in the mapping.'
        )
        return {"weight": name}
    doubts.append(
        f"The column {name!r} is not one number above 0 for each loan, so loans are not weighted by it."
    )
    return {}


def _conduct(heads: _Heads, loan_id: str | None) -> list[str]:
    """The columns that follow a loan's delinquency, and not the borrower's record before it."""
    named = [name for key in LATENESS_KEYS for name in heads.candidates(key)] + heads.matching(_CONDUCT)
    return [
        name
        for name in named
        # The first loans may never be late.
        if heads.moves(loan_id, name) or (heads.repeats(loan_id, name) and len(set(heads.cells(name))) < 2)
    ]


def _are_amounts(cells: Sequence[str], suffix: str = "") -> bool:
    return bool(cells) and all(
        re.fullmatch(rf"\d[\d.,]*(e-?\d+)?{suffix}", cell, re.IGNORECASE) for cell in cells
    )


def _rest_of_clock(heads: _Heads, loan_id: str | None, given: Mapping) -> dict[str, Any]:
    if given.wide or given.named("age", "stop", "duration"):
        return _if_certain(heads, _origin(heads))
    if given.named(*END_KEYS):
        dated = {} if given.named(*EVENT_KEYS) or _events(heads) else _event_dates(heads)
        return _origin(heads) | dated | _as_of(heads)
    found = _clock(heads, loan_id)
    if not given.date:
        return found
    # A date may be given alone, or to go with ages that are left to the guess.
    age = found.get("age") if given.age is None and given.date in heads.tables else None
    if age and (unit := _unit_in_step(heads, loan_id, age, given.date)):
        return {"age": age, "unit": unit}
    return found if "stop" in found and given.stop is None else _origin(heads)


def _clock(heads: _Heads, loan_id: str | None) -> dict[str, Any]:
    duration, start, stop = map(heads.find, ("duration", "start", "stop"))
    # A borrower's age, or a date that all of a loan's rows share, is not what tells the rows apart.
    age, date, time = (
        next((name for name in heads.candidates(key) if heads.may_tell_apart(loan_id, name)), None)
        for key in ("age", "date", "time")
    )
    if not (age or date or time or stop or duration):
        age = heads.find("age")  # The import then names the rows that repeat.
    origin = _origin(heads)
    end_date = next((name for name in heads.candidates("end_date") if _follows(heads, name, origin)), None)
    if stop and heads.months(stop) and not heads.repeats(loan_id, stop) and start in (None, *origin.values()):
        end_date, start, stop = stop, None, None
    if start and stop and (heads.moves(loan_id, stop) or not (age and heads.moves(loan_id, age))):
        if not heads.months(stop):
            return {"start": start, "stop": stop} | _if_certain(heads, origin)
        if origin and start not in origin.values():
            return {"start": start, "stop": stop} | origin
    if duration and not heads.repeats(loan_id, duration) and not (age and heads.repeats(loan_id, age)):
        return _durations(heads, duration, start) | _if_certain(heads, origin)
    ends = _event_dates(heads) | ({"end_date": end_date} if end_date else {})
    beside = (end_date, date, age, *ends.get("event_dates", ()))
    one_row = not any(name and heads.repeats(loan_id, name) for name in beside)
    if origin and ends and one_row and not (age and heads.find("smm")):
        return ends | origin | _as_of(heads)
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


def _follows(heads: _Heads, name: str, origin: dict[str, str]) -> bool:
    """Whether a column's dates mostly come after the loans' beginnings, as a mortgage's closing does not."""
    ends, begun = heads.months(name), next(iter(origin.values()), "")
    table = heads.tables[name]
    if not ends or begun not in table.columns:
        return bool(ends)
    starts = heads.months(begun)
    pairs = zip(table.head(begun), table.head(name), strict=True)
    later = [ends[end] > starts[start] for start, end in pairs if start in starts and end in ends]
    return 2 * sum(later) >= len(later)


def _event_dates(heads: _Heads) -> dict[str, Any]:
    found = {
        name: meaning
        for meaning, words in _FLAGS.items()
        for name in heads.matching(f"({words})({_DAY}|on)|date(of)?({words})")
        # The first rows may hold no such event.
        if heads.months(name) or not any(map(code_key, heads.cells(name)))
    }
    return {"event_dates": found} if any(map(heads.months, found)) else {}


def _as_of(heads: _Heads) -> dict[str, str]:
    name = heads.find("as_of_date")
    return _if_certain(heads, {"as_of_date": name}) if name and heads.months(name) else {}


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
