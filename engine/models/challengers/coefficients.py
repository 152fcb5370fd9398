"""What the two regressions share: when a fit has failed, the penalty that rescues it, and its table."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from engine.arrays import Floats
from engine.data.covariates import Term
from engine.data.design import Design
from engine.data.panel import OUTCOME_NOUNS, Cause
from engine.errors import RunoffError
from engine.models.regression import coefficient_name

_RIDGE_SD = 1.0
_MOST_ERROR = 10.0  # in log hazard ratio, for a standard deviation or an indicator


class Estimate(NamedTuple):
    theta: Floats
    covariance: Floats
    """The inverse curvature, with the penalty if there is one, unless it was made `robust`."""

    def is_finite(self, spreads: Floats) -> bool:
        """Under separation an optimiser stops on a plateau, which shows as a vast standard error."""
        variance = np.diag(self.covariance) * spreads**2
        return bool(np.isfinite(self.theta).all() and ((variance > 0) & (variance < _MOST_ERROR**2)).all())

    def robust(self, scores: Floats, penalty: Floats) -> "Estimate":
        """From each loan's weighted score. The penalty counts as a prior, so separation is not certainty."""
        influence = scores @ self.covariance
        return Estimate(self.theta, influence.T @ influence + (self.covariance * penalty) @ self.covariance)


def ridge(spreads: Floats) -> Floats:
    """Each term's precision."""
    return (spreads / _RIDGE_SD) ** 2


def ridge_warning(cause: Cause) -> str:
    return (
        f"The {OUTCOME_NOUNS[cause]} coefficients have no finite estimate, as happens with few events or a "
        "level that has none. A small ridge penalty was added: a normal prior with a standard deviation of "
        f"{_RIDGE_SD:g} on each standardised coefficient."
    )


def no_fit(title: str, cause: Cause) -> RunoffError:
    return RunoffError(
        f"The {title} fit for {OUTCOME_NOUNS[cause]} did not converge, even with a ridge penalty. "
        "Look for a covariate with extreme values or one that gives the outcome away, or name fewer."
    )


def coefficient_tables(
    found: Mapping[Cause, tuple[Sequence[Term], Estimate]], designs: Iterable[Design]
) -> dict[str, pd.DataFrame]:
    """The "estimates", and the "covariance" that the bands of curves and interactions need."""
    rows, pairs, shaped = [], [], any(design.curves or design.interactions for design in designs)
    for cause, (terms, (theta, covariance)) in found.items():
        names = [coefficient_name(cause, term.name) for term in terms]
        rows += [
            (name, cause, term.effect or term.label, term.step if term.effect else np.nan, mean, sd)
            for name, term, mean, sd in zip(names, terms, theta, np.sqrt(np.diag(covariance)), strict=True)
        ]
        if shaped:
            pairs += [(names[one], names[other], value) for (one, other), value in np.ndenumerate(covariance)]
    table = pd.DataFrame(rows, columns=["parameter", "part", "label", "step", "mean", "sd"])
    tables = {"estimates": table.astype(dict.fromkeys(["step", "mean", "sd"], float))}
    if shaped:
        tables["covariance"] = pd.DataFrame(pairs, columns=["parameter", "other", "covariance"])
    return tables


def baseline_table(cause: Cause, times: Floats, hazards: Floats) -> pd.DataFrame:
    """The sum of `hazards`, which fall at rising `times`, by the end of each whole period from 0."""
    periods = np.arange(np.ceil(times[-1]) + 1)
    cumulative = np.append(0.0, np.cumsum(hazards))[np.searchsorted(times, periods, side="right")]
    return pd.DataFrame({"part": cause, "period": periods, "cumulative_hazard": cumulative})


def of_cause(table: pd.DataFrame, cause: Cause, column: str) -> Floats:
    return table[column].to_numpy(dtype=float)[table["part"].to_numpy() == cause]
