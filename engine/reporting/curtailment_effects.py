"""What drives curtailments, and what the data show of them before any fit."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from engine.arrays import INTERVAL
from engine.data.panel import Panel
from engine.data.smm import TOLERANCE, observe_smm
from engine.models.base import BayesianModel
from engine.models.curtailing import BY_LOAN, Periods
from engine.models.curtailing_effects import QUANTITIES
from engine.models.run import Run, summarize
from engine.reporting import style
from engine.reporting.chart import Chart
from engine.reporting.style import OUTCOME_COLOURS
from engine.words import percent, points

PARTIAL, FULL = OUTCOME_COLOURS["curtailment"], OUTCOME_COLOURS["prepay"]
_DRIVERS_NAMED = 3
_BY_LOAN = ["by_loan_lower", "by_loan_upper"]


def effect_charts_for(run: Run) -> list[Chart]:
    """In the order for a report."""
    return [effects_chart(run)] * bool(len(run.tables["effects"])) + [age_chart(run)]


def effects_chart(run: Run) -> Chart:
    table, unit = run.tables["effects"], run.info.data.unit
    usual = table.groupby("quantity", sort=False)["before"].median()
    titles = {name: f"{QUANTITIES[name]}<br>about {percent(level)}" for name, level in usual.items()}
    in_points = style.curve_of(table, "label", "change")
    in_points[["mean", "lower", "upper", *_BY_LOAN]] *= 100
    figure = _forests(in_points.assign(panel=table["quantity"]), titles, "+.3~r")
    figure.update_xaxes(title_text="Change, % points").update_layout(margin_t=54)
    note = (
        f"What the stated change does to a loan's outlook for one {unit}, all else equal, averaged over a "
        f"sample of the {unit}s that were fitted."
    )
    return Chart("Effects on curtailments", note + _lines_note(in_points), figure, table)


def age_chart(run: Run) -> Chart:
    table, unit = run.tables["by_age"], run.info.data.unit
    quantities = list(table["quantity"].unique())
    figure = style.panels([QUANTITIES[name] for name in quantities], columns=2, row_height=260)
    for position, name in enumerate(quantities):
        curve = table[table["quantity"] == name].rename(columns={"age": "x"})
        style.add_curve(
            figure, curve, QUANTITIES[name], _colour(name), legend=False, **style.cell(position, 2)
        )
        for end in _BY_LOAN if curve["by_loan_lower"].notna().any() else []:
            line = {"color": _colour(name), "width": 1, "dash": "dot"}
            edge = {"mode": "lines", "line": line, "hoverinfo": "skip", "showlegend": False}
            figure.add_scatter(x=curve["x"], y=curve[end], **edge, **style.cell(position, 2))
    style.by_age(figure, unit, "")
    for position in range(len(quantities) - 2):  # another plot's title stands below these
        figure.update_xaxes(title_text="", **style.cell(position, 2))
    note = f"The outlook for one {unit} if the same sample of loans were all of one age."
    note += " Bands are 95% credible intervals." * bool(table["lower"].notna().any())
    if table["by_loan_lower"].notna().any():
        note += " Dotted lines bound the 95% interval that takes the loan as the unit."
    return Chart("Curtailments by loan age", note, figure, table)


def coefficients_chart(run: Run) -> Chart:
    """A forest for each regression, on the scale that was fitted."""
    table = summarize(run).reset_index()[["parameter", "part", "label", "mean", "sd", "lower", "upper"]]
    sampled = isinstance(run.model, BayesianModel)
    table[_BY_LOAN] = np.nan
    if sampled and BY_LOAN in run.tables:
        table[_BY_LOAN] = np.quantile(run.tables[BY_LOAN][table["parameter"]], INTERVAL, axis=0).T
    slopes = table[table["label"] != "Intercept"]
    drawn = slopes if len(slopes) else table  # an intercept would squeeze all the rest
    figure = _forests(drawn.assign(x=drawn["label"], panel=drawn["part"]), run.model.parts(), ".3f")
    lines = _lines_note(table if sampled else table.assign(by_loan_lower=table["lower"], lower=np.nan))
    note = (
        f"On the scale that was fitted: the log of a precision, and else log odds"
        f"{', for one standard deviation of a continuous covariate' * run.spec.standardize}."
        f"{' The intercepts are in the summary table.' * bool(len(slopes))}{lines}"
    )
    return Chart("Coefficients", note, figure.update_xaxes(title_text="Coefficient"), table)


def main_drivers(run: Run) -> dict[str, list[str]]:
    """For each quantity, the largest changes that the data establish, in words."""
    drivers = {}
    for name, rows in run.tables["effects"].groupby("quantity", sort=False):
        clear = rows[~_may_be_zero(style.curve_of(rows, "label", "change"))]
        drivers[QUANTITIES[name]] = [
            f"{row.label}: {points(row.change)} points, from {percent(row.before)}"
            for row in clear.loc[clear["change"].abs().nlargest(_DRIVERS_NAMED).index].itertuples()
        ]
    return drivers


def assumptions(run: Run) -> list[str]:
    census, unit = run.tables["census"], run.info.data.unit
    left_out = census.loc[~census["used"], "rows"].sum()
    return [
        "SMM is the share of its scheduled balance that a loan pays early: 0 for nothing, and 1 for a "
        "payoff.",
        census["source"].iloc[0],
        f"Of {census['rows'].sum():,} {unit}s, {left_out:,} have no SMM and are left out.",
        f"Given the covariates, each of a loan's {unit}s is independent of its others.",
        "Means are over loans, and not weighted by balance.",
        "Beyond the ages that were fitted, the curve stays flat.",
    ]


def census_table(census: pd.DataFrame, unit: str) -> pd.DataFrame:
    """From `Smm.census`, in words."""
    rows = {
        row.kind if row.used else f"Left out: {row.kind[0].lower()}{row.kind[1:]}": (
            f"{row.rows:,}",
            percent(row.rows / max(census["rows"].sum(), 1)),
        )
        for row in census.itertuples()
    }
    table = pd.DataFrame.from_dict(rows, orient="index", columns=[f"{unit.capitalize()}s", "Share"])
    return table.rename_axis("Kind")


def observed_chart(panel: Panel, tolerance: float = TOLERANCE) -> Chart:
    observed = observe_smm(panel, tolerance)
    periods = Periods.of(panel, observed, np.ones(panel.info.loans, dtype=bool))
    paid = {"weight": 1.0, "partial": periods.smm * periods.partial, "full": periods.smm == 1}
    sums = pd.DataFrame({name: periods.weight * each for name, each in paid.items()}).assign(loans=1)
    sums = sums.groupby(np.ceil(periods.age)).sum().rename_axis("age")
    table = sums[["partial", "full"]].div(sums["weight"], axis=0).assign(loans=sums["loans"]).reset_index()
    figure = style.panels(["Partial curtailments", "Full payoffs"], row_height=300)
    for column, name in enumerate(("partial", "full"), start=1):
        curve = pd.DataFrame({"x": table["age"], "mean": table[name]})
        style.add_curve(figure, curve, "Mean SMM", _colour(name), legend=False, **style.in_column(column))
    style.by_age(figure, panel.info.unit, "Mean SMM")
    return Chart("Observed prepayment curve", f"{observed.source} Each loan counts alike.", figure, table)


def _colour(quantity: str) -> str:
    return FULL if quantity == "full" else PARTIAL


def _may_be_zero(dots: pd.DataFrame) -> pd.Series:
    """By the interval that takes the loan as the unit, if there is one."""
    return (dots["by_loan_lower"] * dots["by_loan_upper"]).fillna(dots["lower"] * dots["upper"]) <= 0


def _lines_note(dots: pd.DataFrame) -> str:
    credible, by_loan = (bool(dots[end].notna().any()) for end in ("lower", "by_loan_lower"))
    if credible and by_loan:
        return (
            " Thick lines are 95% credible intervals. Thin ones also allow for the same borrowers curtailing "
            "again and again; a hollow dot's includes 0, which is no effect."
        )
    kind = "credible intervals" if credible else "confidence intervals, with the loan as the unit"
    return f" Lines are 95% {kind}; a hollow dot's includes 0, which is no effect." * (credible or by_loan)


def _forests(dots: pd.DataFrame, titles: dict[str, str], form: str) -> go.Figure:
    """A plot for each `panel`, on a scale of its own, with a row for each label in `x`."""
    row, labels = pd.factorize(dots["x"])
    figure = style.panels(
        list(titles.values()), row_height=32 * len(labels) + 70, shared_yaxes=True, horizontal_spacing=0.03
    )
    for column, panel in enumerate(titles, start=1):
        mine, where = dots.assign(x=row)[dots["panel"] == panel], style.in_column(column)
        credible, by_loan = (bool(mine[end].notna().any()) for end in ("lower", "by_loan_lower"))
        interval = f" (%{{customdata[0]:{form}}} to %{{customdata[1]:{form}}})" * credible
        if by_loan:
            interval += f"<br>By loan: %{{customdata[2]:{form}}} to %{{customdata[3]:{form}}}"
            gaps = np.full(len(mine), np.nan)
            figure.add_scatter(
                x=np.column_stack([mine[_BY_LOAN], gaps]).ravel(),
                y=mine["x"].repeat(3),
                mode="lines",
                line={"color": style.faded(_colour(panel), 0.7), "width": 1},
                hoverinfo="skip",
                **where,
            )
        style.add_dots(
            figure,
            mine,
            _colour(panel),
            across=True,
            symbol=np.where(_may_be_zero(mine), "circle-open", "circle"),
            customdata=mine[["lower", "upper", *_BY_LOAN]].to_numpy(),
            hovertext=mine["label"].map(style.plain),
            hovertemplate=f"%{{hovertext}}<br><b>%{{x:{form}}}</b>{interval}<extra></extra>",
            **where,
        )
        style.add_guide(figure, x=0, **where)
    style.label_rows(figure, labels)
    return figure.update_layout(showlegend=False).update_xaxes(nticks=5, tickangle=0, exponentformat="none")
