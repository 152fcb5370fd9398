"""Charts of priors: as curves, by what they imply, and against the posterior."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from engine.arrays import Floats
from engine.forecast.loan import average_loan
from engine.inference import chain_views
from engine.inference.priors import Prior
from engine.models.base import BayesianModel, ParameterDraws
from engine.models.ending import HazardModel
from engine.models.run import Run
from engine.reporting import style
from engine.reporting.chart import Chart
from engine.reporting.style import NEUTRAL, OUTCOME_COLOURS, OUTCOME_LABELS
from engine.reporting.tables import parameter_titles, part_label

_MOST_CURVES = 4
_COLUMNS = 3
_EXAMPLES = 16


def prior_chart(model: BayesianModel) -> Chart:
    """A plot for each family of parameters, with a curve for each distinct prior in it."""
    families: dict[str, dict[Prior, None]] = {}
    for parameter in model.parameters() + model.hyperparameters():
        if parameter.prior:
            families.setdefault(parameter.family, {})[parameter.prior] = None
    columns = 4 if len(families) in (4, 7, 8) else _COLUMNS
    figure = style.panels(
        [model.family_labels[family] for family in families], columns=columns, row_height=190
    )
    tables, drawn = [], 0
    for place, (family, priors) in enumerate(families.items()):
        for position, prior in enumerate(priors):
            low, middle, high = prior.quantile(np.array([0.001, 0.75, 0.997]))
            high = min(high, low + 8 * (middle - low))  # a Cauchy's tail would leave only a spike
            grid = np.linspace(low, high, 160)
            curve = pd.DataFrame({"x": grid, "mean": _density(prior, grid)})
            tables.append(
                pd.DataFrame({"family": family, "prior": str(prior), "value": grid, "density": curve["mean"]})
            )
            if position < _MOST_CURVES:
                colour, dash = style.series_colour(drawn), style.series_dash(position)
                style.add_curve(
                    figure,
                    curve,
                    f"{family}: {prior}",
                    colour,
                    dash=dash,
                    form=".3g",
                    **style.cell(place, columns),
                )
                drawn += 1
    figure.update_yaxes(showticklabels=False, showgrid=False, rangemode="tozero")
    note = "How plausible each value is held to be before the data are seen."
    if any(each.prior is None for each in model.parameters()):
        note += " Parameters in a hierarchy take their prior from the shared ones drawn here."
    if drawn < len(tables):
        note += f" Only the first {_MOST_CURVES} of a kind are drawn; the CSV has all."
    return Chart("Priors", note, figure, pd.concat(tables, ignore_index=True))


def implied_chart(model: HazardModel, draws: ParameterDraws, incidence: pd.DataFrame, unit: str) -> Chart:
    """What the priors expect of the average loan, against the observed cumulative `incidence`."""
    forecast = average_loan(model, draws)
    curves = forecast.curves
    curves = curves[(curves["quantity"] == "chance") & curves["outcome"].isin(model.causes)].drop(
        columns="quantity"
    )
    figure = style.panels([OUTCOME_LABELS[cause] for cause in model.causes], row_height=250)
    for column, cause in enumerate(model.causes, start=1):
        where = style.in_column(column)
        prior = curves[curves["outcome"] == cause].rename(columns={"age": "x"})
        thread = {"color": style.faded(OUTCOME_COLOURS[cause], 0.3), "width": 1}
        for example in forecast.draws["chance", cause].T[:_EXAMPLES]:
            figure.add_scatter(
                x=prior["x"],
                y=example,
                mode="lines",
                line=thread,
                hoverinfo="skip",
                showlegend=False,
                **where,
            )
        seen = pd.DataFrame({"x": incidence["age"], "mean": incidence[cause]})
        style.add_curve(
            figure, prior, f"Prior, {OUTCOME_LABELS[cause].lower()}", OUTCOME_COLOURS[cause], **where
        )
        style.add_curve(
            figure, seen, "Observed", NEUTRAL, dash="dash", legend=column == len(model.causes), **where
        )
    style.by_age(figure, unit, "Chance by that age")
    note = (
        "For the average loan, before the data are seen. Thin lines are examples and the thick one the mean. "
        "The band holds 95% of the curves that the priors allow, and should take in the observed one."
    )
    return Chart("What the priors imply", note, figure, curves)


def prior_posterior_chart(run: Run, model: BayesianModel, names: Sequence[str]) -> Chart:
    parameters = {parameter.name: parameter for parameter in model.parameters()}
    titles, draws, tables = parameter_titles(run), run.posterior.pooled(), []
    figure = style.panels([style.plain(titles[name], 42) for name in names], columns=_COLUMNS, row_height=210)
    in_legend: set[str] = set()
    for position, name in enumerate(names):
        parameter, grid = parameters[name], chain_views.grid_over(draws[name])
        grid = grid + (grid - grid.mean()) * 0.8  # room to see the prior on either side
        prior = _density(parameter.prior, grid) if parameter.prior else np.full(len(grid), np.nan)
        posterior = chain_views.density(draws[name], grid)
        tables.append(
            pd.DataFrame({"parameter": name, "value": grid, "prior": prior, "posterior": posterior})
        )
        where, colour = style.cell(position, _COLUMNS), style.part_colour(parameter.part)
        figure.add_scatter(
            x=grid,
            y=prior,
            name="Prior",
            legendgroup="prior",
            showlegend=bool(parameter.prior) and "Prior" not in in_legend,
            mode="lines",
            line={"color": NEUTRAL, "dash": "dash", "width": 2},
            **where,
        )
        label = f"Posterior, {part_label(model, parameter.part).lower()}"
        figure.add_scatter(
            x=grid,
            y=posterior,
            name=label,
            legendgroup=label,
            showlegend=label not in in_legend,
            mode="lines",
            line={"color": colour, "width": 2},
            fill="tozeroy",
            fillcolor=style.faded(colour, 0.18),
            **where,
        )
        in_legend |= {label, "Prior"} if parameter.prior else {label}
    figure.update_yaxes(showticklabels=False, showgrid=False, rangemode="tozero")
    note = (
        "Densities on the scale that was fitted. Where the prior lies flat under a narrow posterior, "
        "the data decided; where the two are alike, the prior did."
    )
    if not all(parameters[name].prior for name in names):
        note += " No prior is drawn for a parameter that has none of its own, as in a hierarchy."
    return Chart("Prior against posterior", note, figure, pd.concat(tables, ignore_index=True))


def _density(prior: Prior, grid: Floats) -> Floats:
    inside = grid > 0 if prior.positive else np.ones(len(grid), dtype=bool)
    return np.where(inside, np.exp(prior.log_density(np.where(inside, grid, 1.0))), 0.0)
