"""A run: one fit, with all that is needed to read it, forecast from it and repeat it."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel

from engine.arrays import Z, band
from engine.inference.convergence import Convergence, ParameterCheck
from engine.inference.posterior import Posterior
from engine.models.base import BayesianModel, Model
from engine.models.doubts import is_doubt
from engine.models.spec import Spec

_SUMMARY = (
    *("part", "label", "mean", "sd", "lower", "upper"),
    *("hazard_ratio", "hazard_ratio_lower", "hazard_ratio_upper"),
    *ParameterCheck.model_fields,
)


class DataRecord(BaseModel, frozen=True):
    """The data that a run was fitted on."""

    fingerprint: str
    unit: Literal["month", "quarter"]
    simulated: bool
    training_loans: int
    holdout_loans: int
    name: str = ""
    id: str = ""
    """Of the data set in the workspace, if the run was fitted there."""


class RunInfo(BaseModel, frozen=True):
    """What is known of a run without reading its draws."""

    created: datetime
    seconds: float
    spec: Spec
    data: DataRecord
    covariates: list[str]
    convergence: Convergence
    versions: dict[str, str]
    author: str = ""
    """Who launched it, on a dashboard with sign-in."""
    opened_by: str | None = None
    """If it came in a run file, which can claim any author: who opened that, or empty with no sign-in."""


@dataclass(frozen=True, repr=False)
class Run:
    """A fitted model. `spec`, `converged`, `warnings` and `to_arviz` are its public face."""

    info: RunInfo
    model: Model
    posterior: Posterior
    tables: dict[str, pd.DataFrame]

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return f"<Run: {self.model.title}, {self.info.data.training_loans:,} loans, {state}>"

    @property
    def spec(self) -> Spec:
        return self.info.spec

    @property
    def converged(self) -> bool:
        return self.info.convergence.converged

    @property
    def warnings(self) -> list[str]:
        """What to know before using the run's numbers, beginning with a failure to converge."""
        return self.convergence_warnings + self.model.warnings

    @property
    def convergence_warnings(self) -> list[str]:
        """The verdict if the run has not converged, which goes wherever its numbers do."""
        return [] if self.converged else [self.info.convergence.verdict()]

    @property
    def doubts(self) -> list[str]:
        """The fit's warnings that bear on every forecast, and so stand above its figures."""
        return list(filter(is_doubt, self.model.warnings))

    def to_arviz(self) -> object:
        """The draws and sampler statistics as an `xarray.DataTree` in ArviZ's layout."""
        return self.posterior.to_datatree()


def summarize(run: Run) -> pd.DataFrame:
    """A row a parameter, indexed by its name.

    `mean`, `sd`, `lower` and `upper` (95%, equal-tailed) are on the scale that was fitted. `hazard_ratio`,
    with its own `_lower` and `_upper`, is the posterior median for the change that `label` states, in the
    covariate's own units. `r_hat`, `ess_bulk`, `ess_tail`, `mcse_mean` and `mcse_sd` are ArviZ's.
    A model that is not sampled gives estimates, standard errors and confidence intervals, if it has any.
    """
    table = _posterior_rows(run, run.model) if isinstance(run.model, BayesianModel) else _estimate_rows(run)
    with np.errstate(over="ignore"):
        for end, column in (("", "median"), ("_lower", "lower"), ("_upper", "upper")):
            table[f"hazard_ratio{end}"] = np.exp((table["step"] * table[column]).astype(float))
    return table.set_index("parameter").reindex(columns=_SUMMARY)


def summarize_briefly(run: Run) -> pd.DataFrame:
    """`summarize`, less the parameters that are better seen as a curve."""
    parameters = run.model.parameters() if isinstance(run.model, BayesianModel) else []
    return summarize(run).drop([each.name for each in parameters if each.of_curve])


def _posterior_rows(run: Run, model: BayesianModel) -> pd.DataFrame:
    draws, checks = run.posterior.pooled(), run.info.convergence.parameters
    rows = [
        {
            "parameter": each.name,
            "part": each.part,
            "label": each.effect or each.label,
            "step": each.step if each.effect else np.nan,
            "median": np.median(draws[each.name]),
            "sd": draws[each.name].std(ddof=1),
            **band(draws[each.name])._asdict(),
            **{name: np.nan if value is None else value for name, value in checks[each.name]},
        }
        for each in model.parameters()
    ]
    return pd.DataFrame(rows)


def _estimate_rows(run: Run) -> pd.DataFrame:
    none = pd.DataFrame(columns=["parameter", "part", "label", "step", "mean", "sd"], dtype=float)
    table = run.tables.get("estimates", none)
    return table.assign(
        median=table["mean"], lower=table["mean"] - Z * table["sd"], upper=table["mean"] + Z * table["sd"]
    )
