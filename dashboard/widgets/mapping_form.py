"""The form on which a mapping is confirmed.

Only the analyst's own choices are kept. Each is laid over the guess, which is then made again, so that
choosing an event column, say, brings up its codes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import streamlit as st

from dashboard.widgets.text import escape
from engine.data.importing import MEANINGS, Inspection, Mapping, Sample
from engine.data.importing.mapping import DEFAULT_MONTHS_LATE
from engine.data.panel import OUTCOMES
from engine.errors import RunoffError
from engine.words import count

# A date comes last, since it may also stand beside an age.
_ENDS = {
    "age": "An age",
    "stop": "A start and a stop",
    "duration": "A duration",
    "end_date": "An end date",
    "date": "A date",
}
_ORIGINS = {"origination": "Origination", "first_payment": "First payment"}
_TERMS = {"term": "Term", "maturity": "Maturity date"}
_LATENESS = {"months_late": "Payments late", "days_late": "Days late"}
_MEANINGS = {
    "none": "Still open",
    "prepay": "Paid off",
    "default": "Default",
    "matured": "Matured",
    "censored": "Sold or removed",
}
_SAMPLED = {
    "default": "defaults",
    "prepay": "prepayments",
    "matured": "matured loans",
    "censored": "censored loans",
}
_EVENT_COLUMNS = {"flags": "Or flags, a column an event", "event_dates": "Or dates, a column an event"}
_LIMITS = {"min": "from", "max": "to", "values": "one of (a, b, ...)", "exclude": "none of (a, b, ...)"}
_LISTS = ("values", "exclude")
_MOST_CODES = 40


@dataclass
class MappingForm:
    inspection: Inspection
    choices: dict[str, Any]
    """The analyst's keys of the mapping, changed in place."""
    key: str

    @property
    def mapping(self) -> Mapping:
        return self.inspection.mapping

    def show(self) -> None:
        tabs = st.tabs(
            ["Loans and time", "How loans end", "Covariates", "Which loans", "As text"], key=f"{self.key}:tab"
        )
        for tab, fields in zip(
            tabs, (self._time, self._endings, self._covariates, self._selection, self._text), strict=True
        ):
            with tab:
                fields()

    def _time(self) -> None:
        mapping, (first, second, third) = self.mapping, st.columns(3, gap="medium")
        with first:
            self._column("Loan id", "id")
            self._pick(
                "A period is a",
                {"month": "Month", "quarter": "Quarter"},
                mapping.unit or "month",
                self._setter("unit"),
            )
            self._pick(
                "Dates are written",
                {"dmy": "Day first", "mdy": "Month first", "ymd": "Year first"},
                mapping.date_order,
                self._setter("date_order"),
                "As found",
            )
            self._pick(
                "Decimals follow a",
                {".": "Point", ",": "Comma"},
                mapping.decimal,
                self._setter("decimal"),
                "As found",
            )
        with second:
            used = next(
                (key for key in _ENDS if getattr(mapping, key)), "end_date" if mapping.event_dates else "age"
            )
            kind = st.selectbox(
                "Each row has",
                _ENDS,
                list(_ENDS).index(used),
                format_func=_ENDS.__getitem__,
                key=f"{self.key}:clock",
            )
            others = [key for key in _ENDS if key not in (kind, "date")]
            if kind == "stop":
                self._column("Start", "start", clears=others)
            self._column(
                {"end_date": "End date"}.get(kind, kind.capitalize()),
                kind,
                clears=others + ["start"] * (kind in ("age", "date")),
            )
            if kind in ("age", "stop"):
                self._column("Date of the row (optional)", "date")
            if kind == "duration":
                self._column("Age at entry (optional)", "start")
            if kind == "end_date":
                self._column("Column of the date when the data were cut", "as_of_date")
                cut = mapping.as_of or ""
                self._field(
                    st.text_input,
                    "Or that date itself",
                    cut,
                    lambda text: self.choices.update(as_of=text or None),
                    value=cut,
                    placeholder="2024-06",
                )
        with third:
            for alternatives in (_ORIGINS, _TERMS):
                for key, label in alternatives.items():
                    self._column(label, key, clears=[other for other in alternatives if other != key])

    def _endings(self) -> None:
        mapping, (left, right) = self.mapping, st.columns([1, 2], gap="medium")
        with left:
            self._column("Status or event column", "event", forgets=["codes"])
            for table, label in _EVENT_COLUMNS.items():
                self._many(label, list(getattr(mapping, table)), partial(self._set_event_columns, table))
            for key, label in _LATENESS.items():
                self._column(label, key, clears=[other for other in _LATENESS if other != key])
            if mapping.named(*_LATENESS):
                late = (
                    DEFAULT_MONTHS_LATE
                    if mapping.default_months_late is None
                    else mapping.default_months_late
                )
                label = "Default at so many payments late (0: never)"
                self._field(
                    st.number_input, label, late, self._setter("default_months_late"), min_value=0, value=late
                )
        with right:
            meanings, codes = (
                {meaning: _MEANINGS[meaning] for meaning in MEANINGS},
                self.inspection.codes[:_MOST_CODES],
            )
            fields = [
                (
                    f"{code.code or 'A blank'} ({count(code.rows, 'row')}) means",
                    "codes",
                    code.code,
                    code.meaning,
                )
                for code in codes
            ]
            fields += [
                (f"{name} marks", table, name, meaning)
                for table in _EVENT_COLUMNS
                for name, meaning in getattr(mapping, table).items()
            ]
            cells = st.columns(2, gap="medium")
            for position, (label, table, name, meaning) in enumerate(fields):
                with cells[position % 2]:
                    self._pick(label, meanings, meaning, self._entry_setter(table, name), "Choose")
            if codes and not self.inspection.whole:
                st.caption(
                    "These are the codes in the first part of the file. "
                    "The import names any other that it meets."
                )

    def _covariates(self) -> None:
        names = self.inspection.columns
        self._many(
            "Default covariates",
            self.mapping.covariates or [],
            lambda chosen: self.choices.update(covariates=chosen or None),
            "Every column but ids, dates and suspected look-ahead",
        )
        for setting, label in (
            ("period_end", "Measured at each period's end, such as a balance: these are lagged"),
            ("behavioural", "The borrower's behaviour, such as months late: never a default covariate"),
        ):
            marked = [name for name in names if getattr(self.mapping.column(name), setting)]
            self._many(label, marked, self._marker(setting, marked))

    def _selection(self) -> None:
        sample = self.mapping.sample or Sample()
        st.caption("Keeping only a share of an outcome gives each loan kept a weight that undoes it.")
        for column, name in zip(st.columns(5), ("share", *OUTCOMES), strict=True):
            with column:
                share, label = 100.0 * getattr(sample, name), f"% of {_SAMPLED.get(name, 'all loans')}"
                keep = self._entry_setter("sample", name, lambda percent: percent / 100)
                self._field(
                    st.number_input,
                    label,
                    share,
                    keep,
                    min_value=0.01,
                    max_value=100.0,
                    value=share,
                    step=5.0,
                    format="%g",
                )
        filters = self.mapping.to_dict().get("filters", {})
        with st.container(horizontal=True):
            self._column("Loan weight", "weight")
            self._column("Fold", "fold")
        # A filter with no limit yet is not in the mapping.
        names = list(dict.fromkeys([*filters, *self.choices.get("filters", {})]))
        self._many(
            "Filter by",
            names,
            lambda chosen: self.choices.update(filters={name: filters.get(name, {}) for name in chosen}),
        )
        for name in names:
            limits = filters.get(name, {})
            for column, (part, label) in zip(st.columns(len(_LIMITS)), _LIMITS.items(), strict=True):
                text = ", ".join(limits.get(part, [])) if part in _LISTS else str(limits.get(part, ""))
                with column:
                    self._field(
                        st.text_input,
                        f"{name}: {label}",
                        text,
                        self._filter_setter(filters, name, part),
                        value=text,
                    )

    def _text(self) -> None:
        st.caption(
            "The whole mapping, as `runoff import --mapping` reads it. Wide histories, macro series, "
            "labels and missing-value codes are set here."
        )
        text = st.text_area("Mapping", self.mapping.to_toml(), 340, label_visibility="collapsed")
        if text != self.mapping.to_toml():
            try:
                edited = Mapping.from_toml(text).to_dict()
            except RunoffError as error:
                st.error(escape(error))
                return
            if edited != self.choices:
                self.choices.clear()
                self.choices.update(edited)
                st.rerun()

    def _field(
        self,
        widget: Callable[..., Any],
        label: str,
        current: object,
        keep: Callable[[Any], object],
        **options: Any,
    ) -> None:
        """A widget that shows what the mapping now says, and hands any change to `keep`."""
        key = f"{self.key}:{label}:{current}"
        if st.session_state.get(key, current) != current:  # a change that the mapping did not take up
            st.session_state[key] = current
        widget(escape(label), key=key, on_change=lambda: keep(st.session_state[key]), **options)

    def _pick(
        self,
        label: str,
        options: dict[Any, str],
        current: str | None,
        keep: Callable[[Any], object],
        placeholder: str | None = None,
    ) -> None:
        index = None if current is None else list(options).index(current)
        self._field(
            st.selectbox,
            label,
            current,
            keep,
            options=options,
            index=index,
            format_func=options.__getitem__,
            placeholder=placeholder,
        )

    def _many(
        self, label: str, current: list[str], keep: Callable[[list[str]], object], placeholder: str = "None"
    ) -> None:
        options = list(dict.fromkeys([*self.inspection.columns, *current]))
        self._field(
            st.multiselect,
            label,
            current,
            keep,
            options=options,
            default=current,
            placeholder=placeholder,
            wrap=True,
        )

    def _column(
        self, label: str, key: str, *, clears: Sequence[str] = (), forgets: Sequence[str] = ()
    ) -> None:
        """Choosing a column `clears` the keys that cannot stand beside it."""

        def keep(name: str) -> None:
            # Once the choices name the id, the time and the event, nothing else is guessed, so keep what was.
            for guessed, value in self.mapping.to_dict().items():
                if guessed not in ("codes", "covariates") and not self.inspection.built_in:
                    self.choices.setdefault(guessed, value)
            self.choices.update(dict.fromkeys(clears if name else (), "") | {key: name})
            for stale in forgets:
                self.choices.pop(stale, None)

        current = getattr(self.mapping, key) or ""
        self._pick(
            label, {name: name or "None" for name in ("", *self.inspection.columns, current)}, current, keep
        )

    def _setter(self, key: str) -> Callable[[Any], None]:
        return lambda value: self.choices.update({key: value})

    def _entry_setter(
        self, table: str, name: str, convert: Callable[[Any], Any] = lambda value: value
    ) -> Callable[[Any], None]:
        def keep(value: Any) -> None:
            entries = self.mapping.to_dict().get(table, {}) | {name: convert(value)}
            self.choices[table] = {entry: value for entry, value in entries.items() if value is not None}

        return keep

    def _set_event_columns(self, table: str, names: list[str]) -> None:
        self.choices[table] = {name: getattr(self.mapping, table).get(name, "none") for name in names}

    def _marker(self, setting: str, marked: list[str]) -> Callable[[list[str]], None]:
        def keep(names: list[str]) -> None:
            for name in {*names} ^ {*marked}:
                self.choices.setdefault("columns", {}).setdefault(name, {})[setting] = name in names

        return keep

    def _filter_setter(self, filters: dict[str, Any], name: str, part: str) -> Callable[[str], None]:
        def keep(text: str) -> None:
            value = (
                [each.strip() for each in text.split(",") if each.strip()] if part in _LISTS else text.strip()
            )
            self.choices["filters"] = filters | {name: filters.get(name, {}) | {part: value or None}}

        return keep
