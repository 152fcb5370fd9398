"""Charts by which Markov chains are checked by eye. Long chains are thinned for drawing only."""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from engine.arrays import Floats, Integers, Mask
from engine.inference import chain_views
from engine.inference.convergence import LEAST_ESS, MOST_PARETO_K, MOST_R_HAT, BlockCheck
from engine.models.run import Run
from engine.reporting import style
from engine.reporting.chart import Chart
from engine.reporting.style import ALARM, NEUTRAL
from engine.reporting.tables import parameter_titles

_COLUMNS = 2
_TRACE_POINTS = 2400
_PAIR_POINTS = 700
_MOST_DIVERGENCES_DRAWN = 300
_RANK_BINS = 20
_LAGS = 30
_DIVERGENCE = {
    "mode": "markers",
    "name": "Divergence",
    "legendgroup": "divergence",
    "marker": {"color": ALARM, "symbol": "x", "size": 6, "opacity": 0.75},
}


def overview_chart(run: Run) -> Chart:
    titles, figure, tables = parameter_titles(run), style.panels([""], row_height=290), []
    for position, block in enumerate(run.info.convergence.blocks):
        rows = [(name, check.r_hat, check.least_ess) for name, check in block.parameters.items()]
        tables.append(table := pd.DataFrame(rows, columns=["parameter", "r_hat", "least_ess"]))
        figure.add_scatter(
            x=table["least_ess"],
            y=table["r_hat"],
            mode="markers",
            name=block.label.capitalize(),
            marker={
                "color": style.part_colour(block.name),
                "size": 9,
                "opacity": 0.8,
                "symbol": ("circle", "diamond")[position % 2],
            },
            hovertext=[style.plain(titles[name]) for name in block.parameters],
            hovertemplate="%{hovertext}<br>R-hat %{y:.4f}, %{x:,.0f} effective draws<extra></extra>",
        )
    style.add_guide(figure, x=LEAST_ESS)
    style.add_guide(figure, y=MOST_R_HAT)
    figure.update_xaxes(
        title_text="Effective draws (the lesser of bulk and tail)", rangemode="tozero", tickformat=","
    )
    figure.update_yaxes(title_text="R-hat", tickformat=".3f")
    note = (
        f"A mark a parameter. All should lie below the line at {MOST_R_HAT} and to "
        f"the right of the line at {LEAST_ESS}."
    )
    return Chart("Every parameter at a glance", note, figure, pd.concat(tables, ignore_index=True))


