"""The joint-model paper's measures: how well forecasts from each month c tell who ends within a window."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

from engine.arrays import Floats, Integers
from engine.data.holdout import assign_folds
from engine.data.panel import Cause, Panel
from engine.data.starts import Starts
from engine.forecast.dynamic import behaviour_model, dynamic_chances, starts_after
from engine.models.behaviour import starting_values, with_pasts
from engine.models.refitting import Order, refit_all
from engine.models.run import Run
from engine.progress import Progress, portion
from engine.validation.comparison import Odds, correlated_t_test
from engine.validation.pairs import Side, count_pairs
from engine.validation.results import Validation
from engine.validation.spec import ValidationSpec
from engine.validation.splits import Arrangement

MEASURES = {"auc": 1, "pe": -1}
"""With the sign of a gain."""
NEGLIGIBLE = 0.01
_MOST_STARTS = 24
_FEWEST_LOANS = 20
_LEAST_CHANCE = 1e-10


class Grid(NamedTuple):
    """It depends on the test loans alone, so every model is measured on the same one."""

    starts: list[int]
    """Periods since each loan's first row."""
    window: int
    windows: list[int]
    """Those that are tried from the first start."""


def dynamic_auc(risk: Floats, case: Floats, weight: Floats) -> float:
    """The chance that a loan which ends in the window was given a higher risk than one which does not.

    `case` is 1 or 0, or for a censored loan its chance of being a case, and it then stands on both sides,
    though never against itself. A tie counts half. NaN if either side is empty. It says nothing of
    calibration.
    """
    cases, others, level = weight * case, weight * (1 - case), np.zeros(len(risk), dtype=int)
    sums, itself = count_pairs(Side(level, risk, cases), Side(level + 1, risk, others))[0], cases @ others
    pairs = sums.comparable.sum() - itself
    return float((sums.concordant.sum() - itself / 2) / pairs) if pairs > 1e-9 else np.nan


def prediction_error(risk: Floats, case: Floats, weight: Floats) -> float:
    """The mean of -case log(risk) - (1 - case) log(1 - risk). Lower is better."""
    risk = np.clip(risk, _LEAST_CHANCE, 1 - _LEAST_CHANCE)
    return float(np.average(-case * np.log(risk) - (1 - case) * np.log1p(-risk), weights=weight))


