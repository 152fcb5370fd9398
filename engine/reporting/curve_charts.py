"""Charts of the effects that no single ratio can state: curves and interactions."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from engine.arrays import Floats
from engine.data.covariates import Covariate, NumberCovariate
from engine.data.design import Design
from engine.data.panel import Cause
from engine.models.base import BayesianModel
from engine.models.regression import Regression
from engine.models.run import Run
from engine.reporting import style
from engine.reporting.chart import Chart
from engine.words import amount, listing

_POINTS = 61
_MOST_LINES, _MOST_PLACES = 5, 12
_WIDEST = math.log(1000)
_TICKS = ((1, 1.1, 1.25, 1.5, 2, 3, 4, 5, 6, 7, 8, 9), (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,))
_BANDS = ["hazard_ratio", "hazard_ratio_lower", "hazard_ratio_upper"]


def curve_charts(run: Run) -> list[Chart]:
    """One for each spline and each interaction; none if the run has neither."""
    if not isinstance(model := run.model, Regression):
        return []
    having: dict[tuple[str, ...], dict[Cause, Design]] = {}
    for part, design in model.designs_by_part().items():
        for columns in [(each.column,) for each in design.curves] + [
            each.columns for each in design.interactions
        ]:
            having.setdefault(columns, {})[part] = design
    return [_chart(run, model, columns, having[columns]) for columns in sorted(having, key=len)]


def curve_drivers(run: Run) -> dict[str, list[str]]:
    """For each part, in words, the curves that clearly differ among their outer knots and median."""
    found: dict[str, list[str]] = {}
    if not isinstance(model := run.model, Regression):
        return found
    for part, design in model.designs_by_part().items():
        typical = {each.column.name: each.typical for each in design.covariates}
        for curve in design.curves:
            covariate = design.covariate(curve.column)
            values = np.array([curve.knots[0], covariate.typical, curve.knots[-1]])
            x, (ends, bases) = (
                design.encode(pd.DataFrame(typical | {curve.column: values})),
                ([2, 0, 2], [0, 1, 1]),
            )
            middle, lower, upper = model.log_ratios(run.posterior, run.tables, part, x[ends] - x[bases])
            if len(clear := np.flatnonzero(lower * upper > 0)):
                end, base = map(amount, _shown(covariate, values[[ends[clear[0]], bases[clear[0]]]]))
                ratio = math.exp(min(middle[clear[0]], _WIDEST))
                found.setdefault(part, []).append(
                    f"{_label(covariate)}, {end} against {base} on its curve: {ratio:.3g} times the hazard"
                )
    return found


def has_curves(run: Run) -> bool:
    designs = run.model.designs_by_part().values() if isinstance(run.model, Regression) else []
    return any(design.curves or design.interactions for design in designs)


def _chart(run: Run, model: Regression, columns: Sequence[str], designs: dict[Cause, Design]) -> Chart:
    first = next(iter(designs.values()))
    knots = {curve.column: curve.knots for curve in first.curves}
    along, *others = sorted(
        map(first.covariate, columns),
        key=lambda each: (each.column.name not in knots, _continuous(each) is None, -len(each.terms())),
    )
    by, own_knots, continuous = next(iter(others), None), knots.get(along.column.name, []), _continuous(along)
    places = _grid(continuous, own_knots) if continuous else _levels(along)[:_MOST_PLACES]
    levels = _levels(by)[:_MOST_LINES] if by else [None]
    x = _shown(along, np.array(places)) if continuous else np.arange(len(places))

    figure, tables = style.panels([model.parts()[part] for part in designs], shared_yaxes=True), []
    for column, (part, design) in enumerate(designs.items(), start=1):
        typical, where = (
            {each.column.name: each.typical for each in design.covariates},
            style.in_column(column),
        )
        for line, level in enumerate(levels):
            changed = {along.column.name: places} | ({by.column.name: level} if by else {})
            changes = design.encode(pd.DataFrame(typical | changed)) - design.encode(pd.DataFrame([typical]))
            band = model.log_ratios(run.posterior, run.tables, part, changes)
            curve = pd.DataFrame(
                {"x": x}
                | {end: np.exp(values.clip(-_WIDEST, _WIDEST)) for end, values in band._asdict().items()}
            )
            name = style.plain(_words(by, level) if by else model.parts()[part])
            colour, legend = (
                style.series_colour(line) if by else style.part_colour(part),
                bool(by) and column == 1,
            )
            if continuous:
                style.add_curve(
                    figure,
                    curve,
                    name,
                    colour,
                    dash=style.series_dash(line),
                    form=".3f",
                    legend=legend,
                    **where,
                )
            else:
                dots = curve.assign(x=x + 0.6 * ((line + 0.5) / len(levels) - 0.5))
                look: dict[str, Any] = {
                    "name": name,
                    "legendgroup": name,
                    "showlegend": legend,
                    "hovertemplate": "×%{y:.3f}",
                }
                style.add_dots(figure, dots, colour, symbol=line, **look, **where)
            table = pd.DataFrame(
                {"part": part, "value": x if continuous else places}
                | ({"line": _words(by, level)} if by else {})
            )
            tables.append(table.assign(**dict(zip(_BANDS, curve.to_numpy().T[1:], strict=True))))
        style.add_guide(figure, y=1, **where)
        for knot in _shown(along, np.array(own_knots)):
            mark = {"type": "line", "x0": knot, "x1": knot, "y0": 0, "y1": 0.035, "line_color": style.NEUTRAL}
            figure.add_shape(**mark, xref=f"x{column}", yref=f"y{column if column > 1 else ''} domain")
    table = pd.concat(tables, ignore_index=True)
    _ratio_axis(figure, table, model.ratios.removesuffix("s"))
    unit = f" ({along.column.unit})" * bool(along.column.unit)
    figure.update_xaxes(title_text=style.plain(_label(along) + unit))
    if not continuous:
        labels = [style.plain(place if isinstance(place, str) else amount(place), 16) for place in places]
        figure.update_xaxes(tickvals=x, ticktext=labels)

    kind = "credible" if isinstance(model, BayesianModel) else "confidence"
    note = (
        "How many times higher the hazard is than with "
        f"{listing(_words(each, each.typical) for each in (along, *others))}, "
        f"for a loan that is typical in all else. {'Bands' if continuous else 'Lines'} are 95% {kind} "
        "intervals."
    )
    if own_knots:
        note += " Marks on the axis are the spline's knots; beyond the outer ones the curve is straight."
    if by:
        note += " With no interaction, the levels would keep the same distance apart."
    if (by and len(_levels(by)) > len(levels)) or (not continuous and len(_levels(along)) > len(places)):
        note += " Only the first levels are drawn; the summary table has every coefficient."
    return Chart(f"The effect of {_label(along)}" + (f", by {_label(by)}" if by else ""), note, figure, table)


def _continuous(covariate: Covariate) -> NumberCovariate | None:
    return covariate if covariate.kind == "number" and not covariate.indicator else None


def _grid(covariate: NumberCovariate, knots: list[float]) -> list[Any]:
    """Over the bulk of the loans, since a stray value would squeeze them into a corner."""
    low, high = covariate.median + covariate.sd * np.array([-2.0, 2.0])
    if knots:
        low, high = np.array([knots[0], knots[-1]]) + np.ptp(knots) * np.array([-0.2, 0.2])
    grid = np.linspace(max(low, covariate.low), min(high, covariate.high), _POINTS)
    return list(np.union1d(grid, [covariate.median]))


def _levels(covariate: Covariate) -> list[Any]:
    if covariate.kind == "category":
        return [covariate.reference, *covariate.levels, *covariate.rare[: covariate.pools_rare]]
    if covariate.indicator:
        return [0.0, 1.0]
    values = covariate.median + covariate.step * max(round(covariate.sd / covariate.step), 1) * np.array(
        [-1, 0, 1]
    )
    return list(np.unique(values.clip(covariate.low, covariate.high)))


def _label(covariate: Covariate) -> str:
    return covariate.column.log_of or covariate.column.label


def _shown(covariate: Covariate, values: Floats) -> Floats:
    return np.exp(values) if covariate.column.log_of else values


def _words(covariate: Covariate, value: Any) -> str:
    if covariate.kind == "category":
        return f"{_label(covariate)}: {'a rare level' if value in covariate.rare else value}"
    return f"{_label(covariate)} at {amount(float(_shown(covariate, value)))}"


def _ratio_axis(figure: go.Figure, table: pd.DataFrame, title: str) -> None:
    low, high = min(table[_BANDS[1]].min(), 0.9), max(table[_BANDS[2]].max(), 1.1)
    for multiples in _TICKS:
        ticks = [
            tick for tick in np.outer(10.0 ** np.arange(-3, 4), multiples).ravel() if low <= tick <= high
        ]
        if len(ticks) <= 8:
            break
    margin = 0.06 * math.log10(high / low)
    figure.update_yaxes(
        type="log",
        range=[math.log10(low) - margin, math.log10(high) + margin],
        tickvals=ticks,
        ticktext=[f"{tick:g}" for tick in ticks],
    )
    figure.update_yaxes(title_text=f"{title} (log scale)", col=1)
