"""The chances of each ending, for every loan of a book."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from engine.arrays import Floats, Integers, band
from engine.data.panel import CAUSES, OUTCOME_NOUNS, Cause, Panel
from engine.errors import RunoffError
from engine.forecast.periods import (
    FATES,
    LONGEST_HORIZON,
    block_size,
    cautions,
    ending_model,
    forecaster,
    last_ages,
)
from engine.models.run import Run
from engine.progress import Progress, silent
from engine.threads import in_parallel
from engine.words import count

_MEAN_DRAWS = 200  # a mean needs fewer than an interval does


def predict(
    run: Run,
    panel: Panel,
    horizon: int | None = 12,
    *,
    from_origination: bool = False,
    progress: Progress = silent,
) -> pd.DataFrame:
    """Each open loan's chances over the next `horizon` periods, or until it matures if that is None.

    A row a loan: `loan_id`, then `default`, `prepay`, `matured` and `open` (the posterior means, which sum
    to one), each with `_lower` and `_upper` (95% credible). A cause that the run did not fit is left blank,
    as are the intervals of a model with no posterior.
    Moving covariates are held at their last value. With `from_origination`, every loan is forecast from
    age 0, as it was first seen. `attrs["warnings"]` lists what to know before using the numbers.
    """
    model = ending_model(run)
    if panel.info.unit != run.info.data.unit:
        raise RunoffError(
            f"The run counts age in {run.info.data.unit}s, and this data set in {panel.info.unit}s."
        )
    chosen = panel.loans.index if from_origination else panel.loans.index[panel.loans["open"]]
    loans = panel.loans.loc[chosen]
    values = (panel.earliest if from_origination else panel.latest)(run.info.covariates).loc[chosen]
    age = np.zeros(len(loans)) if from_origination else loans["exit"].to_numpy()
    ids, term = loans["loan_id"].to_numpy(), loans["term"].to_numpy()
    warnings = [] if run.converged else [run.info.convergence.verdict()]
    known = np.ones(len(ids), dtype=bool)
    if horizon is None and (ending := term - age <= LONGEST_HORIZON).any() and not ending.all():
        known, values, age, term = ending, values[ending], age[ending], term[ending]
        warnings.append(
            f"A lifetime forecast needs a term, so it is blank for {count((~known).sum(), 'loan')}, "
            f"such as {ids[~known][0]!r}."
        )
    maturity, last = last_ages(age, term, horizon)
    warnings += cautions(run, values, age, term, last)
    walk, size = forecaster(run), block_size(run)

    def forecast(block: Integers) -> Floats:
        for period in walk(values.iloc[block], age[block], maturity[block], last[block]):
            chances = period.chances
        return np.column_stack([figure for fate in FATES for figure in band(chances[fate])])

    columns = [fate + end for fate in FATES for end in ("", "_lower", "_upper")]
    figures = np.full((len(loans), len(columns)), np.nan)
    places = np.flatnonzero(known)
    for block, result in _in_blocks(forecast, age, last, size, progress):
        figures[places[block]] = result

    table = pd.DataFrame(figures, columns=columns)
    table = table[sorted(columns, key=lambda name: not name.startswith("default"))].copy()
    table.insert(0, "loan_id", ids)
    for cause in CAUSES:
        if cause not in model.causes:
            table[[cause, f"{cause}_lower", f"{cause}_upper"]] = np.nan
            warnings.append(
                f"The run did not fit {OUTCOME_NOUNS[cause]}, so its columns are blank, "
                "and the others are of a book in which it never happens."
            )
    if table.empty:
        warnings.append("This data set has no open loan to forecast.")
    table.attrs["warnings"] = warnings
    return table


def incidence_curves(
    run: Run, loans: pd.DataFrame, age: Floats, term: Floats, periods: int, progress: Progress = silent
) -> dict[Cause, Floats]:
    """Each cause's mean chance within 1 to `periods` periods, as (loan, period), with no bands."""
    causes, walk = ending_model(run).causes, forecaster(run, _MEAN_DRAWS)
    maturity, last = last_ages(age, term, periods)

    def forecast(block: Integers) -> Floats:
        means = [
            [period.chances[cause].mean(axis=1) for cause in causes]
            for period in walk(loans.iloc[block], age[block], maturity[block], last[block])
        ]
        return np.array(means + means[-1:] * (periods - len(means))).transpose(1, 2, 0)

    curves = np.empty((len(causes), len(age), periods))
    for block, result in _in_blocks(forecast, age, last, block_size(run, _MEAN_DRAWS), progress):
        curves[:, block] = result
    return dict(zip(causes, curves, strict=True))


def _in_blocks(
    forecast: Callable[[Integers], Floats], age: Floats, last: Floats, size: int, progress: Progress
) -> Iterator[tuple[Integers, Floats]]:
    order = np.lexsort((age, last - age))  # alike loans share their baseline table and finish together
    blocks = [order[first : first + size] for first in range(0, len(order), size)]
    for done, result in enumerate(zip(blocks, in_parallel(forecast, blocks), strict=True), start=1):
        yield result
        progress("Forecasting loans", done / len(blocks))
