"""Which estimates lean on the priors? By power scaling, with no refit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from engine.arrays import Floats
from engine.data.panel import Panel
from engine.inference import power_scaling
from engine.inference.posterior import Posterior
from engine.models.base import BayesianModel
from engine.models.run import Run
from engine.validation.splits import training_loans

SENSITIVE = 0.05
"""The threshold that the method's authors suggest."""
POWERS = 2.0 ** np.linspace(-1, 1, 9)
_BEYOND_CHANCE = 2.5
_DRAWS = 8000
_PASS_DRAWS, _MOST_PASS_ROWS = 1000, 300_000


@dataclass(frozen=True)
class PriorSensitivity:
    table: pd.DataFrame
    """By parameter: its `prior` and `likelihood` sensitivity, the `shift` of its mean in standard deviations
    if the priors' power doubles, and a `reading`: "robust", "conflict", "prior decides" or, where the
    likelihood is not known, "leans"."""
    unscaled: list[str]
    """The parameters that have no prior of their own."""
    draws: dict[str, Floats]
    log_priors: dict[str, Floats]
    """By parameter, that of its block."""

    def paths(self, names: Sequence[str]) -> pd.DataFrame:
        """Each one's `mean`, `lower` and `upper` at each `power` of the priors that the draws reach."""
        rows = [
            (name, power, *power_scaling.rescaled(self.draws[name], self.log_priors[name], power))
            for name in names
            for power in POWERS
        ]
        return pd.DataFrame(rows, columns=["parameter", "power", "mean", "lower", "upper"]).dropna()


def prior_sensitivity(run: Run, panel: Panel | None = None) -> PriorSensitivity | None:
    """None for a run with no prior to scale.

    In a hierarchy only the top level is scaled, since the levels below it are part of the model. Independent
    blocks are scaled apart, so that one adds no noise to another. If the run did not keep its likelihood,
    that is worked out from `panel`, where it is needed and the panel is not large.
    """
    if not isinstance(model := run.model, BayesianModel):
        return None
    parameters, draws = model.parameters(), run.posterior.pooled(_DRAWS)
    stats = Posterior(run.posterior.stats, {}).pooled(_DRAWS)
    log_priors, rows = {}, {}
    for block in run.info.convergence.blocks:
        members = [each for each in parameters if each.name in block.parameters]
        if not (own := [each.prior.log_density(draws[each.name]) for each in members if each.prior]):
            continue
        log_prior, log_likelihood = np.sum(own, axis=0), stats.get(f"{block.name}.log_likelihood")
        for name in (each.name for each in members if not each.of_curve):
            values, log_priors[name] = draws[name], log_prior
            rows[name] = (
                *_measure(values, log_prior),
                power_scaling.shift(values, log_prior),
                *((np.nan, False) if log_likelihood is None else _measure(values, log_likelihood)),
            )
    if not rows:
        return None
    table = pd.DataFrame.from_dict(
        rows, orient="index", columns=["prior", "leans", "shift", "likelihood", "informed"]
    )
    wanted = table["leans"].any() and table["likelihood"].isna().all()
    if wanted and panel is not None and panel.info.rows <= _MOST_PASS_ROWS:
        few, weight = run.posterior.pooled(_PASS_DRAWS), panel.loans["weight"].to_numpy()
        blocks = model.loan_log_likelihoods(panel, training_loans(run, panel), few)
        total = np.sum([weight[loans] @ values for loans, values in blocks], axis=0) / weight.mean()
        table["likelihood"], table["informed"] = zip(
            *(_measure(few[name], total) for name in table.index), strict=True
        )
    table["reading"] = np.select(
        [~table["leans"], table["likelihood"].isna(), table["informed"]],
        ["robust", "leans", "conflict"],
        "prior decides",
    )
    unscaled = [each.name for each in parameters if not each.prior]
    return PriorSensitivity(
        table.drop(columns=["leans", "informed"]).rename_axis("parameter"), unscaled, draws, log_priors
    )


def _measure(values: Floats, log_component: Floats) -> tuple[float, bool]:
    """The sensitivity, and whether it is clearly above the threshold."""
    found = power_scaling.sensitivity(values, log_component)
    return found, found >= SENSITIVE and found > _BEYOND_CHANCE * power_scaling.chance_sensitivity(
        values, log_component
    )
