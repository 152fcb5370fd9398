"""The log posterior with the random effects integrated out, but for the smoothing of the baselines."""

from collections.abc import Callable

import numpy as np
from scipy import special

from engine.arrays import Floats
from engine.inference.target import Derivatives, Tick
from engine.models.joint.coordinates import Coordinates
from engine.models.joint.curvature import Slopes, differentiate
from engine.models.joint.likelihood import Book, Lines, Quadrature, lines_of
from engine.threads import in_parallel

_STEP = 1e-3
_LOAN_DRAWS = 30_000  # at a time


class JointDensity:
    """A `SmoothedTarget`. The hazard's derivatives are exact; the outcomes' lines cost so little that theirs
    are central differences."""

    def __init__(self, coordinates: Coordinates, book: Book) -> None:
        self.coordinates, self.book = coordinates, book
        self.groups, self.scale_priors = coordinates.waves, coordinates.scale_priors()
        self._hazard_priors, self._to_priors = coordinates.hazard_priors()
        self._to_terms = coordinates.to_hazard_terms()
        self.quadrature: Quadrature

    def adapt(self, position: Floats, *, finest: int | None = None) -> None:
        """Centre and choose each loan's rule at this position."""
        self.quadrature = Quadrature(self.book, self.coordinates.values(position[None]), finest=finest)

    def start(self) -> Floats:
        """From the loans' own lines, and the overall rate of each event."""
        book, sums, structure = self.book, self.book.sums, self.coordinates.structure
        beta, tau, sd = [], [], []
        for at, outcome in enumerate(structure.latent):
            counts = sums.gram[sums.pattern, 2 * at, 2 * at]
            well = counts >= max(min(np.quantile(counts, 0.5), 6), 2)
            well = well if well.any() else counts > 0
            covariates, (level, slope) = sums.covariates[at][well], sums.lines[well, 2 * at : 2 * at + 2].T
            fitted = np.linalg.lstsq(covariates, level)[0]
            beta.append(np.append(fitted, [slope.mean()] * outcome.slope))
            least = (1e-3 * outcome.spread) ** 2
            tau.append(1 / max(sums.residual[:, at].sum() / max(np.maximum(counts - 2, 0).sum(), 1), least))
            gaps = (level - covariates @ fitted, slope - slope.mean() * outcome.slope)
            sd += [np.sqrt(np.mean(gap**2) + least) for gap in gaps]
        weight = book.weight[book.loan]
        rates = [np.average(book.event == cause, weights=weight) for cause in range(len(book.x))]
        return self.coordinates.place(
            beta, np.array(tau), np.array(sd), special.logit(np.clip(rates, 1e-9, 0.5))
        )

    def log_densities(self, positions: Floats, tick: Tick) -> Floats:
        def evaluate(some: Floats) -> Floats:
            try:
                with np.errstate(all="ignore"):
                    likelihood = self.quadrature.loan_log_likelihoods(self.coordinates.values(some))
                    prior = self.coordinates.log_prior_of_lines(some) + self._hazard_prior(
                        some @ self._to_priors.T
                    ).sum(axis=1)
            except np.linalg.LinAlgError:  # a covariance that has collapsed
                return (
                    np.concatenate([evaluate(each[None]) for each in some])
                    if len(some) > 1
                    else np.full(1, -np.inf)
                )
            return likelihood @ self.book.weight + prior

        found, chunks = [], self._chunks(positions, 16)
        for values in in_parallel(evaluate, chunks):
            found.append(values)
            tick(len(found) / len(chunks))
        return np.concatenate(found)

    def derivatives(self, position: Floats) -> Derivatives:
        return self._differentiate(position, second=True)[0]

    def gradient(self, position: Floats) -> Floats:
        return self._differentiate(position, second=False)[0].gradient

    def score_covariance(self, position: Floats) -> Floats:
        """The sum over loans of each one's weighted score squared, plus the priors' own curvature."""
        scores = self._differentiate(position, second=False, keep_scores=True)[1]
        prior = self._hazard_prior_derivatives(position).hessian
        width = self.coordinates.width
        prior[:width, :width] += self._second_differences(position, self.coordinates.log_prior_of_lines)
        values, vectors = np.linalg.eigh(-prior)
        return scores.T @ scores + (vectors * np.maximum(values, 0)) @ vectors.T

    def _differentiate(
        self, position: Floats, *, second: bool, keep_scores: bool = False
    ) -> tuple[Derivatives, Floats]:
        book, coordinates, weight = self.book, self.coordinates, self.book.weight
        width, values = coordinates.width, coordinates.values(position[None])
        steps = _STEP * np.eye(width, len(position))
        around = position + np.vstack([0 * position, steps, -steps])
        found = [lines_of(book, coordinates.values(some)) for some in self._chunks(around, 1000)]
        stacked = [*map(np.concatenate, zip(*found, strict=True)), coordinates.log_prior_of_lines(around)]
        lines, offsets = Lines(*(part[0] for part in stacked[:3])), book.offsets(values)[0]
        of_outcomes, of_mean, of_factor, of_prior = (
            np.moveaxis(part[1 : 1 + width] - part[1 + width :], 0, -1) / (2 * _STEP) for part in stacked
        )
        slopes, ages = Slopes(of_mean, of_factor), coordinates.structure.ages

        value = lines.log_likelihood @ weight + stacked[3][0]
        terms = len(self._to_terms)
        gradient, hessian = np.zeros(terms), np.zeros((terms, terms))
        gradient[:width] = weight @ of_outcomes + of_prior
        scores = np.zeros((len(weight) * keep_scores, terms))
        scores[:, :width] = of_outcomes[: len(scores)]
        by_mean, by_factor = np.zeros(lines.mean.shape), np.zeros(lines.factor.shape)
        blocks = self.quadrature.blocks
        work = lambda block: differentiate(book, block, offsets, lines, slopes, ages, second=second)  # noqa: E731
        for block, each in zip(blocks, (in_parallel if second else map)(work, blocks), strict=True):
            own = weight[block.loans]
            value, gradient = value + own @ each.values, gradient + own @ each.scores
            if each.hessian is not None:
                hessian += each.hessian
                by_mean[block.loans] = own[:, None] * each.by_mean
                np.add.at(by_factor, block.pattern, own[:, None, None] * each.by_factor)
            if keep_scores:
                scores[block.loans] += each.scores

        def through_lines(positions: Floats) -> Floats:
            moved = lines_of(book, coordinates.values(positions))
            total = (moved.log_likelihood - lines.log_likelihood) @ weight + coordinates.log_prior_of_lines(
                positions
            )
            return total + np.tensordot(moved.mean, by_mean, 2) + np.tensordot(moved.factor, by_factor, 3)

        if second:
            hessian[:width, :width] += self._second_differences(position, through_lines)

        prior = self._hazard_prior_derivatives(position)
        total = Derivatives(
            float(value + prior.value),
            gradient @ self._to_terms + prior.gradient,
            self._to_terms.T @ hessian @ self._to_terms + prior.hessian,
        )
        return total, weight[: len(scores), None] * scores @ self._to_terms

    def _second_differences(self, position: Floats, function: Callable[[Floats], Floats]) -> Floats:
        width = self.coordinates.width
        steps, (one, other) = _STEP * np.eye(width, len(position)), np.triu_indices(width, 1)
        steps = np.vstack([steps, steps[one] + steps[other]])
        around = position + np.vstack([0 * position, steps, -steps])
        values = np.concatenate(list(in_parallel(function, self._chunks(around, 100))))
        bends = ((values[1:] - values[0]).reshape(2, -1).sum(axis=0)) / _STEP**2
        hessian = np.diag(bends[:width])
        hessian[one, other] = hessian[other, one] = (bends[width:] - bends[one] - bends[other]) / 2
        return hessian

    def _hazard_prior(self, terms: Floats) -> Floats:
        return np.column_stack(
            [prior.log_density(term) for prior, term in zip(self._hazard_priors, terms.T, strict=True)]
        )

    def _hazard_prior_derivatives(self, position: Floats) -> Derivatives:
        linear, steps = (
            self._to_priors,
            np.array([_STEP * prior.arguments[-1] for prior in self._hazard_priors]),
        )
        below, here, above = self._hazard_prior(linear @ position + np.outer([-1, 0, 1], steps))
        bend = (above + below - 2 * here) / steps**2
        return Derivatives(
            float(here.sum()), (above - below) / (2 * steps) @ linear, linear.T * bend @ linear
        )

    def _chunks(self, positions: Floats, most: int) -> list[Floats]:
        size = int(np.clip(_LOAN_DRAWS // len(self.book.weight), 1, most))
        return [positions[first : first + size] for first in range(0, len(positions), size)]
