"""Leave-one-loan-out by Pareto-smoothed importance sampling, with no refit."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from engine.arrays import Z
from engine.data.panel import Panel
from engine.errors import RunoffError
from engine.inference.convergence import MOST_PARETO_K
from engine.models.base import BayesianModel, ClosedFormModel, Model
from engine.models.run import Run
from engine.progress import Progress, silent
from engine.validation.splits import training_loans
from engine.words import count

_DRAWS = 1000


def can_leave_out(kind: type[Model]) -> bool:
    return issubclass(kind, BayesianModel | ClosedFormModel)


def leave_one_out(run: Run, panel: Panel, *, progress: Progress = silent) -> pd.DataFrame:
    """A row a training loan: `elpd` with the loan left out, `fitted` with it in, and `pareto_k`.

    Loans are taken a block at a time, so memory does not grow with loans times draws.
    """
    from engine.inference.arviz_bridge import smoothed_log_weights

    if not isinstance(run.model, BayesianModel | ClosedFormModel):
        raise RunoffError(f"Leave-one-loan-out needs a posterior, and a {run.model.title} run has none.")
    if panel.info.weighted:
        raise RunoffError(
            "Leave-one-loan-out does not hold for weighted loans. Compare on a holdout or by folds."
        )
    training, tables, done = training_loans(run, panel), [], 0
    if isinstance(run.model, ClosedFormModel):
        exact = run.model.left_out_log_likelihoods(panel, training, run.tables)
        exact.insert(0, "loan_id", panel.loans["loan_id"].to_numpy()[exact.index])
        return exact.reset_index(drop=True).assign(pareto_k=np.nan, of=run.model.likelihood_of())
    for loans, log_likelihood in run.model.loan_log_likelihoods(
        panel, training, run.posterior.pooled(_DRAWS)
    ):
        log_weights, pareto_k = smoothed_log_weights(-log_likelihood)
        figures = {
            "elpd": special.logsumexp(log_weights + log_likelihood, axis=1),
            "fitted": special.logsumexp(log_likelihood, axis=1) - np.log(log_likelihood.shape[1]),
            "pareto_k": pareto_k,
        }
        tables.append(pd.DataFrame({"loan_id": panel.loans["loan_id"].to_numpy()[loans], **figures}))
        done += len(loans)
        progress("Leaving out each loan", done / training.sum())
    return pd.concat(tables, ignore_index=True).assign(of=run.model.likelihood_of())


def compare_loo(results: Mapping[str, pd.DataFrame]) -> tuple[pd.DataFrame, list[str]]:
    """A row a run, with its paired difference from the first, and the warnings."""
    (first_name, first), rows, warnings = next(iter(results.items())), [], []
    for name, each in results.items():
        if not each["loan_id"].equals(first["loan_id"]):
            warnings.append(f"{name} is left out: it was fitted on other loans than {first_name}.")
            continue
        if each["of"].iloc[0] != first["of"].iloc[0]:
            warnings.append(
                f"{name} is left out: its likelihood is of {each['of'].iloc[0]}, "
                f"and that of {first_name} is of {first['of'].iloc[0]}."
            )
            continue
        gain, root, doubtful = (
            each["elpd"] - first["elpd"],
            np.sqrt(len(each)),
            int((each["pareto_k"] > MOST_PARETO_K).sum()),
        )
        reach = Z * root * gain.std()
        rows.append(
            (
                name,
                each["elpd"].sum(),
                root * each["elpd"].std(),
                (each["fitted"] - each["elpd"]).sum(),
                gain.sum(),
                gain.sum() - reach,
                gain.sum() + reach,
                doubtful,
            )
        )
        if doubtful:
            warnings.append(
                f"In {name}, Pareto k is above {MOST_PARETO_K} for {count(doubtful, 'loan')} "
                f"(up to {each['pareto_k'].max():.2f}), "
                "which sway the fit too much to be left out this way. Its figure may be too kind: "
                "check it by folds."
            )
    columns = [
        "run",
        "elpd",
        "se",
        "effective_parameters",
        "difference",
        "difference_lower",
        "difference_upper",
        "doubtful_loans",
    ]
    return pd.DataFrame(rows, columns=columns), warnings
