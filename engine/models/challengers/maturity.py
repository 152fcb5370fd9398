"""The hazard of maturity, as a life table. It is a date in the contract, which a regression would smear."""

import numpy as np
import pandas as pd

from engine.arrays import Floats
from engine.models.challengers.from_start import Cohort
from engine.models.challengers.incidence import from_here_on, ratio, tally


def learn_maturity(cohort: Cohort) -> pd.DataFrame:
    """A row a `period`: counted from the term where that is `known` (0 is the last), else from the start."""
    period, outcome = cohort.periods(), cohort.outcome
    tables = []
    for known in (True, False):
        among = (np.isnan(cohort.left) != known) & (period > 0)
        origin = np.ceil(cohort.left[among]).astype(int) if known else np.zeros(among.sum(), dtype=int)
        first, last, weight = 1 - origin, period[among] - origin, cohort.weight[among]
        matured = outcome[among] == "matured"
        periods, at = np.unique(last[matured], return_inverse=True)
        reached, unborn = (
            from_here_on(tally(np.searchsorted(periods, end, side="right"), weight, len(periods) + 1))
            for end in (last, first - 1)
        )
        hazard = ratio(tally(at, weight[matured], len(periods)), (reached - unborn)[1:])
        tables.append(pd.DataFrame({"known": known, "period": periods, "hazard": np.minimum(hazard, 1)}))
    return pd.concat(tables, ignore_index=True)


def maturity_hazard(table: pd.DataFrame, left: Floats, periods: int) -> Floats:
    """(loan, period), for loans with `left` periods to their term, or NaN."""
    origins, index = np.unique(np.ceil(np.nan_to_num(left)), return_inverse=True)
    hazards = np.zeros((len(origins), periods))
    for known, period, hazard in table[["known", "period", "hazard"]].itertuples(index=False):
        column = (origins + period - 1).astype(int)
        rows = np.flatnonzero(((origins > 0) == known) & (column >= 0) & (column < periods))
        hazards[rows, column[rows]] = hazard
    return hazards[index]
