"""One cause's posterior, as the samplers see it, in the coordinates of its likelihood."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from engine.arrays import Floats
from engine.data.panel import OUTCOME_NOUNS
from engine.errors import RunoffError
from engine.inference.devices import choose_device
from engine.inference.target import Derivatives, Move, Sweep, Tick
from engine.models.competing_risks.exposure import Exposure, padded
from engine.models.competing_risks.in_parts import SummedLikelihood
from engine.models.competing_risks.likelihood import Likelihood
from engine.models.competing_risks.priors import CausePriors


class CauseDensity:
    """A `Target`. A shrunk coefficient has a flat prior here, which `ShrunkDensity` completes.

    NUTS reads the loans thousands of times, so where they are in parts it needs `gather` to bring them here.
    """

    def __init__(
        self,
        parameters: list[str],
        likelihood: Likelihood | SummedLikelihood,
        priors: CausePriors,
        *,
        weighted: bool,
        gather: Callable[[], Exposure] | None = None,
    ) -> None:
        form = likelihood.form
        self.name: str = form.cause
        self.label, self.parameters, self.size = OUTCOME_NOUNS[form.cause], parameters, form.totals.intervals
        self.likelihood, self.priors, self.spreads = likelihood, priors, form.spreads
        self.only_batches = gather is None and isinstance(likelihood, SummedLikelihood)
        self._weighted, self._gather = weighted, gather
        # Only its coordinates are wanted here, and they are the same on any knots.
        self._baseline = form.baseline.tabulate(np.arange(2.0), np.ones(1), form.log_pivot)
        self._first = len(priors.baseline)  # of the coefficients, among the coordinates

    def start(self) -> Floats:
        """No effects, and the level of a constant hazard."""
        totals = self.likelihood.form.totals
        return np.append(self._baseline.start(totals.event_weight / totals.time), np.zeros(len(self.spreads)))

    def constrain(self, positions: Floats) -> Floats:
        baseline, theta = np.split(positions, [self._first], axis=-1)
        return np.concatenate([self._baseline.constrain(baseline), theta / self.spreads], axis=-1)

    def unconstrain(self, values: Floats) -> Floats:
        baseline, theta = np.split(values, [self._first], axis=-1)
        return np.concatenate([self._baseline.unconstrain(baseline), theta * self.spreads], axis=-1)

    def log_jacobian(self, positions: Floats) -> Floats:
        return self._baseline.log_jacobian(positions[..., : self._first]) - np.log(self.spreads).sum()

    def without_prior(self, positions: Floats, log_densities: Floats) -> Floats:
        return log_densities - self._log_prior(positions)

    def log_densities(self, positions: Floats, tick: Tick) -> Floats:
        with threadpool_limits(1, "blas"), np.errstate(all="ignore"):  # a proposal far out may overflow
            return self.likelihood.values(positions, tick) + self._log_prior(positions)

    def derivatives(self, position: Floats) -> Derivatives:
        data, prior = self.likelihood.derivatives(position), self._prior_derivatives(position)
        return Derivatives(
            data.value + prior.value, data.gradient + prior.gradient, data.hessian + prior.hessian
        )

    def gradient(self, position: Floats) -> Floats:
        return self.gradients(position[None])[0]

    def gradients(self, positions: Floats) -> Floats:
        """(point, coordinate), in one pass."""
        return self.likelihood.gradients(positions) + [
            self._prior_derivatives(at).gradient for at in positions
        ]

    def score_covariance(self, position: Floats) -> Floats | None:
        """The sum over loans of each one's weighted score squared, plus the prior's own curvature."""
        if not self._weighted:
            return None
        values, vectors = np.linalg.eigh(-self._prior_derivatives(position).hessian)
        return self.likelihood.score_products(position) + (vectors * np.maximum(values, 0)) @ vectors.T

    def traceable(self) -> tuple[Callable[[Any, Any], Any], Any]:
        from engine.models.competing_risks.definition import InCoordinates

        return InCoordinates(self.priors), self.arrays()

    def sweep(self) -> Sweep:
        """The paper's three blocks for a cause. A spline baseline is one block."""
        import jax

        from engine.models.competing_risks.definition import Conditionals

        exposure, first, data = self._in_memory.exposure, self._first, self.arrays()
        moves = [Move("theta", first, first + len(self.spreads), reads_data=True)] * bool(len(self.spreads))
        moves += (
            [Move("mu", 0, 1), Move("sigma", 1, 2, of_scale=True)]
            if "log_ages" in data
            else [Move("baseline", 0, first)]
        )
        spans, span = np.unique(exposure.start * len(exposure.knots) + exposure.stop, return_inverse=True)
        start, stop = (padded(end).astype(int) for end in np.divmod(spans, len(exposure.knots)))
        by_span = jax.device_put({"span": span, "start": start, "stop": stop}, data["x"].device)
        return Sweep(
            tuple(moves), Conditionals(self.priors), data | by_span, len(spans) + 8 * len(exposure.knots)
        )

    def arrays(self) -> dict[str, Any]:
        """What the NumPyro model reads, on the device."""
        import jax

        from engine.models.competing_risks import batched

        own = self._in_memory
        slabs = own.slabs or batched.place(own.exposure, choose_device("cpu"))
        statistics = own.baseline.arrays() | {"event_x": own.event_x, "spreads": self.spreads}
        # With the terms first, a gradient takes half the time.
        statistics["x"] = own.exposure.x.reshape(own.exposure.weight.size, len(self.spreads)).T
        statistics = jax.device_put(statistics, slabs["x"].device)
        return slabs | statistics | {"weight": slabs["weight"] / own.form.unit}

    @cached_property
    def _in_memory(self) -> Likelihood:
        if isinstance(self.likelihood, Likelihood):
            return self.likelihood
        if self._gather is None:
            raise RunoffError("This sampler needs all the loans in memory, and they do not fit.")
        return Likelihood(self.likelihood.form, self._gather())

    def _log_prior(self, positions: Floats) -> Floats:
        values = np.moveaxis(self.constrain(positions), -1, 0)
        priors = zip([*self.priors.baseline, *self.priors.theta], values, strict=True)
        return np.sum([prior.log_density(x) for prior, x in priors if prior], axis=0) + self.log_jacobian(
            positions
        )

    def _prior_derivatives(self, position: Floats, step: float = 1e-4) -> Derivatives:
        """By central differences, which serve any family. Only the first two coordinates can interact."""
        steps = step * np.eye(len(position))
        both = steps[0] + steps[1]
        value, up_both, down_both = self._log_prior(position + np.array([0 * both, both, -both]))
        up, down = self._log_prior(position + steps), self._log_prior(position - steps)
        hessian = np.diag((up + down - 2 * value) / step**2)
        along_both = (up_both + down_both - 2 * value) / step**2
        hessian[0, 1] = hessian[1, 0] = (along_both - hessian[0, 0] - hessian[1, 1]) / 2
        return Derivatives(float(value), (up - down) / (2 * step), hessian)
