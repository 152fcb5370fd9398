"""Does each covariate's effect stay the same as loans age?"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from engine.arrays import Floats, Z
from engine.data.covariates import Covariate
from engine.data.panel import Cause
from engine.validation.paths import Paths


class ProportionalityCheck:
    """A score test of an effect that changes with the log of age, on Schoenfeld residuals.

    An event's residual is its covariate less the mean among the loans at risk at that age, weighted by their
    hazards. The covariate's constant effect is fitted afresh, so only a trend can fail.
    """

    def __init__(self, covariates: Sequence[Covariate], causes: Sequence[Cause], oldest: int) -> None:
        self._covariates = covariates
        # By age, the sums of (1, x)(1, x)' over the loans at risk, weighted by hazard, and of (1, x) over
        # events.
        self._sums = {
            (cause, each.column.name): (np.zeros((oldest, size, size)), np.zeros((oldest, size)))
            for cause in causes
            for each in covariates
            for size in [1 + len(each.terms())]
        }

    def add_paths(self, paths: Paths) -> None:
        period = np.ceil(paths.stop).astype(int) - 1
        order = np.argsort(period, kind="stable")
        ages = np.split(order, np.flatnonzero(np.diff(period[order])) + 1)
        hazards = {cause: paths.chances(cause).mean(axis=1) for cause in paths.hazards}
        for covariate in self._covariates:
            x = np.column_stack([np.ones(len(period)), covariate.encode(paths.values[covariate.column.name])])
            for cause, hazard in hazards.items():
                if (cause, covariate.column.name) in self._sums:
                    at_risk, events = self._sums[cause, covariate.column.name]
                    for rows in ages:
                        at_risk[period[rows[0]]] += (x[rows].T * hazard[rows]) @ x[rows]
                    np.add.at(events, period[paths.outcome == cause], x[paths.outcome == cause])

    def table(self) -> pd.DataFrame:
        """`drift`, for a covariate of one term, multiplies its hazard ratio each time that age doubles."""
        by_name, rows = {each.column.name: each for each in self._covariates}, []
        for (cause, name), (at_risk, events) in self._sums.items():
            terms = by_name[name].terms()
            if (found := self._score(at_risk, events)) is None:
                continue
            score, information = found
            inverse, freedom = (
                np.linalg.pinv(information, 1e-9, hermitian=True),
                np.linalg.matrix_rank(information, rtol=1e-9),
            )
            statistic, drift = float(score @ inverse @ score), np.full(3, np.nan)
            if by_name[name].kind == "number":
                with np.errstate(over="ignore"):
                    drift = np.exp(
                        terms[0].step
                        * ((inverse @ score)[0] + np.array([0, -Z, Z]) * np.sqrt(max(inverse[0, 0], 0)))
                    )
            label = terms[0].effect if by_name[name].kind == "number" else by_name[name].column.label
            rows.append(
                (
                    cause,
                    name,
                    by_name[name].column.label,
                    label,
                    statistic,
                    freedom,
                    special.chdtrc(freedom, statistic),
                    *drift,
                )
            )
        return pd.DataFrame(
            rows,
            columns=[
                "cause",
                "covariate",
                "name",
                "label",
                "chi_squared",
                "freedom",
                "p_value",
                "drift",
                "drift_lower",
                "drift_upper",
            ],
        )

    def _score(self, at_risk: Floats, events: Floats) -> tuple[Floats, Floats] | None:
        used = (events[:, 0] > 0) & (at_risk[:, 0, 0] > 0)
        if used.sum() < 3:
            return None
        moments, events, trend = (
            at_risk[used] / at_risk[used, :1, :1],
            events[used],
            np.log2(np.flatnonzero(used) + 0.5),
        )
        mean = moments[:, 0, 1:]
        residual = events[:, 1:] - events[:, :1] * mean
        variance = events[:, 0, None, None] * (moments[:, 1:, 1:] - mean[:, :, None] * mean[:, None, :])
        constant, cross, own = (np.tensordot(trend**power, variance, 1) for power in (0, 1, 2))
        explained = cross @ np.linalg.pinv(constant, 1e-9, hermitian=True)
        information = own - explained @ cross
        if np.trace(information) <= 1e-9 * max(np.trace(own), 1e-3):
            return None
        return trend @ residual - explained @ residual.sum(axis=0), information
