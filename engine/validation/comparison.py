"""Which forecasts are better, and is the difference real?"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from engine.arrays import Floats, Z
from engine.errors import RunoffError
from engine.validation.results import Validation
from engine.validation.scoring import FEW_EVENTS, METRICS, key
from engine.words import count, listing

_ROW = ["cause", "horizon", "metric"]


class Odds(NamedTuple):
    better: float
    equal: float
    worse: float


def comparable(validations: Mapping[str, Validation]) -> tuple[dict[str, Validation], dict[str, str]]:
    """Those measured on the same loans as the first, and for each other one the reason why not."""
    first_name, first = next(iter(validations.items()))
    alike, reasons = {}, {}
    for name, each in validations.items():
        if each.info.subject != first.info.subject:
            reasons[name] = (
                f"{name} is not ranked with {first_name}: it forecasts {each.info.subject}, not "
                f"{first.info.subject}."
            )
        elif (each.info.loans_fingerprint, each.info.in_sample) != (
            first.info.loans_fingerprint,
            first.info.in_sample,
        ):
            reasons[name] = (
                f"{name} is not ranked with {first_name}, because it was measured on other loans: "
                f"{each.measured_on}, against "
                f"{first.measured_on}. Some loans are easier to forecast than others. "
                "Refit it on the same data with the same "
                f"holdout{' and tolerance' * (first.info.subject == 'curtailments')}, or split by folds."
            )
        else:
            alike[name] = each
    return alike, reasons


def compare(validations: Mapping[str, Validation]) -> pd.DataFrame:
    """A row for each `run`, `cause`, `horizon` and `metric` that judges forecasts.

    Beside `value`, `lower` and `upper` stand `best`, and the `difference` from the first run with its own
    `_lower` and `_upper`. That interval is paired, loan by loan, and takes the forecasts as given.
    It is blank under ten events, and no run is best where it has no rival.
    """
    if not validations:
        raise RunoffError("There is nothing to compare.")
    _, reasons = comparable(validations)
    if reasons:
        raise RunoffError(" ".join(reasons.values()))
    first, tables = next(iter(validations.values())), []
    reference, theirs = first.metrics.set_index(_ROW)["value"], first.tables["influence"]
    for name, each in validations.items():
        table = each.metrics[
            each.metrics["metric"].map(lambda metric: METRICS[metric].better != 0)
        ].set_index(_ROW)
        reach = Z * np.sqrt(((each.tables["influence"].astype(float) - theirs) ** 2).sum(min_count=1))
        reach = reach.reindex([key(*row) for row in table.index]).to_numpy()
        reach = np.where(table["events"] < FEW_EVENTS, np.nan, reach)
        difference = table["value"] - reference.reindex(table.index)
        tables.append(
            table.assign(
                run=name,
                difference=difference,
                difference_lower=difference - reach,
                difference_upper=difference + reach,
            ).reset_index()
        )
    table = pd.concat(tables, ignore_index=True)
    merit = table["value"] * table["metric"].map(lambda metric: METRICS[metric].better)
    rivals = merit.groupby([table[column] for column in _ROW])
    table["best"] = (merit >= rivals.transform("max") - 1e-12) & (rivals.transform("count") > 1)
    return table[
        [
            "run",
            *_ROW,
            "value",
            "lower",
            "upper",
            "best",
            "difference",
            "difference_lower",
            "difference_upper",
            "not_estimable",
        ]
    ]


def correlated_t_test(gains: Floats, negligible: float, correlation: float | None = None) -> Odds:
    """The Bayesian correlated t-test on one model's gain over another in each fold.

    Folds share training loans, so their gains are correlated; left out, `correlation` is the test share,
    1 / folds. A mean gain within `negligible` of zero counts as equal.
    """
    folds, mean = len(gains), float(gains.mean())
    correlation = 1 / folds if correlation is None else correlation
    scale = max(float(gains.std(ddof=1)) * np.sqrt(1 / folds + correlation / (1 - correlation)), 1e-100)
    worse, not_better = special.stdtr(folds - 1, (np.array([-negligible, negligible]) - mean) / scale)
    return Odds(float(1 - not_better), float(not_better - worse), float(worse))


def across_folds(
    validations: Mapping[str, Validation], *metrics: str, negligible: float | None = None
) -> pd.DataFrame:
    """The odds that each later run is better than, equal to or worse than the first, by cause and horizon."""
    (_, first), *others = validations.items()
    rows = []
    for name, each in others if "folds" in first.tables else []:
        both = each.tables["folds"].merge(first.tables["folds"], on=["fold", *_ROW]).dropna()
        for (cause, horizon, metric), folds in both[both["metric"].isin(metrics)].groupby(_ROW, sort=False):
            if len(folds) > 1:
                gains = METRICS[metric].better * (folds["value_x"] - folds["value_y"]).to_numpy()
                within = METRICS[metric].negligible if negligible is None else negligible
                odds = correlated_t_test(gains, within, 1 / first.tables["folds"]["fold"].nunique())
                rows.append((name, cause, horizon, metric, len(folds), gains.mean(), *odds))
    return pd.DataFrame(rows, columns=["run", *_ROW, "folds", "mean_gain", *Odds._fields])


def gather_warnings(validations: Mapping[str, Validation]) -> list[str]:
    """Each once, with the runs that it concerns unless that is all of them."""
    concerned: dict[str, list[str]] = {}
    for name, each in validations.items():
        for warning in each.warnings:
            concerned.setdefault(warning, []).append(name)

    def whose(names: list[str]) -> str:
        spared = [name for name in validations if name not in names]
        return (
            ""
            if not spared
            else f"All but {listing(spared)}: "
            if len(spared) < len(names)
            else f"{listing(names)}: "
        )

    return [whose(names) + warning for warning, names in concerned.items()]


def verdicts(table: pd.DataFrame, metric: str, unit: str) -> dict[str, str]:
    """For each cause at the longest shared horizon: who is best, and who clearly differs from the first
    run."""
    first, sentences = table["run"].iloc[0], {}
    for cause, rows in table[table["metric"] == metric].groupby("cause", sort=False):
        if not rows["best"].any():
            sentences[cause] = f"At no horizon is the {METRICS[metric].label} estimable for two of them."
            continue
        horizon = rows.loc[rows["best"], "horizon"].max()
        rows = rows[rows["horizon"] == horizon].dropna(subset="value")
        if rows["difference_lower"].isna().all() and rows["difference"].notna().any():
            sentences[cause] = (
                f"Fewer than {FEW_EVENTS} events stand behind these figures, too few to rank the runs."
            )
            continue
        rivals, sign = rows[rows["run"] != first].dropna(subset="difference"), METRICS[metric].better
        clear = rivals["difference_lower"] * rivals["difference_upper"] > 0
        groups = {
            f"Clearly better than {first}": rivals[clear & (sign * rivals["difference"] > 0)],
            f"Too close to {first} to tell": rivals[~clear],
            f"Clearly worse than {first}": rivals[clear & (sign * rivals["difference"] < 0)],
        }
        parts = [f"{label}: {listing(group['run'])}." for label, group in groups.items() if len(group)]
        best = (
            f"Best {METRICS[metric].label} at {count(horizon, unit)}: "
            f"{listing(rows.loc[rows['best'], 'run'])}."
        )
        sentences[cause] = " ".join([best, *parts])
    return sentences
