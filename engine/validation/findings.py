"""What passed and what did not, in sentences."""

from collections.abc import Mapping, Sequence

import pandas as pd
from pydantic import BaseModel

from engine.data.panel import OUTCOME_NOUNS
from engine.validation.scoring import FEW_EVENTS
from engine.validation.stability import CHANGED
from engine.words import count, listing, percent

LEVEL = 0.01
"""A check fails if a right model would do as badly less often than this, allowing for its number of tests."""
MISPLACED = 0.02
"""The share of events that a baseline may put at the wrong ages, however clear the misfit is."""

_CLAIMS = {
    True: "It does {} at every horizon.",
    False: "It does not always {}.",
    None: "These loans cannot show it to {} at every horizon.",
}


class Finding(BaseModel, frozen=True):
    check: str
    passed: bool | None
    """None if the loans are too few to say."""
    sentence: str


def findings(
    tables: Mapping[str, pd.DataFrame], causes: Sequence[str], unit: str, moving: Sequence[str]
) -> list[Finding]:
    """`moving` names the covariates that forecasts had to hold still."""
    metrics = tables["metrics"].dropna(subset="value")
    found = [
        _ranking(metrics, causes, unit),
        _accuracy(metrics, causes, unit),
        _calibration(tables, metrics, unit, moving),
    ]
    if "stability" in tables:
        found.append(_stability(tables["stability"]))
    if "predictive" in tables:
        found.append(_predictive(tables["predictive"], tables["replicated"]))
    if "baseline_shape" in tables:
        found.append(shape_finding(tables["baseline_shape"], unit))
    if len(tables.get("proportionality", [])):
        found.append(_proportionality(tables["proportionality"]))
    events = tables["metrics"].groupby("cause")["events"].max()
    if scarce := [
        count(events[cause], OUTCOME_NOUNS[cause]) for cause in causes if events[cause] < FEW_EVENTS
    ]:
        doubt = f"Nothing speaks against it, but the test loans have only {listing(scarce)}."
        return [
            each.model_copy(update={"passed": None, "sentence": doubt})
            if each.passed and each.check not in ("Stability", "Baseline shape")
            else each
            for each in found
        ]
    return found


def failing(tests: pd.DataFrame, column: str = "p_value") -> pd.DataFrame:
    return tests[tests[column] < LEVEL / max(len(tests), 1)].sort_values(column)


def _against(
    metrics: pd.DataFrame, metric: str, mark: float, causes: Sequence[str]
) -> tuple[bool | None, list[pd.Series]]:
    """Whether it clearly beats the mark for every cause and horizon, and each cause's weakest row."""
    rows = metrics[metrics["metric"] == metric]
    weakest = [group.loc[group["lower"].idxmin()] for _, group in rows.groupby("cause", sort=False)]
    enough = rows["events"] >= FEW_EVENTS
    if (enough & (rows["upper"] <= mark + 1e-9)).any():
        return False, weakest
    return True if len(weakest) == len(causes) and (enough & (rows["lower"] > mark)).all() else None, weakest


def _ranking(metrics: pd.DataFrame, causes: Sequence[str], unit: str) -> Finding:
    passed, rows = _against(metrics, "auc", 0.5, causes)
    figures = [
        f"{row['value']:.2f} ({row['lower']:.2f} to {row['upper']:.2f}) for {_target(row, unit)}"
        for row in rows
    ]
    sentence = _CLAIMS[passed].format("rank loans better than chance")
    return Finding(check="Ranking", passed=passed, sentence=sentence + _at_its_weakest("the AUC", figures))


def _accuracy(metrics: pd.DataFrame, causes: Sequence[str], unit: str) -> Finding:
    passed, rows = _against(metrics, "ipa", 0.0, causes)
    figures = [
        f"{abs(row['value']):.1%} {'lower' if row['value'] >= 0 else 'higher'} for {_target(row, unit)}"
        for row in rows
    ]
    sentence = _CLAIMS[passed].format("beat one forecast for all loans")
    return Finding(
        check="Accuracy", passed=passed, sentence=sentence + _at_its_weakest("the Brier score", figures)
    )


def _at_its_weakest(metric: str, figures: list[str]) -> str:
    return f" At its weakest, {metric} is {listing(figures)}." if figures else ""


