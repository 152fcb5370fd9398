"""Which loan: one found in the book, one of its riskiest, or a new application."""

from dataclasses import replace
from typing import Any, NamedTuple

import streamlit as st

from dashboard import stored
from dashboard.widgets.pickers import choose_view, pick, view_picker
from dashboard.widgets.text import escape
from engine.data.panel import Panel
from engine.forecast import choosing
from engine.forecast.choosing import Condition
from engine.forecast.loan import Loan
from engine.forecast.rates import hazards_of
from engine.forecast.scenario import LONGEST_HORIZON
from engine.forecast.what_if import Application, WhatIf
from engine.words import count, percent
from engine.workspace.store import StoredData, StoredRun

_FIND, _RISKIEST, _NEW = "Find", "Riskiest", "New loan"


class Choice(NamedTuple):
    loan: Loan
    loan_id: str | None
    """None for an application."""
    from_origination: bool
    key: str
    """Tells it from any other."""


def choose_loan(data: StoredData, chosen: StoredRun) -> Choice:
    kind = view_picker([_FIND, _RISKIEST, _NEW] if data.info.has_loans else [_NEW], "loan")
    if kind == _NEW:
        return _application(data, chosen)
    loan_id = _search(data) if kind == _FIND else _riskiest(data, chosen)
    is_open, story = stored.from_panel(data, choosing.describe_loan, loan_id)
    with st.container(
        horizontal=True, vertical_alignment="center", horizontal_alignment="distribute", gap="xsmall"
    ):
        st.caption(escape(story), width="content")
        st.session_state.setdefault(f"afresh:{is_open}", not is_open)
        afresh = st.toggle(
            "From origination", disabled=not is_open, key=f"afresh:{is_open}", persist_state="session"
        )
    loan = stored.from_panel(data, _picked, loan_id, afresh)
    return Choice(loan, loan_id, afresh, _key(data, loan_id, afresh))


def _picked(panel: Panel, loan_id: str, afresh: bool) -> Loan:
    return choosing.pick_loan(panel, loan_id, from_origination=afresh)


def restore(data: StoredData, chosen: StoredRun, saved: WhatIf) -> str:
    """Set the fields to a saved what-if's loan, before they are drawn. Returns its `Choice.key`."""
    state = st.session_state
    state["loan_searches"] = state.get("loan_searches", 0) + 1
    if isinstance(saved.loan, str):
        is_open, _ = stored.from_panel(data, choosing.describe_loan, saved.loan)
        choose_view("loan", _FIND)
        state[f"{_search_key(data)}:text"], state[f"afresh:{is_open}"] = saved.loan, saved.from_origination
        return _key(data, saved.loan, saved.from_origination)
    choose_view("loan", _NEW)
    state[_application_key(chosen)] = saved.base_loan(stored.run(chosen), stored.panel(data))
    return _application_key(chosen)


def as_saved(choice: Choice) -> str | Application:
    return choice.loan_id or Application(
        values=dict(choice.loan.values), age=choice.loan.age, term=choice.loan.term
    )


def _key(data: StoredData, loan_id: str, afresh: bool) -> str:
    return f"{data.id}:{loan_id}:{afresh}"


def _search_key(data: StoredData) -> str:
    return f"search:{data.id}:{st.session_state.get('loan_searches', 0)}"


def _application_key(chosen: StoredRun) -> str:
    return f"application:{chosen.id}"


def _search(data: StoredData) -> str:
    key = _search_key(data)
    with st.container(horizontal=True, wrap=False, gap="xsmall"):
        text = st.text_input(
            "Search by id",
            placeholder=f"Search {count(data.info.loans, 'id')}",
            icon=":material/search:",
            label_visibility="collapsed",
            key=f"{key}:text",
            persist_state="session",
        )
        with st.popover("Filter", key=f"{key}:filter"):
            only_open = st.toggle("Only open loans", key=f"{key}:open", persist_state="session")
            conditions = _conditions(data, key)
    ids, matches = stored.from_panel(data, choosing.find_loans, text, conditions, only_open)
    if not ids:
        st.info("No loan matches. Clear the search or loosen the filter.")
        st.stop()
    label = f"Loan, of {matches:,}" + f" (the first {len(ids)} are listed)" * (matches > len(ids))
    return st.selectbox(label, ids, key=f"{key}:{text}:{conditions}:{only_open}", persist_state="session")


def _conditions(data: StoredData, key: str) -> tuple[Condition, ...]:
    labels = {each.name: each.label for each in data.info.columns}
    kept: dict[str, Any] = {"persist_state": "session"}
    names = st.multiselect(
        "By their last known", labels, format_func=labels.__getitem__, key=f"{key}:by", width=320, **kept
    )
    found = []
    for name in names:
        label, own = escape(labels[name]), f"{key}:by:{name}"
        if data.info.column(name).kind == "category":
            levels = st.multiselect(label, stored.from_panel(data, choosing.levels_of, name), key=own, **kept)
            found.append(Condition(name, levels=tuple(levels)))
        else:
            ends = [
                place.number_input(f"{label} {end}", value=None, format="%.10g", key=f"{own}:{end}", **kept)
                for place, end in zip(st.columns(2), ("from", "to"), strict=True)
            ]
            found.append(Condition(name, ends[0], ends[1]))
    return tuple(found)


def _riskiest(data: StoredData, chosen: StoredRun) -> str:
    run = stored.run(chosen)
    with st.spinner("Ranking the open loans"):
        chances = stored.from_run(
            chosen, "riskiest", lambda: choosing.riskiest_loans(run, stored.panel(data))
        )
    if chances.empty:
        st.info("This data set has no open loan to rank. Find a loan, or enter a new one.")
        st.stop()
    verb = "default" if "default" in hazards_of([run]) else "pay off"
    options = {loan_id: f"{loan_id} · about {percent(chance)}" for loan_id, chance in chances.items()}
    return str(pick(f"Most likely to {verb} within a year", options, "riskiest"))


def _application(data: StoredData, chosen: StoredRun) -> Choice:
    key, state, unit = _application_key(chosen), st.session_state, data.info.unit
    if key not in state:
        state[key] = choosing.new_loan(stored.run(chosen), stored.panel(data))
    loan = state[key]

    def keep(name: str) -> None:
        value, now = state[f"{key}:{name}"], state[key]
        state[key] = replace(now, **{name: value})
        if name == "term" and now.term_column:
            state[key] = now.changed({now.term_column: value})

    for place, name, least in zip(st.columns(2), ("age", "term"), (0.0, 1.0), strict=True):
        state[f"{key}:{name}"] = None if getattr(loan, name) is None else float(getattr(loan, name))
        place.number_input(
            f"{name.capitalize()} ({unit}s)",
            least,
            float(LONGEST_HORIZON),
            None if name == "term" else "min",
            step=1.0,
            format="%.10g",
            placeholder="Unknown",
            key=f"{key}:{name}",
            on_change=keep,
            args=(name,),
        )
    return Choice(loan, None, False, key)
