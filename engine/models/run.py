"""A run: one fit, with all that is needed to read it, forecast from it and repeat it."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel

from engine.arrays import band
from engine.inference.convergence import Convergence
from engine.inference.posterior import Posterior
from engine.models.base import Model
from engine.models.spec import Spec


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
        return ([] if self.converged else [self.info.convergence.verdict()]) + self.model.warnings

    def to_arviz(self) -> object:
        """The draws and sampler statistics as an `xarray.DataTree` in ArviZ's layout."""
        return self.posterior.to_datatree()


def summarize(run: Run) -> pd.DataFrame:
    """A row a parameter, indexed by its name.

    `mean`, `sd`, `lower` and `upper` (95%, equal-tailed) are on the scale that was fitted. `hazard_ratio`,
    with its own `_lower` and `_upper`, is the posterior median for the change that `label` states, in the
    covariate's own units. `r_hat`, `ess_bulk`, `ess_tail`, `mcse_mean` and `mcse_sd` are ArviZ's.
    """
    draws, checks, rows = run.posterior.pooled(), run.info.convergence.parameters, {}
    for parameter in run.model.parameters():
        values = draws[parameter.name]
        mean, lower, upper = band(values)
        with np.errstate(over="ignore"):
            ratios = np.exp(parameter.step * np.array([np.median(values), lower, upper]))
        rows[parameter.name] = {
            "part": parameter.part,
            "label": parameter.effect or parameter.label,
            "mean": mean,
            "sd": values.std(ddof=1),
            "lower": lower,
            "upper": upper,
            **{
                f"hazard_ratio{end}": ratio if parameter.effect else np.nan
                for end, ratio in zip(("", "_lower", "_upper"), ratios, strict=True)
            },
            **{name: np.nan if value is None else value for name, value in checks[parameter.name]},
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")