def _calibration(
    tables: Mapping[str, pd.DataFrame], metrics: pd.DataFrame, unit: str, moving: Sequence[str]
) -> Finding:
    tests = tables["calibration_tests"].dropna(subset="p_value")
    if tests.empty:
        return Finding(
            check="Calibration",
            passed=None,
            sentence="Too few loans can be followed to any horizon for a test.",
        )
    if (failed := failing(tests)).empty:
        return Finding(
            check="Calibration",
            passed=True,
            sentence="From low forecasts to high, loans ended as often as forecast, within chance.",
        )
    worst = failed.iloc[0]
    means = metrics[
        (metrics["cause"] == worst["cause"]) & (metrics["horizon"] == worst["horizon"])
    ].set_index("metric")["value"]
    sentence = (
        f"Forecasts miss by more than chance in {len(failed)} of {count(len(tests), 'test')}, "
        f"most clearly for {_target(worst, unit)} "
        f"(in all, {percent(means['predicted'])} forecast and {percent(means['observed'])} observed)."
    )
    if moving:
        sentence += (
            " They hold moving covariates at their starting values, "
            "so a change in the economy counts as a miss."
        )
    return Finding(check="Calibration", passed=False, sentence=sentence)


def _stability(table: pd.DataFrame) -> Finding:
    changed = table[table["psi"] - table["by_chance"] > CHANGED].sort_values("psi", ascending=False)
    if changed.empty and table["by_chance"].max() > CHANGED:
        return Finding(
            check="Stability", passed=None, sentence="The loans are too few to tell a shift from chance."
        )
    if changed.empty:
        return Finding(
            check="Stability",
            passed=True,
            sentence="The test loans are like the training loans in their forecasts and in every covariate.",
        )
    return Finding(
        check="Stability",
        passed=False,
        sentence=f"The test loans differ from the training loans in {_some(changed['label'])}.",
    )


def _predictive(summary: pd.DataFrame, replicated: pd.DataFrame) -> Finding:
    timing = summary[summary["form"] != "paper"].rename(columns={"uniformity_p": "p_value"})
    tests = pd.concat(
        [timing[["cause", "p_value"]], replicated.groupby("cause", as_index=False)["p_value"].first()]
    )
    if (failed := failing(tests)).empty:
        return Finding(
            check="Posterior checks",
            passed=True,
            sentence="The number and timing of events are such as the model could have produced.",
        )
    causes = listing(f"{OUTCOME_NOUNS[cause]}s" for cause in failed["cause"].unique())
    return Finding(
        check="Posterior checks",
        passed=False,
        sentence=f"The model would seldom produce the observed number or timing of {causes}. "
        "The baseline's shape may be wrong, or a driver missing.",
    )


def shape_finding(table: pd.DataFrame, unit: str) -> Finding:
    tested = table.dropna(subset="p_value")
    failed = failing(tested).query(f"misplaced > {MISPLACED}")
    sentences = [
        f"The {'spline' if row['spline'] else 'lognormal'} baseline puts {row['misplaced']:.0%} of the "
        "training "
        f"loans' {OUTCOME_NOUNS[row['cause']]}s at the wrong ages: from {row['start']:g} to {row['stop']:g} "
        f"{unit}s "
        f"there were {row['observed'] / row['expected']:.2f} times as many as it expects."
        for row in failed.to_dict("records")
    ]
    if rigid := [OUTCOME_NOUNS[cause] for cause in failed.loc[~failed["spline"], "cause"]]:
        sentences.append(f"Try the spline baseline for {listing(rigid)}.")
    if failed["spline"].any():
        sentences.append("Try more knots, or a covariate for what happened at those ages.")
    if sentences:
        return Finding(check="Baseline shape", passed=False, sentence=" ".join(sentences))
    if len(tested):
        nouns = listing(f"{OUTCOME_NOUNS[cause]}s" for cause in tested["cause"])
        sentences.append(f"The training loans' {nouns} fall at the ages that the baseline expects.")
    if untested := [f"{OUTCOME_NOUNS[cause]}s" for cause in table.loc[table["p_value"].isna(), "cause"]]:
        sentences.append(
            f"There are too few {listing(untested)}, or too few ages, to test the baseline's shape."
        )
    return Finding(check="Baseline shape", passed=None if untested else True, sentence=" ".join(sentences))


def _proportionality(table: pd.DataFrame) -> Finding:
    if (failed := failing(table)).empty:
        return Finding(
            check="Proportional hazards",
            passed=True,
            sentence="No covariate's effect is seen to change as loans age.",
        )
    names = [f"{row.name} on {OUTCOME_NOUNS[row.cause]}" for row in failed.itertuples()]
    return Finding(
        check="Proportional hazards",
        passed=False,
        sentence=f"An effect changes as loans age: that of {_some(names)}.",
    )


def _target(row: pd.Series, unit: str) -> str:
    return f"{OUTCOME_NOUNS[row['cause']]} within {count(row['horizon'], unit)}"


def _some(names: Sequence[str], most: int = 3) -> str:
    names = list(names)
    return listing(names[:most] + [count(len(names) - most, "other")] * (len(names) > most))
