"""NumPyro's No-U-Turn sampler, in coordinates whitened by the Hessian at the mode.

NumPyro has no progress callback, so chains advance a chunk at a time, each on a thread of its own.
"""

from collections.abc import Callable, Sequence
from dataclasses import is_dataclass
from functools import lru_cache, partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import hmc

from engine.inference.journal import Arrays, Section
from engine.inference.mode import Mode
from engine.inference.target import Density, Draws, Tick, landmark
from engine.threads import in_parallel

_LONGEST_CHUNK = 100
_ROW_STEPS_A_CHUNK = 2_000_000


class NutsChains:
    """The first `warmup` steps tune the step size and a diagonal mass matrix."""

    def __init__(self, target: Density, mode: Mode, chains: int, *, warmup: int) -> None:
        log_density, data = target.traceable()
        self._target, self._mode, self._chains = target, mode, chains
        self._chunk = int(np.clip(_ROW_STEPS_A_CHUNK // target.size, 1, _LONGEST_CHUNK))
        # Passed as arguments: as constants they would be compiled into the program.
        self._arguments = (mode.position, mode.factor, data)
        # A density that is a frozen dataclass holds no data, so its code can serve any equal one.
        self._begin, self._move = (_shared_programs if is_dataclass(log_density) else _programs)(
            log_density, warmup
        )

    def start(self, seed: np.random.SeedSequence, target_accept: float) -> None:
        """Afresh. A second start compiles nothing."""
        random, self._target_accept = np.random.default_rng(seed), target_accept
        starts = random.standard_normal((self._chains, len(self._mode.position)))
        # Keys of the plain kind are arrays of numbers, which a journal can hold.
        keys = [jax.random.PRNGKey(int(number)) for number in random.integers(2**31, size=self._chains)]
        states = [self._begin(start, key, self._arguments) for start, key in zip(starts, keys, strict=True)]
        self._run = self._move.lower(states[0], self._arguments, 1, target_accept).compile()
        self._form, self._states = jax.tree.structure(states[0]), _side_by_side(states)
        self._statistics = sorted(_record(states[0]))
        mode, name = self._mode, f"NUTS for {self._target.name}"
        self._section = Section(name, target_accept, mode.factor, landmark(self._target, mode.position))

    def advance(self, steps: int, tick: Tick) -> Draws:
        chunks = []
        for done in range(0, steps, self._chunk):
            chunks.append(self._advance_chunk(min(self._chunk, steps - done)))
            tick(min(done + self._chunk, steps) / steps)
        return reduce(Draws.followed_by, chunks)

    def _advance_chunk(self, steps: int) -> Draws:
        found = self._section.recall([steps, *self._states], partial(self._take, steps))
        parts = len(self._states)
        self._states, records = found[:parts], dict(zip(self._statistics, found[parts:], strict=True))
        return Draws(self._mode.position + records.pop("whitened") @ self._mode.factor.T, records)

    def _take(self, steps: int) -> Arrays:
        """The chains' next states, and then their records in the order of the statistics' names."""

        def move(chain: int) -> Any:
            state = jax.tree.unflatten(self._form, [part[chain] for part in self._states])
            return jax.block_until_ready(self._run(state, self._arguments, steps, self._target_accept))

        states, records = zip(*in_parallel(move, range(self._chains)), strict=True)
        return _side_by_side(states) + [record[:, :steps] for record in _side_by_side(records)]


def _side_by_side(chains: Sequence[Any]) -> Arrays:
    """Each leaf of their trees, with the chains along its first axis."""
    return [np.stack(leaves) for leaves in zip(*jax.device_get([*map(jax.tree.leaves, chains)]), strict=True)]


def _programs(log_density: Callable[[Any, Any], Any], warmup: int) -> tuple[Any, Any]:
    """One that starts a chain, and one that moves it."""

    def potential_for(centre: Any, factor: Any, data: Any) -> Callable[[Any], Any]:
        return lambda whitened: -log_density(centre + factor @ whitened, data)

    initialise, transition = hmc(potential_fn_gen=potential_for, algo="NUTS")

    def begin(start: Any, key: Any, arguments: tuple[Any, ...], target_accept: Any = 0.8) -> Any:
        return initialise(
            start,
            warmup,
            step_size=0.5,
            target_accept_prob=target_accept,
            trajectory_length=None,
            model_args=arguments,
            rng_key=key,
        )

    def run(
        state: Any, arguments: tuple[Any, ...], steps: Any, target_accept: Any
    ) -> tuple[Any, dict[str, Any]]:
        """Take up to `_LONGEST_CHUNK` steps. Their number is traced, so one program serves every chunk."""
        # NumPyro keeps the target in the kernel, not the state. This sets it; the result is never computed.
        begin(state.z, state.rng_key, arguments, target_accept)

        def step(index: Any, carried: tuple[Any, dict[str, Any]]) -> tuple[Any, dict[str, Any]]:
            state = transition(carried[0], model_args=arguments)
            return state, jax.tree.map(lambda kept, new: kept.at[index].set(new), carried[1], _record(state))

        empty = jax.tree.map(
            lambda value: jnp.zeros((_LONGEST_CHUNK, *value.shape), value.dtype), _record(state)
        )
        return jax.lax.fori_loop(0, steps, step, (state, empty))

    return jax.jit(begin), jax.jit(run)


_shared_programs = lru_cache(maxsize=16)(_programs)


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
