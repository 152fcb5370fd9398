"""The views of the Loan page. To add one, write a function of the `Desk` and list it in `VIEWS`."""

import math
from collections.abc import Callable
from typing import NamedTuple

import streamlit as st

from dashboard.widgets import behaviour_views
from dashboard.widgets.chart import download_table, show_chart
from dashboard.widgets.loan.desk import Desk
from dashboard.widgets.pickers import pick, view_picker
from dashboard.widgets.text import Card, escape, show_cards, show_table, show_warnings
from engine.forecast.loan import contract_warnings
from engine.forecast.periods import NOTHING_FORESEEN
from engine.forecast.scenario import LONGEST_HORIZON
from engine.forecast.sensitivity import Sensitivity, is_continuous
from engine.models.behaviour import BehaviourModel
from engine.reporting import loan_tables, what_if_charts
from engine.reporting.amounts import in_sentence, span, years
from engine.reporting.chart import Chart
from engine.reporting.loan_charts import views_of
from engine.reporting.loan_tables import UNCHANGED, label_of, measures_of, value_text
from engine.reporting.style import OUTCOME_COLOURS
from engine.reporting.what_if_exhibits import about
from engine.words import amount

_MOST_CARDS = 4
_ON_CARDS = (
    "none",
    "partial",
    "full",
    "cpr",
    "default",
    "prepay",
    "smm",
    "life",
    "loss",
    "loss_share",
    "open",
)
_ASKED = ("cpr", "partial", "full", "default", "prepay", "loss_share", "life")


def show_headline(desk: Desk) -> None:
    base, shown = desk.forecasts[UNCHANGED], desk.forecasts[desk.chosen]
    measures, cards, info = measures_of(shown), [], desk.data.info
    name = escape(desk.chosen) if len(desk.loans) > 1 else "The loan"
    ahead = "for the rest of its life" if desk.horizon is None else f"over {desk.span}"
    start = f"from age {amount(desk.loan.age)}" if desk.loan.age else "from origination"
    start += f", in an average {info.unit}" * ("smm" in measures)
    start += ", with 95% credible intervals" * desk.stored_run.sampled
    st.markdown(f"**{name}, {ahead}** :gray[· {start}]")
    for warning in shown.warnings:
        if NOTHING_FORESEEN in warning:
            st.warning(escape(warning), icon=":material/warning:")
    show_warnings(desk.run.doubts)
    for name in [each for each in _ON_CARDS if each in measures][:_MOST_CARDS]:
        measure, periods = measures[name], None if name == "life" else desk.horizon
        row, extra = shown.figures(periods).loc[name], None
        if (
            shown is not base
            and name in base.running
            and (change := shown.change_from(base, periods).loc[name])["mean"]
        ):
            interval = span(change["lower"], change["upper"], measure.change)
            was = f"Was {measure.form(base.figures(periods).loc[name, 'mean'])}"
            extra = (
                measure.change(change["mean"]) + measure.change_unit,
                f"{interval}\n{was}".strip(),
            )
        label, unit = measure.label, ""
        if name == "life":
            label = "Expected life" if "Lifetime" in desk.horizons else f"Open, of {desk.span}"
            unit = "years"
        interval = span(row["lower"], row["upper"], measure.form)
        cards.append(
            Card(label, measure.form(row["mean"]), interval, OUTCOME_COLOURS[measure.outcome], extra, unit)
        )
    show_cards(cards)
    lines = loan_tables.outlook_in_brief(shown, info.periods_per_year, lifetime="Lifetime" in desk.horizons)
    st.caption(" ".join(f"**{horizon}:** {escape(line)}." for horizon, line in lines.items()))


def show_cautions(desk: Desk) -> None:
    forecasts = desk.forecasts
    own = forecasts[UNCHANGED].warnings
    found = [
        *own,
        *(
            f"{name}: {each}"
            for name, forecast in forecasts.items()
            for each in forecast.warnings
            if each not in own
        ),
    ]
    if "loss" in forecasts[desk.chosen].running:
        found += desk.remembered("contract", lambda: contract_warnings(desk.run, desk.loan))
    found = [each for each in found if each not in desk.run.warnings and NOTHING_FORESEEN not in each]
    found += [each for each in desk.run.model.warnings if each not in desk.run.doubts]
    show_warnings(found)
    st.caption(
        f"Every covariate is held at the value shown for the whole forecast. {loan_tables.ASSOCIATIONS}"
    )


def _outlook(desk: Desk) -> None:
    forecasts = desk.forecasts
    view = view_picker(views_of(forecasts[UNCHANGED]), "curve")
    show_chart(desk.variants.curves(view, desk.chosen), desk.source)
    if "smm" in forecasts[desk.chosen].running:
        download_table(desk.curve(), "prepayment-curve", "The whole curve, for transfer pricing")


def _side_by_side(desk: Desk) -> None:
    if len(desk.loans) == 1:
        st.caption("Change any input on the left, and the variant appears here beside the loan.")
    for each in desk.variants.side_by_side():
        if isinstance(each, Chart):
            show_chart(each, desk.source)
        else:
            show_table(each.text, title=each.title, note=each.note, numbers=each.table, loan_level=True)


