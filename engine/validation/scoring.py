"""Every metric for a set of forecasts, whoever made them."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from engine.arrays import Floats, Z, wilson_interval
from engine.threads import in_parallel
from engine.validation import metrics
from engine.validation.follow_up import Estimate, FollowUp, Known

Forecasts = Mapping[tuple[str, int], Floats]
"""By cause and horizon, each loan's chance of having ended in that cause by then."""

FEW_EVENTS = 10
"""Under this many, a standard error from the events themselves cannot be trusted."""
OVERALL = 0
"""The horizon of a metric that has none."""


class Metric(NamedTuple):
    label: str
    better: int
    """1 if higher is better, -1 if lower is, and 0 if it does not judge the forecasts."""
    negligible: float = 0.01
    """A difference too small to matter, unless the analyst says otherwise."""


_OF_ENDINGS = {
    "observed": Metric("Observed incidence", 0),
    "predicted": Metric("Mean forecast", 0),
    "auc": Metric("AUC", 1),
    "gini": Metric("Gini", 1, 0.02),
    "c_index": Metric("C-index", 1),
    "brier": Metric("Brier score", -1, 0.001),
    "brier_null": Metric("Null Brier score", 0),
    "ipa": Metric("Gain over the null model", 1),
    "integrated_brier": Metric("Integrated Brier score", -1, 0.001),
    "ipcw_c": Metric("Cause-specific IPCW C", 1),
    "harrell_c": Metric("Cause-specific Harrell's C", 1),
}
METRICS = _OF_ENDINGS | {
    "observed_smm": Metric("Observed mean SMM", 0),
    "predicted_smm": Metric("Predicted mean SMM", 0),
    "mae": Metric("MAE of the curve", -1),
    "training_mae": Metric("MAE of the curve, in sample", 0),
    "mrae": Metric("MRAE of the curve", -1),
    "training_mrae": Metric("MRAE of the curve, in sample", 0),
    "log_score": Metric("Log score", 1, 0.001),
    "outcome_brier": Metric("Brier score of the outcomes", -1, 0.001),
    "rmse": Metric("RMSE of SMM", -1, 0.0001),
    "auc_partial": Metric("AUC for partial", 1),
    "auc_full": Metric("AUC for payoff", 1),
}


class Scores(NamedTuple):
    table: pd.DataFrame
    """A row a cause, horizon and metric: `value`, `se`, `lower` and `upper` (95%), or why it is
    `not_estimable`."""
    influence: pd.DataFrame
    """A row a loan, and a column, named by `key`, for each estimable row whose metric judges the
    forecasts."""


def key(cause: str, horizon: int, metric: str) -> str:
    return f"{cause}_{horizon}_{metric}"


def score_forecasts(
    follow_up: FollowUp,
    forecasts: Forecasts,
    integrated: Mapping[tuple[str, int], Estimate] | None = None,
    *,
    keep_influence: bool = True,
) -> Scores:
    """Harrell's C ranks loans by the mean of their forecasts over the horizons."""

    def at_horizon(target: tuple[str, int]) -> list[tuple[str, Estimate | str]]:
        cause, horizon = target
        if horizon == OVERALL:
            risk = np.mean([values for (of, _), values in forecasts.items() if of == cause], axis=0)
            return [
                _attempt("harrell_c", partial(metrics.cause_specific_concordance, follow_up, cause, risk))
            ]
        if horizon > (longest := follow_up.time.max()):
            reason = f"the longest follow-up is {longest:g} periods"
            return [(metric, reason) for metric in _OF_ENDINGS if metric != "harrell_c"]
        found = list(_metrics_at(follow_up, cause, horizon, forecasts[target]))
        return [*found, ("integrated_brier", integrated[target])] if integrated else found

    targets = [*forecasts, *dict.fromkeys((cause, OVERALL) for cause, _ in forecasts)]
    rows, influence = [], {}
    for (cause, horizon), found in zip(targets, in_parallel(at_horizon, targets), strict=True):
        events = int((follow_up.ended_in(cause) & (follow_up.time <= (horizon or np.inf))).sum())
        for metric, result in found:
            row = {"cause": cause, "horizon": horizon, "metric": metric, "events": events}
            if isinstance(result, str):
                rows.append(row | {"not_estimable": result})
                continue
            lower, upper = _interval(metric, result)
            if events < FEW_EVENTS:
                lower, upper = _cautious_interval(metric, result.value, events, follow_up.at(horizon)) or (
                    lower,
                    upper,
                )
            rows.append(row | {"value": result.value, "se": result.se, "lower": lower, "upper": upper})
            if keep_influence and METRICS[metric].better:
                influence[key(cause, horizon, metric)] = result.influence.astype(np.float32)
    table = pd.DataFrame(
        rows,
        columns=["cause", "horizon", "metric", "events", "value", "se", "lower", "upper", "not_estimable"],
    )
    return Scores(table.astype({"not_estimable": object}), pd.DataFrame(influence))


