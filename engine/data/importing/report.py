"""Say what the import did, and refuse a panel that can only be a misreading."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from engine.data.importing.batches import NO_ID, NO_LOAN, Ledger
from engine.data.importing.histories import NO_TIME, Cutter
from engine.data.importing.macro import Series
from engine.data.importing.mapping import END_KEYS, EVENT_KEYS, LATENESS_KEYS, NO_LAYOUT, Mapping
from engine.data.importing.plan import Remarks
from engine.data.importing.spool import Spool
from engine.data.importing.staging import Database
from engine.data.importing.words import some_of
from engine.data.panel import OUTCOMES, Column, PanelInfo
from engine.errors import RunoffError
from engine.words import count as count_of

_ENOUGH_TO_JUDGE = 10


def refuse_misreadings(mapping: Mapping, tally: Counter[str], ledger: Ledger, spool: Spool) -> None:
    if not len(spool.outcomes()) or not spool.rows:
        reasons = "; ".join(
            f"{reason} ({count_of(rows, 'row')})" for reason, rows in ledger.counts.most_common()
        )
        raise RunoffError(f"No loan is left with any time at risk. {reasons}.")
    if tally["ended throughout"] >= max(_ENOUGH_TO_JUDGE, 0.9 * tally["ended"]):
        name = mapping.named(*EVENT_KEYS)[0]
        raise RunoffError(
            f"The column {name!r} gives each loan's final outcome on all of its rows, so every event would "
            "fall on a first row. If it happens on the last, set fixed = true for that column in the "
            "mapping."
        )
    if tally["steps"] >= _ENOUGH_TO_JUDGE and tally["gaps"] == tally["steps"]:
        raise RunoffError(
            f"No two rows of a loan are one {mapping.unit} apart in {mapping.date or mapping.age!r}, so most "
            'time at risk would be lost. For quarterly dates set unit = "quarter" in the mapping; otherwise '
            "name the column as 'stop', and each row will run from the one before."
        )
    ended = int(np.sum(spool.outcomes() != OUTCOMES.index("censored")))
    if mapping.end_date and not (mapping.as_of or mapping.as_of_date) and ended >= 3 * _ENOUGH_TO_JUDGE:
        years = (spool.last_seen() - spool.last_event) / (4 if mapping.unit == "quarter" else 12)
        if len(years) and np.isfinite(spool.last_event) and np.median(years) > 2:
            raise RunoffError(
                f"In {mapping.end_date!r} most open loans end years after the last default or prepayment, "
                'so it seems to give their maturity. Say when the data were cut, as in as_of = "2024-06", '
                "in the mapping."
            )


def report_rows(database: Database, ledger: Ledger, remarks: Remarks) -> None:
    for reason in (NO_ID, NO_TIME, NO_LOAN):
        if rows := ledger.counts[reason]:
            first = database.where(ledger.first_places[reason])
            remarks.warnings.append(f"{reason}: {count_of(rows, 'row')} left out, such as {first}.")
    if database.short_rows:
        remarks.warnings.append(
            f"Cells are lacking at the end of {count_of(len(database.short_rows), 'row')}, such as "
            f"{database.where(database.short_rows[0])}. They are read as missing."
        )


def report_histories(mapping: Mapping, info: PanelInfo, cut: Cutter, spool: Spool, remarks: Remarks) -> None:
    tally = cut.tally
    warn, note = remarks.warnings.append, remarks.notes.append
    by_period = mapping.named("age", "date") and not mapping.named("stop", "duration")
    has_events = mapping.named(*EVENT_KEYS, *LATENESS_KEYS)
    if has_events:
        for outcome, noun in (("default", "defaults"), ("prepay", "prepayments")):
            if not info.outcomes[outcome]:
                warn(f"There are no {noun} in these files.")
        if by_period and not tally["steps"] and info.loans > 1:
            warn(
                f"Every loan has one row, so each is at risk for just one {info.unit}. If the row covers "
                "its whole life, name the column as 'duration' or 'end_date' in the mapping."
            )
    late = mapping.named(*LATENESS_KEYS)
    if late and late[0] not in spool.filled and mapping.column(late[0]).keep is not False:
        warn(f"The column {late[0]!r} is empty, so no loan can default by being late.")
    elif late and mapping.default_months_late:
        note(
            f"A loan defaults when it is first {count_of(mapping.default_months_late, 'payment')} late, or "
            "by its code."
        )
    elif late:
        note(
            f"Defaults are the file's own. To count loans that are late by {late[0]!r}, set "
            "default_months_late."
        )
    if info.outcomes["prepay"] and not info.outcomes["matured"] and not mapping.named("term", "maturity"):
        note("No term is known, so a payoff at maturity counts as a prepayment.")
    if mapping.start and mapping.duration and not mapping.wide:
        note(
            f"{mapping.duration!r} is read as the time followed after {mapping.start!r}, not as the "
            "age at exit."
        )
    if tally["ended throughout"] >= max(2, tally["ended"] / 2):
        warn(
            f"{count_of(tally['ended throughout'], 'loan')} have the same event on every row, and end on "
            "the first. If it is their final outcome, set fixed = true for its column in the mapping."
        )
    term = mapping.term or ""
    if info.unit == "quarter" and "month" in term.casefold() and mapping.column(term).scale is None:
        warn(f"{term!r} is read as quarters. If it counts months, give it scale = 0.3333 in the mapping.")
    if mapping.weight:
        note(f"Loans are weighted by {mapping.weight!r}.")
    if count := tally["weight changes"]:
        warn(
            f"The weight {mapping.weight!r} changes within {count_of(count, 'loan')}. The first one is used."
        )
    if count := tally["very old"]:
        warn(f"{count_of(count, 'loan')} lasted over 50 years. Check that ages count {info.unit}s, not days.")
    if cut.assumed_as_of:
        warn(
            f"Open loans with no end date are followed until {cut.assumed_as_of}, the latest date on which a "
            "loan began or ended. If the data were cut later, set as_of in the mapping."
        )
    if count := tally["after as-of"]:
        warn(
            f"{count_of(count, 'loan')} began or ended after {mapping.as_of or mapping.as_of_date!r}, when "
            "the data are said to be cut. Open loans are followed only until then, so check as_of."
        )
    if count := tally["dated yet open"]:
        warn(
            f"By {mapping.event!r}, {count_of(count, 'loan')} with a date of payoff would still be open. "
            "The date is used, so check that it is not a scheduled one."
        )
    if mapping.named(*END_KEYS) and tally["events moved"] > max(_ENOUGH_TO_JUDGE, info.loans / 4):
        warn(
            f"Many loans end as soon as they begin. Check that {mapping.named(*END_KEYS)[0]!r} is their end."
        )
    if (count := tally["past term"]) > tally["reached term"] / 4:
        warn(
            f"{count_of(count, 'loan')} ran past the term. Check that terms and ages both count {info.unit}s."
        )
    if count := tally["origination changes"]:
        warn(f"The origination date changes within {count_of(count, 'loan')}. The first one is used.")
    if (count := tally["ages out of step"]) and mapping.age:
        note(
            f"{mapping.age!r} does not keep step with the date in {count_of(count, 'loan')}, as after a "
            "modification. The date is used."
        )
    if count := tally["gaps"]:
        note(f"The histories have {count_of(count, 'gap')}, during which a loan is not at risk.")
    if count := tally["events moved"]:
        note(
            f"{count_of(count, 'event')} came before any time at risk, and count{'s' * (count == 1)} in the "
            f"first {info.unit}."
        )
    periods = spool.last_seen()
    if by_period and mapping.date and len(periods) and (count := int(np.sum(periods < periods.max() - 1))):
        warn(
            f"The history of {count_of(count, 'loan')} stops early with no event. Such loans count as "
            "censored and still open."
        )


def report_columns(
    mapping: Mapping,
    columns: Sequence[Column],
    empty: Sequence[str],
    series: Sequence[Series],
    remarks: Remarks,
) -> None:
    if lagged := [column.name for column in columns if column.lagged and not column.sources]:
        remarks.notes.append(f"Lagged, so that each row has what was known when it began: {some_of(lagged)}.")
    if derived := [column.name for column in columns if column.sources]:
        remarks.notes.append(f"Derived from other columns: {some_of(derived)}.")
    if empty:
        remarks.notes.append(f"Empty, and so not kept: {some_of(empty)}.")
    if mapping.layout == NO_LAYOUT and (
        lost := [name for name in empty if name in (mapping.covariates or [])]
    ):
        remarks.warnings.append(
            f"The mapping's covariates include {some_of(lost)}, with no value in these files."
        )
    if series:
        remarks.notes.append(f"Joined by date: {some_of([each.name for each in series])}.")
    for each in series:
        if each.uncovered:
            remarks.warnings.append(
                f"The series {each.name!r} has no value for {count_of(each.uncovered, 'row')}: it starts "
                "too late or lacks their region."
            )
        if each.stale:
            remarks.warnings.append(
                f"The series {each.name!r} ends early. Its last value is held for "
                f"{count_of(each.stale, 'row')}."
            )
