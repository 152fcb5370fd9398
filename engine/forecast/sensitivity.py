"""How one figure of a loan's forecast answers to its covariates. Every difference is taken draw by draw."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from itertools import permutations, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from engine.arrays import Floats, Integers, band
from engine.data.covariates import MISSING_LEVEL, Covariate, NumberCovariate
from engine.errors import RunoffError, suggest
from engine.forecast.choosing import typical_loan
from engine.forecast.loan import Loan, figure_draws
from engine.forecast.periods import FORECAST_DRAWS
from engine.forecast.schedule import SEVERITY
from engine.models.run import Run

_MAP_DRAWS = 200  # enough for a shade of colour
_USUAL_SDS = 4
_BALANCE_STEP = 0.1
_MOST_EXACT, _SAMPLED_ORDERS = 7, 12
_SWEEP_POINTS, _MAP_POINTS, _FINER_POINTS, _MOST_LEVELS = 25, 13, 7, 25


class BreakEven(NamedTuple):
    value: float | None
    """Where the mean crosses the threshold; None if it does not, within the range swept."""
    lower: float | None
    upper: float | None
    """Where the ends of its 95% band do; None for one that lies beyond the range."""
    above: bool
    """Whether the mean is over the threshold at higher values; with no crossing, throughout."""


@dataclass(frozen=True)
class Sensitivity:
    """Of one of `LoanForecast.figures`, within a horizon or (None) until the loan matures.

    Its tables have `mean`, `lower` and `upper` (95% credible). Derived covariates follow their sources.
    """

    run: Run
    loan: Loan
    figure: str = "default"
    horizon: int | None = None
    _: KW_ONLY
    severity: float = SEVERITY
    inputs: Sequence[Covariate] = ()
    """What to vary, with its range; left out, the run's covariates."""

    @cached_property
    def varied(self) -> dict[str, Covariate]:
        return {each.column.name: each for each in self.inputs or self.run.model.covariates()}

    def tornado(self) -> pd.DataFrame:
        """The change in the figure as each `column` goes down and up to a `value`, widest `swing` first.

        A number moves by about a standard deviation (the balance by a tenth), but not out of the training
        range. An indicator is switched, and a category goes to the levels with the lowest and highest figure.
        """
        tried = [(name, value) for name, each in self.varied.items() for value in self._alternatives(each)]
        draws = self._under([{}, *({name: value} for name, value in tried)])
        table = pd.DataFrame(tried, columns=["column", "value"], dtype=object)
        table = table.assign(**band(draws[1:] - draws[0])._asdict())
        by_column = table.groupby("column")["mean"]
        table["swing"] = by_column.transform("max").clip(lower=0) - by_column.transform("min").clip(upper=0)
        table = table.loc[sorted({*by_column.idxmin(), *by_column.idxmax()})]
        return table[table["swing"] > 1e-12].sort_values(["swing", "column"], ascending=False, kind="stable")

    def contributions(self) -> pd.DataFrame:
        """A row for the typical loan of this age, one for each `column` that differs, and one for this loan.

        The columns' rows are Shapley values, so they sum to the difference in every draw. Where more than
        seven differ, they are averaged over a fixed sample of orders and their reverses.
        """
        own, typical = self.loan.values, typical_loan(self.run).values
        names = [name for name, value in typical.items() if own.get(name) != value]
        orders = _orders(len(names))
        # Along each order, the covariates that have taken this loan's values after each step.
        taken = np.argsort(orders, axis=1)[:, None, :] < np.arange(len(names) + 1)[:, None]
        mixes = {
            mix: at for at, mix in enumerate(dict.fromkeys(tuple(mix) for each in taken for mix in each))
        }
        visited = np.array([[mixes[tuple(mix)] for mix in each] for each in taken])
        loans = [
            replace(
                self.loan,
                values={
                    **own,
                    **{name: typical[name] for name, mine in zip(names, mix, strict=True) if not mine},
                },
            )
            for mix in mixes
        ]
        draws, weights = self._draws(loans, FORECAST_DRAWS), np.zeros((len(names), len(mixes)))
        np.add.at(weights, (orders, visited[:, 1:]), 1 / len(orders))
        np.add.at(weights, (orders, visited[:, :-1]), -1 / len(orders))
        parts = weights @ draws
        order = np.argsort(-np.abs(parts.mean(axis=1)), kind="stable")
        rows = [(names[at], own.get(names[at]), typical[names[at]]) for at in order]
        table = pd.DataFrame(
            [(None,) * 3, *rows, (None,) * 3], columns=["column", "value", "typical"], dtype=object
        )
        return table.assign(
            **band(np.vstack([draws[visited[0, 0]], parts[order], draws[visited[0, -1]]]))._asdict()
        )

    def sweep(self, column: str) -> pd.DataFrame:
        """The figure at each `value` across the `usual_range`."""
        values = self._grid(column, _SWEEP_POINTS)
        draws = self._under([{column: value} for value in values])
        return pd.DataFrame({"value": values, **band(draws)._asdict()})

    def surface(self, across: str, up: str) -> pd.DataFrame:
        """The figure at each pair of values, `x` of one column and `y` of the other."""
        if across == up:
            raise RunoffError("A map needs two different columns.")
        pairs = list(product(self._grid(across, _MAP_POINTS), self._grid(up, _MAP_POINTS)))
        draws = self._under([{across: x, up: y} for x, y in pairs], _MAP_DRAWS)
        return pd.DataFrame(pairs, columns=["x", "y"]).assign(**band(draws)._asdict())

    def break_even(self, column: str, threshold: float, *, swept: pd.DataFrame | None = None) -> BreakEven:
        """Of several crossings, the nearest to the loan's own value. `swept` saves repeating the `sweep`."""
        swept = self.sweep(column) if swept is None else swept
        if not is_continuous(self.varied[column]):
            raise RunoffError(f"{column!r} takes only a few values, so it has no break-even value.")
        grid, near = swept["value"].to_numpy(dtype=float), self._centre(self.varied[column])
        found, rising = {}, {}
        for end in ("mean", "lower", "upper"):
            over = swept[end].to_numpy() > threshold
            if len(crossed := np.flatnonzero(np.diff(over))):
                at = crossed[np.abs(grid[crossed] + grid[crossed + 1] - 2 * near).argmin()]
                rising[end] = bool(over[at + 1])
                values = np.linspace(grid[at], grid[at + 1], _FINER_POINTS)[:: 1 if rising[end] else -1]
                figures = getattr(band(self._under([{column: value} for value in values])), end)
                found[end] = float(np.interp(threshold, np.maximum.accumulate(figures), values))
        if "mean" not in found:
            return BreakEven(None, None, None, bool(swept["mean"].iloc[0] > threshold))
        first, second = ("upper", "lower") if rising["mean"] else ("lower", "upper")
        return BreakEven(found["mean"], found.get(first), found.get(second), rising["mean"])

    def _draws(self, loans: Sequence[Loan], most: int) -> Floats:
        return figure_draws(self.run, loans, self.figure, self.horizon, self.severity, most)

    def _under(self, changes: Sequence[Mapping[str, Any]], most: int = FORECAST_DRAWS) -> Floats:
        return self._draws([self.loan.changed(each) for each in changes], most)

    def _centre(self, covariate: Covariate) -> float:
        now = self.loan.values.get(covariate.column.name)
        return float(covariate.typical if now is None else now)

    def _alternatives(self, covariate: Covariate) -> list[Any]:
        name = covariate.column.name
        if covariate.kind == "category" or covariate.indicator:
            return [value for value in self._grid(name, 2) if value != self.loan.values.get(name)]
        centre = self._centre(covariate)
        # Balances differ mostly because loans differ in size, which says nothing of how far one can move.
        spread = _BALANCE_STEP * centre if covariate.column.role == "balance" and centre > 0 else covariate.sd
        step = round(spread, -math.floor(math.log10(spread)))  # one figure reads better
        low = self._lowest(name, covariate.low)
        ends = max(centre - step, min(low, centre)), min(centre + step, max(covariate.high, centre))
        return [value for value in ends if value != centre]

    def _lowest(self, name: str, low: float) -> float:
        return max(low, self.loan.age + 1) if name == self.loan.term_column else low

    def _grid(self, name: str, points: int) -> list[Any]:
        if name not in self.varied:
            raise RunoffError(f"There is no {name!r} to vary. {suggest(name, self.varied)}")
        covariate = self.varied[name]
        if covariate.kind == "category":
            levels = [covariate.reference, *covariate.levels, *covariate.rare[:1]][:_MOST_LEVELS]
            return [None if level == MISSING_LEVEL else level for level in sorted(levels)]
        if covariate.indicator:
            return [0.0, 1.0]
        low, high = usual_range(covariate)
        own = min(max(self._centre(covariate), covariate.low), covariate.high)
        low = self._lowest(name, min(low, own))
        return list(np.linspace(low, max(high, own, low + 1e-9), points).tolist())


def usual_range(covariate: NumberCovariate) -> tuple[float, float]:
    """The training range without its far outliers, which would squeeze all other loans into a corner."""
    reach = _USUAL_SDS * covariate.sd
    return max(covariate.low, covariate.median - reach), min(covariate.high, covariate.median + reach)


def is_continuous(covariate: Covariate) -> bool:
    return covariate.kind == "number" and not covariate.indicator


def _orders(size: int) -> Integers:
    if size <= _MOST_EXACT:
        return np.array(list(permutations(range(size))), dtype=int)
    random = np.random.default_rng(0)
    orders = np.array([random.permutation(size) for _ in range(_SAMPLED_ORDERS)])
    return np.vstack([orders, orders[:, ::-1]])
