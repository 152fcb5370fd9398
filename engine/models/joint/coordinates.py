"""Between the parameters, by name or as arrays, and unconstrained coordinates of order one."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import linalg

from engine.arrays import Floats
from engine.inference.priors import Prior
from engine.models.base import ParameterDraws
from engine.models.joint.effects import Values
from engine.models.joint.priors import LKJ_SHAPE
from engine.models.joint.structure import Structure

LogDensity = Callable[[Prior, Any], Any]


class Coordinates:
    """First come the `width` that the outcomes' lines depend on; then each cause's coefficients and baseline.

    A baseline is a straight line plus the waves that its second differences decompose into. The waves'
    coordinates are independent Normal(0, sigma), which is the second-order random walk.
    """

    def __init__(self, structure: Structure, priors: Mapping[str, Prior]) -> None:
        self.structure, self._priors, self.size = structure, priors, 0
        latent, causes = structure.latent, structure.causes
        self._beta_units = [
            np.array([each.spread / term.spread for term in each.fixed_terms(structure.span)])
            for each in latent
        ]
        self._lambda_units = np.array([1 / each.spread for each in latent])
        self._gamma_units = [
            np.array([1 / term.spread for term in structure.hazard_terms(cause)]) for cause in causes
        ]
        self.beta = [self._take(len(units)) for units in self._beta_units]
        self.log_tau, self.log_sd = self._take(len(latent)), self._take(2 * len(latent))
        self.tilt, self.association = self._take(len(structure.pairs)), self._take(len(causes) * len(latent))
        self.width = self.size
        self.gamma, self.baseline = zip(
            *(
                (self._take(len(units)), self._take(len(structure.baseline_ages(cause))))
                for cause, units in zip(causes, self._gamma_units, strict=True)
            ),
            strict=True,
        )
        self.waves = [slice(each.start + 2, each.stop) for each in self.baseline]
        self._bases = [
            _basis(len(structure.baseline_ages(cause)))[structure.baseline_terms(cause)] for cause in causes
        ]
        self._below = np.zeros((len(structure.pairs), 2 * len(latent), 2 * len(latent)))
        for pair, (one, other) in enumerate(structure.pairs):
            self._below[pair, other, one] = 1

    def values(self, positions: Floats, xp: Any = np) -> Values:
        """From (draw, coordinate)."""
        root = xp.exp(positions[:, self.log_sd])[..., None] * self._correlation_root(positions, xp)
        shape = (len(positions), len(self.gamma), len(self._lambda_units))
        return Values(
            beta=[
                positions[:, part] * units for part, units in zip(self.beta, self._beta_units, strict=True)
            ],
            tau=xp.exp(positions[:, self.log_tau]),
            covariance=root @ xp.swapaxes(root, 1, 2),
            association=positions[:, self.association].reshape(shape) * self._lambda_units,
            gamma=[
                positions[:, part] * units for part, units in zip(self.gamma, self._gamma_units, strict=True)
            ],
            baseline=xp.stack(
                [
                    positions[:, part] @ basis.T
                    for part, basis in zip(self.baseline, self._bases, strict=True)
                ],
                axis=1,
            ),
        )

    def to_hazard_terms(self) -> Floats:
        """The linear map to coordinates that hold the hazard's coefficients and baseline terms themselves."""
        by_cause = zip(map(np.diag, self._gamma_units), self._bases, strict=True)
        return linalg.block_diag(np.eye(self.width), *(matrix for pair in by_cause for matrix in pair))

    def place(self, beta: list[Floats], tau: Floats, sd: Floats, log_odds: Floats) -> Floats:
        """The position with these values, flat baselines, no correlation, and next to no association."""
        position = np.zeros(self.size)
        for part, units, values in zip(self.beta, self._beta_units, beta, strict=True):
            position[part] = values / units
        position[self.log_tau], position[self.log_sd], position[self.association] = (
            np.log(tau),
            np.log(sd),
            0.05,
        )
        position[[part.start for part in self.baseline]] = log_odds
        return position

    def hazard_priors(self) -> tuple[list[Prior], Floats]:
        """The priors on the coefficients and first two baseline terms, and the linear map that gives
        those."""
        structure, rows, names, identity = self.structure, [], [], np.eye(self.size)
        for at, cause in enumerate(structure.causes):
            names += structure.gamma_names(cause) + structure.baseline_names(cause)[:2]
            rows += [self._gamma_units[at][:, None] * identity[self.gamma[at]]]
            rows += [_basis(len(structure.baseline_ages(cause)))[:2] @ identity[self.baseline[at]]]
        return [self._priors[name] for name in names], np.vstack(rows)

    def scale_priors(self) -> list[Prior]:
        return [self._priors[self.structure.sigma_name(cause)] for cause in self.structure.causes]

    def log_prior_of_lines(
        self, positions: Floats, log_density: LogDensity = Prior.log_density, xp: Any = np
    ) -> Any:
        """Of the first `width` coordinates, with their Jacobian and up to a constant."""
        structure, values, total = self.structure, self.values(positions, xp), xp.zeros(len(positions))
        if not structure.latent:
            return total
        named = [
            *zip(map(structure.beta_names, structure.latent), values.beta, strict=True),
            (structure.tau_names(), values.tau),
        ]
        named += [
            (structure.lambda_names(cause), values.association[:, at])
            for at, cause in enumerate(structure.causes)
        ]
        total = total + positions[:, self.log_tau].sum(axis=1)

        log_sd = positions[:, self.log_sd].sum(axis=1)
        log_root = xp.log(xp.diagonal(self._correlation_root(positions, xp), axis1=1, axis2=2)).sum(axis=1)
        size = 2 * len(structure.latent) if structure.full_correlation else 2
        if structure.effect_names()[0] in self._priors:
            named.append((structure.effect_names(), xp.exp(-2 * positions[:, self.log_sd])))
            total = total - 2 * log_sd + (size + 2 * LKJ_SHAPE - 1) * log_root
        else:  # the precision matrix is Wishart, so the covariance is inverse Wishart
            df = size * (size + 1) / 2 + 1
            total = total - (df + size + 1) * (log_sd + log_root) + (size + 1) * (log_sd + log_root)
            total = total - xp.trace(xp.linalg.inv(values.covariance), axis1=1, axis2=2) / 2
        for names, columns in named:
            for at, name in enumerate(names):
                total = total + log_density(self._priors[name], columns[:, at])
        return total

    def _correlation_root(self, positions: Floats, xp: Any) -> Floats:
        """Any lower triangle with a unit diagonal, with its rows scaled to length one."""
        rows = xp.tensordot(positions[:, self.tilt], self._below, axes=1) + np.eye(self._below.shape[1])
        return rows / xp.sqrt((rows**2).sum(axis=2, keepdims=True))

    def _take(self, size: int) -> slice:
        self.size += size
        return slice(self.size - size, self.size)


