"""The same marginal posterior in JAX, for NumPyro's NUTS. The fast density is tested equal to it."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import linalg

from engine.arrays import Floats
from engine.inference.laplace import Centre
from engine.inference.priors import Prior
from engine.inference.target import Tick
from engine.models.joint.density import JointDensity
from engine.models.joint.effects import given_outcomes, seen_by_hazard
from engine.models.joint.hazard import MOST_LOG_ODDS


def arrays_of(density: JointDensity) -> dict[str, Any]:
    """The loans, with those under one rule together."""
    book, tiers = density.book, []
    for nodes in sorted({block.nodes.shape[1] for block in density.quadrature.blocks}):
        blocks = [block for block in density.quadrature.blocks if block.nodes.shape[1] == nodes]
        tier = {
            name: np.concatenate([getattr(block, name) for block in blocks])
            for name in ("loans", "pattern", "nodes", "log_weights")
        }
        periods = np.concatenate([block.periods[block.real] for block in blocks])
        owner = np.repeat(
            np.arange(len(tier["loans"])), np.concatenate([block.real.sum(axis=1) for block in blocks])
        )
        ended = book.event[periods] == np.arange(len(book.x))[:, None]
        tiers.append(tier | {"periods": periods, "owner": owner, "time": book.time[periods], "ended": ended})
    return {"sums": book.sums, "weight": book.weight, "place": book.place, "x": book.x, "tiers": tiers}


def log_density(density: JointDensity, position: Any, data: dict[str, Any]) -> Any:
    """As `JointDensity` has it: all but the smoothing of the baselines."""
    coordinates = density.coordinates
    values = coordinates.values(position[None], jnp)
    effects = given_outcomes(values, data["sums"], jnp)
    (mean,), (factor,) = seen_by_hazard(values, effects, density.book.current_value, jnp)
    risks = jnp.stack([x @ gamma[0] for gamma, x in zip(values.gamma, data["x"], strict=True)])
    offsets = values.baseline[0][:, data["place"]] + risks
    total = data["weight"] @ effects.log_likelihood[0]
    for tier in data["tiers"]:
        lines = mean[tier["loans"]].T[..., None] + jnp.einsum(
            "nvd,nkd->vnk", factor[tier["pattern"]], tier["nodes"]
        )
        lines = lines[:, tier["owner"]]
        log_odds = offsets[:, tier["periods"], None] + lines[::2] + lines[1::2] * tier["time"][:, None]
        log_odds = jnp.minimum(log_odds, MOST_LOG_ODDS)
        by_period = (tier["ended"][..., None] * log_odds).sum(axis=0) - jnp.log1p(
            jnp.exp(log_odds).sum(axis=0)
        )
        by_loan = jax.ops.segment_sum(by_period, tier["owner"], len(tier["loans"]), indices_are_sorted=True)
        total += data["weight"][tier["loans"]] @ jax.nn.logsumexp(by_loan + tier["log_weights"], axis=1)
    priors, linear = coordinates.hazard_priors()
    total += sum(_log_prior(prior, term) for prior, term in zip(priors, linear @ position, strict=True))
    return total + coordinates.log_prior_of_lines(position[None], _log_prior, jnp)[0]


class WhitenedPosterior:
    """A `Whitened` block: its coordinates make the posterior close to standard normal.

    Each wave of a baseline is scaled by its precision given sigma, the data's plus the prior's, so there is
    no funnel whether the data say much of it or nothing. The other coordinates follow the waves.
    """

    def __init__(
        self,
        name: str,
        label: str,
        density: JointDensity,
        centre: Centre,
        naming: Callable[[Floats, Floats], dict[str, Floats]],
        device: Any,
    ) -> None:
        self.name, self.label, self.size = name, label, 8 * len(density.book.loan)
        self._density, self._centre, self._naming, self._device = density, centre, naming, device
        self.dimension = len(centre.position) + len(density.groups)
        self.parameters = list(naming(centre.position[None], centre.log_scales[None]))
        self._group = np.concatenate(
            [np.full(each.stop - each.start, at) for at, each in enumerate(density.groups)]
        )
        waves = np.r_[tuple(density.groups)]
        rest = np.setdiff1d(np.arange(len(centre.position)), waves)
        gaussian = centre.gaussian(density)
        precision = gaussian.root @ gaussian.root.T
        within = np.linalg.inv(precision[np.ix_(rest, rest)])
        follow = -within @ precision[np.ix_(rest, waves)]
        of_waves = precision[np.ix_(waves, waves)] + precision[np.ix_(waves, rest)] @ follow
        sizes, turns = zip(
            *(
                np.linalg.eigh(of_waves[np.ix_(own, own)])
                for own in self._group == np.unique(self._group)[:, None]
            ),
            strict=True,
        )
        turn, sizes = linalg.block_diag(*turns), np.concatenate(sizes)
        self._information = np.maximum(sizes - np.exp(-2 * centre.log_scales)[self._group], 0)
        self._pull = sizes * (turn.T @ gaussian.mean[waves])
        self._map = np.zeros((len(centre.position),) * 2)
        self._map[np.ix_(waves, range(len(waves)))], self._map[rest, : len(waves)] = turn, follow @ turn
        self._map[rest, len(waves) :] = np.linalg.cholesky(within)
        self._origin = np.zeros(len(centre.position))
        self._origin[rest] = gaussian.mean[rest] - follow @ gaussian.mean[waves]

    def log_densities(self, positions: Floats, tick: Tick) -> Floats:
        function, data = self.traceable()
        return np.array([function(position, data) for position in positions])

    def traceable(self) -> tuple[Callable[[Any, Any], Any], Any]:
        def whole(whitened: Any, data: Any) -> Any:
            position, log_scales, waves, log_jacobian = self._unwhiten(whitened, jnp)
            total = log_density(self._density, position, data) + log_jacobian
            total -= (waves**2 * jnp.exp(-2 * log_scales)[self._group]).sum() / 2 + log_scales[
                self._group
            ].sum()
            for prior, log_scale in zip(self._density.scale_priors, log_scales, strict=True):
                total += _log_prior(prior, jnp.exp(log_scale)) + log_scale
            return total

        return whole, jax.device_put(arrays_of(self._density), self._device)

    def constrain(self, positions: Floats) -> Floats:
        named = self._naming(*self._unwhiten(positions.reshape(-1, positions.shape[-1]), np)[:2])
        return np.column_stack(list(named.values())).reshape(*positions.shape[:-1], -1)

    def score_covariance(self, position: Floats) -> None:
        """Weights are allowed for as the draws are named."""

    def _unwhiten(self, whitened: Any, xp: Any) -> tuple[Any, Any, Any, Any]:
        size, waves = len(self._origin), len(self._group)
        log_scales = self._centre.log_scales + whitened[..., size:]
        precision = self._information + xp.exp(-2 * log_scales)[..., self._group]
        turned = self._pull / precision + whitened[..., :waves] / xp.sqrt(precision)
        position = self._origin + xp.concatenate([turned, whitened[..., waves:size]], axis=-1) @ self._map.T
        return position, log_scales, turned, -xp.log(precision).sum(axis=-1) / 2


def _log_prior(prior: Prior, value: Any) -> Any:
    return prior.to_numpyro().log_prob(value)
