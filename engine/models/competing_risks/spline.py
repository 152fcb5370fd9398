"""The spline baseline: the log hazard is a natural cubic spline in log age.

Its parameters are the log hazard at the middle knot, and its rise from each knot to the next. Outside the
ages that the fit saw the hazard is flat: a straight line in log age need have no finite integral from 0, and
would carry the noisiest slope of all through a lifetime forecast.
"""

import math
from itertools import pairwise
from typing import Any, Literal, Self

import numpy as np

from engine.arrays import Floats, Mask
from engine.data.panel import OUTCOME_NOUNS, Cause, Panel
from engine.data.splines import FEWEST_KNOTS, natural_spline, place_knots
from engine.errors import RunoffError
from engine.inference.priors import Prior
from engine.models.competing_risks.baseline import Baseline, BaselineParameter, Tabulated
from engine.models.ending import MOST_LOG_RISK
from engine.words import amount, count

_EVENTS_FOR_A_KNOT_MORE = (50, 200, 1000, 5000)
_MARGIN = 0.01
_CELLS = 20  # between two knots
_WIDEST_CELL = 0.08  # in log age
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


class Spline(Baseline, frozen=True):
    kind: Literal["spline"] = "spline"
    knots: list[float]
    """Ages."""
    youngest: float
    oldest: float

    @classmethod
    def learn(
        cls, panel: Panel, training: Mask, cause: Cause, knots: int | None, *, mid_period: bool
    ) -> Self:
        """With knots at evenly spaced quantiles of the ages at which the cause's events happen."""
        loans = panel.loans.loc[training, ["entry", "exit", "outcome"]]
        ages = loans.loc[loans["outcome"] == cause, "exit"].to_numpy() - 0.5 * mid_period
        number = knots or FEWEST_KNOTS + int(np.searchsorted(_EVENTS_FOR_A_KNOT_MORE, len(ages), "right"))
        placed = np.exp(place_knots(np.log(ages), number, margin=_MARGIN))
        if len(placed) < FEWEST_KNOTS:
            raise RunoffError(
                f"A spline baseline needs events at {FEWEST_KNOTS} well-spaced ages, and the training loans "
                "have "
                f"{OUTCOME_NOUNS[cause]}s at {count(len(placed), 'such age')}. Use the lognormal one for it."
            )
        return cls(
            knots=[float(f"{knot:.12g}") for knot in placed],
            youngest=max(float(loans["entry"].min()), min(0.5, float(ages.min()))),
            oldest=float(loans["exit"].max()),
        )

    def parameters(self) -> list[BaselineParameter]:
        middle = amount(self.knots[len(self.knots) // 2])
        return [
            BaselineParameter("level", f"Baseline log hazard at age {middle}", "level"),
            *(
                BaselineParameter(
                    f"rise[{at}]", f"Baseline rise from age {amount(one)} to {amount(other)}", "rise"
                )
                for at, (one, other) in enumerate(pairwise(self.knots), start=1)
            ),
        ]

    def usual_priors(self, periods_per_year: int, *, paper: bool) -> list[Prior]:
        if paper:
            return [Prior("Normal", (0, 10))] * len(self.knots)
        # The rate that ends half of all loans in ten years; and room for the hazard to go as age squared.
        level = Prior("Normal", (round(math.log(math.log(2) / (10 * periods_per_year)), 1), 2.5))
        return [
            level,
            *(Prior("Normal", (0, round(1 + float(gap), 1))) for gap in np.diff(np.log(self.knots))),
        ]

    def cumulative_hazard(self, ages: Floats, values: Floats) -> Floats:
        return _Integral(self, ages).of(values)

    def log_hazard(self, ages: Floats, values: Floats) -> Floats:
        return self.basis(ages) @ values

    def tabulate(self, knots: Floats, event_weight: Floats, log_pivot: float) -> Tabulated:
        return _TabulatedSpline(self, knots, event_weight)

    def basis(self, ages: Floats) -> Floats:
        """(age, parameter)."""
        size = len(self.knots)
        risen = np.tri(size, size - 1, -1)
        at_knots = np.column_stack([np.ones(size), risen - risen[size // 2]])
        return natural_spline(np.log(np.clip(ages, self.youngest, self.oldest)), np.log(self.knots), at_knots)

    def mesh(self) -> Floats:
        """Ages from 0, between which the hazard is smooth and changes little."""
        edges = np.unique([self.youngest, *self.knots, self.oldest])
        cells = [
            np.geomspace(one, other, max(_CELLS, math.ceil(math.log(other / one) / _WIDEST_CELL)) + 1)
            for one, other in pairwise(edges)
        ]
        return np.concatenate([[0.0], *cells])


class _Integral:
    """Gauss-Legendre rules from 0 up to each of some ages. Their weights are positive, so it never falls."""

    def __init__(self, spline: Spline, ages: Floats) -> None:
        mesh = spline.mesh()
        edges = np.union1d(mesh[mesh <= ages.max(initial=0)], ages)
        half = np.diff(edges) / 2
        nodes = edges[:-1] + half * (1 + _NODES[:, None])
        self.ends = np.searchsorted(edges, ages)
        self.weights = _WEIGHTS[:, None] * half  # (node, cell)
        self.basis = spline.basis(nodes.ravel()).reshape(*nodes.shape, len(spline.knots))

    def of(self, values: Floats) -> Floats:
        cells = np.zeros((self.weights.shape[1], values.shape[1]))
        for weights, basis in zip(self.weights, self.basis, strict=True):
            cells += weights[:, None] * np.exp(np.minimum(basis @ values, MOST_LOG_RISK))
        return self.accumulate(cells)

    def accumulate(self, cells: Floats) -> Floats:
        return np.vstack([np.zeros(cells.shape[1]), np.cumsum(cells, axis=0)])[self.ends]


class _TabulatedSpline(Tabulated):
    """The coordinates are the parameters, in which the likelihood is log-concave."""

    def __init__(self, spline: Spline, knots: Floats, event_weight: Floats) -> None:
        self.event_weight = event_weight
        self._integral, self._basis = _Integral(spline, knots), spline.basis(knots[1:])
        self._event_basis = event_weight @ self._basis

    def start(self, rate: float) -> Floats:
        return np.append(math.log(rate), np.zeros(len(self._event_basis) - 1))

    def constrain(self, positions: Floats) -> Floats:
        return positions

    def unconstrain(self, values: Floats) -> Floats:
        return values

    def log_jacobian(self, positions: Floats) -> Floats:
        return np.zeros(positions.shape[:-1])

    def tables(self, values: Floats) -> tuple[Floats, Floats]:
        return self._integral.of(values), self._event_basis @ values

    def slopes(self, position: Floats) -> tuple[Floats, Floats]:
        integral, pieces = self._integral, self._pieces(position)
        cells = np.column_stack([pieces.sum(axis=0), np.einsum("nc,ncp->cp", pieces, integral.basis)])
        return integral.accumulate(cells), np.column_stack([self._basis @ position, self._basis])

    def curvature(self, position: Floats, risk: Floats) -> Floats:
        integral, pieces = self._integral, self._pieces(position)
        at_risk = np.bincount(integral.ends, risk)[:0:-1].cumsum()[::-1]  # in each cell
        basis = integral.basis.reshape(-1, len(position))
        return -(basis.T * (pieces * at_risk).ravel()) @ basis

    def arrays(self) -> dict[str, Any]:
        integral = self._integral
        return {
            "event_basis": self._event_basis,
            "node_basis": integral.basis,
            "node_weight": integral.weights,
            "cells_before": integral.ends,
        }

    def _pieces(self, position: Floats) -> Floats:
        return self._integral.weights * np.exp(self._integral.basis @ position)
