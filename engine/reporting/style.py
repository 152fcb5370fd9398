"""The look that every figure shares."""

import html
import math
import textwrap
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

# A colour means one thing everywhere. These differ in lightness as well as hue, for colour-blind readers and
# for grey print, and all stand out on both the light and the dark page.
OUTCOME_COLOURS = {
    "prepay": "#2A72C9",
    "default": "#E67E22",
    "matured": "#A48BD1",
    "open": "#66758A",
    "curtailment": "#1F9E89",
}
OUTCOME_DASHES = {
    "prepay": "solid",
    "default": "dash",
    "matured": "dot",
    "open": "solid",
    "curtailment": "dashdot",
}
OUTCOME_LABELS = {
    "prepay": "Prepayment",
    "default": "Default",
    "matured": "Maturity",
    "open": "Still open",
    "curtailment": "Curtailment",
}
NEUTRAL = "#8691A3"
ALARM = "#D6334C"
_SERIES = ("#5A6B94", "#C95C9E", "#C7A21C", "#35B0B8", "#94613F", "#8DB63C", "#A3A9B5", "#8E3F6B")
# One for each colour, so that no two series look alike in grey.
_DASHES = ("solid", "dash", "dot", "dashdot", "16px,4px", "2px,6px", "10px,3px,2px,3px,2px,3px", "6px,2px")
_LINE_HEIGHT, _FRAME = 17, 110  # pixels: a line of a label, and all that is above and below the rows
_RATIO_TICKS: tuple[tuple[float, ...], ...] = (
    (0.7, 0.8, 0.9, 1, 1.1, 1.25, 1.5),
    (0.33, 0.5, 0.67, 1, 1.5, 2, 3),
    (0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20),
    (0.001, 0.01, 0.1, 1, 10, 100, 1000),
)

AMOUNT = "amount"
"""In place of a number format. That for prefixes would write billions as "G", and thousandths as "m"."""
FONT = '"Source Sans", "Source Sans 3", "Segoe UI", "Helvetica Neue", Arial, sans-serif'
_AXIS = {
    "gridcolor": "#E6E9EF",
    "linecolor": "#C5CBD6",
    "zeroline": False,
    "automargin": True,
    "title": {"font": {"size": 13}, "standoff": 10},
}
# Named on every figure, since importing Streamlit changes Plotly's default template.
TEMPLATE = go.layout.Template(
    layout={
        "font": {"family": FONT, "size": 13, "color": "#1B2437"},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "xaxis": _AXIS | {"showgrid": False, "showline": True},
        "yaxis": _AXIS,
    }
)
PAGE_TEMPLATE = go.layout.Template(layout={"xaxis": {"showgrid": False}})


def plain(text: object, wrap: int | None = None) -> str:
    """Text that Plotly shows as it is: it would otherwise obey tags, entities and template fields."""
    lines = textwrap.wrap(str(text), wrap) if wrap else [str(text)]
    return "<br>".join(html.escape(line, quote=False).replace("%{", "%&#123;") for line in lines)


def ticks(form: str) -> dict[str, str]:
    """An axis's settings for a number format, or for `AMOUNT`."""
    return {"exponentformat": "B"} if form == AMOUNT else {"tickformat": form}


def part_colour(part: str) -> str:
    return OUTCOME_COLOURS.get(part, _SERIES[0])


def series_colour(position: int) -> str:
    """For things with no meaning of their own, such as chains and segments."""
    return _SERIES[position % len(_SERIES)]


def series_dash(position: int) -> str:
    return _DASHES[position % len(_DASHES)]


def faded(colour: str, opacity: float) -> str:
    return f"rgba({', '.join(str(int(colour[at : at + 2], 16)) for at in (1, 3, 5))}, {opacity})"


