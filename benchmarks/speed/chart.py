"""The race as a picture for docs/performance.md."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from engine.reporting import style

Race = Mapping[str, float]


def draw(races: Mapping[str, Race], out: Path) -> None:
    """A panel a race, each with a bar a contestant."""
    figure = style.panels(list(races), columns=1, row_height=120)
    for position, race in enumerate(races.values()):
        values = pd.Series(race)
        colours = [style.OUTCOME_COLOURS["prepay"] if "Runoff" in name else style.NEUTRAL for name in race]
        where = style.cell(position, 1)
        figure.add_bar(
            x=values,
            y=list(race),
            orientation="h",
            marker_color=colours,
            text=[f"{value:,.3g}" for value in values],
            textposition="outside",
            **where,
        )
        figure.update_xaxes(range=[0, 1.12 * values.max()], visible=False, **where)
    figure.update_yaxes(autorange="reversed", showgrid=False, automargin=True)
    figure.update_layout(showlegend=False, paper_bgcolor="white")
    figure.write_image(out, width=820, height=160 * len(races), scale=1.5)
