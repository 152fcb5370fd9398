"""One pass over the test periods: each one's forecast, and replicated books summed by age, date and size."""

import numpy as np
import pandas as pd
from scipy import sparse, special
from threadpoolctl import threadpool_limits

from engine.arrays import INTERVAL, Floats, Integers, band
from engine.cluster.spread import spread
from engine.data.panel import Panel
from engine.models.base import ParameterDraws
from engine.models.curtailing import LEAST_CHANCE, CurtailmentModel, Curtailments, Periods
from engine.progress import Progress

DRAWS = 200
COMPONENTS = {"all": "All prepayment", "partial": "Partial only", "full": "Full payoffs only"}
_BLOCK = 1000
_SMALL_SIZES = np.array([0, *(step * 10.0**power for power in range(-4, 0) for step in (1, 2, 5)), 1])
_LARGE_SIZES = np.linspace(0, 1, 21)


def size_edges(partials: Floats) -> Floats:
    """Even steps if curtailments are large, and steps of 1, 2 and 5 if they are small."""
    return _LARGE_SIZES if len(partials) and np.median(partials) > 0.1 else _SMALL_SIZES


def size_bins(smm: Floats, edges: Floats) -> Integers:
    """The first is the mass at 0 and the last that at 1."""
    return np.where(smm >= 1, len(edges), np.searchsorted(edges, smm))


