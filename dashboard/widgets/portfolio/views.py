"""The views of the Portfolio page."""

from collections.abc import Callable, Sequence
from typing import Any

import streamlit as st

from dashboard import stored
from dashboard.widgets.chart import download_table, show_chart, show_grid
from dashboard.widgets.pickers import pick, view_picker
from dashboard.widgets.portfolio.editor import show_editor
from dashboard.widgets.portfolio.setup import Setup
from dashboard.widgets.text import Card, escape, show_cards, show_table, show_warnings
from engine.forecast.backtest import backtest_dates
from engine.forecast.periods import is_grave
from engine.forecast.projection import NO_BALANCES, Projection
from engine.forecast.scenario import BASE, Scenario, with_base
from engine.reporting import portfolio_charts as charts
from engine.reporting import portfolio_tables as tables
from engine.reporting.amounts import in_sentence, loan_count, money, span
from engine.reporting.style import OUTCOME_COLOURS
from engine.workspace.projections import Order, backtest_of, scenarios_for
from engine.workspace.store import Workspace

_MOST_COMPARED = 7
_ON_CARDS = {
    "expected_loss_year": "{first} loss",
    "expected_loss": "{whole} loss",
    "defaulted_loans_year": "{first} defaults",
    "defaulted_loans": "{whole} defaults",
    "cpr_year": "{first} CPR",
    "cdr_year": "{first} CDR",
    "average_life": "Average life, years",
}


def _outlook(setup: Setup, row: Any) -> None:
    projection = _one(setup, row)
    info, totals = projection.info, projection.totals
    loans = f"{loan_count(info.loans)} loans"
    first = tables.first_span(projection).replace(" ", "-").removesuffix("s")
    cards = [
        Card("Open loans", loan_count(info.loans))
        if info.balance is None
        else Card("Balance", money(info.balance), loans)
    ]
    for name, (label, form, needs) in tables.headline_figures(projection).items():
        total = totals.loc[name]
        interval = span(total["lower"], total["upper"], form)
        cards.append(
            Card(
                _ON_CARDS.get(name, label).format(first=first, whole=tables.whole_span(info).capitalize()),
                form(total["mean"]),
                interval,
                OUTCOME_COLOURS.get(needs),
            )
        )
    show_cards(cards)
    meaning = "Expected values" + ", with 95% intervals of parameter uncertainty" * info.sampled
    st.caption(escape(f"{meaning}. {projection.basis}"))
    show_chart(charts.runoff_chart(projection), setup.source)
    by_chance = st.toggle(f"Add each {info.unit}'s chance variation to the speeds", key="speeds_by_chance")
    show_chart(charts.speeds_chart(projection, by_chance=by_chance), setup.source)
    _foot(setup, [projection])


def _cash_flows(setup: Setup, row: Any) -> None:
    projection = _one(setup, row)
    show_chart(charts.flows_chart(projection), setup.source)
    unit = projection.info.unit
    step = "year" if view_picker([f"By {unit}", "By year"], "flows") == "By year" else unit
    table = projection.yearly_flows() if step == "year" else projection.cash_flows()
    table = table.loc[:, ~table.columns.str.startswith("cumulative")]
    config = {
        name: st.column_config.NumberColumn(name.upper(), format="percent")
        if name in ("smm", "cpr", "cdr")
        else st.column_config.NumberColumn(
            name.replace("_", " ").capitalize(), format="%,.2f" if "loans" in name else "%,.0f"
        )
        for name in table.columns.drop("date", errors="ignore")
    }
    title = f"Expected, {step} by {step}: {projection.name}"
    config["date"] = st.column_config.TextColumn("Up to" if step == "year" else "Date")
    show_grid(table, title, note=projection.basis, column_config=config, hide_index=True, key=f"flows:{step}")
    download_table(projection.cash_flows(intervals=True), "cash-flows", "With every interval")
    _foot(setup, [projection])


