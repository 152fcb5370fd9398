"""Do loans end as often as forecast, in each tenth of the forecasts?"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from engine.arrays import Floats, Integers, Mask, wilson_interval
from engine.validation.follow_up import FollowUp, Known
from engine.validation.metrics import observed_incidence
from engine.validation.scoring import Forecasts

GROUPS = 10
_FEWEST_EXPECTED = 5
_FEWEST_FOLLOWED = 10


class _Group(NamedTuple):
    loans: int
    events: int
    predicted: float
    observed: float
    effective: float
    """The number of fully followed loans that would tell as much."""
    followed: float
    """Loans seen to reach the horizon; infinite if none was lost on the way."""

    @property
    def testable(self) -> bool:
        expected = self.effective * min(self.predicted, 1 - self.predicted)
        return expected >= _FEWEST_EXPECTED and self.followed >= _FEWEST_FOLLOWED


def quantile_groups(values: Floats, weight: Floats, of: Floats | None = None) -> Integers:
    """Which tenth of `values`, by weight, each value of `of` falls in. Equal values stay together."""
    edges = np.quantile(values, np.arange(1, GROUPS) / GROUPS, weights=weight, method="inverted_cdf")
    return np.searchsorted(np.unique(edges), values if of is None else of)


def calibrate(follow_up: FollowUp, forecasts: Forecasts) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The groups, and a test for each cause and horizon.

    A group's observed incidence is its own Aalen-Johansen estimate, with Wilson's interval at its effective
    size; it is blank if none of its loans was followed to the horizon. The test sums (observed - predicted)
    squared over its variance under the forecast, and refers that to chi-squared with a degree of freedom a
    group. For it, neighbours are joined until each expects five events and has ten loans that reach the
    horizon; if even all together do not, there is no test.
    """
    groups, tests = [], []
    for (cause, horizon), forecast in forecasts.items():
        if horizon > follow_up.time.max():
            continue
        labels = np.unique(quantile_groups(forecast, follow_up.weight), return_inverse=True)[1]
        describe = partial(_group, follow_up.at(horizon), cause, forecast)
        groups += [
            (cause, horizon, label + 1, *describe(labels == label)) for label in range(labels.max() + 1)
        ]
        tested = _join_small(describe, labels)
        statistic = sum(
            (each.observed - each.predicted) ** 2 * each.effective / (each.predicted * (1 - each.predicted))
            for each in tested
        )
        tests.append(
            (
                cause,
                horizon,
                statistic,
                len(tested),
                special.chdtrc(len(tested), statistic) if tested else np.nan,
            )
        )
    table = pd.DataFrame(groups, columns=["cause", "horizon", "group", *_Group._fields]).drop(
        columns="followed"
    )
    table["observed_lower"], table["observed_upper"] = wilson_interval(
        table["observed"].to_numpy(float), table.pop("effective").to_numpy(float)
    )
    return table, pd.DataFrame(tests, columns=["cause", "horizon", "chi_squared", "groups", "p_value"])


def _group(everyone: Known, cause: str, forecast: Floats, among: Mask) -> _Group:
    members, horizon = everyone.follow_up.among(among), everyone.horizon
    known, predicted = members.at(horizon), float(np.average(forecast[among], weights=members.weight))
    events, last = int(known.cases(cause).sum()), members.time.max()
    if last < horizon and members.ended_in("censored")[members.time == last].any():
        return _Group(len(members), events, predicted, np.nan, np.nan, 0)
    # A group's own standard error is small just when it happens to lack a heavily weighted event, so it is
    # trusted only where it is larger than what all the loans' weights lead one to expect.
    case = everyone.cases(cause)
    heft = [
        (weight @ weight) / weight.sum() if weight.any() else 1.0
        for weight in (everyone.weight[case], everyone.weight[~case])
    ]
    effective = members.weight.sum() / ((1 - predicted) * heft[0] + predicted * heft[1])
    observed = observed_incidence(known, cause)
    if observed.se > 1e-12:
        effective = min(effective, observed.value * (1 - observed.value) / observed.se**2)
    followed = np.inf if known.weight.all() else (members.time >= horizon).sum()
    return _Group(len(members), events, predicted, observed.value, effective, followed)


def _join_small(describe: Callable[[Mask], _Group], labels: Integers) -> list[_Group]:
    """From the lowest forecasts up; a short last run joins the one before."""
    firsts, groups = [0], []
    for label in range(labels.max() + 1):
        if (group := describe((labels >= firsts[-1]) & (labels <= label))).testable:
            firsts.append(label + 1)
            groups.append(group)
    if groups and firsts[-1] <= labels.max():
        groups[-1] = describe(labels >= firsts[-2])
    return groups
