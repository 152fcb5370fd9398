"""Charts of a book's projection, of its scenarios and segments, and of a back-test."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd
import plotly.graph_objects as go

from engine.forecast.backtest import Backtest
from engine.forecast.projection import Projection, ProjectionInfo
from engine.forecast.segments import concentration
from engine.reporting import style
from engine.reporting.amounts import in_sentence
from engine.reporting.chart import Chart
from engine.reporting.portfolio_tables import headline_figures, loan_figures, ranking_figure, scenario_numbers
from engine.reporting.shapes import add_layer, dot_panels
from engine.reporting.style import AMOUNT, NEUTRAL, OUTCOME_COLOURS, OUTCOME_LABELS

_BOTH = "With chance variation too"
_BANDS = "The inner band is parameter uncertainty, and the outer adds chance variation; both are 95%."
_PARAMETERS_ONLY = "The band is parameter uncertainty (95%)."
_CHANCE_ONLY = "The band is chance variation alone (95%), since this model has no posterior."
_TOO_LITTLE_LEFT = 0.01


class Quantity(NamedTuple):
    title: str
    outcome: str
    axis: str
    hover: str


_QUANTITIES = {
    "closing_balance": Quantity("Balance", "open", AMOUNT, ",.0f"),
    "open_loans": Quantity("Loans still open", "open", ",~r", ",.1f"),
    "cumulative_losses": Quantity("Losses so far, undiscounted", "default", AMOUNT, ",.0f"),
    "cumulative_defaulted_loans": Quantity("Loans defaulted so far", "default", ",~r", ",.1f"),
    "cumulative_prepaid_loans": Quantity("Loans prepaid so far", "prepay", ",~r", ",.1f"),
    "smm": Quantity("SMM", "prepay", ".2~%", ".3%"),
    "cpr": Quantity("CPR", "prepay", ".1~%", ".2%"),
    "cdr": Quantity("CDR", "default", ".2~%", ".2%"),
}
_FLOWS = {
    "scheduled_principal": ("Scheduled principal", "matured", ""),
    "curtailments": ("Curtailments", "curtailment", "x"),
    "payoffs": ("Payoffs", "prepay", "/"),
    "defaults": ("Defaults", "default", "\\"),
    "interest": ("Interest", "open", "."),
}
_COUNTS = {
    "matured_loans": ("Mature", "matured", ""),
    "prepaid_loans": ("Prepay", "prepay", "/"),
    "defaulted_loans": ("Default", "default", "\\"),
}


def runoff_chart(projection: Projection) -> Chart:
    ended = "default" if "default" in projection.info.hazards else "prepay"
    names = [
        _size(projection.info),
        _harm(projection.info) if ended == "default" else "cumulative_prepaid_loans",
    ]
    return _banded(projection, "How the book runs off", "", names)


def speeds_chart(projection: Projection, *, by_chance: bool = False) -> Chart:
    """One period's chance variation swamps the curve of all but a large book, so it is drawn on request."""
    names = ["smm", "cpr"] * ("prepay" in projection.info.hazards) + ["cdr"] * (
        "default" in projection.info.hazards
    )
    by = "number of loans" if projection.info.balance is None else "balance"
    note = (
        f"By {by}, until 1% of the book is left. SMM is a {projection.info.unit}'s; CPR and CDR are annual. "
    )
    return _banded(projection, "Speeds", note, names, _periods_that_matter(projection), by_chance=by_chance)


def flows_chart(projection: Projection) -> Chart:
    info, table = projection.info, projection.cash_flows()
    figure = style.panels([""], row_height=340)
    for name, (label, outcome, pattern) in (_COUNTS if info.balance is None else _FLOWS).items():
        if table[name].any():
            add_layer(
                figure,
                table["period"],
                table[name],
                label,
                outcome,
                pattern,
                ",.1f" if info.balance is None else ",.0f",
            )
    _by_period(figure, info.unit, table)
    noun, form = ("Loans", ",~r") if info.balance is None else ("Amount", AMOUNT)
    figure.update_yaxes(title_text=f"{noun} a {info.unit}", **style.ticks(form))
    if info.balance is None:
        return Chart(f"Loans that end each {info.unit}{_under(info)}", "Expected numbers.", figure, table)
    note = "Expected amounts. Defaults are the balance that defaults, some of which is recovered."
    return Chart(f"Cash flows each {info.unit}{_under(info)}", note, figure, table)