def _uncertainty(setup: Setup, row: Any) -> None:
    projection = _one(setup, row)
    show_chart(charts.uncertainty_chart(projection), setup.source)
    numbers = projection.totals.reset_index()
    show_table(
        tables.totals_table(projection),
        title=f"How sure each figure is: {projection.name}",
        note=projection.basis,
        numbers=numbers,
    )
    _foot(setup, [projection])


def _scenarios(setup: Setup, row: Any) -> None:
    state, known = st.session_state, _known(setup)
    key = f"compared:{setup.stored_run.id}"
    first = [name for name in known if name.endswith(("100 bp", "20%"))] or list(known)[:2]
    wanted = [*state.get(key, first), *filter(None, [state.pop("just_saved", None)])]
    state[key] = [name for name in dict.fromkeys(wanted) if name in known][-_MOST_COMPARED:]
    with st.container(horizontal=True, vertical_alignment="bottom"):
        names = st.multiselect(
            "Compare with the base",
            known,
            max_selections=_MOST_COMPARED,
            wrap=True,
            key=key,
            persist_state="session",
        )
        weighted = st.toggle("Weight by probability", key="weighted", persist_state="session") and names
    if not any(each.moves for each in known.values()):
        st.caption(
            "This run reads no market rate or house prices, so it has no ready-made scenario for them. A "
            "data set gains them from a macro series, uploaded beside its loan files."
        )
    given = _weights(names) if weighted else None
    with st.expander("Write, upload or change a scenario", icon=":material/edit:", key="editor"):
        show_editor(setup, known, lambda name: state.update(just_saved=name))
    if not names:
        st.info("Choose a scenario to compare, or write one.")
        return
    scenarios, weights = with_base([known[name] for name in names], given)
    projections = setup.projections(scenarios)
    _warn_of_blindness(projections[0])
    numbers = tables.scenario_numbers(projections, weights)
    note = projections[0].basis
    if weights:
        note += (
            " Probabilities: "
            + ", ".join(
                f"{each.name} {100 * weight:.4g}%" for each, weight in zip(scenarios, weights, strict=True)
            )
            + "."
        )
    show_table(
        tables.scenario_table(projections, numbers),
        title="The outlook under each scenario",
        note=note,
        numbers=numbers,
    )
    show_chart(charts.scenario_chart(projections), setup.source)
    show_chart(charts.scenario_change_chart(projections, weights), setup.source)
    changes = tables.scenario_table(projections, numbers, changes=True)
    note = "Brackets hold 95% credible intervals, taken draw by draw." * projections[0].info.sampled
    show_table(changes, title="Each scenario against the base", note=note, numbers=numbers)
    show_table(tables.definitions_table(projections), title="The scenarios")
    _foot(setup, projections)


def _weights(names: Sequence[str]) -> list[float]:
    with st.container(horizontal=True, vertical_alignment="bottom"):
        given = [
            st.number_input(
                escape(f"{name} (%)"),
                0.0,
                100.0,
                10.0,
                5.0,
                "%.10g",
                f"weight:{name}",
                width=190,
                persist_state="session",
            )
            for name in names
        ]
        st.caption(f"The base takes the rest: {max(100 - sum(given), 0):.4g}%.", width="content")
    return [each / 100 for each in given]