def _sensitivities(desk: Desk) -> None:
    _show(desk, what_if_charts.tornado_chart, _asked(desk))


def _against_typical(desk: Desk) -> None:
    _show(desk, what_if_charts.contributions_chart, _asked(desk))


def _sweep(desk: Desk) -> None:
    with st.container(horizontal=True):
        asked, column = _asked(desk), _pick_input(desk, "Across")
        covariate, measure = asked.varied[column], loan_tables.MEASURES[asked.figure]
        swept = desk.remembered(("sweep", asked.figure, asked.horizon, column), lambda: asked.sweep(column))
        threshold = crossing = None
        if is_continuous(covariate):
            scale, unit = (1, "years") if measure.form is years else (100, "%")
            middle = float(f"{scale * (swept['mean'].min() + swept['mean'].max()) / 2:.2g}")
            key = f"threshold:{desk.stored_run.id}:{asked.figure}:{desk.span}"
            given = st.number_input(
                f"Threshold ({unit})",
                0.0,
                value=None,
                format="%.10g",
                placeholder=amount(middle),
                width=150,
                key=key,
                persist_state="session",
            )
            threshold = level = (middle if given is None else given) / scale
            what = ("break-even", asked.figure, asked.horizon, column, level)
            crossing = desk.remembered(what, lambda: asked.break_even(column, level, swept=swept))
    show_chart(
        about(
            what_if_charts.sweep_chart(asked, column, swept, threshold, crossing), desk.loan_id, desk.chosen
        ),
        desk.source,
    )
    if crossing and threshold is not None and crossing.value is not None:
        interval = f"95% credible: {what_if_charts.break_even_span(covariate, crossing)}" * bool(
            swept["lower"].notna().any()
        )
        label = f"Break-even {in_sentence(label_of(covariate))}, for {measure.form(threshold)}"
        show_cards([Card(label, value_text(covariate, crossing.value), interval)])


def _map(desk: Desk) -> None:
    with st.container(horizontal=True):
        asked, across = _asked(desk), _pick_input(desk, "Across")
        up = _pick_input(desk, "Up", but=across)
    _show(desk, what_if_charts.map_chart, asked, across, up)


def _behaviour(desk: Desk) -> None:
    loan = desk.loans[UNCHANGED]
    horizon = desk.horizon or min(math.ceil(max(loan.term or 0, loan.age + 1)), LONGEST_HORIZON)
    st.caption(
        "This view is of the unchanged loan; its own fields change the record. " * (len(desk.loans) > 1)
        + "The chances below are at the mean of the parameters; those above are means over their draws."
    )
    behaviour_views.show_loan(desk.run, loan, horizon, f"{desk.data.id}:{desk.loan_id}", desk.source)


def _asked(desk: Desk) -> Sensitivity:
    given = desk.forecasts[desk.chosen]
    measures = measures_of(given) | (
        {"loss_share": loan_tables.MEASURES["loss_share"]} if "loss_share" in given.running else {}
    )
    figure = pick(
        "Figure", {name: measures[name].label for name in _ASKED if name in measures}, "figure", width=220
    )
    return Sensitivity(desk.run, desk.loan, figure, desk.horizon, severity=desk.severity, inputs=desk.inputs)


def _pick_input(desk: Desk, label: str, but: str | None = None) -> str:
    order = sorted(
        desk.inputs,
        key=lambda each: (
            each.column.role != "score",
            each.column.name not in desk.run.info.covariates,
            not is_continuous(each),
            each.column.role not in ("current_ltv", "ltv"),
        ),
    )
    return pick(
        label,
        {each.column.name: label_of(each) for each in order if each.column.name != but},
        label,
        width=220,
    )


def _show(desk: Desk, make: Callable[..., Chart], asked: Sensitivity, *columns: str) -> None:
    with st.spinner("Forecasting"):
        chart = desk.remembered(
            (make.__name__, asked.figure, asked.horizon, columns), lambda: make(asked, *columns)
        )
    show_chart(about(chart, desk.loan_id, desk.chosen), desk.source)


class View(NamedTuple):
    draw: Callable[[Desk], None]
    offered: Callable[[Desk], bool] = lambda desk: True


def _has_covariates(desk: Desk) -> bool:
    return bool(desk.run.info.covariates)


def _has_a_record(desk: Desk) -> bool:
    return isinstance(desk.run.model, BehaviourModel) and desk.loan_id is not None


VIEWS = {
    "Curves": View(_outlook),
    "Behaviour": View(_behaviour, _has_a_record),
    "Side by side": View(_side_by_side),
    "Sensitivities": View(_sensitivities, _has_covariates),
    "Against typical": View(_against_typical, _has_covariates),
    "Sweep": View(_sweep, _has_covariates),
    "Map": View(_map, lambda desk: _has_covariates(desk) and len(desk.inputs) > 1),
}