def uncertainty_chart(projection: Projection) -> Chart:
    info = projection.info
    name = _harm(info) if "default" in info.hazards else "cumulative_prepaid_loans"
    quantity, curve = _QUANTITIES[name], projection.curve(name)
    kinds = {"Parameter uncertainty": "", "Chance variation": "chance_", "Both together": "total_"}
    kinds = kinds if info.sampled else {"Chance variation": "chance_"}
    figure = style.panels(list(kinds), row_height=280, shared_yaxes=True, horizontal_spacing=0.03)
    for column, (title, kind) in enumerate(kinds.items(), start=1):
        band = curve.assign(x=curve["period"], lower=curve[f"{kind}lower"], upper=curve[f"{kind}upper"])
        colour = OUTCOME_COLOURS[quantity.outcome]
        style.add_curve(
            figure, band, title, colour, form=quantity.hover, legend=False, **style.in_column(column)
        )
    _by_period(figure, info.unit, curve)
    figure.update_yaxes(**style.ticks(quantity.axis))
    note = "Undiscounted. " * (name == "cumulative_losses")
    note += "Each band is 95%. Neither source includes an unforeseen economy."
    return Chart(
        f"{quantity.title.partition(',')[0]}: two sources of doubt{_under(info)}", note, figure, curve
    )


def scenario_chart(projections: Sequence[Projection]) -> Chart:
    info = projections[0].info
    names = [_size(info)] + ["cpr"] * ("prepay" in info.hazards) + [_harm(info)] * ("default" in info.hazards)
    figure, tables = style.panels([_QUANTITIES[name].title for name in names]), []
    for position, projection in enumerate(projections):
        for column, name in enumerate(names, start=1):
            curve = projection.curve(name).iloc[: _periods_that_matter(projection) if name == "cpr" else None]
            tables.append(curve.assign(scenario=projection.name, quantity=name))
            style.add_curve(
                figure,
                curve.rename(columns={"period": "x"})[["x", "mean", *["lower", "upper"] * (not position)]],
                style.plain(projection.name),
                style.series_colour(position),
                dash=style.series_dash(position),
                form=_QUANTITIES[name].hover,
                legend=column == 1,
                **style.in_column(column),
            )
            figure.update_yaxes(**style.ticks(_QUANTITIES[name].axis), col=column)
    _by_period(figure, info.unit, projections[0].tables["periods"])
    note = "Expected paths." + " The band is the base's parameter uncertainty (95%)." * info.sampled
    table = pd.concat(tables)[["scenario", "quantity", "period", "mean", "lower", "upper"]]
    return Chart("The book under each scenario", note, figure, table)


def scenario_change_chart(projections: Sequence[Projection], weights: Sequence[float] | None = None) -> Chart:
    figures = headline_figures(projections[0])
    shown = [
        name for name in ("expected_loss", "defaulted_loans", "cpr_year", "average_life") if name in figures
    ]
    numbers = scenario_numbers(projections, weights)
    numbers = numbers[(numbers["scenario"] != projections[0].name) & numbers["figure"].isin(shown)]
    names = list(numbers["scenario"].unique())
    looks = {
        "cpr_year": ("prepay", "+.1~%"),
        "average_life": ("open", "+.2~f"),
        "defaulted_loans": ("default", "+,.4~r"),
    }
    panels = {}
    for name in shown:
        outcome, form = looks.get(name, ("default", AMOUNT))
        dots = style.curve_of(numbers[numbers["figure"] == name], "change", "change")
        panels[figures[name].label] = (dots, OUTCOME_COLOURS[outcome], form)
    note = (
        "Each scenario less the base"
        + ", with CPR in percentage points" * ("cpr_year" in shown)
        + "."
        + " Lines are 95% credible intervals, taken draw by draw." * projections[0].info.sampled
    )
    return Chart("What each scenario changes", note, dot_panels(panels, names, guide=True), numbers)


def segment_chart(projection: Projection, column: str, label: str) -> Chart:
    segments, figures = projection.segments(column), loan_figures(projection)
    panels = {
        figures[name].label: (
            style.curve_of(segments, name, name),
            OUTCOME_COLOURS[figures[name].needs],
            AMOUNT if name == "loss" else ".2~%",
        )
        for name in ("default", "prepay", "loss")
        if name in figures
    }
    note = (
        "Chances are means over a segment's loans."
        + " Lines are 95% credible intervals." * projection.info.sampled
    )
    return Chart(
        f"By {in_sentence(label)}{_under(projection.info)}",
        note,
        dot_panels(panels, list(segments["segment"])),
        segments,
    )


def concentration_chart(projection: Projection) -> Chart:
    ranked, loans = ranking_figure(projection), projection.loans
    lines = {ranked: (loan_figures(projection)[ranked].label, "prepay" if ranked == "prepay" else "default")}
    lines |= {"balance": ("Balance", "open")} if "balance" in loans else {}
    figure, tables = style.panels([""], row_height=280), []
    for name, (label, outcome) in lines.items():
        curve = concentration(loans, name)
        line = curve.set_axis(["x", "mean"], axis=1)
        style.add_curve(
            figure, line, label, OUTCOME_COLOURS[outcome], dash=style.OUTCOME_DASHES[outcome], form=".1%"
        )
        tables.append(curve.assign(of=label))
    even = {"color": NEUTRAL, "width": 1, "dash": "dot"}
    figure.add_scatter(x=[0, 1], y=[0, 1], mode="lines", line=even, name="Evenly spread", hoverinfo="skip")
    figure.update_xaxes(title_text="Share of loans, largest first", tickformat=".0%", hoverformat=".1%")
    figure.update_yaxes(title_text="Share of the whole", tickformat=".0%")
    note = "The further a curve bows above the diagonal, the more a few loans matter."
    return Chart(f"Concentration{_under(projection.info)}", note, figure, pd.concat(tables))


