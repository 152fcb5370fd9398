"""Stacks and rows of dots, which the charts of a loan and of a book share."""

from collections.abc import Mapping, Sequence

import pandas as pd
import plotly.graph_objects as go

from engine.reporting import style
from engine.reporting.style import OUTCOME_COLOURS


def add_layer(
    figure: go.Figure,
    x: Sequence[float],
    y: Sequence[float],
    name: str,
    outcome: str,
    pattern: str,
    form: str,
    **options: object,
) -> None:
    """One layer of a stack. Its pattern tells it apart in grey."""
    colour = OUTCOME_COLOURS[outcome]
    hatching = {"shape": pattern, "bgcolor": style.faded(colour, 0.75), "fgcolor": colour, "size": 7}
    figure.add_scatter(
        x=x,
        y=y,
        name=name,
        legendgroup=name,
        stackgroup="all",
        mode="lines" if len(x) > 1 else "markers",
        line={"width": 0.6, "color": colour},
        fillcolor=style.faded(colour, 0.75),
        fillpattern=hatching,
        hovertemplate=f"%{{y:{form}}}",
        **options,
    )
    figure.update_layout(hovermode="x unified")


def dot_panels(
    panels: Mapping[str, tuple[pd.DataFrame, str, str]], rows: Sequence[str], *, guide: bool = False
) -> go.Figure:
    """By title: a dot with its interval for each row, their colour, and the format of their numbers."""
    figure = style.panels(
        list(panels), row_height=30 * len(rows) + 20, shared_yaxes=True, horizontal_spacing=0.04
    )
    for column, (dots, colour, form) in enumerate(panels.values(), start=1):
        hover = ",.0f" if form == style.AMOUNT else form
        style.add_dots(
            figure,
            dots.assign(x=range(len(rows))),
            colour,
            across=True,
            showlegend=False,
            customdata=dots[["lower", "upper"]].to_numpy(),
            hovertemplate=f"%{{x:{hover}}}"
            + f" (%{{customdata[0]:{hover}}} to %{{customdata[1]:{hover}}})"
            * bool(dots["lower"].notna().any())
            + "<extra></extra>",
            **style.in_column(column),
        )
        figure.update_xaxes(
            **style.ticks(form),
            rangemode="tozero",
            nticks=4 if len(panels) > 3 else 5,
            tickangle=0,
            col=column,
        )
        if guide:
            style.add_guide(figure, x=0, **style.in_column(column))
    style.label_rows(figure, rows)
    return figure
