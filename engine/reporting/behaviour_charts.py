"""Charts of a model of behaviour: trajectories, baselines, correlations, and one loan's forecast."""

import numpy as np
import pandas as pd

from engine.arrays import band
from engine.data.panel import CAUSES, Panel
from engine.forecast.dynamic import BehaviourForecast, behaviour_model
from engine.forecast.periods import FORECAST_DRAWS
from engine.models.behaviour import with_pasts
from engine.models.run import Run
from engine.reporting import style
from engine.reporting.chart import Chart
from engine.reporting.style import NEUTRAL, OUTCOME_COLOURS, OUTCOME_LABELS

_EXAMPLES = 12
_MOST_AVERAGED = 2000
_FEWEST_AVERAGED = 10
_FATES = {"open": "Did not end", "prepay": "Prepaid", "default": "Defaulted"}
_LINE = style.series_colour(0)


def report_charts(run: Run, panel: Panel) -> list[Chart]:
    """Those that a report adds to the forest of odds ratios. None shows a single loan."""
    charts = [trajectory_chart(run, panel, examples=False), baseline_chart(run), correlation_chart(run)]
    return [chart for chart in charts if chart]


def trajectory_chart(run: Run, panel: Panel, *, examples: bool = True, detrended: bool = True) -> Chart:
    model, unit, random = behaviour_model(run), panel.info.unit, np.random.default_rng(0)
    fate = panel.loans["outcome"].astype(str).where(panel.loans["outcome"].isin(CAUSES), "open").to_numpy()
    loans = np.concatenate(
        [random.permutation(np.flatnonzero(fate == each))[:_MOST_AVERAGED] for each in _FATES]
    )
    ages = np.full(len(loans), np.inf)
    seen = model.observed(with_pasts(model, pd.DataFrame(index=range(len(loans))), panel, loans, ages), ages)
    loan, age = (pd.Series(seen.index.get_level_values(level)) for level in ("loan", "age"))
    time, ending = age - panel.loans["entry"].to_numpy()[loans[loan]], fate[loans[loan]]
    shown = (loan - loan.groupby(ending).transform("min") < _EXAMPLES) & examples

    outcomes, tables = model.outcomes(), []
    figure = style.panels([style.plain(each.column.label) for each in outcomes], columns=2, row_height=340)
    for position, outcome in enumerate(outcomes):
        values, where = seen[outcome.column.name].reset_index(drop=True).rename(), style.cell(position, 2)
        if detrended:
            values = values - values.groupby(time).transform("median")
        for name, label in _FATES.items():
            mine, colour = ending == name, OUTCOME_COLOURS[name]
            for _, one in values[mine & shown].dropna().groupby(loan):
                thread = {"color": style.faded(colour, 0.35), "width": 1}
                look = {
                    "mode": "lines",
                    "line": thread,
                    "hoverinfo": "skip",
                    "showlegend": False,
                    "legendgroup": label,
                }
                figure.add_scatter(x=time[one.index], y=one, **look, **where)
            means = values[mine].groupby(time[mine].rename("x")).agg(["mean", "count"]).reset_index()
            if len(means := means[means["count"] >= _FEWEST_AVERAGED]):
                dash = style.OUTCOME_DASHES[name] if name != "open" else "dot"
                style.add_curve(
                    figure, means, label, colour, dash=dash, form=",.4g", legend=position == 0, **where
                )
                tables.append(
                    means.rename(columns={"x": "time", "count": "loans"}).assign(
                        outcome=outcome.column.name, fate=name
                    )
                )
    figure.update_xaxes(title_text=f"{unit.capitalize()}s since the loan's first row")
    figure.update_yaxes(title_text="Above the median loan" if detrended else "As observed", col=1)
    note = (
        "Thick lines are means over the loans that were still open, by how they later ended, "
        f"while there are {_FEWEST_AVERAGED} or more."
        + f" Thin lines are {_EXAMPLES} loans of each kind, drawn at random."
        * examples
    )
    table = (
        pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=["time", "mean", "loans"])
    )
    return Chart("Behaviour of loans that ended and did not", note, figure, table, loan_level=examples)


def baseline_chart(run: Run) -> Chart:
    model, unit = behaviour_model(run), run.info.data.unit
    ages, chances = model.baselines(run.posterior.pooled(FORECAST_DRAWS))
    figure, tables = style.panels([OUTCOME_LABELS[cause] for cause in chances]), []
    for column, (cause, draws) in enumerate(chances.items(), start=1):
        curve = pd.DataFrame({"x": ages, **band(draws)._asdict()})
        style.add_curve(
            figure,
            curve,
            OUTCOME_LABELS[cause],
            OUTCOME_COLOURS[cause],
            form=".3%",
            legend=False,
            **style.in_column(column),
        )
        tables.append(curve.rename(columns={"x": "age"}).assign(cause=cause))
    style.by_age(figure, unit, f"Chance in that {unit}", ".3~%")
    note = (
        "For a loan with average covariates and average behaviour, if it is still open, "
        "with the 95% credible band. "
        "The curve is a second-order random walk: as smooth as the data allow. Raw rates by age differ, "
        "since they mix loans whose behaviour has drifted apart."
    )
    return Chart("Baseline hazard", note, figure, pd.concat(tables, ignore_index=True))


