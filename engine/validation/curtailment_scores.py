"""Scores of one-period forecasts of SMM. Every interval takes the loan, not the period, as the unit."""

import numpy as np
import pandas as pd

from engine.arrays import Floats, Mask, Z, wilson_interval
from engine.models.curtailing import Periods
from engine.validation.calibration import quantile_groups
from engine.validation.pairs import Side, count_pairs
from engine.validation.scoring import key

CAUSE, HORIZON = "curtailment", 1
"""Where these metrics stand among those of endings: each forecast is for the period ahead."""
KINDS = {"none": "No curtailment", "partial": "Partial curtailment", "full": "Full payoff"}
_FEWEST_EXPECTED = 10  # for a normal approximation
_SIZE_RANGES = 4

Score = tuple[float, Floats | None]
"""A value, and each loan's influence on it if it has an interval."""


class Scorer:
    """`forecasts` has a row for each of the `periods`, as `Tally.add` gives them."""

    def __init__(self, periods: Periods, forecasts: pd.DataFrame) -> None:
        self._periods, self._forecasts = periods, forecasts
        self._loan, self.loans = pd.factorize(periods.loan)
        partial, full = (forecasts[kind].to_numpy() for kind in ("partial", "full"))
        self._chances = {"none": 1 - partial - full, "partial": partial, "full": full}
        self._happened = {"none": periods.smm == 0, "partial": periods.partial, "full": periods.smm == 1}

    def mean(self, values: Floats, among: Mask | slice = slice(None)) -> tuple[float, Floats]:
        weight = self._periods.weight[among] / self._periods.weight[among].sum()
        value = float(weight @ values[among])
        influence = np.bincount(self._loan[among], weight * (values[among] - value), len(self.loans))
        return value, influence.astype(float)

    def z(self, values: Floats) -> float:
        """Their mean in standard errors."""
        value, influence = self.mean(values)
        return value / max(float(np.linalg.norm(influence)), 1e-300) if abs(value) > 1e-12 else 0.0

    def squared_errors(self, chances: pd.DataFrame | None = None) -> Floats:
        """Each period's Brier score over the three outcomes: of the forecasts, or of other `chances`."""
        partial, full = (
            self._chances[kind] if chances is None else chances[kind].to_numpy()
            for kind in ("partial", "full")
        )
        given = (1 - partial - full, partial, full)
        return np.sum(
            [(seen - chance) ** 2 for seen, chance in zip(self._happened.values(), given, strict=True)],
            axis=0,
        )

    def scores(self, *, distribution: bool) -> dict[str, Score]:
        smm, expected = self._periods.smm, self._forecasts["smm"].to_numpy()
        squared, influence = self.mean((smm - expected) ** 2)
        found: dict[str, Score] = {"observed_smm": self.mean(smm), "predicted_smm": self.mean(expected)}
        found |= curve_errors(self._periods, expected)
        found["rmse"] = (np.sqrt(squared), influence / (2 * np.sqrt(max(squared, 1e-300))))
        if distribution:
            found["log_score"] = self.mean(self._forecasts["log_score"].to_numpy())
            found["outcome_brier"] = self.mean(self.squared_errors())
            found |= {
                f"auc_{kind}": self._auc(kind)
                for kind in ("partial", "full")
                if 0 < self._happened[kind].sum() < len(smm)
            }
        return found

    def tables(self, scores: dict[str, Score]) -> dict[str, pd.DataFrame]:
        """`metrics` and `influence`, laid out as for endings, so that the same code compares runs."""
        rows, influences = [], {}
        for metric, (value, influence) in scores.items():
            se = np.nan if influence is None else float(np.linalg.norm(influence))
            events = self._happened.get(metric.removeprefix("auc_"), self._periods.smm > 0).sum()
            least, most = (-np.inf, np.inf) if metric == "log_score" else (0, 2 if "brier" in metric else 1)
            ends = np.clip([value - Z * se, value + Z * se], least, most)
            rows.append((CAUSE, HORIZON, metric, value, se, *ends, int(events), ""))
            if influence is not None:
                influences[key(CAUSE, HORIZON, metric)] = influence
        columns = ["cause", "horizon", "metric", "value", "se", "lower", "upper", "events", "not_estimable"]
        return {"metrics": pd.DataFrame(rows, columns=columns), "influence": pd.DataFrame(influences)}

    def calibration(self) -> pd.DataFrame:
        """A row an `outcome` and tenth by its chance. `z` is blank where too few cases are expected."""
        rows, weight = [], self._periods.weight
        for kind, chance in self._chances.items():
            seen = self._happened[kind].astype(float)
            groups = quantile_groups(chance, weight)
            for group in np.unique(groups) if chance.max() > 1e-9 or seen.any() else []:
                among = groups == group
                predicted, size = float(np.average(chance[among], weights=weight[among])), int(among.sum())
                observed, effective, z = self.share(seen, predicted, among)
                ends = wilson_interval(np.array(observed), np.array(effective))
                rows.append(
                    (kind, group + 1, size, int(seen[among].sum()), predicted, observed, *map(float, ends), z)
                )
        columns = [
            "outcome",
            "group",
            "rows",
            "cases",
            "predicted",
            "observed",
            "observed_lower",
            "observed_upper",
        ]
        return pd.DataFrame(rows, columns=[*columns, "z"])

    def sizes(self, distribution: pd.DataFrame) -> pd.DataFrame:
        """Ranges from `low` to `high` that each hold about a quarter of the model's partial curtailments.

        The shares are of partial ones alone, and the ranges few, since a few habitual payers fill one bin.
        """
        bins, partial, smm = distribution.iloc[1:-1], self._periods.partial, self._periods.smm
        rows = []
        if partial.any() and (total := bins["replicated"].sum()) > 0:
            middle = (bins["replicated"].cumsum() - bins["replicated"] / 2) / total
            for _, some in bins.groupby(np.minimum(middle * _SIZE_RANGES // 1, _SIZE_RANGES - 1)):
                low, high, expected = some["low"].min(), some["high"].max(), some["replicated"].sum() / total
                observed, _, z = self.share(1.0 * ((smm > low) & (smm <= high)), expected, partial)
                rows.append((low, high, observed, expected, z))
        return pd.DataFrame(rows, columns=["low", "high", "observed", "replicated", "z"], dtype=float)

    def share(
        self, seen: Floats, expected: float, among: Mask | slice = slice(None)
    ) -> tuple[float, float, float]:
        """The observed share, how many independent periods it is worth, and its z from `expected`."""
        (observed, influence), weight = self.mean(seen, among), self._periods.weight[among]
        effective, variance = float(weight.sum() ** 2 / (weight @ weight)), float(influence @ influence)
        if variance > 1e-30:
            effective = min(effective, observed * (1 - observed) / variance)
        if effective * min(expected, 1 - expected) < _FEWEST_EXPECTED:
            return observed, effective, np.nan
        return observed, effective, (observed - expected) / np.sqrt(expected * (1 - expected) / effective)

    def _auc(self, kind: str) -> Score:
        """How often a period with this outcome had a higher chance of it than one without; ties are half."""
        chance, weight, happened = self._chances[kind], self._periods.weight, self._happened[kind]
        sides = [
            (rows, Side(np.full(rows.sum(), level), chance[rows], weight[rows]))
            for level, rows in enumerate((happened, ~happened))
        ]
        sums = count_pairs(sides[0][1], sides[1][1])
        pairs = sums[0].comparable.sum()
        value, influence = sums[0].concordant.sum() / pairs, np.zeros(len(self.loans))
        for (rows, _), own in zip(sides, sums, strict=True):
            influence += np.bincount(
                self._loan[rows], own.concordant - value * own.comparable, len(self.loans)
            )
        return float(value), influence / pairs


def curve_errors(periods: Periods, expected: Floats) -> dict[str, Score]:
    """MAE, the mean over ages of |observed - predicted mean SMM|, and MRAE, that over the observed mean.

    Every age counts alike, however few loans reach it, and both fall as the test set grows.
    """
    age = pd.factorize(np.ceil(periods.age))[0]
    weight = np.bincount(age, periods.weight)
    observed, predicted = (
        np.bincount(age, periods.weight * each) / weight for each in (periods.smm, expected)
    )
    mae = float(np.abs(observed - predicted).mean())
    return {"mae": (mae, None)} | ({"mrae": (mae / observed.mean(), None)} if observed.any() else {})
