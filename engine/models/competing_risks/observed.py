"""The hazard that the training loans show in each band of age, to set against the fitted baseline."""

import numpy as np
import pandas as pd

from engine.arrays import Floats
from engine.data.observed import poisson_interval
from engine.data.panel import Cause
from engine.models.competing_risks.exposure import Exposure

_MOST_BANDS = 30
_EVENTS_A_BAND = 15


def observed_hazard(exposure: Exposure, cause: Cause, theta: Floats, average: Floats) -> pd.DataFrame:
    """Events over time at risk, a row a band of age.

    `raw` is as counted. `adjusted` weighs each loan's time by its fitted risk relative to the average loan,
    which takes out the changing mix of loans and leaves what the baseline has to match.
    """
    knots, events = exposure.knots, exposure.events[cause]
    oldest = int(np.ceil(knots[-1]))
    width = -(-oldest // int(np.clip(len(events.knot) // _EVENTS_A_BAND, 4, _MOST_BANDS)))
    edges = np.append(np.arange(0, oldest, width), oldest)

    def time_at_risk(block_risk: Floats) -> Floats:
        change = np.bincount(exposure.start, block_risk, len(knots)) - np.bincount(
            exposure.stop, block_risk, len(knots)
        )
        accrued = np.append(0, np.cumsum(np.cumsum(change)[:-1] * np.diff(knots)))
        return np.diff(np.interp(edges, knots, accrued))

    band = np.searchsorted(edges, knots[events.knot]) - 1
    counts, weight = (np.bincount(band, weights, len(edges) - 1) for weights in (None, events.weight))
    time = time_at_risk(exposure.weight.sum(axis=1))
    adjusted_time = time_at_risk(exposure.risk(theta).sum(axis=1) / np.exp(average @ theta))
    seen = (time > 1e-9 * time.max()) & (adjusted_time > 0)
    each = np.where(counts > 0, weight / np.maximum(counts, 1), events.weight.mean())
    lower, upper = poisson_interval(counts)

    table = pd.DataFrame({"cause": cause, "start": edges[:-1], "stop": edges[1:], "events": counts})[seen]
    for name, denominator in (("raw", time), ("adjusted", adjusted_time)):
        for end, number in (("", counts), ("_lower", lower), ("_upper", upper)):
            table[name + end] = (number * each)[seen] / denominator[seen]
    return table
