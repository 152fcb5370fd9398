"""Run the samplers over a posterior's blocks until it has converged, or cannot."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from engine.arrays import Floats
from engine.inference import independence
from engine.inference.convergence import METHOD_NAMES, BlockCheck, Convergence, ParameterCheck
from engine.inference.mode import Mode, find_mode
from engine.inference.passes import Passes
from engine.inference.posterior import Posterior
from engine.inference.sandwich import rescale_to_sandwich
from engine.inference.settings import Sampler
from engine.inference.target import Blocked, Chains, Draws, Separable, Smooth, Target, Whitened, landmark
from engine.progress import Progress, portion
from engine.words import count

if TYPE_CHECKING:
    from engine.inference.gibbs import GibbsChains
    from engine.inference.nuts import NutsChains

MOST_DRAWS = 32_000
"""Over all chains, when their number is left to Runoff."""
_PATIENCE = 8_000  # draws after which `auto` gives up on the independence sampler
_LARGE = 100_000  # rows from which the first round is halved, since draws are then the main cost
_NUTS_WARMUP = 400
_TARGET_ACCEPTS = (0.85, 0.95, 0.99)


def sample(
    targets: Sequence[Target | Whitened], settings: Sampler, device: str, progress: Progress
) -> tuple[Posterior, Convergence]:
    """Sample each block to a common length, adding draws and changing method as the checks demand."""
    blocks = []
    for index, target in enumerate(targets):
        if isinstance(target, Smooth):
            progress(f"Finding the most likely {target.label} model", 0.1 * index / len(targets))
        blocks.append(_Block(target, settings))

    first_round = 2000 if max(target.size for target in targets) >= _LARGE else 4000
    draws = settings.draws or max(-(-first_round // settings.chains), 250)
    most_draws = settings.draws or max(MOST_DRAWS // settings.chains, 1000)
    while True:
        behind = [block for block in blocks if block.length < draws]
        edges = np.linspace(0.1, 0.95, len(behind) + 1)
        for index, block in enumerate(behind):
            block.extend_to(draws, portion(progress, float(edges[index]), float(edges[index + 1])))
        progress("Checking convergence", 0.95)
        checks = [block.check() for block in blocks]
        restarted = [block.change_course(check) for block, check in zip(blocks, checks, strict=True)]
        if any(restarted):
            continue
        if draws >= most_draws or all(check.long_enough for check in checks):
            break
        draws = min(2 * draws, most_draws)

    posterior = Posterior(
        draws={name: values for block in blocks for name, values in block.parameter_draws().items()},
        stats=_gather_stats(blocks),
    )
    return posterior, Convergence(chains=settings.chains, draws=draws, device=device, blocks=checks)


class _Block:
    """One target, the chains now running on it, and what they have drawn."""

    length: int
    _draws: Draws
    _check: BlockCheck | None

    def __init__(self, target: Target | Whitened, settings: Sampler) -> None:
        self.target, self._settings = target, settings
        if isinstance(target, Smooth):
            self._mode = find_mode(target)
        else:
            self._mode = Mode(np.zeros(target.dimension), np.eye(target.dimension))
        scores = Passes(target, f"scores of {target.name}", landmark(target, self._mode.position))
        self._score_covariance = scores.score_covariance(self._mode.position)
        # Seeded by name, so a block's draws do not depend on which other blocks are fitted beside it.
        self._seeds = np.random.SeedSequence(settings.seed, spawn_key=tuple(target.name.encode()))
        self._history: list[str] = []
        self._target_accept = settings.target_accept or _TARGET_ACCEPTS[0]
        self._gibbs: GibbsChains | None = None
        self._nuts: NutsChains | None = None
        self._restart(settings.method if settings.method in ("nuts", "gibbs") else "independence")

    @property
    def stats(self) -> dict[str, Any]:
        return self._draws.stats

    def extend_to(self, length: int, progress: Progress) -> None:
        fresh = self.length == 0
        stage = (
            f"{'Sampling' if fresh else 'Adding draws for'} {self.target.label} "
            f"with {METHOD_NAMES[self._method]}"
        )
        progress(stage, 0.0)
        if fresh:
            self._chains = self._start_chains()
        # Gibbs takes so many sweeps that it leaves out the unwanted ones as it goes.
        skip, thin = (0, 1) if self._gibbs else (self._warmup * fresh, self._settings.thin)
        steps = self._chains.advance(skip + (length - self.length) * thin, lambda done: progress(stage, done))
        self._draws = steps.kept(skip, thin) if fresh else self._draws.followed_by(steps.kept(skip, thin))
        self.length, self._check = length, None

    def parameter_draws(self) -> dict[str, Floats]:
        return dict(zip(self.target.parameters, np.moveaxis(self._values(), 2, 0), strict=True))

    def likelihood_stats(self) -> dict[str, Floats]:
        if not isinstance(self.target, Separable):
            return {}
        return {"log_likelihood": self.target.without_prior(self._draws.positions, self.stats["lp"])}

    def check(self) -> BlockCheck:
        if self._check is None:
            self._check = self._run_checks()
        return self._check

    def change_course(self, check: BlockCheck) -> bool:
        """Start again another way, if the settings leave that to us and more draws would not help."""
        settings = self._settings
        if self._method == "independence" and settings.method == "auto":
            if getattr(self.target, "only_batches", False):
                return False
            out_of_draws = settings.draws is not None or self.length * settings.chains >= _PATIENCE
            if check.misses_a_tail:
                reason = "its weights had too heavy a tail" + (
                    f" (Pareto k {k:.2f})" if (k := check.pareto_k) else ""
                )
            elif not check.converged and (out_of_draws or check.acceptance < 0.25):
                reason = f"its chains had not converged ({check.acceptance:.0%} of proposals accepted)"
            else:
                return False
            self._history.append(f"NUTS took over from the independence sampler because {reason}.")
            self._restart("nuts")
            return True
        if self._gibbs and not check.long_enough and settings.draws is None and settings.thin == 1:
            if not self._gibbs.lengthen_stride():
                return False
            # The chains go on for as long again, and as many draws are kept as before.
            self._draws = self._draws.kept(self.length % 2, 2)
            self.length, self._check = len(self._draws), None
            return True
        if check.divergences and settings.target_accept is None and self._target_accept < _TARGET_ACCEPTS[-1]:
            self._target_accept = _TARGET_ACCEPTS[_TARGET_ACCEPTS.index(self._target_accept) + 1]
            self._history.append(
                f"After {count(check.divergences, 'divergence')}, NUTS started again "
                f"with a target acceptance of {self._target_accept}."
            )
            self._restart("nuts")
            return True
        return False

    def _restart(self, method: Literal["independence", "nuts", "gibbs"]) -> None:
        usual = _NUTS_WARMUP if method == "nuts" else independence.WARMUP
        self._method = method
        self._warmup = usual if self._settings.warmup is None else self._settings.warmup
        self._check = None
        self.length = 0

    def _start_chains(self) -> Chains:
        arguments = (self.target, self._mode, self._settings.chains, self._seeds.spawn(1)[0])
        if self._method == "independence":
            return independence.IndependenceChains(*arguments)
        if self._method == "gibbs":
            from engine.inference.gibbs import GibbsChains

            assert isinstance(self.target, Blocked)
            warmup, thin = self._settings.warmup, self._settings.thin
            self._gibbs = GibbsChains(
                self.target, *arguments[1:], warmup=warmup, stride=thin if thin > 1 else None
            )
            self._warmup = self._gibbs.warmup
            return self._gibbs
        from engine.inference.nuts import NutsChains  # importing NumPyro takes as long as many a fit

        self._nuts = self._nuts or NutsChains(*arguments[:3], warmup=self._warmup)
        self._nuts.start(arguments[3], self._target_accept)
        return self._nuts

    def _values(self) -> Floats:
        positions = self._draws.positions
        if self._score_covariance is not None:
            positions = rescale_to_sandwich(positions, self._mode.covariance, self._score_covariance)
        return self.target.constrain(positions)

    def _run_checks(self) -> BlockCheck:
        from engine.inference import arviz_bridge

        figures, stats, nuts = (
            arviz_bridge.chain_diagnostics(self._values()),
            self.stats,
            self._method == "nuts",
        )
        moves, history = {}, self._history
        if self._gibbs:
            moves = {move.name: float(stats[f"accepted_{move.name}"].mean()) for move in self._gibbs.moves}
            history = [self._gibbs.describe()]
        weighed = self._method == "independence"
        return BlockCheck(
            name=self.target.name,
            label=self.target.label,
            method=self._method,
            warmup=self._warmup,
            acceptance=min(moves.values())
            if moves
            else float(stats["acceptance_rate" if nuts else "accepted"].mean()),
            moves=moves,
            parameters={
                name: ParameterCheck(**{figure: _finite(values[index]) for figure, values in figures.items()})
                for index, name in enumerate(self.target.parameters)
            },
            divergences=int(stats["diverging"].sum()) if nuts else 0,
            target_accept=self._target_accept if nuts else None,
            pareto_k=_finite(arviz_bridge.pareto_k(stats["log_weight"].ravel())) if weighed else None,
            history=history,
        )


def _gather_stats(blocks: Sequence[_Block]) -> dict[str, Any]:
    """Each block's statistics, and the whole posterior's under the plain names that ArviZ looks for."""
    stats = {
        f"{block.target.name}.{name}": values
        for block in blocks
        for name, values in (block.stats | block.likelihood_stats()).items()
    }
    stats["lp"] = sum(block.stats["lp"] for block in blocks)
    never = np.zeros(stats["lp"].shape, dtype=bool)
    stats["diverging"] = np.any([block.stats.get("diverging", never) for block in blocks], axis=0)
    if all("energy" in block.stats for block in blocks):
        stats["energy"] = sum(block.stats["energy"] for block in blocks)
    return stats


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
