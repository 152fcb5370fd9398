"""The hazard that the training loans show in each band of age, to set against the fitted baseline."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from engine.arrays import Floats
from engine.data.observed import poisson_interval
from engine.data.panel import Cause
from engine.models.competing_risks.exposure import Exposure
from engine.models.competing_risks.in_parts import SummedLikelihood
from engine.models.competing_risks.likelihood import Likelihood

_MOST_BANDS = 30
_EVENTS_A_BAND = 15


def observed_hazard(
    likelihood: Likelihood | SummedLikelihood,
    theta: Floats,
    average: Floats,
    cumulative: Callable[[Floats], Floats],
) -> pd.DataFrame:
    """Events over time at risk, a row a band of age.

    `raw` is as counted. `adjusted` weighs each loan's time by its fitted risk relative to the average loan,
    which takes out the changing mix of loans and leaves what the baseline has to match. `expected` is the
    number of events that the fit gives the band, from the `cumulative` baseline. It and
    `weight`, that of the events seen, are in units that make their variance about `expected`.
    """
    cause, totals = likelihood.form.cause, likelihood.form.totals
    oldest = int(np.ceil(totals.oldest))
    width = -(-oldest // int(np.clip(totals.events // _EVENTS_A_BAND, 4, _MOST_BANDS)))
    edges = np.append(np.arange(0, oldest, width), oldest)
    counts, weight, time, risk_time, expected = likelihood.total(
        partial(_by_band, cause, edges, theta, cumulative)
    )
    counts, adjusted_time = counts.astype(int), risk_time / np.exp(average @ theta)
    seen = (time > 1e-9 * time.max()) & (adjusted_time > 0)
    each = np.where(counts > 0, weight / np.maximum(counts, 1), likelihood.form.unit)
    lower, upper = poisson_interval(counts)

    table = pd.DataFrame({"cause": cause, "start": edges[:-1], "stop": edges[1:], "events": counts})[seen]
    for name, denominator in (("raw", time), ("adjusted", adjusted_time)):
        for end, number in (("", counts), ("_lower", lower), ("_upper", upper)):
            table[name + end] = (number * each)[seen] / denominator[seen]
    unit = totals.squared_weight / totals.event_weight
    return table.assign(weight=weight[seen] / unit, expected=expected[seen] / unit)


def _by_band(
    cause: Cause, edges: Floats, theta: Floats, cumulative: Callable[[Floats], Floats], exposure: Exposure
) -> Floats:
    """Five rows: events, their weight, time at risk, that time by relative risk, and expected events."""
    knots, events = exposure.knots, exposure.events[cause]
    ages = np.union1d(knots, edges)

    def accrued(block_risk: Floats, clock: Floats) -> Floats:
        at_risk = -np.cumsum(exposure.by_knot(block_risk))[np.searchsorted(knots, ages[:-1], "right") - 1]
        return np.add.reduceat(at_risk * np.diff(clock), np.searchsorted(ages, edges[:-1]))

    band, risk = np.searchsorted(edges, knots[events.knot]) - 1, exposure.risk(theta).sum(axis=1)
    return np.array(
        [
            *(np.bincount(band, weights, len(edges) - 1) for weights in (None, events.weight)),
            accrued(exposure.weight.sum(axis=1), ages),
            accrued(risk, ages),
            accrued(risk, cumulative(ages).ravel()),
        ]
    )
