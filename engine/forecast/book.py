"""The chances of each ending, for every loan of a book."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from engine.arrays import Floats, Integers, band
from engine.cluster.spread import spread
from engine.data.panel import CAUSES, OUTCOME_NOUNS, Cause, Panel
from engine.forecast.figures import CURTAILMENT_KINDS, running_figures
from engine.forecast.holdings import Book, book_cautions, book_of
from engine.forecast.periods import (
    FORECAST_DRAWS,
    block_size,
    ending_model,
    forecaster,
    last_ages,
    period_ends,
)
from engine.forecast.rates import hazards_of, stress_for
from engine.forecast.scenario import BASE, LONGEST_HORIZON, Scenario
from engine.forecast.tape import read_tape
from engine.models.curtailing import CurtailmentModel
from engine.models.run import Run
from engine.progress import Progress, silent
from engine.words import count

_MEAN_DRAWS = 200  # a mean needs fewer than an interval does
_ENDS = ("", "_lower", "_upper")


def predict(
    run: Run,
    panel: Panel,
    horizon: int | None = 12,
    *,
    from_origination: bool = False,
    scenario: Scenario | None = None,
    tape: str | Path | pd.DataFrame | None = None,
    fill_missing: bool = False,
    progress: Progress = silent,
) -> pd.DataFrame:
    """Each open loan's chances over the next `horizon` periods, or until it matures if that is None.

    A row a loan: `loan_id`, then `default`, `prepay`, `matured` and `open` (the posterior means, which sum
    to one), each with `_lower` and `_upper` (95% credible). A cause that the run did not fit is left blank,
    as are the intervals of a model with no posterior. A model of curtailments adds the mean chances in a
    period of `none`, `partial` and `full`, and the expected `smm` and `cpr`.
    Moving covariates are held at their last value, or follow the `scenario`. With `from_origination`, every
    loan is forecast from age 0, as it was first seen. A `tape` with the panel's columns is forecast in its
    place; with `fill_missing`, a covariate that it lacks takes its typical value.
    `attrs["warnings"]` lists what to know before using the numbers.
    """
    if tape is None:
        book = book_of([run], panel, from_origination=from_origination)
    else:
        book = read_tape(tape, [run], panel, fill_missing=fill_missing)
        book = replace(book, age=book.age * (not from_origination))
    return predict_book(run, book, horizon, scenario or BASE, FORECAST_DRAWS, progress)


def predict_book(
    run: Run,
    book: Book,
    horizon: int | None,
    scenario: Scenario,
    most_draws: int,
    progress: Progress = silent,
) -> pd.DataFrame:
    stress, ids, warnings = stress_for([run], book.info.columns, scenario), book.ids, []
    known = np.ones(len(book), dtype=bool)
    if horizon is None and (ending := book.term - book.age <= LONGEST_HORIZON).any() and not ending.all():
        known, book = ending, book.among(ending)
        warnings.append(
            f"A lifetime forecast needs a term, so it is blank for {count((~known).sum(), 'loan')}, "
            f"such as {ids[~known][0]!r}."
        )
    age, (maturity, last) = book.age, last_ages(book.age, book.term, horizon)
    warnings += book_cautions([run], book, last, stress)
    walk, curtailing = forecaster(run, most_draws, stress), isinstance(run.model, CurtailmentModel)
    names = ["default", "prepay", "matured", "open"] + [*CURTAILMENT_KINDS, "smm", "cpr"] * curtailing

    def forecast(block: Integers) -> Floats:
        periods = walk(book.values.iloc[block], age[block], maturity[block], last[block])
        if curtailing:
            ages = period_ends(age[block], last[block])
            ones = np.ones_like(ages.T)
            for period, figures in running_figures(periods, ages, ones, ones, book.info.periods_per_year):
                found = {**period.chances, **figures}
        else:
            for period in periods:
                found = dict(period.chances)
        return np.column_stack([end for name in names for end in band(found[name])])

    figures = np.full((len(ids), len(names) * len(_ENDS)), np.nan)
    places = np.flatnonzero(known)
    for block, result in _in_blocks(forecast, age, last, run, most_draws, progress):
        figures[places[block]] = result

    table = pd.DataFrame(figures, columns=[name + end for name in names for end in _ENDS])
    table.insert(0, "loan_id", ids)
    for cause in CAUSES:
        if cause not in hazards_of([run]):
            table[[cause + end for end in _ENDS]] = np.nan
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
    for block, result in _in_blocks(forecast, age, last, run, _MEAN_DRAWS, progress):
        curves[:, block] = result
    return dict(zip(causes, curves, strict=True))


def _in_blocks(
    forecast: Callable[[Integers], Floats],
    age: Floats,
    last: Floats,
    run: Run,
    draws: int,
    progress: Progress,
) -> Iterator[tuple[Integers, Floats]]:
    order = np.lexsort((age, last - age))  # alike loans share their baseline table and finish together
    size = block_size(run, draws)
    blocks = [order[first : first + size] for first in range(0, len(order), size)]
    results = spread(forecast, blocks, run.spec.scheduler)
    for done, result in enumerate(zip(blocks, results, strict=True), start=1):
        yield result
        progress("Forecasting loans", done / len(blocks))