def panels(
    titles: Sequence[str], *, columns: int | None = None, row_height: int = 330, **options: Any
) -> go.Figure:
    """A grid of plots, each under its title, which is Plotly text. `cell` finds one by position."""
    columns = min(columns or len(titles), len(titles))
    rows = -(-len(titles) // columns)
    wrapped = _LINE_HEIGHT * max(title.count("<br>") for title in titles)
    height = rows * (row_height + wrapped) + 70
    spacing = {"horizontal_spacing": 0.07, "vertical_spacing": min((75 + wrapped) / height, 1 / rows)}
    blank = go.Figure(layout={"template": TEMPLATE})  # or Plotly loads its own, which is slow
    figure = make_subplots(rows, columns, subplot_titles=list(titles), figure=blank, **(spacing | options))
    for position, title in enumerate(figure.layout.annotations):
        left = figure.get_subplot(*cell(position, columns).values()).xaxis.domain[0]
        title.update(x=left, xanchor="left", align="left", font_size=14, font_weight=600, yshift=4)
    figure.update_layout(
        height=height,
        margin={"l": 8, "r": 12, "t": 36 + wrapped if any(titles) else 12, "b": 8},
        legend={
            "orientation": "h",
            "x": 0,
            "y": 0,
            "yref": "container",
            "yanchor": "bottom",
            "traceorder": "normal",
        },
        hoverlabel={"namelength": -1},
    )
    return figure


def in_column(column: int) -> dict[str, Any]:
    return {"row": 1, "col": column}


def cell(position: int, columns: int) -> dict[str, Any]:
    return {"row": position // columns + 1, "col": position % columns + 1}


def add_curve(
    figure: go.Figure,
    curve: pd.DataFrame,
    name: str,
    colour: str,
    *,
    dash: str = "solid",
    form: str = ".2%",
    legend: bool = True,
    **where: int,
) -> None:
    """A line through `x` and `mean`, inside a band if `curve` has `lower` and `upper`."""
    shared = {"x": curve["x"], "mode": "lines" if len(curve) > 1 else "markers", "legendgroup": name}
    hover, extra = f"%{{y:{form}}}", {}
    if "lower" in curve and curve["lower"].notna().any():
        edge = shared | {
            "line": {"width": 0, "color": colour},
            "hoverinfo": "skip",
            "showlegend": False,
        }
        figure.add_scatter(y=curve["upper"], **edge, **where)
        figure.add_scatter(y=curve["lower"], fill="tonexty", fillcolor=faded(colour, 0.18), **edge, **where)
        hover += f" (%{{customdata[0]:{form}}} to %{{customdata[1]:{form}}})"
        extra = {"customdata": curve[["lower", "upper"]].to_numpy()}
    line = {"color": colour, "width": 2.2, "dash": dash}
    figure.add_scatter(
        y=curve["mean"],
        name=name,
        line=line,
        showlegend=legend,
        hovertemplate=hover,
        **shared,
        **extra,
        **where,
    )
    figure.update_layout(hovermode="x unified")


def curve_of(table: pd.DataFrame, x: str, name: str) -> pd.DataFrame:
    """The columns `name`, `name_lower` and `name_upper`, as `add_curve` takes them."""
    return table.assign(
        x=table[x], mean=table[name], lower=table[f"{name}_lower"], upper=table[f"{name}_upper"]
    )


def add_guide(figure: go.Figure, *, x: float | None = None, y: float | None = None, **where: int) -> None:
    """A quiet line across a plot, to read the rest against."""
    look = {"line": {"color": NEUTRAL, "width": 1, "dash": "dot"}, "opacity": 1, "layer": "below", **where}
    if x is None:
        figure.add_hline(y, **look)
    else:
        figure.add_vline(x, **look)


def by_age(figure: go.Figure, unit: str, y_title: str, y_format: str = ".2~%") -> None:
    """For a figure whose curves are drawn. Ticks fall on whole years where the ages span a few."""
    ages = [age for trace in figure.data for age in trace.x] or [0]
    year = 12 if unit == "month" else 4
    years = (max(ages) - min(ages)) / year
    gap = next((gap * year for gap in (1, 2, 5, 10) if 2 < years <= 8 * gap), None)
    figure.update_xaxes(title_text=f"Loan age ({unit}s)", dtick=gap)
    figure.update_yaxes(tickformat=y_format, rangemode="tozero")
    figure.update_yaxes(title_text=y_title, col=1)


def add_dots(
    figure: go.Figure,
    dots: pd.DataFrame,
    colour: str,
    *,
    across: bool = False,
    symbol: Any = "circle",
    **options: Any,
) -> None:
    """A dot at each `x` and `mean`, on a line from `lower` to `upper`. `across` lays them on their side."""
    place, value = ("y", "x") if across else ("x", "y")
    bars = {
        "array": dots["upper"] - dots["mean"],
        "arrayminus": dots["mean"] - dots["lower"],
        "color": colour if across else faded(colour, 0.55),
        "thickness": 2 if across else 1.3,
        "width": 0,
    }
    marker = {
        "color": colour,
        "size": 8 if across else 6,
        "symbol": symbol,
        "line": {"width": 1.5, "color": colour},
    }
    figure.add_scatter(
        mode="markers",
        marker=marker,
        **{place: dots["x"], value: dots["mean"], f"error_{value}": bars},
        **options,
    )


def label_rows(figure: go.Figure, labels: Sequence[str], *, striped: bool = True) -> None:
    """For a figure drawn at y = 0, 1, 2, ... from the top. It grows if long labels would meet."""
    rows, text = list(range(len(labels))), [plain(label, 46) for label in labels]
    lines = [label.count("<br>") + 1 for label in text]
    if (pitch := max(map(sum, pairwise(lines)), default=0) * _LINE_HEIGHT / 2) > _LINE_HEIGHT:
        figure.layout.height = max(figure.layout.height, round((pitch + 3) * len(rows)) + _FRAME)
    figure.update_yaxes(
        tickvals=rows,
        ticktext=text,
        range=[len(rows) - 0.5, -0.5],
        zeroline=False,
        showgrid=False,
        tickfont_size=13,
        ticklabelstandoff=8,
    )
    stripe = {
        "type": "rect",
        "xref": "paper",
        "x0": 0,
        "x1": 1,
        "layer": "below",
        "line": {"width": 0},
        "fillcolor": faded(NEUTRAL, 0.09),
    }
    stripes = [stripe | {"y0": row - 0.5, "y1": row + 0.5} for row in rows[::2] if striped]
    figure.layout.shapes = [*stripes, *figure.layout.shapes]


def ratio_axis(figure: go.Figure, low: float, high: float, *, room: float = 0.06) -> None:
    """A hazard-ratio axis between two powers of ten, with `room` to spare on the right as a share of it."""
    span = high - low
    marks = next(
        (each for each in _RATIO_TICKS if 1.2 * math.log10(each[-1]) >= max(-low, high)), _RATIO_TICKS[-1]
    )
    marks = tuple(tick for tick in marks if math.log10(tick) <= high + 0.1 * span)
    figure.update_xaxes(
        type="log",
        range=[low - 0.06 * span, high + room * span],
        tickvals=marks,
        ticktext=[f"{tick:g}" for tick in marks],
        title_text="Hazard ratio (log scale)",
    )
