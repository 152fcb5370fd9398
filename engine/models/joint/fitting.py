"""From a density to draws: by the nested Laplace approximation, or by NUTS on the same posterior."""

from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from engine.arrays import Floats
from engine.inference.convergence import LEAST_ESS, MOST_PARETO_K, BlockCheck, Convergence, ParameterCheck
from engine.inference.devices import choose_device
from engine.inference.laplace import Centre, Mixture, Sample, find_centre
from engine.inference.posterior import Posterior
from engine.inference.sampling import sample
from engine.inference.sandwich import rescale_to_sandwich
from engine.inference.settings import Sampler
from engine.models.base import Fitted
from engine.models.joint.coordinates import name_values
from engine.models.joint.density import JointDensity
from engine.progress import Progress, portion
from engine.words import count, listing

BLOCK, LABEL = "joint", "joint"
_FIRST_ROUND, _MOST_DRAWS = 1000, 8000

_NO_CHAINS = ParameterCheck(r_hat=None, ess_bulk=None, ess_tail=None, mcse_mean=None, mcse_sd=None)


def fit_density(density: JointDensity, sampler: Sampler, weighted: bool, progress: Progress) -> Fitted:
    # The products here are small and are already spread over the cores.
    with threadpool_limits(1):
        centre = settle(density, portion(progress, 0, 0.3))
        naming, rest = _Naming(density, centre, weighted), portion(progress, 0.3, 1)
        draw = _by_nuts if sampler.method == "nuts" else _by_laplace
        posterior, convergence = draw(density, centre, naming, sampler, rest)
    quadrature, warnings = density.quadrature, []
    if not quadrature.accurate:
        warnings.append(
            "Even the finest rule does not integrate out some loans' random effects accurately, "
            "which may shift "
            "the estimates a little. It happens when an outcome all but decides the event, "
            "as arrears do default."
        )
    return Fitted({}, posterior, convergence, warnings)


def settle(density: JointDensity, progress: Progress) -> Centre:
    """Find the mode and fit each loan's rule to it, by turns, until neither moves."""
    position, log_scales = density.start(), np.full(len(density.groups), -4.0)
    for turn in range(12):
        progress("Finding the most likely model", 1 - 0.6**turn)
        density.adapt(position, finest=0 if turn == 0 else None)
        centre = find_centre(density, position, log_scales, most_steps=8 if turn else 12)
        moved = centre.gaussian(density).root.T @ (centre.position - position)
        position, log_scales = centre.position, centre.log_scales
        if centre.settled and ((turn and moved @ moved < 4) or not density.coordinates.width):
            break
    return centre


class _Naming:
    """From draws of the coordinates and the log scales to draws of the parameters."""

    def __init__(self, density: JointDensity, centre: Centre, weighted: bool) -> None:
        self._coordinates, self._sandwich = density.coordinates, None
        if weighted:
            scores = density.score_covariance(centre.position)
            for group, log_scale in zip(density.groups, centre.log_scales, strict=True):
                scores[group, group] += np.exp(-2 * log_scale) * np.eye(group.stop - group.start)
            self._sandwich = centre.gaussian(density).covariance(), scores

    def __call__(self, positions: Floats, log_scales: Floats) -> dict[str, Floats]:
        if self._sandwich:
            positions = rescale_to_sandwich(positions[None], *self._sandwich)[0]
        return name_values(
            self._coordinates.structure, self._coordinates.values(positions), np.exp(log_scales)
        )


def _by_laplace(
    density: JointDensity, centre: Centre, naming: _Naming, sampler: Sampler, progress: Progress
) -> tuple[Posterior, Convergence]:
    from engine.inference.arviz_bridge import smoothed_log_weights

    def stage(words: str, start: float, stop: float) -> Callable[[float], None]:
        progress(words, start)
        return lambda done: progress(words, start + (stop - start) * done)

    random = np.random.default_rng(sampler.seed)
    mixture = Mixture(density, centre, stage("Mixing over the baseline's roughness", 0, 0.2))
    mixture.follow_skew(random)
    fixed = sampler.draws and max(sampler.draws * sampler.chains, 100)
    rounds: list[Sample] = []
    while True:
        size = fixed or sum(len(each.positions) for each in rounds) or _FIRST_ROUND
        words = f"Weighing {'more ' * bool(rounds)}draws against the exact posterior"
        rounds.append(mixture.sample(size, random, stage(words, 0.3, 0.95)))
        drawn = Sample(*map(np.concatenate, zip(*rounds, strict=True)))
        log_weights = np.maximum(drawn.log_weights - drawn.log_weights.max(), -700)
        (smoothed,), (k,) = smoothed_log_weights(log_weights[None])
        weights, size = np.exp(smoothed), len(smoothed)
        ess = 1 / (weights @ weights)
        if (
            fixed
            or size >= _MOST_DRAWS
            or (k <= MOST_PARETO_K and ess >= LEAST_ESS)
            or (k > 1.2 and len(rounds) > 1)
        ):
            break

    # Weights that cannot be trusted would leave a handful of draws, so the draws are then not resampled.
    kept = np.arange(size)
    if k <= MOST_PARETO_K:
        kept = np.searchsorted(np.cumsum(weights), (kept + random.random()) / size).clip(max=size - 1)
        kept = random.permutation(kept)
    draws = {
        name: values[None] for name, values in naming(drawn.positions[kept], drawn.log_scales[kept]).items()
    }
    stats = {
        "lp": drawn.log_densities[None, kept],
        f"{BLOCK}.log_weight": log_weights[None],
        "diverging": np.zeros((1, size), dtype=bool),
    }
    block = BlockCheck(
        name=BLOCK,
        label=LABEL,
        method="laplace",
        warmup=0,
        acceptance=ess / size,
        parameters=dict.fromkeys(draws, _NO_CHAINS),
        pareto_k=float(k) if np.isfinite(k) else None,
        history=[
            f"It mixes Gaussians at {mixture.points} values of the baseline's roughness.",
            *_describe(density),
        ],
    )
    return Posterior(draws, stats), Convergence(chains=1, draws=size, blocks=[block])


def _by_nuts(
    density: JointDensity, centre: Centre, naming: _Naming, sampler: Sampler, progress: Progress
) -> tuple[Posterior, Convergence]:
    device = choose_device(sampler.device)
    from engine.models.joint.definition import WhitenedPosterior  # it imports JAX

    target = WhitenedPosterior(BLOCK, LABEL, density, centre, naming, device)
    posterior, convergence = sample([target], sampler, f"{device.platform}:{device.id}", progress)
    block = convergence.blocks[0]
    block = block.model_copy(update={"history": block.history + _describe(density)})
    return posterior, convergence.model_copy(update={"blocks": [block]})


def _describe(density: JointDensity) -> list[str]:
    if not density.coordinates.width:
        return []
    quadrature, loans = density.quadrature, dict[int, int]()
    for block in quadrature.blocks:
        loans[block.nodes.shape[1]] = loans.get(block.nodes.shape[1], 0) + len(block.loans)
    rules = listing(f"{nodes:,} nodes for {count(size, 'loan')}" for nodes, size in sorted(loans.items()))
    return [
        f"The random effects were integrated out with {rules}. At the mode, "
        "finer rules move the log likelihood "
        f"by {abs(quadrature.error.sum()):.2g} in all, "
        f"and no loan's by over {np.abs(quadrature.error).max():.1g}."
    ]
