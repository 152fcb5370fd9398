"""Do loans end as often as forecast, in each tenth of the forecasts?"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from engine.arrays import Floats, Integers, Mask, wilson_interval
from engine.validation.follow_up import FollowUp
from engine.validation.metrics import observed_incidence
from engine.validation.scoring import Forecasts

GROUPS = 10
_FEWEST_EXPECTED = 5


class _Group(NamedTuple):
    loans: int
    events: int
    predicted: float
    observed: float
    effective: float
    """The number of fully followed loans that would tell as much."""


def quantile_groups(values: Floats, weight: Floats, of: Floats | None = None) -> Integers:
    """Which tenth of `values`, by weight, each value of `of` falls in. Equal values stay together."""
    edges = np.quantile(values, np.arange(1, GROUPS) / GROUPS, weights=weight, method="inverted_cdf")
    return np.searchsorted(np.unique(edges), values if of is None else of)


def calibrate(follow_up: FollowUp, forecasts: Forecasts) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The groups, and a test for each cause and horizon.

    A group's observed incidence is its own Aalen-Johansen estimate, with Wilson's interval at its effective
    size; it is blank if none of its loans was followed to the horizon. The test sums (observed - predicted)
    squared over its variance under the forecast, after joining neighbours until each expects five events, and
    refers that to chi-squared with a degree of freedom a group.
    """
    groups, tests = [], []
    for (cause, horizon), forecast in forecasts.items():
        if horizon > follow_up.time.max():
            continue
        labels = np.unique(quantile_groups(forecast, follow_up.weight), return_inverse=True)[1]
        deciles = [
            _group(follow_up, cause, horizon, forecast, labels == label) for label in range(labels.max() + 1)
        ]
        groups += [(cause, horizon, number, *group) for number, group in enumerate(deciles, start=1)]
        joined = _join_small(deciles)[labels]
        tested = [_group(follow_up, cause, horizon, forecast, joined == label) for label in np.unique(joined)]
        terms = [
            (group.observed - group.predicted) ** 2
            * group.effective
            / max(group.predicted * (1 - group.predicted), 1e-12)
            for group in tested
            if np.isfinite(group.observed)
        ]
        tests.append(
            (
                cause,
                horizon,
                sum(terms),
                len(terms),
                special.chdtrc(len(terms), sum(terms)) if terms else np.nan,
            )
        )
    table = pd.DataFrame(groups, columns=["cause", "horizon", "group", *_Group._fields])
    table["observed_lower"], table["observed_upper"] = wilson_interval(
        table["observed"].to_numpy(float), table.pop("effective").to_numpy(float)
    )
    return table, pd.DataFrame(tests, columns=["cause", "horizon", "chi_squared", "groups", "p_value"])


def _group(follow_up: FollowUp, cause: str, horizon: int, forecast: Floats, among: Mask) -> _Group:
    members = follow_up.among(among)
    known, predicted = members.at(horizon), float(np.average(forecast[among], weights=members.weight))
    events, last = int(known.cases(cause).sum()), members.time.max()
    if last < horizon and members.ended_in("censored")[members.time == last].any():
        return _Group(len(members), events, predicted, np.nan, np.nan)
    observed = observed_incidence(known, cause)
    if observed.se > 1e-12:
        effective = observed.value * (1 - observed.value) / observed.se**2
    else:
        effective = known.weight.sum() ** 2 / (known.weight**2).sum()
    return _Group(len(members), events, predicted, observed.value, effective)


def _join_small(groups: list[_Group]) -> Integers:
    """A new label for each group, from the lowest forecasts up; a short last run joins the one before."""
    labels, label, expected = [], 0, np.zeros(2)
    for group in groups:
        labels.append(label)
        expected += np.nan_to_num(group.effective) * np.array([group.predicted, 1 - group.predicted])
        if expected.min() >= _FEWEST_EXPECTED:
            label, expected = label + 1, np.zeros(2)
    return np.minimum(labels, max(label - 1, 0))
