"""What a model of curtailments passed and what it did not, in sentences."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from engine.arrays import INTERVAL, Z
from engine.validation.curtailment_scores import KINDS
from engine.validation.findings import LEVEL, Finding, failing
from engine.validation.scoring import FEW_EVENTS
from engine.words import count, percent

_FEWEST_PAYOFFS = 5  # expected at one age
_FAR = 3  # times the band's reach, so about six standard errors


def curtailment_findings(
    tables: Mapping[str, pd.DataFrame], miss: float, gain: float, unit: str
) -> list[Finding]:
    """`miss` is mean SMM less its forecast, and `gain` that over one forecast for all, in standard errors."""
    metrics = tables["metrics"].set_index("metric")
    found = [_level(metrics["value"], miss), _accuracy(gain, "outcome_brier" in metrics.index)]
    if "distribution" in tables:
        found += [
            _curve(tables["curve"]),
            _calibration(tables["calibration"], unit),
            _sizes(tables["sizes"]),
        ]
    if (events := metrics.loc["observed_smm", "events"]) < FEW_EVENTS:
        doubt = {"passed": None, "sentence": f"The test loans have only {count(events, 'curtailment')}."}
        return [each.model_copy(update=doubt) for each in found]
    return found


def size_range(low: float, high: float) -> str:
    return f"{100 * low:.3g}% to {100 * high:.3g}%"


def _level(values: pd.Series, miss: float) -> Finding:
    passed = bool(2 * special.ndtr(-abs(miss)) >= LEVEL)
    return Finding(
        check="Level",
        passed=passed,
        sentence=f"Mean SMM is {percent(values['observed_smm'])} against a forecast of "
        f"{percent(values['predicted_smm'])}, a gap {'within' if passed else 'beyond'} chance.",
    )


def _accuracy(gain: float, distribution: bool) -> Finding:
    passed = True if gain > Z else False if gain < -Z else None
    claim = {True: "It beats", False: "It does worse than", None: "These loans cannot show it to beat"}[
        passed
    ]
    score = "the Brier score of the three outcomes" if distribution else "squared error"
    return Finding(
        check="Accuracy", passed=passed, sentence=f"{claim} one forecast for all loans, by {score}."
    )


def _curve(curves: pd.DataFrame) -> Finding:
    """It fails by missing at too many ages, or by far at one where payoffs are many enough to tell."""
    curve, payoffs = (
        curves[(curves["axis"] == "age") & (curves["component"] == name)].set_index("period")
        for name in ("all", "full")
    )
    miss = curve["observed"] - curve["predicted"]
    reach = curve["replicated_upper"].where(miss > 0, curve["replicated_lower"]) - curve["predicted"]
    inside = curve["observed"].between(curve["replicated_lower"] - 1e-12, curve["replicated_upper"] + 1e-12)
    outside = int((~inside).sum())
    far = miss[
        (payoffs["predicted"] * payoffs["loans"] >= _FEWEST_PAYOFFS) & (miss.abs() > _FAR * reach.abs())
    ]
    sentence = (
        f"The observed curve is outside the 95% predictive band at {outside} of {count(len(curve), 'age')}."
    )
    if len(far):
        row = curve.loc[age := far.abs().idxmax()]
        sentence += f" At age {age:g} it is {percent(row['observed'])} against {percent(row['predicted'])}."
    few_outside = not outside or special.bdtrc(outside - 1, len(curve), 2 * INTERVAL[0]) >= LEVEL
    return Finding(check="Prepayment curve", passed=bool(few_outside and far.empty), sentence=sentence)


def _worst(table: pd.DataFrame) -> tuple[bool | None, pd.Series | None]:
    """Whether all its `z` pass, allowing for their number, and the row that fails most clearly."""
    tests = table.dropna(subset="z")
    failed = failing(tests.assign(p_value=2 * special.ndtr(-np.abs(tests["z"].to_numpy(float)))))
    return (
        (False, failed.loc[failed["z"].abs().idxmax()])
        if len(failed)
        else (True if len(tests) else None, None)
    )


def _calibration(table: pd.DataFrame, unit: str) -> Finding:
    passed, row = _worst(table)
    if row is None:
        sentence = "From low chances to high, each outcome came as often as forecast, within chance."
    else:
        sentence = (
            f"The chances miss by more than luck, most clearly for {KINDS[row['outcome']].lower()}: it "
            f"came in {percent(row['observed'])} of the {unit}s that were given about "
            f"{percent(row['predicted'])}."
        )
    return Finding(
        check="Calibration",
        passed=passed,
        sentence="The loans are too few for a test." if passed is None else sentence,
    )


def _sizes(table: pd.DataFrame) -> Finding:
    passed, row = _worst(table)
    if passed and table["z"].isna().any():  # the untested range may be the one that is wrong
        passed = None
    if row is None:
        sentence = "Partial curtailments of each size are as common as the model has them, within chance."
    else:
        sentence = (
            f"The model has the wrong shape for partial curtailments: {percent(row['observed'])} of "
            f"them were {size_range(row['low'], row['high'])} of the balance, against its "
            f"{percent(row['replicated'])}."
        )
    return Finding(
        check="Sizes",
        passed=passed,
        sentence="Too few loans curtail in part for a test." if passed is None else sentence,
    )
