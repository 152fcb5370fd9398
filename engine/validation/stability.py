"""Are the test loans like the training loans?"""

import numpy as np
import pandas as pd

from engine.arrays import Floats
from engine.validation.calibration import GROUPS, quantile_groups

SHIFTED, CHANGED = 0.1, 0.25
"""The customary marks for a moderate and a large shift."""


def stability_index(
    before: pd.Series, before_weight: Floats, after: pd.Series, after_weight: Floats
) -> tuple[float, float]:
    """The population stability index, and the value to expect of it by chance alone.

    It sums (a - b) log(a / b) over the shares in the training loans' tenths or levels, with missing as a
    group of its own. Half a loan is added to every group, so that an empty one gives no infinity.
    """
    both = pd.concat([before.astype(object), after.astype(object)], ignore_index=True)
    if pd.api.types.is_numeric_dtype(before) and before.nunique() > GROUPS:
        seen, numbers = before.notna().to_numpy(), both.to_numpy(float)
        both = pd.Series(quantile_groups(before.to_numpy()[seen], before_weight[seen], numbers)).mask(
            np.isnan(numbers)
        )
    codes, groups = pd.factorize(both, use_na_sentinel=False)
    shares, noise = [], 0.0
    for part, weight in ((codes[: len(before)], before_weight), (codes[len(before) :], after_weight)):
        sizes = np.bincount(part, weight / weight.mean(), len(groups)) + 0.5
        shares.append(sizes / sizes.sum())
        noise += (len(groups) - 1) * float(weight @ weight) / weight.sum() ** 2
    return float((shares[1] - shares[0]) @ np.log(shares[1] / shares[0])), noise
