"""Independence Metropolis from a Student-t with the curvature of the mode.

No proposal depends on the chain's state, so all their densities are computed together, in one pass over
the data. The accept step then makes it exact MCMC. The proposal is centred a little off the mode, at the
approximate mean, which with few events multiplies the effective draws several times.
"""

import numpy as np

from engine.inference.mode import Mode, approximate_mean
from engine.inference.passes import Passes
from engine.inference.target import Draws, Smooth, Target, Tick, Whitened, landmark

WARMUP = 25


class IndependenceChains:
    def __init__(
        self, target: Target | Whitened, mode: Mode, chains: int, seed: np.random.SeedSequence
    ) -> None:
        self._passes = Passes(target, f"proposals for {target.name}", landmark(target, mode.position))
        self._factor = mode.factor
        self._centre = approximate_mean(target, mode) if isinstance(target, Smooth) else mode.position
        self._random = np.random.default_rng(seed)
        dimension = len(mode.position)
        # Tails heavier than a Gaussian's keep the weights bounded. The radius of a t varies more as the
        # dimension grows, so the degrees of freedom grow with it to hold acceptance near 80%.
        self._df = 10 + 3 * dimension
        # A weight of zero makes each chain start at its first proposal.
        self._position = np.tile(mode.position, (chains, 1))
        self._log_weight = np.full(chains, -np.inf)
        self._log_density = np.full(chains, -np.inf)

    def advance(self, steps: int, tick: Tick) -> Draws:
        (chains, dimension), df = self._position.shape, self._df
        whitened = self._random.standard_normal((chains, steps, dimension))
        whitened *= np.sqrt(df / self._random.chisquare(df, (chains, steps, 1)))
        proposals = self._centre + whitened @ self._factor.T
        log_proposal = -(df + dimension) / 2 * np.log1p((whitened**2).sum(axis=2) / df)
        log_density = self._passes.log_densities(proposals.reshape(-1, dimension), tick).reshape(
            chains, steps
        )
        log_density = np.where(np.isfinite(log_density), log_density, -np.inf)
        log_weight = log_density - log_proposal
        log_uniform = -self._random.standard_exponential((chains, steps))

        accepted = np.empty((chains, steps), dtype=bool)
        for step in range(steps):
            accepted[:, step] = log_weight[:, step] > self._log_weight + log_uniform[:, step]
            self._log_weight = np.where(accepted[:, step], log_weight[:, step], self._log_weight)

        # Index 0 stands for the state that each chain came in with.
        held = np.maximum.accumulate(accepted * np.arange(1, steps + 1), axis=1)
        chain = np.arange(chains)[:, None]
        positions = np.concatenate([self._position[:, None], proposals], axis=1)[chain, held]
        lp = np.concatenate([self._log_density[:, None], log_density], axis=1)[chain, held]
        self._position, self._log_density = positions[:, -1], lp[:, -1]
        return Draws(positions, {"lp": lp, "accepted": accepted, "log_weight": log_weight})