def assess(
    run: Run, fits: Sequence[Run], split: Arrangement, spec: ValidationSpec, progress: Progress
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """A table "dynamic" with a row a fold, cause, start and window, and any warnings."""
    grid, warnings = choose_grid(split, spec.window), []
    if grid is None:
        return {}, [
            "Too few test loans are followed for long enough to measure forecasts from a later month."
        ]
    measured = [(trial.fold, fit, trial.tested) for trial, fit in zip(split.trials, fits, strict=True)]
    if spec.fold_fits:
        (trial,), measured = split.trials, []
        fold = assign_folds(trial.training_panel, spec.fold_fits, run.spec.holdout_seed)
        orders = [
            Order(run.spec, trial.training & (fold != number), f"Fit {number + 1} of {spec.fold_fits}: ")
            for number in range(spec.fold_fits)
        ]
        for number, fit in enumerate(refit_all(trial.training_panel, orders, portion(progress, 0, 0.8))):
            warnings += [orders[number].lead + warning for warning in fit.convergence_warnings]
            measured.append((str(number + 1), fit, trial.tested))
        progress = portion(progress, 0.8, 1)
    tables = []
    for position, (name, fit, tested) in enumerate(measured):
        progress("Forecasting from each later month", position / len(measured))
        tables.append(pd.DataFrame(_measure(fit, split.panel, tested, grid)).assign(fold=name))
    table = pd.concat(tables, ignore_index=True)
    return (
        {"dynamic": table.assign(usual=table["window"] == grid.window)} if "window" in table else {}
    ), warnings


def choose_grid(split: Arrangement, window: int | None) -> Grid | None:
    """From a year into the record, as the lagged benchmark needs, to the last start whose window is
    followed."""
    facts, year = split.panel.loans, split.panel.info.periods_per_year
    loans = np.concatenate([trial.tested.loan for trial in split.trials])
    lengths = np.sort((facts["exit"] - facts["entry"]).to_numpy()[loans])
    if len(lengths) < _FEWEST_LOANS:
        return None
    followed = int(lengths[-_FEWEST_LOANS])
    window = window or min(year, max(followed // 2, 1))
    if (last := followed - window) < 0:
        return None
    first = year if last >= year else 0
    starts = list(range(first, last + 1, -(-(last - first + 1) // _MOST_STARTS)))
    return Grid(
        starts, window, list(range(max(year // 4, 1), min(max(2 * year, window), followed - first) + 1))
    )


def summarise(table: pd.DataFrame) -> pd.DataFrame:
    """C_AUC and C_PE for each fold and cause: the means over starts, weighted by the share of loans still
    open."""
    rows = [
        {"fold": fold, "cause": cause} | {name: _weighted(part[name], part["surviving"]) for name in MEASURES}
        for (fold, cause), part in table[table["usual"]].groupby(["fold", "cause"], sort=False)
    ]
    return pd.DataFrame(rows, columns=["fold", "cause", *MEASURES])


def having_dynamics(validations: Mapping[str, Validation]) -> dict[str, pd.DataFrame]:
    return {name: each.tables["dynamic"] for name, each in validations.items() if "dynamic" in each.tables}


def by_fold(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The paper's Tables 2 and 3: a row a `run`, `fold` and `cause`."""
    return pd.concat([summarise(table).assign(run=name) for name, table in tables.items()], ignore_index=True)


def pairwise_odds(folds: pd.DataFrame, negligible: float = NEGLIGIBLE) -> pd.DataFrame:
    """From `by_fold`: the odds that each `run` is better than, equal to or worse than each `rival`."""
    rows = []
    for cause, part in folds.groupby("cause", sort=False):
        for measure, sign in MEASURES.items():
            wide = part.pivot(index="fold", columns="run", values=measure)
            for run, rival in permutations(part["run"].unique(), 2):
                if len(gains := sign * (wide[run] - wide[rival]).dropna().to_numpy()) > 1:
                    rows.append(
                        (cause, measure, run, rival, *correlated_t_test(gains, negligible, 1 / len(wide)))
                    )
    return pd.DataFrame(rows, columns=["cause", "measure", "run", "rival", *Odds._fields])


def window_differences(tables: Mapping[str, pd.DataFrame], reference: str) -> pd.DataFrame:
    """From the first start, for each `run`, `cause` and `window`: each measure less the reference's, over
    folds."""
    keys = ["cause", "window", "fold"]
    first = {
        name: table[table["start"] == table["start"].min()].set_index(keys)[list(MEASURES)]
        for name, table in tables.items()
    }
    gaps = pd.concat(
        {name: (each - first[reference]).groupby(keys[:2]).mean() for name, each in first.items()},
        names=["run"],
    )
    return gaps.dropna(how="all").reset_index()


def _measure(run: Run, panel: Panel, tested: Starts, grid: Grid) -> Iterator[dict[str, object]]:
    model, entry = behaviour_model(run), panel.loans["entry"].to_numpy()
    afterwards = _after_censoring(run, panel, tested, max([grid.window, *grid.windows]))
    earliest = pd.Series(tested.age, index=tested.loan)
    for start in grid.starts:
        # A split by date tests only on what came after its cutoff.
        at = starts_after(panel, tested.loan[entry[tested.loan] + start >= tested.age], start)
        windows = sorted({grid.window, *(grid.windows if start == grid.starts[0] else [])})
        if len(at) < 2:
            continue
        chances = dynamic_chances(run, starting_values(model, panel, at), at.age, at.term, windows[-1])
        position, censored = (
            earliest.index.get_indexer(at.loan),
            ~np.isin(at.outcome, [*model.causes, "matured"]),
        )
        surviving = _surviving(tested.age + tested.time - entry[tested.loan], tested, model.causes, start)
        for cause in model.causes:
            for window in windows:
                ended, left = (at.outcome == cause) & (at.time <= window), (window - at.time).astype(int)
                case = np.where(
                    censored & (left > 0), afterwards[cause][position, np.maximum(left, 1) - 1], ended
                )
                risk = chances[cause][:, window - 1]
                yield {
                    "cause": cause,
                    "start": start,
                    "window": window,
                    "loans": len(at),
                    "events": int(ended.sum()),
                    "surviving": surviving,
                    # With no event seen, the only cases would be the model's own guesses, which it ranks
                    # perfectly.
                    "auc": dynamic_auc(risk, case, at.weight) if ended.any() else np.nan,
                    "pe": prediction_error(risk, case, at.weight),
                }


def _after_censoring(run: Run, panel: Panel, tested: Starts, periods: int) -> dict[Cause, Floats]:
    """(test loan, period): the model's own chances for each censored loan, from when it was last seen.

    An ending that the model did not fit counts as censoring, as it does in the fit.
    """
    model = behaviour_model(run)
    which: Integers = np.flatnonzero(~np.isin(tested.outcome, [*model.causes, "matured"]))
    loans, age = tested.loan[which], (tested.age + tested.time)[which]
    last_rows = np.searchsorted(panel.rows["loan"].to_numpy(), loans, "right") - 1
    values = with_pasts(model, panel.at_rows(last_rows, run.info.covariates), panel, loans, age)
    chances = dynamic_chances(run, values, age, tested.term[which], periods)
    found: dict[Cause, Floats] = {cause: np.zeros((len(tested), periods)) for cause in model.causes}
    for cause, curves in found.items():
        curves[which] = chances[cause]
    return found


def _surviving(length: Floats, tested: Starts, causes: Sequence[Cause], start: int) -> float:
    """Kaplan and Meier's share of loans still open so long after their first rows."""
    ended, since = np.isin(tested.outcome, [*causes, "matured"]), length - tested.time
    period = np.arange(1, start + 1)[:, None]
    at_risk = ((since < period) & (period <= length)) @ tested.weight
    return float(np.prod(1 - ((length == period) & ended) @ tested.weight / np.maximum(at_risk, 1e-300)))


def _weighted(values: pd.Series, weights: pd.Series) -> float:
    weights = weights * values.notna()
    return float((values * weights).sum() / weights.sum()) if weights.sum() else np.nan
