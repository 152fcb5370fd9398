"""Actual against predicted events: by age, by calendar period, and by any grouping of loans."""

import numpy as np
import pandas as pd

from engine.data.observed import poisson_interval
from engine.data.panel import Panel
from engine.data.starts import Starts
from engine.forecast.periods import ending_model
from engine.models.run import Run
from engine.validation.paths import follow

_DRAWS = 40


def tally(run: Run, panel: Panel, tested: Starts) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Sums for each loan, and for each age and calendar period, over the periods that the loans were at risk.

    Both have `periods` at risk and, for each cause, `_events` counted and the weighted `_actual` and
    `_expected`.
    """
    origination = panel.loans["origination"].to_numpy()[tested.loan]
    by_loan, by_period = [], []
    for paths in follow(run, panel, tested, _DRAWS):
        weight = tested.weight[paths.loan]
        sums = pd.DataFrame({"periods": weight * (paths.stop - paths.start)})
        for cause in ending_model(run).causes:
            ended = paths.outcome == cause
            sums[f"{cause}_events"], sums[f"{cause}_actual"] = ended.astype(int), weight * ended
            sums[f"{cause}_expected"] = weight * paths.chances(cause).mean(axis=1)
        by_loan.append(sums.groupby(paths.loan).sum())
        age = np.ceil(paths.stop)
        for axis, period in (("age", age), ("calendar", np.ceil(age + origination[paths.loan]))):
            by_period.append(sums.groupby(period).sum().rename_axis("period").reset_index().assign(axis=axis))
    return pd.concat(by_loan, ignore_index=True), pd.concat(by_period, ignore_index=True)


def rates(sums: pd.DataFrame, groups: pd.Series, periods_per_year: int) -> pd.DataFrame:
    """A row a cause and group: events a year per loan at risk, `actual` with its exact 95% interval and
    `predicted`."""
    totals = (
        sums.filter(regex="^periods$|_(events|actual|expected)$")
        .groupby(groups.set_axis(sums.index), observed=True)
        .sum()
    )
    years, tables = totals["periods"].to_numpy() / periods_per_year, []
    for cause in (name.removesuffix("_events") for name in totals.filter(like="_events")):
        events, actual, expected = (
            totals[f"{cause}_{part}"].to_numpy() for part in ("events", "actual", "expected")
        )
        each = np.where(
            events > 0, actual / np.maximum(events, 1), actual.sum() / events.sum() if events.any() else 1.0
        )
        lower, upper = poisson_interval(events)
        figures = {
            "actual": actual,
            "actual_lower": lower * each,
            "actual_upper": upper * each,
            "predicted": expected,
        }
        tables.append(
            pd.DataFrame(
                {"cause": cause, "group": totals.index, "loan_years": years, "events": events}
                | {name: values / years for name, values in figures.items()}
            )
        )
    return pd.concat(tables, ignore_index=True)
