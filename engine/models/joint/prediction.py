"""Dynamic prediction: what a loan's record so far says of its random effects, and so of its future."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

from engine.arrays import Floats, Integers
from engine.data.panel import Cause
from engine.data.past import PAST, Past
from engine.models.behaviour import Approximation, PeriodHazards
from engine.models.joint.effects import Values, given_outcomes, loadings, sum_up
from engine.models.joint.hazard import Course, find_peaks, from_log_odds, side_by_side
from engine.models.joint.inputs import baseline_places, hazard_inputs, observed_inputs, outcome_covariates
from engine.models.joint.quadrature import axis_rule
from engine.models.joint.records import records_so_far
from engine.models.joint.structure import Structure


class Outlook:
    """Some loans that are open at `age`, given their outcomes so far and that they have lasted so long."""

    def __init__(self, structure: Structure, values: Values, loans: pd.DataFrame, age: Floats) -> None:
        self._structure, self._values, self._loans, self._age = structure, values, loans, age
        self.records = records = records_so_far(loans, age, structure.outcomes)
        self._sums = sum_up(records.observed, len(loans), outcome_covariates(structure, loans))
        self._typical = typical = values.mean()
        effects = given_outcomes(typical, self._sums)
        self._root = np.linalg.cholesky(effects.covariance[0])[self._sums.pattern]

        lived = records.keeping(np.full(len(records.periods.loan), bool(structure.latent)))
        periods, real = side_by_side(lived.periods.loan, np.arange(len(loans)))
        place, x = baseline_places(structure, lived.periods.age), hazard_inputs(structure, lived, loans)
        offsets = typical.baseline[0][:, place] + [
            each @ gamma[0] for each, gamma in zip(x, typical.gamma, strict=True)
        ]
        load = loadings(typical)[0]
        mean = (effects.mean + effects.fixed * structure.current_value)[0] @ load.T
        self._past = Course(
            np.where(real, offsets[:, periods], -np.inf), lived.time[periods], mean, load @ self._root
        )
        self._peak = find_peaks(self._past)

    def chances(self, periods: int, approximation: Approximation) -> Iterator[Floats]:
        """Period by period, each cause's chance (cause, loan) for a loan that begins it, at the posterior
        mean.

        By "laplace", survival to each period is the ratio of two Laplace approximations: to the integral over
        the random effects with the periods to come, and without (the paper's equation 6). Two causes share
        each period's fall by their mean chances in it. "empirical_bayes" takes the effects' mode as their
        value.
        """
        course, peak, risks = self._past, self._peak, self._risks(self._typical, self._loans)
        dimension = peak.mode.shape[1]
        for step in range(1, periods + 1):
            offset, time = self._offsets(self._typical, risks, self._age + step)
            period = Course(offset, time[:, None], course.mean, course.factor)
            if approximation == "empirical_bayes" or not dimension:
                yield period.evaluate(peak.mode[:, None])[1][..., 0, 0]
                continue
            nodes = peak.mode[:, None] + axis_rule(dimension).nodes @ peak.spread.transpose(0, 2, 1)
            shares = period.evaluate(nodes)[1][..., 0].mean(axis=2) + 1e-300
            course = course._replace(
                offset=np.concatenate([course.offset, offset], axis=2),
                time=np.hstack([course.time, period.time]),
            )
            before, peak = peak, find_peaks(course, peak.mode)
            leaving = -np.expm1(np.minimum(peak.log_integral - before.log_integral, 0))
            yield leaving * shares / shares.sum(axis=0)

    def effects(self) -> tuple[Floats, Floats]:
        """The fixed lines and the random effects, each (loan, draw, effect): one draw of the effects for each
        draw of the parameters, from Laplace's approximation to their posterior."""
        effects, draws = given_outcomes(self._values, self._sums), len(self._values.tau)
        normals = _normals(draws, self._root.shape[1])[(np.arange(draws) + self._turns()[:, None]) % draws]
        whitened = self._peak.mode[:, None] + normals @ self._peak.spread.transpose(0, 2, 1)
        return effects.fixed.transpose(1, 0, 2), effects.mean.transpose(
            1, 0, 2
        ) + whitened @ self._root.transpose(0, 2, 1)

    def period_hazards(self) -> PeriodHazards:
        values, (fixed, random) = self._values, self.effects()
        lines = np.einsum(
            "dve,nde->vnd", loadings(values), random + fixed * self._structure.current_value, order="C"
        )
        risks = self._risks(values, self._loans)

        def hazards(start: Floats, stop: Floats, loans: pd.DataFrame | None) -> dict[Cause, Floats]:
            if loans is not None:
                risks[:] = self._risks(values, loans)
            offset, time = self._offsets(values, risks, np.ceil(stop))
            chances, log_staying = from_log_odds(offset + lines[::2] + lines[1::2] * time[:, None])
            per_chance = (start - stop)[:, None] * log_staying / (chances.sum(axis=0) + 1e-300)
            return dict(zip(self._structure.causes, chances * per_chance, strict=True))

        return hazards

    def _risks(self, values: Values, loans: pd.DataFrame) -> Floats:
        """(cause, loan, draw), from the covariates."""
        encoded = (design.encode(loans) for design in self._structure.designs.values())
        return np.stack(
            [x @ gamma[:, : x.shape[1]].T for x, gamma in zip(encoded, values.gamma, strict=True)]
        )

    def _offsets(self, values: Values, risks: Floats, age: Floats) -> tuple[Floats, Floats]:
        """For the period that ends at `age`: the log odds but for the random effects, as (cause, loan, draw),
        and each loan's time at its start."""
        structure, time = self._structure, age - 1 - self.records.entry
        offsets = risks + values.baseline.transpose(1, 2, 0)[:, baseline_places(structure, age)]
        if structure.lag:
            observed = observed_inputs(structure, self.records, np.arange(len(age)), time)
            offsets += np.stack([observed @ gamma[:, -observed.shape[1] :].T for gamma in values.gamma])
        return offsets, time

    def _turns(self) -> Integers:
        """All loans take the same normals, which keeps their ranking free of noise, but each starts at a
        place of its own, so that within a draw they are independent."""
        pasts = self._loans[PAST] if PAST in self._loans else [None] * len(self._loans)
        numbers = [
            past.loan if isinstance(past, Past) else past if isinstance(past, int | np.integer) else 0
            for past in pasts
        ]
        return (pd.util.hash_array(np.array(numbers, dtype=np.int64)) >> np.uint64(2)).astype(np.int64)


@cache
def _normals(draws: int, dimension: int) -> Floats:
    """In mirrored pairs, with exactly the mean and covariance that they should have."""
    half = np.random.default_rng(0).standard_normal((draws // 2, dimension))
    normals = np.vstack([half, -half, np.zeros((draws % 2, dimension))])
    if len(half) <= 2 * dimension or not dimension:
        return normals
    return normals @ np.linalg.inv(np.linalg.cholesky(normals.T @ normals / draws)).T