def correlation_chart(run: Run) -> Chart | None:
    if not (draws := behaviour_model(run).correlations(run.posterior.pooled())):
        return None
    table = pd.DataFrame(list(draws), columns=["effect", "with"]).assign(
        **band(np.array(list(draws.values())))._asdict()
    )
    figure = style.panels([""], row_height=44 * len(table) + 50)
    clear = np.where(table["lower"] * table["upper"] > 0, "circle", "circle-open")
    hover = "<b>%{x:.3f}</b> (%{customdata[0]:.3f} to %{customdata[1]:.3f})<extra></extra>"
    dots = table.assign(x=range(len(table)))
    style.add_dots(
        figure,
        dots,
        _LINE,
        across=True,
        symbol=clear,
        customdata=table[["lower", "upper"]],
        hovertemplate=hover,
        showlegend=False,
    )
    style.add_guide(figure, x=0)
    style.label_rows(figure, table["effect"] + " with " + table["with"])
    figure.update_xaxes(range=[-1.02, 1.02], title_text="Correlation across loans")
    note = (
        "Each loan has a level and a trend of its own in each outcome; this is how they go together. "
        "Dots are posterior means and lines 95% credible intervals; a hollow dot's interval includes 0."
    )
    return Chart("Correlations of the random effects", note, figure, table)


def history_chart(run: Run, forecast: BehaviourForecast, base: BehaviourForecast | None = None) -> Chart:
    """`base` is the same loan without its what-if."""
    outcomes, tables = behaviour_model(run).outcomes(), []
    figure = style.panels([style.plain(each.column.label) for each in outcomes], columns=2, row_height=250)
    for position, outcome in enumerate(outcomes):
        name, where, first = outcome.column.name, style.cell(position, 2), position == 0
        for label, each, colour, dash in _variants(forecast, base, "Its line, fitted and forecast", _LINE):
            if len(line := each.trajectories[each.trajectories["outcome"] == name]):
                style.add_curve(
                    figure,
                    line.assign(x=line["age"]),
                    label,
                    colour,
                    dash=dash,
                    form=",.4g",
                    legend=first,
                    **where,
                )
                tables.append(line.assign(series=label))
        for label, seen, symbol in (
            ("Known then", forecast.history, "circle"),
            ("Seen later", forecast.later, "circle-open"),
        ):
            marker = {"color": _LINE if symbol == "circle" else NEUTRAL, "size": 5, "symbol": symbol}
            look = {
                "mode": "markers",
                "marker": marker,
                "name": label,
                "legendgroup": label,
                "showlegend": first and len(seen) > 0,
            }
            figure.add_scatter(x=seen.index, y=seen[name], hovertemplate="%{y:,.4g}", **look, **where)
            tables.append(
                pd.DataFrame(
                    {"outcome": name, "age": seen.index, "mean": seen[name].to_numpy(), "series": label}
                )
            )
        style.add_guide(figure, x=forecast.age, **where)
    figure.update_xaxes(title_text=f"Loan age ({run.info.data.unit}s)")
    note = "The forecast reads only the filled dots, up to the dotted line." + (
        " The band is the 95% credible band of the loan's underlying line, about which its values scatter."
        if len(forecast.trajectories)
        else " This model does not forecast behaviour."
    )
    table = pd.concat([each for each in tables if len(each)] or tables, ignore_index=True)
    return Chart("Behaviour so far, and ahead", note, figure, table, loan_level=True)


def outlook_chart(run: Run, forecast: BehaviourForecast, base: BehaviourForecast | None = None) -> Chart:
    fates, tables = ["open", *behaviour_model(run).causes], []
    figure = style.panels([OUTCOME_LABELS[fate] for fate in fates], row_height=250)
    for column, fate in enumerate(fates, start=1):
        for label, each, colour, dash in _variants(
            forecast, base, OUTCOME_LABELS[fate], OUTCOME_COLOURS[fate]
        ):
            curve = each.chances[each.chances["outcome"] == fate]
            legend = base is not None and each is base and column == 1
            style.add_curve(
                figure,
                curve.assign(x=curve["age"]),
                label,
                colour,
                dash=dash,
                legend=legend,
                **style.in_column(column),
            )
            tables.append(curve.assign(series="unchanged" if each is base else "forecast"))
    style.by_age(figure, run.info.data.unit, "Chance by that age", ".3~%")
    note = (
        f"Given that the loan was open at age {forecast.age:g}, and its record until then. "
        "The 95% credible bands carry the uncertainty of the parameters and of the loan's own level and "
        "trend."
    )
    return Chart(
        "Survival, from its behaviour so far",
        note,
        figure,
        pd.concat(tables, ignore_index=True),
        loan_level=True,
    )


def _variants(
    forecast: BehaviourForecast, base: BehaviourForecast | None, label: str, colour: str
) -> list[tuple[str, BehaviourForecast, str, str]]:
    unchanged = [] if base is None else [("Without the what-if", base, NEUTRAL, "dash")]
    return [*unchanged, (label, forecast, colour, "solid")]
