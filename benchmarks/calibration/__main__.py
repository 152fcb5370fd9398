"""Simulation-based calibration (Talts and others, 2018): python -m benchmarks.calibration [MODEL...].

Draw parameters from the prior, simulate loans from them, fit, and rank the truth among the draws. If the
sampler is right, the ranks are uniform. Each model is set up once, so its priors do not depend on the
simulated loans and every replication reuses the same compiled code.
"""

import argparse
import time
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from threadpoolctl import threadpool_limits

import engine
from benchmarks.calibration.studies import STUDIES, Study
from engine.arrays import INTERVAL
from engine.models.base import BayesianModel
from engine.models.fitting import plan
from engine.progress import silent
from engine.reporting import style
from engine.reporting.chart import Chart

DRAWS, BINS, LEVEL = 99, 10, 0.01
FAULT = 0.5
"""In standard deviations. Draws moved by this much show what the test can see."""


def replicate(study: Study, seeds: range) -> tuple[pd.DataFrame, Counter[str]]:
    """A row a replication and parameter, and how the fits went."""
    pilot = engine.read_panel(study.simulate(defaultdict(float, study.pilot), np.random.default_rng(0)))
    model, _ = plan(pilot, study.spec, np.ones(pilot.info.loans, dtype=bool))
    assert isinstance(model, BayesianModel)
    rows, tally = [], Counter[str]()
    for seed in seeds:
        random = np.random.default_rng([1, seed])
        truth = {
            each.name: float(each.prior.quantile(random.random(1))[0])
            for each in model.parameters()
            if each.prior
        }
        panel = engine.read_panel(study.simulate(truth, random))
        # Choosing by the data alone leaves the ranks uniform.
        if not model.parts_for(panel).keys() >= model.parts_for(pilot).keys():
            tally["skipped, as a cause has no event"] += 1
            continue
        fitted = model.fit(panel, np.ones(panel.info.loans, dtype=bool), engine.Sampler(seed=seed), silent)
        tally.update(["fitted", *(f"blocks by {block.method}" for block in fitted.convergence.blocks)])
        tally["not converged but kept"] += not fitted.convergence.converged
        thinned = fitted.posterior.pooled(DRAWS)
        for name, draws in fitted.posterior.pooled().items():
            lower, upper = np.quantile(draws, INTERVAL)
            ranks = [int((thinned[name] + shift * draws.std() < truth[name]).sum()) for shift in (0, FAULT)]
            rows.append((seed, fitted.convergence.converged, name, *ranks, lower < truth[name] < upper))
    return pd.DataFrame(
        rows, columns=["seed", "converged", "parameter", "rank", "faulty_rank", "covered"]
    ), tally


def rank_counts(ranks: pd.DataFrame, column: str = "rank") -> pd.DataFrame:
    """A row a parameter and a column a bin."""
    counts = pd.crosstab(ranks["parameter"], ranks[column] * BINS // (DRAWS + 1))
    return counts.reindex(index=ranks["parameter"].unique(), columns=range(BINS), fill_value=0)


def p_values(ranks: pd.DataFrame, column: str = "rank") -> pd.Series:
    """By parameter, Neyman's smooth test for a slope (bias) and a bowl (a wrong width)."""
    scores = np.polynomial.legendre.legvander(np.linspace(-1, 1, DRAWS + 1), 2)[:, 1:]
    scores = (scores - scores.mean(axis=0)) / scores.std(axis=0)
    return ranks.groupby("parameter")[column].agg(
        lambda own: stats.chi2.sf((scores[own].sum(axis=0) ** 2).sum() / len(own), 2)
    )


def coverage(ranks: pd.DataFrame) -> str:
    """With its standard error over fits, since one fit's parameters miss together."""
    by_fit = ranks.groupby("seed")["covered"].mean()
    return f"{by_fit.mean():.1%} ± {by_fit.sem():.1%}"


def rank_chart(study: Study, ranks: pd.DataFrame) -> Chart:
    counts = rank_counts(ranks)
    fits, columns = int(counts.iloc[0].sum()), 4 if len(counts) <= 12 else 5
    low, high = stats.binom.interval(0.99, fits, 1 / BINS)
    figure = style.panels([style.plain(name) for name in counts.index], columns=columns, row_height=130)
    for position, own in enumerate(counts.to_numpy()):
        where = style.cell(position, columns)
        figure.add_bar(
            x=np.arange(BINS), y=own, marker_color=style.series_colour(0), showlegend=False, **where
        )
        figure.add_hrect(
            low,
            high,
            fillcolor=style.faded(style.NEUTRAL, 0.25),
            line_width=0,
            layer="below",
            opacity=1,
            **where,
        )
    figure.update_xaxes(showticklabels=False).update_yaxes(
        range=[0, 1.1 * max(high, counts.max().max())], showgrid=False
    )
    figure.update_annotations(font_size=12)
    note = (
        f"The rank of the true value among {DRAWS} posterior draws, from low to high, in {fits} fits. "
        "With a right sampler the bars are level, and 99% of them end in the grey band."
    )
    return Chart(f"{study.title}: ranks of the truth", note, figure, counts.reset_index())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(STUDIES), help=", ".join(STUDIES))
    parser.add_argument("--replications", type=int)
    parser.add_argument("--figures", type=Path, help="a folder for the rank plots")
    arguments, failed = parser.parse_args(), []
    for name in arguments.models:
        study, began = STUDIES[name], time.process_time()
        with threadpool_limits(1):
            ranks, tally = replicate(study, range(arguments.replications or study.replications))
        found, faulty = p_values(ranks), p_values(ranks, "faulty_rank")
        least = LEVEL / len(found)
        failed += [f"{name}: {each}" for each in found.index[found < least]]
        print(
            f"{study.title}: {', '.join(f'{number} {what}' for what, number in tally.items())}; "
            f"{time.process_time() - began:.0f} CPU seconds.\n"
            f"  95% intervals cover {coverage(ranks)}, and {coverage(ranks[ranks['converged']])} if "
            "converged.\n"
            f"  Of {len(found)} parameters, "
            f"{(found < least).sum()} fail at p < {least:.2g}; the least p is {found.min():.3f} "
            f"({found.idxmin()}).\n"
            f"  With the draws moved by {FAULT} sd, {(faulty < least).sum()} fail.",
            flush=True,
        )
        if arguments.figures:
            arguments.figures.mkdir(parents=True, exist_ok=True)
            image = rank_chart(study, ranks).to_image("png", "Simulated loans")
            (arguments.figures / f"ranks-{name.replace('_', '-')}.png").write_bytes(image)
    if failed:
        raise SystemExit(f"The ranks are not uniform for {', '.join(failed)}.")


if __name__ == "__main__":
    main()
