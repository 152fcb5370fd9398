"""NumPyro's No-U-Turn sampler, in coordinates whitened by the Hessian at the mode.

NumPyro has no progress callback, so chains advance a chunk at a time, each on a thread of its own.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import hmc

from engine.inference.mode import Mode
from engine.inference.target import Draws, Target, Tick
from engine.threads import in_parallel

_LONGEST_CHUNK = 100
_ROW_STEPS_A_CHUNK = 2_000_000


class NutsChains:
    """The first `warmup` steps tune the step size and a diagonal mass matrix."""

    def __init__(
        self,
        target: Target,
        mode: Mode,
        chains: int,
        seed: np.random.SeedSequence,
        *,
        warmup: int,
        target_accept: float,
    ) -> None:
        log_density, data = target.traceable()
        self._mode = mode
        self._chunk = int(np.clip(_ROW_STEPS_A_CHUNK // target.size, 1, _LONGEST_CHUNK))
        # Passed as arguments: as constants they would be compiled into the program.
        self._arguments = (mode.position, mode.factor, data)

        def potential_for(centre: Any, factor: Any, data: Any) -> Callable[[Any], Any]:
            return lambda whitened: -log_density(centre + factor @ whitened, data)

        initialise, self._transition = hmc(potential_fn_gen=potential_for, algo="NUTS")

        @jax.jit
        def begin(start: Any, key: Any, arguments: tuple[Any, ...]) -> Any:
            return initialise(
                start,
                warmup,
                step_size=0.5,
                target_accept_prob=target_accept,
                trajectory_length=None,
                model_args=arguments,
                rng_key=key,
            )

        random = np.random.default_rng(seed)
        starts = random.standard_normal((chains, len(mode.position)))
        keys = [jax.random.key(int(number)) for number in random.integers(2**31, size=chains)]
        self._states = [begin(start, key, self._arguments) for start, key in zip(starts, keys, strict=True)]
        self._run = jax.jit(self._steps).lower(self._states[0], self._arguments, 1).compile()

    def advance(self, steps: int, tick: Tick) -> Draws:
        chunks = []
        for done in range(0, steps, self._chunk):
            chunks.append(self._advance_chunk(min(self._chunk, steps - done)))
            tick(min(done + self._chunk, steps) / steps)
        return reduce(Draws.followed_by, chunks)

    def _advance_chunk(self, steps: int) -> Draws:
        results = list(
            in_parallel(
                lambda state: jax.block_until_ready(self._run(state, self._arguments, steps)), self._states
            )
        )
        self._states = [state for state, _ in results]
        records = {
            name: np.stack([np.asarray(chain[name])[:steps] for _, chain in results])
            for name in results[0][1]
        }
        return Draws(self._mode.position + records.pop("whitened") @ self._mode.factor.T, records)

    def _steps(self, state: Any, arguments: tuple[Any, ...], steps: Any) -> tuple[Any, dict[str, Any]]:
        """Take up to `_LONGEST_CHUNK` steps. Their number is traced, so one program serves every chunk."""

        def step(index: Any, carried: tuple[Any, dict[str, Any]]) -> tuple[Any, dict[str, Any]]:
            state = self._transition(carried[0], model_args=arguments)
            return state, jax.tree.map(lambda kept, new: kept.at[index].set(new), carried[1], _record(state))

        empty = jax.tree.map(
            lambda value: jnp.zeros((_LONGEST_CHUNK, *value.shape), value.dtype), _record(state)
        )
        return jax.lax.fori_loop(0, steps, step, (state, empty))


def _record(state: Any) -> dict[str, Any]:
    """Named as ArviZ names its sample statistics."""
    return {
        "whitened": state.z,
        "lp": -state.potential_energy,
        "energy": state.energy,
        "diverging": state.diverging,
        "acceptance_rate": state.accept_prob,
        "n_steps": state.num_steps,
        "step_size": state.adapt_state.step_size,
    }