class Tally:
    """Takes each fold in turn, and sums partial and full SMM: as expected, and then as replicated."""

    def __init__(self, panel: Panel, edges: Floats) -> None:
        self._panel, self._edges, self._origination = panel, edges, panel.loans["origination"].to_numpy()
        self._periods = {"age": np.unique(np.ceil(panel.rows["stop"]))}
        dates = np.ceil(panel.rows["stop"].to_numpy()) + self._origination[panel.rows["loan"]]
        if np.isfinite(dates).any():
            self._periods["calendar"] = np.unique(dates)  # NaN comes last, as one
        self._sums = {axis: np.zeros((4, len(periods), DRAWS)) for axis, periods in self._periods.items()}
        self._sizes = np.zeros((len(edges) + 1, DRAWS))
        self._seen: list[Periods] = []

    def add(
        self,
        model: CurtailmentModel,
        draws: ParameterDraws,
        periods: Periods,
        progress: Progress,
        scheduler: str | None = None,
    ) -> pd.DataFrame:
        """Returns a row a period: the chances `partial` and `full`, expected `smm`, and the `log_score`."""
        values, fold, found = periods.values(self._panel, model), len(self._seen), []
        self._seen.append(periods)

        def block(first: int) -> tuple[pd.DataFrame, dict[str, Floats], Floats]:
            rows = slice(first, first + _BLOCK)
            some = periods.among(rows)
            outlook = model.curtailments(draws, values.iloc[rows], some.age)
            return _forecasts(outlook, some.smm), *self._replicate(
                outlook, some, np.random.default_rng([fold, first])
            )

        with threadpool_limits(1):
            for forecasts, sums, sizes in spread(block, range(0, len(periods), _BLOCK), scheduler):
                found.append(forecasts)
                self._sizes += sizes
                for axis, more in sums.items():
                    self._sums[axis] += more
                progress("Forecasting each period", min(len(found) * _BLOCK / len(periods), 1.0))
        return pd.concat(found, ignore_index=True)

    def curves(self) -> pd.DataFrame:
        """A row an `axis`, `period` and `component`: mean SMM `observed` and `predicted`.

        `predicted_lower` and `_upper` bound the prediction, and `replicated_lower` and `_upper` what the
        model would have these same loans do.
        """
        seen, tables = Periods.joined(self._seen), []
        for axis, periods in self._periods.items():
            group = self._groups(axis, seen)
            rows, weight, partial, full = (
                np.bincount(group, each, len(periods))
                for each in (
                    None,
                    seen.weight,
                    seen.weight * seen.smm * seen.partial,
                    seen.weight * (seen.smm == 1),
                )
            )
            used, sums = (rows > 0) & np.isfinite(periods), self._sums[axis]
            parts = {"partial": (partial, sums[0], sums[2]), "full": (full, sums[1], sums[3])}
            whole = (partial + full, sums[0] + sums[1], sums[2] + sums[3])
            for component, (observed, expected, replicated) in ({"all": whole} | parts).items():
                predicted = band(expected[used] / weight[used, None])
                lower, upper = _outer_bounds(replicated[used] / weight[used, None])
                columns = {
                    "axis": axis,
                    "component": component,
                    "period": periods[used],
                    "loans": rows[used],
                    "observed": observed[used] / weight[used],
                    "predicted": predicted.mean,
                    "predicted_lower": predicted.lower,
                    "predicted_upper": predicted.upper,
                    "replicated_lower": lower,
                    "replicated_upper": upper,
                }
                tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)

    def distribution(self) -> pd.DataFrame:
        """A row a bin from `low` to `high`, with the masses at 0 and 1 outermost: its share of periods."""
        seen = Periods.joined(self._seen)
        bins, shares = size_bins(seen.smm, self._edges), self._sizes / seen.weight.sum()
        lower, upper = _outer_bounds(shares)
        columns = {
            "low": [0, *self._edges[:-1], 1],
            "high": [0, *self._edges[1:], 1],
            "rows": np.bincount(bins, minlength=len(shares)),
            "observed": np.bincount(bins, seen.weight, len(shares)) / seen.weight.sum(),
            "replicated": shares.mean(axis=1),
            "replicated_lower": lower,
            "replicated_upper": upper,
        }
        return pd.DataFrame(columns)

    def _groups(self, axis: str, periods: Periods) -> Integers:
        shift = self._origination[periods.loan] if axis == "calendar" else 0
        return np.searchsorted(self._periods[axis], np.ceil(periods.age) + shift)

    def _replicate(
        self, outlook: Curtailments, periods: Periods, random: np.random.Generator
    ) -> tuple[dict[str, Floats], Floats]:
        if (have := outlook.full.shape[1]) < DRAWS:
            outlook = Curtailments(*(each[:, np.arange(DRAWS) % have] for each in outlook))
        luck = random.random(outlook.full.shape)
        full, partial = luck < outlook.full, np.nonzero(luck >= 1 - outlook.partial)
        drawn, sizes = np.clip(random.beta(*outlook.shapes(partial)), 1e-300, 1 - 1e-16), np.zeros(luck.shape)
        sizes[partial] = drawn
        terms, sums = (outlook.partial * outlook.size, outlook.full, sizes, full.astype(float)), {}
        for axis, groups in self._periods.items():
            place = (self._groups(axis, periods), np.arange(len(periods)))
            summing = sparse.csr_array((periods.weight, place), shape=(len(groups), len(periods)))
            sums[axis] = np.array([summing @ each for each in terms])
        cells = size_bins(drawn, self._edges) * DRAWS + partial[1]
        counts = (
            np.bincount(cells, periods.weight[partial[0]], self._sizes.size).reshape(-1, DRAWS).astype(float)
        )
        counts[-1] = periods.weight @ terms[-1]
        counts[0] = periods.weight.sum() - counts.sum(axis=0)
        return sums, counts


def _forecasts(outlook: Curtailments, smm: Floats) -> pd.DataFrame:
    """The log score is that of the posterior predictive: the log of the mean density over the draws."""
    partial, full, between = outlook.partial.mean(axis=1), outlook.full.mean(axis=1), (smm > 0) & (smm < 1)
    score = np.log(np.maximum(np.where(smm == 1, full, 1 - partial - full), LEAST_CHANCE))
    if between.any():
        densities = Curtailments(*(each[between] for each in outlook)).log_density(smm[between])
        score[between] = special.logsumexp(densities, axis=1) - np.log(densities.shape[1])
    return pd.DataFrame(
        {"partial": partial, "full": full, "smm": outlook.smm.mean(axis=1), "log_score": score}
    )


def _outer_bounds(replicates: Floats) -> Floats:
    """A further replicate falls between these with a chance of 95%."""
    return np.quantile(replicates, INTERVAL, axis=1, method="weibull")
