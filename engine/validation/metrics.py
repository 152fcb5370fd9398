"""How well forecasts rank loans and how close they come, for one cause among several.

The other cause and maturity are known outcomes, not censoring, except in the two cause-specific measures.
"""

import numpy as np

from engine.arrays import Floats, Integers
from engine.validation.follow_up import Estimate, FollowUp, Known
from engine.validation.pairs import PairSums, Side, count_pairs


class NotEstimable(Exception):
    """Its message says why."""


def observed_incidence(known: Known, cause: str) -> Estimate:
    """The share of loans that ended in the cause by the horizon. It equals the Aalen-Johansen estimate."""
    return known.mean(known.cases(cause))


def brier_score(known: Known, cause: str, forecast: Floats) -> Estimate:
    """The weighted mean of (ended in the cause by the horizon - forecast) squared.

    It rewards ranking and calibration together, and is small for any rare cause: see `gain_over_null`.
    """
    return known.mean((known.cases(cause) - forecast) ** 2)


def null_brier_score(known: Known, cause: str) -> Estimate:
    """That of forecasting the observed incidence for every loan."""
    share = observed_incidence(known, cause)
    return Estimate(share.value * (1 - share.value), (1 - 2 * share.value) * share.influence)


def gain_over_null(brier: Estimate, null: Estimate) -> Estimate:
    """The index of prediction accuracy, 1 - Brier / null Brier: 0 is no gain and 1 is perfect."""
    if null.value <= 1e-15:
        raise NotEstimable("all loans, or none, ended this way by then")
    ratio = brier.value / null.value
    return Estimate(1 - ratio, (ratio * null.influence - brier.influence) / null.value)


def auc(known: Known, cause: str, forecast: Floats) -> Estimate:
    """The chance that a loan which ended in the cause by the horizon had a higher forecast than one which
    did not.

    Ties count half. It says nothing of calibration.
    """
    case = known.cases(cause)
    sides = [
        Side(np.full(among.sum(), level), forecast[among], known.weight[among])
        for level, among in enumerate((case, ~case))
    ]
    pairs = count_pairs(*sides)
    value, (as_case, as_other) = _concordance(pairs)
    effect = np.empty(len(forecast))
    effect[case], effect[~case] = as_case, as_other
    return known.estimate(value, effect)


def concordance(follow_up: FollowUp, cause: str, horizon: float, forecast: Floats) -> Estimate:
    """The competing-risks C-index up to a horizon.

    A loan that ended in the cause at T is compared with each loan that survived T, with the weight
    1 / G(T-) squared, and with each that had ended another way at some S <= T, with 1 / (G(T-) G(S-)).
    Unlike the AUC, it also asks that the earlier of two such endings had the higher forecast.
    """
    rank, weight, inverse = follow_up.rank, follow_up.weight, follow_up.inverse_chance(follow_up.rank)
    by_then = follow_up.time <= horizon
    case = follow_up.ended_in(cause) & by_then
    gone = ~follow_up.ended_in(cause) & ~follow_up.ended_in("censored") & by_then
    survivors = count_pairs(
        Side(rank[case], forecast[case], (weight * inverse**2)[case]),
        Side(_survived(follow_up, horizon), forecast, weight),
    )
    earlier = count_pairs(
        Side(-rank[case], forecast[case], (weight * inverse)[case]),
        Side(1 - rank[gone], forecast[gone], (weight * inverse)[gone]),
    )
    value, (case_first, survivor, case_second, gone_before) = _concordance(survivors, earlier)
    direct, through_weights = survivor, np.zeros(len(forecast))
    direct[case] += case_first + case_second
    direct[gone] += gone_before
    through_weights[case], through_weights[gone] = 2 * case_first + case_second, gone_before
    return Estimate(value, direct + follow_up.censoring_influence(through_weights, rank))


def cause_specific_concordance(
    follow_up: FollowUp, cause: str, forecast: Floats, tau: float | None = None
) -> Estimate:
    """scikit-survival's `concordance_index_ipcw` at `tau`, or with no `tau` Harrell's C.

    Both treat every other ending as censoring, so they describe the cause's hazard and not its incidence. As
    there, only events before `tau` count, each with the weight 1 / G(T) squared; G is that of these loans.
    """
    single = follow_up.only(cause)
    case = single.ended_in(cause) & (single.time < (tau or np.inf))
    passed = single.rank[case] + 1
    inverse = 1.0 if tau is None else single.inverse_chance(passed)
    pairs = count_pairs(
        Side(single.rank[case], forecast[case], single.weight[case] * inverse**2),
        Side(_survived(single, tau or np.inf), forecast, single.weight),
    )
    value, (as_case, influence) = _concordance(pairs)
    influence[case] += as_case
    return Estimate(
        value, influence if tau is None else influence + single.censoring_influence(2 * as_case, passed)
    )


def _survived(follow_up: FollowUp, horizon: float) -> Integers:
    """How many of the distinct times up to the horizon each loan is known to have survived."""
    return np.minimum(
        follow_up.rank + follow_up.ended_in("censored"), np.searchsorted(follow_up.times, horizon, "right")
    )


def _concordance(*kinds: tuple[PairSums, PairSums]) -> tuple[float, list[Floats]]:
    """The concordant share of all pairs, and its derivative by the log weight of each loan on each side."""
    total = sum(cases.comparable.sum() for cases, _ in kinds)
    if total <= 0:
        raise NotEstimable("no loan that ended this way can be set against one that did not")
    value = float(sum(cases.concordant.sum() for cases, _ in kinds) / total)
    return value, [(side.concordant - value * side.comparable) / total for kind in kinds for side in kind]
