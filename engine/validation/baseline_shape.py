"""Does a baseline of a set shape follow the training loans' events through the ages?"""

import numpy as np
import pandas as pd
from scipy import special

from engine.models.base import BayesianModel
from engine.models.run import Run

_MOST_GROUPS = 20
_FEWEST_EXPECTED = 10
_COLUMNS = [
    "cause",
    "spline",
    "chi_squared",
    "freedom",
    "p_value",
    "misplaced",
    "start",
    "stop",
    "observed",
    "expected",
]


def shape_tables(run: Run) -> dict[str, pd.DataFrame]:
    """The table "baseline_shape", with a row a cause; nothing for a model that assumes no shape.

    Bands of age are merged into groups that expect about as many events each, for Pearson's test with a
    degree of freedom less for each of the baseline's parameters. `p_value` is NaN if that leaves none.
    `misplaced` is the share of events that would have to move to another group, and `start` to `expected`
    describe the worst.

    It uses the training loans: they are the most, and on later ones a change in the economy would count too.
    """
    bands = run.tables.get("observed_hazard")
    if bands is None or "expected" not in bands or not isinstance(run.model, BayesianModel):
        return {}
    rows = []
    for cause, own in bands.groupby("cause", sort=False):
        families = [each.family for each in run.model.parameters() if each.part == cause]
        # Only the shape is in question: with few events, the median draw expects somewhat too few in all.
        groups = _merge(own.assign(expected=own["expected"] * own["weight"].sum() / own["expected"].sum()))
        gap = groups["observed"] - groups["expected"]
        freedom = len(groups) - sum(family not in ("theta", "tau") for family in families)
        parts = gap**2 / groups["expected"]
        p_value = special.chdtrc(freedom, parts.sum()) if freedom > 0 else np.nan
        misplaced = gap.abs().sum() / 2 / groups["observed"].sum()
        rows.append(
            (cause, "rise" in families, parts.sum(), freedom, p_value, misplaced, *groups.loc[parts.idxmax()])
        )
    return {"baseline_shape": pd.DataFrame(rows, columns=_COLUMNS)}


def _merge(bands: pd.DataFrame) -> pd.DataFrame:
    expected = bands["expected"].to_numpy()
    least = max(expected.sum() / _MOST_GROUPS, _FEWEST_EXPECTED)
    labels, group, held = [], 0, 0.0
    for own, left in zip(expected, np.cumsum(expected[::-1])[::-1], strict=True):
        if held >= least and left >= _FEWEST_EXPECTED:
            group, held = group + 1, 0.0
        labels.append(group)
        held += own
    return bands.groupby(np.array(labels)).agg(
        start=("start", "min"), stop=("stop", "max"), observed=("weight", "sum"), expected=("expected", "sum")
    )