def _basis(terms: int) -> Floats:
    _, sizes, waves = np.linalg.svd(np.diff(np.eye(terms), 2, axis=0), full_matrices=False)
    return np.column_stack([np.ones(terms), np.linspace(-1, 1, terms), waves.T / sizes])


def name_values(structure: Structure, values: Values, scales: Floats) -> dict[str, Floats]:
    """`scales` is (draw, cause)."""
    variance = np.diagonal(values.covariance, axis1=1, axis2=2)
    correlation = values.covariance / np.sqrt(variance[:, :, None] * variance[:, None])
    named: list[tuple[list[str], Any]] = [
        *zip(map(structure.beta_names, structure.latent), (beta.T for beta in values.beta), strict=True),
        (structure.tau_names(), values.tau.T),
        (structure.effect_names(), 1 / variance.T),
        (structure.rho_names(), [correlation[:, one, other] for one, other in structure.pairs]),
    ]
    for at, cause in enumerate(structure.causes):
        named += [
            (structure.lambda_names(cause) if structure.latent else [], values.association[:, at].T),
            (structure.gamma_names(cause), values.gamma[at].T),
            ([structure.sigma_name(cause)], [scales[:, at]]),
            (
                structure.baseline_names(cause),
                values.baseline[:, at, np.array(structure.baseline_ages(cause)) - structure.first_age].T,
            ),
        ]
    return {name: row for names, rows in named for name, row in zip(names, rows, strict=True)}


def read_values(structure: Structure, draws: ParameterDraws) -> Values:
    """The inverse of `name_values`."""
    size = len(draws[structure.sigma_name(structure.causes[0])])

    def columns(names: list[str]) -> Floats:
        return np.array([draws[name] for name in names]).reshape(len(names), size).T

    sd = columns(structure.effect_names()) ** -0.5
    correlation = np.tile(np.eye(sd.shape[1]), (size, 1, 1))
    for name, (one, other) in zip(structure.rho_names(), structure.pairs, strict=True):
        correlation[:, one, other] = correlation[:, other, one] = draws[name]
    causes = structure.causes
    return Values(
        beta=[columns(structure.beta_names(each)) for each in structure.latent],
        tau=columns(structure.tau_names()),
        covariance=correlation * sd[:, :, None] * sd[:, None],
        association=np.stack(
            [columns(structure.lambda_names(cause)[: len(structure.latent)]) for cause in causes], axis=1
        ),
        gamma=[columns(structure.gamma_names(cause)) for cause in causes],
        baseline=np.stack(
            [
                columns(structure.baseline_names(cause))[:, structure.baseline_terms(cause)]
                for cause in causes
            ],
            axis=1,
        ),
    )
