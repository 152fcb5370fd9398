"""What a panel shows with no model: cumulative incidence, and prepayment and default speeds."""

from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from engine.arrays import INTERVAL, Floats, Integers, Mask, Z, wilson_interval
from engine.data.panel import CAUSES, Panel

ENDINGS = ("prepay", "default", "matured")
_FEWEST_TO_START = 10


def poisson_interval(counts: Integers) -> tuple[Floats, Floats]:
    """The exact (Garwood) 95% interval for the mean behind each count."""
    lower = np.where(counts > 0, special.gammaincinv(np.maximum(counts, 1e-9), INTERVAL[0]), 0.0)
    return lower, special.gammaincinv(counts + 1, INTERVAL[1])


def cumulative_incidence(panel: Panel, among: Mask | None = None) -> pd.DataFrame:
    """The Aalen-Johansen estimate of the share of loans that has ended each way, a row an age.

    Loans are at risk only in their rows, ties are counted together, and maturity is an outcome, not
    censoring. Each of `ENDINGS` has a 95% pointwise interval by the delta method, on the log-log scale.

    Where loans enter late, one early event among a handful of loans would decide the whole curve. It
    therefore starts when ten loans are at risk (or half of all, in a tiny book), and is conditional on
    reaching that age.
    """
    among = np.ones(panel.info.loans, dtype=bool) if among is None else among
    rows, loans = panel.rows[among[panel.rows["loan"]]], panel.loans[among]
    ended = loans[loans["outcome"] != "censored"]
    periods = np.arange(1.0, np.ceil(loans["exit"].max()) + 1)
    ages = np.union1d(periods, ended["exit"])
    first, last = (np.searchsorted(ages, rows[end], side="right") for end in ("start", "stop"))
    row_weight = panel.loans["weight"].to_numpy()[rows["loan"]]
    number, at_risk, at_risk_squares = (
        _running(first, last, row_weight**power, len(ages)) for power in (0, 1, 2)
    )
    begun = np.maximum.accumulate(number) >= min(_FEWEST_TO_START, max(number.max(initial=0) / 2, 1))
    at_risk = np.where(begun & (number > 0), at_risk, np.inf)

    def tally(outcomes: tuple[str, ...], power: int) -> np.ndarray:
        those = ended[ended["outcome"].isin(outcomes)]
        return np.bincount(np.searchsorted(ages, those["exit"]), those["weight"] ** power, len(ages))

    def covariance(a: tuple[str, ...], within: tuple[str, ...]) -> Floats:
        """Of the hazards of two sets of outcomes, the first contained in the second."""
        rate_a, rate_b = tally(a, 1) / at_risk, tally(within, 1) / at_risk
        products = (1 - rate_b) * tally(a, 2) - rate_a * tally(within, 2) + rate_a * rate_b * at_risk_squares
        return products / at_risk**2

    staying = np.maximum(1 - tally(ENDINGS, 1) / at_risk, 0)
    before = np.append(1, np.cumprod(staying))[:-1]
    per_staying = np.divide(1, staying, out=np.zeros(len(ages)), where=staying > 1e-12)
    table = pd.DataFrame({"age": ages, "at_risk": number.round().astype(int)})
    for outcome in ENDINGS:
        share = np.cumsum(before * tally((outcome,), 1) / at_risk)
        # The estimate at t moves with age j's hazards by `before` and by -(share[t] - share[j]) / staying.
        own, cross = (
            before**2 * covariance((outcome,), (outcome,)),
            before * per_staying * covariance((outcome,), ENDINGS),
        )
        overall = per_staying**2 * covariance(ENDINGS, ENDINGS)
        variance = (
            np.cumsum(own + 2 * share * cross + share**2 * overall)
            - 2 * share * np.cumsum(cross + share * overall)
            + share**2 * np.cumsum(overall)
        )
        table[outcome] = share
        table[f"{outcome}_lower"], table[f"{outcome}_upper"] = _log_log_interval(share, variance)
    return table[begun & np.isin(ages, periods)].reset_index(drop=True)


def speeds(panel: Panel, by: Literal["age", "calendar"]) -> pd.DataFrame:
    """Annualised prepayment (CPR) and default (CDR) rates by number of loans, a row a period.

    The period's rate is its events over the loans at risk in it, compounded over a year. Intervals are
    Wilson's, at 95%. By calendar, `period` counts as `PanelInfo.calendar` says.
    """
    loans, loan = panel.loans, panel.rows["loan"].to_numpy()
    origin = loans["origination"].to_numpy() if by == "calendar" else np.zeros(len(loans))
    first, last = np.floor(panel.rows["start"].to_numpy()) + 1, np.ceil(panel.rows["stop"].to_numpy())
    # Two rows of one loan may share a period, in which it is at risk only once.
    first[1:] = np.where(loan[1:] == loan[:-1], np.maximum(first[1:], last[:-1] + 1), first[1:])
    dated = ~np.isnan(origin[loan])
    loan = loan[dated]
    first, last = (np.ceil(ends[dated] + origin[loan]).astype(int) for ends in (first, last))
    earliest, size = first.min(), last.max() - first.min() + 1
    weight = loans["weight"].to_numpy()
    number, at_risk, squares = (
        _running(first - earliest, last - earliest + 1, weight[loan] ** power, size) for power in (0, 1, 2)
    )
    seen = number > 0
    effective = at_risk[seen] ** 2 / squares[seen]

    table = pd.DataFrame(
        {"period": (earliest + np.arange(size))[seen], "at_risk": number[seen].round().astype(int)}
    )
    for cause in CAUSES:
        hit = (loans["outcome"] == cause).to_numpy() & ~np.isnan(origin)
        period = np.ceil(np.ceil(loans["exit"].to_numpy()[hit]) + origin[hit]).astype(int) - earliest
        rate = np.minimum(np.bincount(period, weight[hit], size)[seen] / at_risk[seen], 1)
        lower, upper = wilson_interval(rate, effective)
        table[f"{cause}_events"] = np.bincount(period, minlength=size)[seen]
        for end, values in (("", rate), ("_lower", lower), ("_upper", upper)):
            table[cause + end] = 1 - (1 - values) ** panel.info.periods_per_year
    return table


def _running(first: np.ndarray, past: np.ndarray, weight: Floats, size: int) -> Floats:
    """At each position, the weight of the spans with first <= position < past."""
    return np.cumsum(np.bincount(first, weight, size + 1) - np.bincount(past, weight, size + 1))[:size]


def _log_log_interval(share: Floats, variance: Floats) -> tuple[Floats, Floats]:
    inside = (share > 0) & (share < 1 - 1e-12)
    safe = np.where(inside, share, 0.5)
    factor = np.exp(np.minimum(Z * np.sqrt(np.maximum(variance, 0)) / (safe * -np.log(safe)), 50))
    return np.where(inside, safe**factor, share), np.where(inside, safe ** (1 / factor), share)
