"""The chances of each ending, for every loan of a book."""

import numpy as np
import pandas as pd

from engine.arrays import Floats, Integers, band
from engine.data.panel import CAUSES, OUTCOME_NOUNS, Panel
from engine.errors import RunoffError
from engine.forecast.periods import FATES, FORECAST_DRAWS, cautions, hazard_model, last_ages, walk
from engine.models.run import Run
from engine.progress import Progress, silent
from engine.threads import in_parallel

_BLOCK = 64  # loans at a time, so that their draws stay in the processor's cache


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
    to one), each with `_lower` and `_upper` (95% credible). A cause that the run did not fit is left blank.
    Moving covariates are held at their last value. With `from_origination`, every loan is forecast from
    age 0, as it was first seen. `attrs["warnings"]` lists what to know before using the numbers.
    """
    model = hazard_model(run)
    if panel.info.unit != run.info.data.unit:
        raise RunoffError(
            f"The run counts age in {run.info.data.unit}s, and this data set in {panel.info.unit}s."
        )
    chosen = panel.loans.index if from_origination else panel.loans.index[panel.loans["open"]]
    loans = panel.loans.loc[chosen]
    values = (panel.earliest if from_origination else panel.latest)(run.info.covariates).loc[chosen]
    age = np.zeros(len(loans)) if from_origination else loans["exit"].to_numpy()
    maturity, last = last_ages(age, loans["term"].to_numpy(), horizon)
    warnings = ([] if run.converged else [run.info.convergence.verdict()]) + cautions(run, values, age, last)
    draws = run.posterior.pooled(FORECAST_DRAWS)

    def forecast(block: Integers) -> Floats:
        risks = {cause: model.relative_risk(draws, cause, values.iloc[block]) for cause in model.causes()}
        for period in walk(model, draws, risks, age[block], maturity[block], last[block]):
            chances = period.chances
        return np.column_stack([figure for fate in FATES for figure in band(chances[fate])])

    columns = [fate + end for fate in FATES for end in ("", "_lower", "_upper")]
    figures = np.empty((len(loans), len(columns)))
    order = np.lexsort((age, last - age))  # alike loans share their baseline table and finish together
    blocks = [order[first : first + _BLOCK] for first in range(0, len(order), _BLOCK)]
    for done, (block, result) in enumerate(zip(blocks, in_parallel(forecast, blocks), strict=True), start=1):
        figures[block] = result
        progress("Forecasting loans", done / len(blocks))

    table = pd.DataFrame(figures, columns=columns)
    table = table[sorted(columns, key=lambda name: not name.startswith("default"))].copy()
    table.insert(0, "loan_id", loans["loan_id"].to_numpy())
    for cause in CAUSES:
        if cause not in model.causes():
            table[[cause, f"{cause}_lower", f"{cause}_upper"]] = np.nan
            warnings.append(f"The run did not fit {OUTCOME_NOUNS[cause]}, so its columns are blank.")
    if table.empty:
        warnings.append("This data set has no open loan to forecast.")
    table.attrs["warnings"] = warnings
    return table