def backtest_chart(test: Backtest, unit: str) -> Chart:
    outcomes = list(test.table["outcome"].unique())
    figure = style.panels([f"{OUTCOME_LABELS[outcome]}: loans so far" for outcome in outcomes])
    for column, outcome in enumerate(outcomes, start=1):
        curve, where = test.table[test.table["outcome"] == outcome], style.in_column(column)
        _add_bands(figure, curve, f"{OUTCOME_LABELS[outcome]}, projected", outcome, ",.1f", column)
        marks = {"mode": "lines+markers", "line": {"color": NEUTRAL, "width": 1.5}, "marker": {"size": 5}}
        look = {
            "name": "What happened",
            "legendgroup": "actual",
            "showlegend": column == 1,
            "hovertemplate": "%{y:,.1f}",
        }
        figure.add_scatter(x=curve["period"], y=curve["actual"], **marks, **look, **where)
    _by_period(figure, unit, curve)
    bands = _BANDS if test.table["lower"].notna().any() else _CHANCE_ONLY
    note = f"{test.basis} Covariates are held still, so a turn in the economy shows as a miss. {bands}"
    return Chart("Back-test" + " (in-sample)" * test.in_sample, note, figure, test.table)


def _banded(
    projection: Projection,
    title: str,
    note: str,
    names: list[str],
    periods: int | None = None,
    *,
    by_chance: bool = True,
) -> Chart:
    info, tables = projection.info, []
    figure = style.panels([_QUANTITIES[name].title for name in names], row_height=300)
    for column, name in enumerate(names, start=1):
        quantity, curve = _QUANTITIES[name], projection.curve(name).iloc[:periods]
        _add_bands(figure, curve, quantity.title, quantity.outcome, quantity.hover, column, by_chance)
        figure.update_yaxes(**style.ticks(quantity.axis), col=column)
        tables.append(curve.assign(quantity=name))
    _by_period(figure, info.unit, curve)
    figure.update_layout(showlegend=False)
    bands = (_BANDS if info.sampled else _CHANCE_ONLY) if by_chance else _PARAMETERS_ONLY * info.sampled
    return Chart(title + _under(info), (note + bands).strip(), figure, pd.concat(tables))


def _add_bands(
    figure: go.Figure,
    curve: pd.DataFrame,
    name: str,
    outcome: str,
    form: str,
    column: int,
    by_chance: bool = True,
) -> None:
    colour, where = OUTCOME_COLOURS[outcome], style.in_column(column)
    edge = {"x": curve["period"], "mode": "lines", "line": {"width": 0, "color": colour}, "showlegend": False}
    if by_chance:
        figure.add_scatter(y=curve["total_upper"], hoverinfo="skip", **edge, **where)
        figure.add_scatter(
            y=curve["total_lower"],
            name=_BOTH,
            fill="tonexty",
            fillcolor=style.faded(colour, 0.13),
            customdata=curve["total_upper"],
            hovertemplate=f"%{{y:{form}}} to %{{customdata:{form}}}",
            **edge,
            **where,
        )
    style.add_curve(figure, curve.rename(columns={"period": "x"}), name, colour, form=form, **where)


def _by_period(figure: go.Figure, unit: str, periods: pd.DataFrame) -> None:
    year = 12 if unit == "month" else 4
    years = periods["period"].max() / year
    gap = next((gap * year for gap in (1, 2, 5, 10) if 2 < years <= 6 * gap), None)
    first = periods["date"].iloc[0] if "date" in periods else None
    start = "" if first is None else f" (1 is {f'{unit} ' * first.lstrip('-').isdigit()}{first})"
    figure.update_xaxes(title_text=f"{unit.capitalize()}s ahead{start}", dtick=gap)
    figure.update_yaxes(rangemode="tozero")


def _periods_that_matter(projection: Projection) -> int:
    left = projection.curve(_size(projection.info))["mean"]
    return max(int((left > _TOO_LITTLE_LEFT * left.iloc[0]).sum()), 1)


def _size(info: ProjectionInfo) -> str:
    return "open_loans" if info.balance is None else "closing_balance"


def _harm(info: ProjectionInfo) -> str:
    return "cumulative_defaulted_loans" if info.balance is None else "cumulative_losses"


def _under(info: ProjectionInfo) -> str:
    return "" if info.name == "Base" else f": {info.name}"