def trace_chart(run: Run, names: Sequence[str]) -> Chart:
    def thinned(draws: Floats) -> tuple[Floats | Integers, Floats]:
        kept = _spread(draws.shape[1], max(_TRACE_POINTS // len(draws), 50))
        return kept + 1, draws[:, kept]

    figure, _ = _by_chain(run, names, thinned, width=0.8, opacity=0.75)
    marked = False
    for position, name in enumerate(names):
        chain, draw = (each[:_MOST_DIVERGENCES_DRAWN] for each in np.nonzero(_diverged(run, [name])))
        if len(draw):
            values = run.posterior.draws[name][chain, draw]
            figure.add_scatter(
                x=draw + 1, y=values, showlegend=not marked, **_DIVERGENCE, **style.cell(position, _COLUMNS)
            )
            marked = True
    note = (
        "Each chain's draws in order. They should overlap like one fuzzy band, "
        "with no drift and no flat stretch."
    )
    return Chart("Traces", note, figure, _draws_table(run, names))


def density_chart(run: Run, names: Sequence[str]) -> Chart:
    def densities(draws: Floats) -> tuple[Floats, Floats]:
        grid = chain_views.grid_over(draws)
        return grid, np.array([chain_views.density(chain, grid) for chain in draws])

    figure, table = _by_chain(run, names, densities)
    figure.update_yaxes(showticklabels=False, showgrid=False)
    note = "Where each chain spent its time. The curves should nearly coincide."
    return Chart("Densities by chain", note, figure, table.rename(columns={"x": "value", "y": "density"}))


def rank_chart(run: Run, names: Sequence[str]) -> Chart:
    def shares(draws: Floats) -> tuple[Floats, Floats]:
        return (np.arange(_RANK_BINS) + 0.5) / _RANK_BINS, chain_views.rank_counts(
            draws, _RANK_BINS
        ) / draws.shape[1]

    figure, table = _by_chain(run, names, shares, shape="hvh", guide=1 / _RANK_BINS)
    figure.update_xaxes(tickformat=".0%")
    figure.update_yaxes(tickformat=".0%", range=[0, max(2 / _RANK_BINS, 1.1 * table["y"].max())])
    note = (
        "The share of each chain's draws in each twentieth of all draws, lowest to highest. "
        "Every line should stay near 5%."
    )
    return Chart("Ranks", note, figure, table.rename(columns={"x": "rank", "y": "share"}))


def autocorrelation_chart(run: Run, names: Sequence[str]) -> Chart:
    def correlations(draws: Floats) -> tuple[Integers, Floats]:
        found = chain_views.autocorrelation(draws, _LAGS)
        return np.arange(found.shape[1]), found

    figure, table = _by_chain(run, names, correlations, guide=0)
    note = "How much a draw resembles the one so many draws before it. It should fall to 0 within a few."
    return Chart("Autocorrelation", note, figure, table.rename(columns={"x": "lag", "y": "autocorrelation"}))


def pair_chart(run: Run, names: Sequence[str]) -> Chart:
    """Each of at least two parameters against each other one."""
    titles, size, draws = parameter_titles(run), len(names) - 1, run.posterior.pooled()
    figure = style.panels(
        [""] * size**2,
        columns=size,
        row_height=max(200, 400 // size),
        shared_xaxes=True,
        shared_yaxes=True,
        horizontal_spacing=0.02,
        vertical_spacing=0.03,
    )
    kept = _spread(len(draws[names[0]]), _PAIR_POINTS)
    diverged = np.flatnonzero(_diverged(run, names))[:_MOST_DIVERGENCES_DRAWN]
    for (column, across), (row, up) in combinations(enumerate(names), 2):
        where = {"row": row, "col": column + 1}
        dots = {"color": style.series_colour(0), "size": 4, "opacity": 0.45}
        figure.add_scatter(
            x=draws[across][kept],
            y=draws[up][kept],
            mode="markers",
            marker=dots,
            showlegend=False,
            hoverinfo="x+y",
            **where,
        )
        if len(diverged):
            figure.add_scatter(
                x=draws[across][diverged], y=draws[up][diverged], showlegend=row == 1, **_DIVERGENCE, **where
            )
        if row == size:
            figure.update_xaxes(title={"text": style.plain(titles[across], 28), "font_size": 12}, **where)
        if column == 0:
            figure.update_yaxes(title={"text": style.plain(titles[up], 28), "font_size": 12}, **where)
    note = (
        "Draws of each pair. A tilted cloud is harmless; a funnel, "
        "a sharp bend or a cluster of divergences is not."
    )
    return Chart("Pairs", note, figure, _draws_table(run, names))


def energy_chart(run: Run, block: BlockCheck) -> Chart:
    energy, figure = run.posterior.stats[f"{block.name}.energy"], style.panels([""], row_height=260)
    series = {
        "Energy, centred": (energy - energy.mean()).ravel(),
        "Change from draw to draw": np.diff(energy).ravel(),
    }
    grid = chain_views.grid_over(np.concatenate(list(series.values())))
    table = pd.DataFrame(
        {"energy": grid} | {name: chain_views.density(values, grid) for name, values in series.items()}
    )
    for name, colour, dash in zip(
        series, (style.part_colour(block.name), NEUTRAL), ("solid", "dash"), strict=True
    ):
        style.add_curve(
            figure, pd.DataFrame({"x": grid, "mean": table[name]}), name, colour, dash=dash, form=".3g"
        )
    figure.update_yaxes(showticklabels=False, showgrid=False)
    note = (
        "The two curves should be about as wide as each other. The lowest chain's BFMI, which compares them, "
        f"is {chain_views.energy_fraction(energy).min():.2f}; it should be above 0.3."
    )
    return Chart(f"Energy: {block.label}", note, figure, table)


def weight_chart(run: Run, block: BlockCheck) -> Chart:
    """For the independence sampler, which has no energy."""
    accepted, log_weight = (
        run.posterior.stats[f"{block.name}.{name}"] for name in ("accepted", "log_weight")
    )
    weights, figure = (
        chain_views.relative_weights(log_weight),
        style.panels(["Accepted so far", "Weights of the proposals"], row_height=240),
    )
    running, kept = (
        accepted.cumsum(axis=1) / np.arange(1, accepted.shape[1] + 1),
        _spread(accepted.shape[1], 300),
    )
    for chain, shares in enumerate(running):
        curve = pd.DataFrame({"x": kept + 1, "mean": shares[kept]})
        style.add_curve(
            figure, curve, f"Chain {chain + 1}", style.series_colour(chain), form=".1%", row=1, col=1
        )
    counts, edges = np.histogram(weights, 50)
    bars = {"marker_color": style.part_colour(block.name), "showlegend": False, "name": "Proposals"}
    figure.add_bar(x=(edges[1:] + edges[:-1]) / 2, y=counts, **bars, row=1, col=2)
    figure.update_xaxes(title_text="Draw", col=1).update_yaxes(tickformat=".0%", range=[0, 1.02], col=1)
    figure.update_xaxes(title_text="Weight (1 is average)", col=2).update_yaxes(title_text="Proposals", col=2)
    k = "could not be estimated" if block.pareto_k is None else f"is {block.pareto_k:.2f}"
    note = (
        f"{block.acceptance:.0%} of proposals were accepted. "
        "Weights should bunch near 1 with no long tail to the right: "
        f"their Pareto k {k}, and should be at most {MOST_PARETO_K}."
    )
    table = (
        _draws_table(run, [])
        .assign(accepted=accepted.ravel(), weight=weights.ravel())
        .drop(columns="diverging")
    )
    return Chart(f"Acceptance and weights: {block.label}", note, figure, table)


def move_chart(run: Run, block: BlockCheck) -> Chart:
    """For Gibbs sampling: how often each of its blocks moved."""
    figure, tables = (
        style.panels(["Accepted, by block", "Along the chains"], row_height=240, shared_yaxes=True),
        [],
    )
    figure.add_bar(
        x=list(block.moves),
        y=list(block.moves.values()),
        marker_color=[style.series_colour(at) for at in range(len(block.moves))],
        width=0.5,
        texttemplate="%{y:.0%}",
        textposition="outside",
        hoverinfo="skip",
        showlegend=False,
        **style.in_column(1),
    )
    for at, move in enumerate(block.moves):
        rates = run.posterior.stats[f"{block.name}.accepted_{move}"].mean(axis=0)
        stretches = np.array_split(np.arange(len(rates)), min(len(rates), 20))
        curve = pd.DataFrame(
            [(each[-1] + 1, rates[each].mean()) for each in stretches], columns=["x", "mean"]
        )
        style.add_curve(
            figure, curve, move, style.series_colour(at), dash=style.series_dash(at), form=".1%", row=1, col=2
        )
        tables.append(pd.DataFrame({"block": move, "up_to_draw": curve["x"], "accepted": curve["mean"]}))
    figure.update_xaxes(title_text="Draw", col=2).update_yaxes(tickformat=".0%", range=[0, 1])
    note = (
        "The share of proposals accepted after the warm-up, in which the step sizes were tuned. They aim at "
        "44% for "
        "a block of one parameter, falling to 23% for a large one. Near 0% or 100%, lengthen the warm-up."
    )
    return Chart(f"Acceptance by block: {block.label}", note, figure, pd.concat(tables, ignore_index=True))


def importance_chart(run: Run, block: BlockCheck) -> Chart:
    """For the Laplace approximation, which has no chains."""
    weights = chain_views.relative_weights(run.posterior.stats[f"{block.name}.log_weight"]).ravel()
    figure, colour = (
        style.panels(["Weights of the draws", "Share of all the weight"], row_height=240),
        style.series_colour(0),
    )
    counts, edges = np.histogram(weights, 50)
    figure.add_bar(
        x=(edges[1:] + edges[:-1]) / 2,
        y=counts,
        marker_color=colour,
        showlegend=False,
        name="Draws",
        row=1,
        col=1,
    )
    held, share = (
        np.append(0, np.sort(weights)[::-1].cumsum() / weights.sum()),
        np.linspace(0, 1, len(weights) + 1),
    )
    curve = pd.DataFrame({"x": share, "mean": held}).iloc[_spread(len(share), 300)]
    style.add_curve(
        figure,
        pd.DataFrame({"x": [0, 1], "mean": [0, 1]}),
        "If it were exact",
        style.NEUTRAL,
        dash="dot",
        row=1,
        col=2,
    )
    style.add_curve(figure, curve, "This run", colour, form=".1%", row=1, col=2)
    figure.update_xaxes(title_text="Weight (1 is average)", col=1).update_yaxes(title_text="Draws", col=1)
    figure.update_xaxes(title_text="Heaviest draws", tickformat=".0%", col=2).update_yaxes(
        tickformat=".0%", col=2
    )
    k = "could not be estimated" if block.pareto_k is None else f"is {block.pareto_k:.2f}"
    note = (
        "A draw's weight is the exact posterior over the approximation. Weights should bunch near 1 with no "
        "long tail "
        f"to the right: their Pareto k {k}, and should be at most {MOST_PARETO_K}."
    )
    return Chart(
        "The approximation against the exact posterior", note, figure, pd.DataFrame({"weight": weights})
    )


def _by_chain(
    run: Run,
    names: Sequence[str],
    view: Callable[[Floats], tuple[Floats | Integers, Floats]],
    *,
    width: float = 1.6,
    opacity: float = 1.0,
    shape: str = "linear",
    guide: float | None = None,
) -> tuple[go.Figure, pd.DataFrame]:
    """A plot a parameter and a line a chain. `view` takes (chain, draw) to x and (chain, x)."""
    titles, tables = parameter_titles(run), []
    figure = style.panels([style.plain(titles[name]) for name in names], columns=_COLUMNS, row_height=215)
    for position, name in enumerate(names):
        (x, lines), where = view(run.posterior.draws[name]), style.cell(position, _COLUMNS)
        for chain, y in enumerate(lines):
            label, line = (
                f"Chain {chain + 1}",
                {"color": style.series_colour(chain), "width": width, "shape": shape},
            )
            figure.add_scatter(
                x=x,
                y=y,
                mode="lines",
                name=label,
                legendgroup=label,
                showlegend=position == 0,
                line=line,
                opacity=opacity,
                **where,
            )
            tables.append(pd.DataFrame({"parameter": name, "chain": chain + 1, "x": x, "y": y}))
        if guide is not None:
            style.add_guide(figure, y=guide, **where)
    return figure.update_layout(legend_itemsizing="constant"), pd.concat(tables, ignore_index=True)


def _diverged(run: Run, names: Sequence[str]) -> Mask:
    """(chain, draw): whether the block of any of these parameters diverged there."""
    stats = run.posterior.stats
    diverged = np.zeros(stats["diverging"].shape, dtype=bool)
    for block in run.info.convergence.blocks:
        if block.divergences and not block.parameters.keys().isdisjoint(names):
            diverged |= stats[f"{block.name}.diverging"]
    return diverged


def _draws_table(run: Run, names: Sequence[str]) -> pd.DataFrame:
    diverged = _diverged(run, names)
    chain, draw = np.indices(diverged.shape).reshape(2, -1) + 1
    values = {name: run.posterior.draws[name].ravel() for name in names}
    return pd.DataFrame({"chain": chain, "draw": draw, **values, "diverging": diverged.ravel()})


def _spread(length: int, most: int) -> Integers:
    return np.arange(0, length, -(-length // most))