def brier_curves(
    follow_up: FollowUp, curves: Mapping[str, Floats], horizons: list[int]
) -> tuple[pd.DataFrame, dict[tuple[str, int], Estimate]]:
    """The Brier score at every period, from forecasts (loan, period), and its mean up to each horizon."""
    rows, integrated = [], {}
    totals = {cause: Estimate(0.0, np.zeros(len(follow_up))) for cause in curves}
    for period in range(1, int(min(max(horizons), follow_up.time.max())) + 1):
        known = follow_up.at(period)
        for cause, curve in curves.items():
            brier, total = metrics.brier_score(known, cause, curve[:, period - 1]), totals[cause]
            totals[cause] = total = Estimate(total.value + brier.value, total.influence + brier.influence)
            rows.append(
                (
                    cause,
                    period,
                    brier.value,
                    *_interval("brier", brier),
                    metrics.null_brier_score(known, cause).value,
                )
            )
            if period in horizons:
                integrated[cause, period] = Estimate(total.value / period, total.influence / period)
    return pd.DataFrame(
        rows, columns=["cause", "period", "brier", "brier_lower", "brier_upper", "brier_null"]
    ), integrated


def _metrics_at(
    follow_up: FollowUp, cause: str, horizon: int, forecast: Floats
) -> Iterator[tuple[str, Estimate | str]]:
    known, share = follow_up.at(horizon), follow_up.weight / follow_up.weight.sum()
    brier, null = metrics.brier_score(known, cause, forecast), metrics.null_brier_score(known, cause)
    yield "observed", metrics.observed_incidence(known, cause)
    yield "predicted", Estimate(float(share @ forecast), share * (forecast - share @ forecast))
    _, auc = _attempt("auc", partial(metrics.auc, known, cause, forecast))
    yield "auc", auc
    yield "gini", auc if isinstance(auc, str) else Estimate(2 * auc.value - 1, 2 * auc.influence)
    yield _attempt("c_index", partial(metrics.concordance, follow_up, cause, horizon, forecast))
    yield "brier", brier
    yield "brier_null", null
    yield _attempt("ipa", partial(metrics.gain_over_null, brier, null))
    yield _attempt("ipcw_c", partial(metrics.cause_specific_concordance, follow_up, cause, forecast, horizon))


def _attempt(metric: str, compute: Callable[[], Estimate]) -> tuple[str, Estimate | str]:
    try:
        return metric, compute()
    except metrics.NotEstimable as reason:
        return metric, str(reason)


def _interval(metric: str, estimate: Estimate) -> tuple[float, float]:
    """On the logit scale for what lies between 0 and 1, so that the interval does too."""
    value, reach = estimate.value, Z * estimate.se
    if metric == "gini":
        lower, upper = _interval("auc", Estimate((value + 1) / 2, estimate.influence / 2))
        return 2 * lower - 1, 2 * upper - 1
    if metric == "ipa" or not 1e-12 < value < 1 - 1e-12:
        return value - reach, min(value + reach, 1.0)
    lower, upper = special.expit(special.logit(value) + np.array([-reach, reach]) / (value * (1 - value)))
    return float(lower), float(upper)


def _cautious_interval(metric: str, value: float, events: int, known: Known) -> tuple[float, float] | None:
    """For few events, Wilson's. A share of pairs varies no more than a share of that many events does."""
    if metric == "observed":
        share, size = value, known.weight.sum() ** 2 / (known.weight @ known.weight)
    elif metric in ("auc", "gini", "c_index", "ipcw_c", "harrell_c"):
        share, size = (value + 1) / 2 if metric == "gini" else value, events
    else:
        return None
    lower, upper = (float(end) for end in wilson_interval(np.array(share), np.array(size)))
    return (2 * lower - 1, 2 * upper - 1) if metric == "gini" else (min(lower, value), max(upper, value))
