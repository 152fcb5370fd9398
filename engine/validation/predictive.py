"""Posterior predictive checks: could the model have produced these loans?

Each comes in the paper's form and in forms that a right model passes:

paper       an observed event's time against that cause's latent time. Observed events are the early tail of
            that time, so even the true model fails, and the more so the rarer the cause.
conditioned the same time against the distribution that it has given its cause and the loans' follow-up: in
            proportion to the events that the model expects at each age.
randomised  every loan's chance of outlasting its own time, with a loan that did not end in the cause given a
            time drawn from beyond its last one.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from engine.arrays import INTERVAL, Floats, band
from engine.data.panel import Cause, Panel
from engine.data.starts import Starts
from engine.models.ending import HazardModel
from engine.models.run import Run
from engine.validation.paths import Paths

DRAWS = 200
FORMS = {
    "paper": "The paper's form",
    "conditioned": "Given cause and follow-up",
    "randomised": "Censored loans randomised",
}
_REPLICATES_A_DRAW = 10
_MOMENT_DRAWS = 25
_LATENT_TIMES = np.append(0, np.geomspace(0.5, 1e7, 240))


@dataclass
class PredictiveChecks:
    """Gathers unweighted loans from any number of fits, then judges them together."""

    causes: list[Cause]
    oldest: int
    random: np.random.Generator
    _at_risk: Floats = field(init=False)
    _ended: dict[str, Floats] = field(init=False)
    _expected: dict[Cause, Floats] = field(init=False)
    _event_ages: dict[Cause, list[Floats]] = field(init=False)
    _points: list[pd.DataFrame] = field(init=False, default_factory=list)

    def __post_init__(self) -> None:
        self._at_risk = np.zeros(self.oldest)
        self._ended = {outcome: np.zeros(self.oldest) for outcome in ("prepay", "default", "matured")}
        self._expected = {cause: np.zeros((self.oldest, DRAWS)) for cause in self.causes}
        self._event_ages = {cause: [] for cause in self.causes}

    def add_paths(self, paths: Paths) -> None:
        period = np.ceil(paths.stop).astype(int) - 1
        self._at_risk += np.bincount(period, minlength=self.oldest)
        for outcome, counts in self._ended.items():
            counts += np.bincount(period[paths.outcome == outcome], minlength=self.oldest)
        last = paths.outcome != ""
        # An event is known only to its period, so it is placed at random within it.
        reached = np.where(
            np.isin(paths.outcome, self.causes) & (not paths.exact), self.random.random(len(period)), 1.0
        )
        for cause in self.causes:
            chances = pd.DataFrame(paths.chances(cause)).groupby(period).sum()
            self._expected[cause][chances.index] += chances.to_numpy()[:, np.arange(DRAWS) % chances.shape[1]]
            self._event_ages[cause].append(
                (paths.start + reached * (paths.stop - paths.start))[paths.outcome == cause]
            )
            hazard = paths.hazards[cause].mean(axis=1) * reached * ~(paths.closing & (cause == "prepay"))
            cumulative = np.bincount(paths.loan - paths.loan[0], hazard)
            cumulative += self.random.standard_exponential(len(cumulative)) * (paths.outcome[last] != cause)
            p_value = -np.expm1(-cumulative)
            self._note(cause, "randomised", p_value, special.ndtri(np.clip(p_value, 1e-12, 1 - 1e-12)))

    def add_latent_times(self, run: Run, model: HazardModel, panel: Panel, tested: Starts) -> None:
        """The paper's form, with covariates held as they were at the start."""
        draws = model.draws(run.posterior, run.tables, _MOMENT_DRAWS)
        for cause in self.causes:
            ended = tested.among(tested.outcome == cause)
            risk = model.relative_risk(draws, cause, ended.values(panel, run.info.covariates))
            p_value, residual = np.empty(len(ended)), np.empty(len(ended))
            for age in np.unique(ended.age):
                for loans in np.array_split(alike := np.flatnonzero(ended.age == age), len(alike) // 200 + 1):
                    time = ended.time[loans] - 0.5 * (not panel.info.exact_times)
                    baseline = model.cumulative_baseline(draws, cause, age + np.append(_LATENT_TIMES, time))
                    on_grid, at_event = np.split(baseline - baseline[0], [len(_LATENT_TIMES)])
                    survival = np.exp(-risk[loans, None, :] * on_grid).mean(axis=2)
                    mean = np.trapezoid(survival, _LATENT_TIMES)
                    variance = np.trapezoid(2 * _LATENT_TIMES * survival, _LATENT_TIMES) - mean**2
                    p_value[loans] = 1 - np.exp(-risk[loans] * at_event).mean(axis=1)
                    residual[loans] = (time - mean) / np.sqrt(np.maximum(variance, 1e-12))
            self._note(cause, "paper", p_value, residual)

    def tables(self) -> dict[str, pd.DataFrame]:
        for cause in self.causes:
            self._note_conditioned(cause)
        points = pd.concat(self._points, ignore_index=True).assign(
            reliability=lambda table: 1 - table["p_value"]
        )
        rows = [
            (
                cause,
                form,
                len(group),
                group["p_value"].between(*INTERVAL).mean(),
                group["residual"].mean(),
                group["residual"].std(),
                _uniformity(group["p_value"].to_numpy()),
            )
            for cause in self.causes
            for form in FORMS
            if len(group := points[(points["cause"] == cause) & (points["form"] == form)])
        ]
        columns = ["cause", "form", "loans", "coverage", "residual_mean", "residual_sd", "uniformity_p"]
        return {
            "predictive_points": points,
            "predictive": pd.DataFrame(rows, columns=columns),
            "replicated": self._replicated(),
        }

    def _note(self, cause: str, form: str, p_value: Floats, residual: Floats) -> None:
        self._points.append(
            pd.DataFrame({"cause": cause, "form": form, "p_value": p_value, "residual": residual})
        )

    def _note_conditioned(self, cause: Cause) -> None:
        ages, expected = np.concatenate(self._event_ages[cause]), self._expected[cause].mean(axis=1)
        if len(ages) and expected.sum() > 0:
            share, middles = expected / expected.sum(), np.arange(self.oldest) + 0.5
            mean = share @ middles
            sd = np.sqrt(share @ (middles - mean) ** 2 + 1 / 12)
            self._note(
                cause,
                "conditioned",
                np.interp(ages, np.arange(self.oldest + 1), np.append(0, np.cumsum(share))),
                (ages - mean) / sd,
            )

    def _replicated(self) -> pd.DataFrame:
        """Incidence by age from events drawn afresh among the very loans at risk, beside the observed curve.

        `expected` has the posterior's uncertainty only, as in the paper; `replicated` adds the chance
        variation of this many loans, and so should hold the observed curve. `p_value` is that of the
        largest gap.
        """
        seen = self._at_risk >= min(10, self._at_risk.max())
        at_risk = self._at_risk[seen, None]
        observed = {outcome: counts[seen, None] / at_risk for outcome, counts in self._ended.items()}
        expected = {cause: np.minimum(self._expected[cause][seen] / at_risk, 1) for cause in self.causes}
        drawn = {
            cause: self.random.binomial(at_risk.astype(int), np.tile(rate, _REPLICATES_A_DRAW)) / at_risk
            for cause, rate in expected.items()
        }
        tables = []
        for cause in self.causes:
            actual, smooth, replicated = (
                _incidence(observed | rates, cause) for rates in ({}, expected, drawn)
            )
            # The floor keeps the first ages, where one event is many standard deviations, from deciding it.
            centre, spread = replicated.mean(axis=1, keepdims=True), replicated.std(axis=1, keepdims=True)
            gaps = (
                np.abs(np.hstack([actual, replicated]) - centre)
                / np.maximum(spread, 0.3 * spread.max() + 1e-12)
            ).max(axis=0)
            table = pd.DataFrame(
                {
                    "cause": cause,
                    "age": np.flatnonzero(seen) + 1,
                    "observed": actual[:, 0],
                    "p_value": np.mean(gaps >= gaps[0]),
                }
            )
            for name, curves in (("expected", smooth), ("replicated", replicated)):
                table[name], table[f"{name}_lower"], table[f"{name}_upper"] = band(curves)
            tables.append(table)
        return pd.concat(tables, ignore_index=True)


def _incidence(rates: dict[str, Floats], cause: str) -> Floats:
    """Aalen-Johansen, from each outcome's rate by (age, replicate)."""
    surviving = np.cumprod(np.maximum(1 - sum(rates.values(), np.zeros(1)), 0), axis=0)
    return np.cumsum(np.vstack([np.ones_like(surviving[:1]), surviving[:-1]]) * rates[cause], axis=0)


def _uniformity(values: Floats) -> float:
    """The Kolmogorov-Smirnov p-value, with Stephens' correction for a small sample."""
    size = len(values)
    above = np.arange(1, size + 1) / size - np.sort(values)
    gap = max(above.max(), (1 / size - above).max())
    return float(special.kolmogorov(gap * (np.sqrt(size) + 0.12 + 0.11 / np.sqrt(size))))
