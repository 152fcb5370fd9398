"""Fit a run again, and say how the refit differs from it."""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, Literal

import numpy as np
import pandas as pd

from engine.data.panel import Panel
from engine.forecast.book import predict_book
from engine.forecast.holdings import book_of
from engine.forecast.scenario import BASE
from engine.models.base import BayesianModel
from engine.models.fitting import fit
from engine.models.run import Run, summarize
from engine.progress import Progress, portion, silent
from engine.words import count, listing
from engine.workspace.without_loans import unnamed

_FALSE_ALARMS = 0.001
"""The chance that two honest samples of one posterior are called different, over all their parameters."""
_MOST_ERRORS = 0.01
"""In standard errors: how far an optimiser's tolerance may move an estimate."""
_MOST_CHANCE = 1e-4
_FORECAST_LOANS = 500
_FORECAST_YEARS = 5


@dataclass(frozen=True, repr=False)
class Reproduction:
    """How a refit compares with its run: `verdict`, `differences`, `notes` and `parameters`."""

    verdict: Literal["identical", "equivalent", "different"]
    """The second is within Monte Carlo error, or within rounding for a model that is not sampled."""
    differences: list[str]
    """What makes it "different", a sentence each."""
    notes: list[str]
    same_data: bool
    versions: dict[str, tuple[str | None, str | None]]
    """Of each library that has changed: then, and now."""
    parameters: pd.DataFrame
    """`stored` and `refitted` means; the `shift` between them and the shift `allowed`, in the stored run's
    posterior sd or standard error; and the `sd_ratio`."""

    def __repr__(self) -> str:
        return f"<Reproduction: {self.verdict}>"


def reproduce(
    run: Run, panel: Panel, *, use_scheduler: bool = True, progress: Progress = silent
) -> Reproduction:
    """Fit the run's spec to the panel again, and compare. Nothing is stored."""
    panel.info.need_loans()
    spec = run.spec if use_scheduler else _here(run).spec
    refit = fit(panel, spec, progress=portion(progress, 0, 0.95))
    progress("Comparing the refit with the run", 0.95)
    return compare_fits(run, refit, panel)


def compare_fits(run: Run, refit: Run, panel: Panel) -> Reproduction:
    then, now = run.info.versions, refit.info.versions
    versions = {
        name: (then.get(name), now.get(name)) for name in then | now if then.get(name) != now.get(name)
    }
    notes = [
        f"{name} was {old or 'absent'}, and is {new or 'absent'}." for name, (old, new) in versions.items()
    ]
    if run.info.convergence.device != refit.info.convergence.device:
        notes.append(
            f"It was fitted on {run.info.convergence.device}, and now on {refit.info.convergence.device}."
        )
    same_data = run.info.data.fingerprint == refit.info.data.fingerprint
    differences = (
        [] if same_data else ["The data are not those that it was fitted on: the fingerprints differ."]
    )
    if same_data and not _close(_set_up(run), _set_up(refit)):
        differences.append(
            "The model is set up otherwise: its covariates, their scaling or its priors differ."
        )
    if same_data and "holdout" in run.tables and _held_out(run) != _held_out(refit):
        differences.append("Other loans are held out.")
    parameters, moved = _compare_parameters(run, refit)
    sampled = isinstance(run.model, BayesianModel)
    identical = _same_draws(run, refit) if sampled else _same_tables(run, refit)
    if identical:
        notes.append("Every draw is the same." if sampled else "Every fitted number is the same.")
    else:
        differences += moved
        if parameters["shift"].notna().any():
            name, unit = parameters["shift"].abs().idxmax(), "posterior sd" if sampled else "standard errors"
            notes.append(f"The largest shift is {parameters['shift'][name]:+.2g} {unit}, in {name}.")
        if not sampled and same_data:
            gap = _forecast_gap(run, refit, panel)
            said = f"{_FORECAST_YEARS}-year forecasts differ by up to {100 * gap:.2g} percentage points."
            (notes if gap <= _MOST_CHANCE else differences).append(said)
        if not (run.converged and refit.converged):
            notes.append("The run or its refit has not converged, so their Monte Carlo error is unsure.")
    verdict: Any = "different" if differences else "identical" if identical else "equivalent"
    return Reproduction(verdict, differences, notes, same_data, versions, parameters)


