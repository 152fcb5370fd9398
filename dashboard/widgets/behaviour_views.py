"""The views that a model of behaviour adds to Effects, Validation, Compare and Loan."""

from collections.abc import Mapping

import streamlit as st

from dashboard import stored
from dashboard.widgets import frame
from dashboard.widgets.chart import show_chart
from dashboard.widgets.effect_views import Views
from dashboard.widgets.pickers import view_picker
from dashboard.widgets.text import Card, escape, show_cards, show_table
from engine.data.panel import Panel
from engine.data.past import Shift
from engine.forecast.dynamic import behaviour_model, forecast_behaviour, periods_known
from engine.forecast.loan import Loan
from engine.models.behaviour import Approximation
from engine.models.run import Run
from engine.reporting import behaviour_charts, dynamic_charts
from engine.reporting.style import OUTCOME_COLOURS, OUTCOME_LABELS
from engine.validation.dynamic import NEGLIGIBLE, having_dynamics
from engine.validation.results import Validation
from engine.words import amount, percent, points

_APPROXIMATIONS: dict[Approximation, str] = {
    "laplace": "Integrate them out",
    "empirical_bayes": "Empirical Bayes",
}


def effects(run: Run, source: str) -> Views:
    views: Views = {
        "Trajectories": lambda: _trajectories(run, stored.panel(frame.need_data()), source),
        "Baselines": lambda: show_chart(behaviour_charts.baseline_chart(run), source),
    }
    if not frame.need_data().info.has_loans:
        del views["Trajectories"]
    if chart := behaviour_charts.correlation_chart(run):
        views["Correlations"] = lambda: show_chart(chart, source)
    return views


def _trajectories(run: Run, panel: Panel, source: str) -> None:
    with st.container(horizontal=True):
        examples = st.toggle("Show example loans", True)
        detrended = st.toggle("Take out the trend that all loans share", True)
    show_chart(behaviour_charts.trajectory_chart(run, panel, examples=examples, detrended=detrended), source)


def show_dynamic(validations: Mapping[str, Validation], source: str) -> None:
    """For one run, or several side by side."""
    tables = having_dynamics(validations)
    causes = {OUTCOME_LABELS[cause]: cause for cause in next(iter(tables.values()))["cause"].unique()}
    cause = causes[view_picker(list(causes), "cause")] if len(causes) > 1 else next(iter(causes.values()))
    table = dynamic_charts.fold_table(validations, cause)
    show_table(table.text, table.best, title=table.title, note=table.note, numbers=table.table)
    show_chart(dynamic_charts.start_chart(validations, cause), source)
    if len(tables) < 2:
        return
    with st.container(horizontal=True):
        reference = st.selectbox("Take differences from", tables, width=280)
        negligible = st.number_input("Equal within", 0.0, 1.0, NEGLIGIBLE, 0.001, "%g", width=170)
    show_chart(dynamic_charts.window_chart(validations, cause, reference), source)
    if odds := dynamic_charts.odds_chart(validations, cause, negligible):
        show_chart(odds, source)
    else:
        st.caption("To test whether the differences are real, choose cross-validation under **Measure on**.")


def show_loan(run: Run, loan: Loan, horizon: int, key: str, source: str) -> None:
    if loan.past is None:
        st.info("A loan that is typed in has no record yet. Choose one from the book to see its behaviour.")
        return
    outcomes, unit = behaviour_model(run).outcomes(), run.info.data.unit
    known_for = longest = periods_known(loan.past)
    if longest:
        known_for = st.slider(
            f"As known in {unit}",
            0,
            longest,
            longest,
            help="Counted from the loan's first row.",
            key=f"known:{key}",
        )
    with st.container(horizontal=True, vertical_alignment="bottom"):
        recent = st.number_input(
            f"What if, in the last {unit}s", 1, 120, 6, width=170, key="behaviour:recent"
        )
        shifts = [
            Shift(each.column.name, recent, moved)
            for each in outcomes
            if (
                moved := st.number_input(
                    escape(f"{each.column.label} moved by"),
                    value=0.0,
                    step=each.step / 5,
                    format="%g",
                    width=230,
                    key=f"shift:{key}:{each.column.name}",
                )
            )
        ]
        help_ = (
            "The loan's own level and trend are not known exactly. "
            "Empirical Bayes takes their likeliest values as certain."
        )
        approximation = st.selectbox(
            "Random effects", _APPROXIMATIONS, format_func=_APPROXIMATIONS.__getitem__, help=help_, width=190
        )
    base = forecast_behaviour(run, loan, known_for, horizon, (), approximation)
    shown = forecast_behaviour(run, loan, known_for, horizon, shifts, approximation) if shifts else base
    before, cards = base.chances.groupby("outcome")["mean"].last(), []
    for outcome, end in shown.chances.groupby("outcome", sort=False).last().iterrows():
        change = (
            (f"{points(end['mean'] - before[outcome])} points", f"Was {percent(before[outcome])}")
            if shifts
            else None
        )
        label = f"{OUTCOME_LABELS[outcome]} {'at' if outcome == 'open' else 'by'} age {amount(end['age'])}"
        cards.append(
            Card(
                label,
                percent(end["mean"]),
                f"{percent(end['lower'])} to {percent(end['upper'])}",
                OUTCOME_COLOURS[outcome],
                change,
            )
        )
    show_cards(cards)
    for chart in (behaviour_charts.history_chart, behaviour_charts.outlook_chart):
        show_chart(chart(run, shown, base if shifts else None), source)
    st.caption("This view reads the loan's record as it was filed, and no variant of it.")