def _segments(setup: Setup, row: Any) -> None:
    projection = _one(setup, row)
    labels = projection.segment_columns()
    roles = {each.name: each.role for each in setup.columns}
    labels = dict(sorted(labels.items(), key=lambda pair: roles.get(pair[0]) != "score"))
    column = pick("Segment by", labels, "segment", width=290)
    label, numbers = labels[column], projection.segments(column)
    show_chart(charts.segment_chart(projection, column, label), setup.source)
    show_table(
        tables.segment_table(projection, column, label),
        title=f"Segments by {in_sentence(label)}: {projection.name}",
        numbers=numbers,
    )
    show_chart(charts.concentration_chart(projection), setup.source)
    note = (
        "An effective number is how many equal parts would be as concentrated: one over the Herfindahl index."
    )
    show_table(
        tables.concentration_table(projection, column, label),
        title=f"Concentrations: {projection.name}",
        note=note,
    )
    figures, number = tables.loan_figures(projection), st.column_config.NumberColumn
    config = {
        name: number(each.label, format="%,.0f" if each.form is money else "percent")
        for name, each in figures.items()
    }
    config |= {
        "age": number("Age"),
        "balance": number("Balance", format="%,.0f"),
        "share": number("Share of the book's", format="percent"),
    }
    show_grid(
        tables.top_loans(projection),
        f"The loans that contribute most: {projection.name}",
        note=f"Ranked by {figures[tables.ranking_figure(projection)].label.lower()}.",
        loan_level=True,
        column_config=config | {"loan_id": "Loan"},
        hide_index=True,
    )
    download_table(projection.loans, "every-loan", "Every loan's figures")
    _foot(setup, [projection])


def _backtest(setup: Setup, row: Any) -> None:
    if setup.order.data or setup.order.tape:
        st.info(
            "A back-test is of the data set that the run was fitted on. Choose its open loans as the book."
        )
        return
    if not (dates := stored.from_panel(setup.data, backtest_dates)):
        st.info("This data set has no dates, or too few, so there is no past date to project from.")
        return
    with st.container(horizontal=True, vertical_alignment="bottom"):
        middle = len(dates) * 2 // 3
        as_of = st.selectbox(
            "As of the end of",
            dates,
            middle,
            width=200,
            key=f"as_of:{setup.data.id}",
            persist_state="session",
        )
        refit = st.toggle("Refit on the data up to then", True, key="refit", persist_state="session")
    st.caption("The loans then open are projected from what was known then, and set against what they did.")
    order = Order(run=setup.order.run, backtest=as_of, refit=refit)
    test = setup.obtain(order, backtest_of, f"Back-testing from {as_of}", "Run the back-test")
    if test.in_sample:
        st.warning(
            "In-sample: the run has seen what happened next. Refit for a fair test.",
            icon=":material/warning:",
        )
    show_chart(charts.backtest_chart(test, setup.data.info.unit), setup.source)
    show_table(
        tables.backtest_table(test, setup.data.info),
        title="Projected against actual",
        note=test.basis,
        numbers=test.table,
    )
    show_warnings(test.warnings)


def _known(setup: Setup) -> dict[str, Scenario]:
    return scenarios_for(Workspace(), setup.runs, setup.columns)


def _one(setup: Setup, row: Any) -> Projection:
    known = {BASE.name: BASE} | _known(setup)
    with row:
        name = pick("Scenario", {name: name for name in known}, "scenario", width=240)
    (projection,) = setup.projections([known[name]])
    if projection.info.balance is None:
        st.info(f"{NO_BALANCES} If one does, name it under Assumptions.", icon=":material/tag:")
    _warn_of_blindness(projection)
    return projection


def _warn_of_blindness(projection: Projection) -> None:
    for warning in projection.warnings:
        if is_grave(warning):
            st.warning(escape(warning), icon=":material/warning:")


def _foot(setup: Setup, projections: Sequence[Projection]) -> None:
    own = projections[0].warnings
    found = [
        *own,
        *(
            f"{each.name}: {warning}"
            for each in projections
            for warning in each.warnings
            if warning not in own
        ),
    ]
    found += dict.fromkeys(warning for run in setup.runs for warning in run.model.warnings)
    above = (NO_BALANCES, *setup.runs[0].convergence_warnings, *setup.runs[0].doubts)
    show_warnings([each for each in found if each not in above and not is_grave(each)])
    st.caption(tables.UNCERTAINTY)


VIEWS: dict[str, Callable[[Setup, Any], None]] = {
    "Outlook": _outlook,
    "Cash flows": _cash_flows,
    "Uncertainty": _uncertainty,
    "Scenarios": _scenarios,
    "Segments": _segments,
    "Back-test": _backtest,
}
