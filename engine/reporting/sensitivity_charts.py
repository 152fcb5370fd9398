"""Prior sensitivity in words, as a chart and as a table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from engine.models.run import Run
from engine.reporting import style
from engine.reporting.chart import Chart
from engine.reporting.tables import parameter_titles
from engine.validation.prior_sensitivity import POWERS, SENSITIVE, PriorSensitivity
from engine.words import count, listing

READINGS = {
    "robust": "Does not lean on the priors",
    "conflict": "Priors and data both pull",
    "prior decides": "The data say little",
    "leans": "Leans on the priors",
}
_ADVICE = {
    "conflict": "Where priors and data both pull, check that the prior says what you believe.",
    "prior decides": "Where the data say little, the estimate is mostly the prior's.",
}
_MOST_ROWS = 16
_COLUMNS = 3


def most_sensitive(found: PriorSensitivity, most: int) -> list[str]:
    table = found.table.assign(robust=found.table["reading"] == "robust")
    return list(table.sort_values(["robust", "prior"], ascending=[True, False]).index[:most])


def sensitivity_exhibits(run: Run, found: PriorSensitivity) -> list[Chart]:
    return [sensitivity_chart(run, found), power_chart(run, found, most_sensitive(found, _COLUMNS))]


def sensitivity_verdict(run: Run, found: PriorSensitivity) -> tuple[bool, str]:
    """Whether no estimate leans on the priors, and that in words."""
    table, titles = found.table, parameter_titles(run)
    leaning = table[table["reading"] != "robust"]
    largest = f"would move no mean by more than {table['shift'].abs().max():.2f} standard deviations."
    if leaning.empty:
        sentences = [f"No estimate clearly leans on the priors. Doubling their weight {largest}"]
    else:
        names = listing(titles[name] for name in most_sensitive(found, min(len(leaning), 3)))
        sentences = [
            f"The priors sway {len(leaning)} of {count(len(table), 'estimate')}, most of all {names}.",
            f"Doubling their weight {largest}",
            *(advice for reading, advice in _ADVICE.items() if (leaning["reading"] == reading).any()),
        ]
    if found.unscaled:
        sentences.append(
            f"The prior of {count(len(found.unscaled), 'parameter')} comes from a hierarchy or is shared, "
            "and is taken as part of the model."
        )
    return leaning.empty, " ".join(sentences)


def sensitivity_chart(run: Run, found: PriorSensitivity) -> Chart:
    titles, shown = parameter_titles(run), found.table.loc[most_sensitive(found, _MOST_ROWS)]
    sides = {"prior": "To the priors"} | (
        {"likelihood": "To the data"} if shown["likelihood"].notna().any() else {}
    )
    figure = style.panels(
        list(sides.values()), row_height=30 * len(shown) + 40, shared_yaxes=True, horizontal_spacing=0.04
    )
    for column, side in enumerate(sides, start=1):
        leans = (shown["reading"] != "robust") & (side == "prior")
        figure.add_bar(
            x=shown[side],
            y=np.arange(len(shown)),
            orientation="h",
            width=0.55,
            marker_color=np.where(leans, style.ALARM, style.NEUTRAL),
            hovertext=shown["reading"].map(READINGS),
            hovertemplate="%{x:.3f}<br>%{hovertext}<extra></extra>",
            showlegend=False,
            **style.in_column(column),
        )
        style.add_guide(figure, x=SENSITIVE, **style.in_column(column))
    figure.update_xaxes(
        title_text="Sensitivity", range=[0, 1.08 * max(shown[list(sides)].max().max(), 2 * SENSITIVE)]
    )
    style.label_rows(figure, [titles[name] for name in shown.index])
    note = (
        "How far each posterior moves when the priors, or the data, are given more or less weight. "
        f"Red bars are clearly past the usual limit of {SENSITIVE}, beyond the noise of the draws."
    )
    if len(shown) < len(found.table):
        note += f" These are the {len(shown)} most sensitive of {len(found.table)}."
    return Chart("Prior sensitivity", note, figure, found.table.reset_index())


def power_chart(run: Run, found: PriorSensitivity, names: Sequence[str]) -> Chart:
    titles, table = parameter_titles(run), found.paths(names)
    figure = style.panels([style.plain(titles[name], 42) for name in names], columns=_COLUMNS, row_height=210)
    for position, name in enumerate(names):
        curve: pd.DataFrame = table[table["parameter"] == name].rename(columns={"power": "x"})
        where = style.cell(position, _COLUMNS)
        style.add_curve(figure, curve, "Mean", style.series_colour(0), form=".3g", legend=False, **where)
        style.add_guide(figure, x=1, **where)
    figure.update_xaxes(
        type="log",
        range=np.log10(POWERS[[0, -1]]) * 1.05,
        tickvals=[0.5, 1, 2],
        ticktext=["Half", "As fitted", "Double"],
        hoverformat=".2f",
    )
    note = (
        "The posterior mean and its 95% credible band, on the scale that was fitted, found by reweighting "
        "the "
        "draws. A level band means that the priors do not matter. It stops where too few draws carry the "
        "weight."
    )
    return Chart("If the priors had more or less weight", note, figure, table)