def _compare_parameters(run: Run, refit: Run) -> tuple[pd.DataFrame, list[str]]:
    old, new, found = _estimates(run), _estimates(refit), []
    if lone := old.index.symmetric_difference(new.index).tolist():
        found.append(f"Only one of the two fits has {_some(lone)}.")
    old, new = old.align(new, join="inner", axis=0)
    sampled, sd = isinstance(run.model, BayesianModel), old["sd"].where(old["sd"] > 0)
    # Two tests a parameter, each two-sided.
    z = NormalDist().inv_cdf(1 - _FALSE_ALARMS / (4 * max(len(old), 1)))
    allowed = {
        name: z * np.hypot(old[f"mcse_{name}"], new[f"mcse_{name}"]) if sampled else _MOST_ERRORS * old["sd"]
        for name in ("mean", "sd")
    }
    limit = "Monte Carlo error" if sampled else "rounding"
    for name, what in (("mean", "estimate"), ("sd", "uncertainty")):
        agree = (new[name] - old[name]).abs() <= allowed[name]
        if beyond := old.index[~agree & (new[name].notna() | old[name].notna())].tolist():
            found.append(f"The {what} differs by more than {limit} for {_some(beyond)}.")
    columns = {
        "stored": old["mean"],
        "refitted": new["mean"],
        "shift": (new["mean"] - old["mean"]) / sd,
        "allowed": allowed["mean"] / sd,
        "sd_ratio": new["sd"] / sd,
    }
    return pd.DataFrame(columns), found


def _estimates(run: Run) -> pd.DataFrame:
    """Draws with no chains are independent, so their Monte Carlo error follows from their number."""
    table, checks = summarize(run)[["mean", "sd", "mcse_mean", "mcse_sd"]].astype(float), run.info.convergence
    error = table["sd"] / math.sqrt(max(checks.chains * checks.draws, 1))
    return table.fillna({"mcse_mean": error, "mcse_sd": error})


def _same_draws(run: Run, refit: Run) -> bool:
    old, new = run.posterior.draws, refit.posterior.draws
    return old.keys() == new.keys() and all(np.array_equal(old[name], new[name]) for name in old)


def _same_tables(run: Run, refit: Run) -> bool:
    old, new = (
        {name: each for name, each in one.tables.items() if name != "holdout"} for one in (run, refit)
    )
    return old.keys() == new.keys() and all(
        old[name].astype(object).equals(new[name].reset_index(drop=True).astype(object)) for name in old
    )


def _forecast_gap(run: Run, refit: Run, panel: Panel) -> float:
    """The largest difference in any chance. A forest or a network has no parameters to compare."""
    book = book_of([run, refit], panel, from_origination=True)
    book = book.among(np.arange(len(book)) % -(-len(book) // _FORECAST_LOANS) == 0)
    old, new = (
        predict_book(_here(each), book, _FORECAST_YEARS * panel.info.periods_per_year, BASE, 1)
        .drop(columns="loan_id")
        .fillna(0)
        .to_numpy(float)
        for each in (run, refit)
    )
    return float(np.abs(new - old).max())


def _here(run: Run) -> Run:
    spec = run.spec.model_copy(update={"scheduler": None})
    return replace(run, info=run.info.model_copy(update={"spec": spec}))


def _held_out(run: Run) -> set[str]:
    return set(run.tables["holdout"]["loan_id"])


def _set_up(run: Run) -> dict[str, Any]:
    return unnamed(run.model).model_dump(mode="json", exclude={"warnings"})


def _close(old: Any, new: Any) -> bool:
    """Up to rounding, and however a column is spoken of."""
    if isinstance(old, dict) and isinstance(new, dict):
        worded = {"column"} if isinstance(old.get("column"), dict) else set()
        return old.keys() == new.keys() and all(_close(old[key], new[key]) for key in old.keys() - worded)
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_close, old, new))
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=1e-6, abs_tol=1e-9)
    return bool(old == new)


def _some(names: list[str]) -> str:
    return listing(names[:3] + [count(len(names) - 3, "other")] * (len(names) > 3))
