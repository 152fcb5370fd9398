"""Metropolis-within-Gibbs, as in the appendix of Bhattacharya, Wilson and Soyer (2019).

A block takes a normal random-walk step. A variance v is proposed from Uniform(a v, v / a) instead. Step sizes
are tuned in the warm-up and then fixed, so what follows is an ordinary Markov chain.

It departs from the paper in two ways, which change the speed and not the posterior. A block's proposal has
the shape of its curvature at the mode, where the paper's is round. And the blocks that need no pass over the
data are repeated within a sweep, since it is they that mix slowly when events are few.
"""

import json
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from engine.arrays import Floats
from engine.inference.journal import Arrays, Section
from engine.inference.mode import Mode
from engine.inference.target import Blocked, Conditionals, Draws, Move, Tick
from engine.words import count, listing

_MOST_STRIDE = 1024
_ROUNDS = 64  # of the cheap blocks, in one call of the compiled code
_REPEATS = (1, 2, 4, 8, 16, 32)
_CALL_COST = 300  # in rows of the data
_ROW_SWEEPS_A_CHUNK = 20_000_000  # between entries in the journal
_MOST_CALLS_A_CHUNK = 64


class GibbsChains:
    """A step is `stride` sweeps. Left as None, it and `warmup` follow from how slowly the chains will mix."""

    def __init__(
        self,
        target: Blocked,
        mode: Mode,
        chains: int,
        seed: np.random.SeedSequence,
        *,
        warmup: int | None,
        stride: int | None,
    ) -> None:
        self._target, self._sweep, self._random = target, target.sweep(), np.random.default_rng(seed)
        moves, nudges = self._sweep.moves, 1e-4 * mode.factor.T
        factor = (
            target.constrain(mode.position + nudges) - target.constrain(mode.position - nudges)
        ).T / 2e-4
        inverse = np.linalg.inv(factor)
        precision, centre = inverse.T @ inverse, target.constrain(mode.position)
        roots = [np.linalg.cholesky(np.linalg.inv(precision[_own(move), _own(move)])) for move in moves]

        def cost(repeats: int) -> float:
            cheap = len(moves) * (self._sweep.summary_size + _CALL_COST)
            return _memory(precision, moves, roots, repeats) * (target.size + repeats * cheap)

        self.moves, self.repeats = moves, min(_REPEATS, key=cost)
        memory = _memory(precision, moves, roots, self.repeats)
        self.stride = stride or min(math.ceil(memory / 5), _MOST_STRIDE)
        self.warmup = max(500, 30 * min(round(memory), _MOST_STRIDE)) if warmup is None else warmup

        sizes = np.array([move.past - move.first for move in moves])
        self.steps, self._wanted = 2.38 / np.sqrt(sizes), 0.234 + 0.206 / sizes
        # For a variance the step is log(1 / a), and a uniform reaches root 3 standard deviations.
        self._roots = [
            root * (2 * math.sqrt(3) / centre[move.first] if move.of_scale else 1)
            for move, root in zip(moves, roots, strict=True)
        ]
        starts = mode.position + self._random.standard_normal((chains, len(centre))) @ mode.factor.T
        self._values, self._warm = target.constrain(starts), False
        a_call = _ROUNDS // self.repeats
        calls = np.clip(_ROW_SWEEPS_A_CHUNK // (target.size * a_call), 1, _MOST_CALLS_A_CHUNK)
        self._chunk, self._section = a_call * int(calls), Section("Gibbs", self.repeats, *self._roots)

    def advance(self, steps: int, tick: Tick) -> Draws:
        sweeps, before = steps * self.stride, self.warmup * (not self._warm)
        for span, _ in self._in_chunks(self._tune, before):
            tick(span.stop / (before + sweeps))
        self._warm = True

        kept_values, kept_lp, rates = [], [], np.zeros((steps, len(self._values), len(self.steps)))
        for span, (values, lp, accepted) in self._in_chunks(self._draw, sweeps):
            kept_values.append(values)
            kept_lp.append(lp)
            rates[span.start // self.stride :][: len(accepted)] += accepted
            tick((before + span.stop) / (before + sweeps))
        positions = self._target.unconstrain(np.concatenate(kept_values).swapaxes(0, 1))
        stats = {f"accepted_{move.name}": rate for move, rate in zip(self._sweep.moves, rates.T, strict=True)}
        return Draws(
            positions, stats | {"lp": np.concatenate(kept_lp).T + self._target.log_jacobian(positions)}
        )

    def lengthen_stride(self) -> bool:
        """Double it, unless it is as long as it may be."""
        if 2 * self.stride > _MOST_STRIDE:
            return False
        self.stride *= 2
        return True

    def describe(self) -> str:
        cheap = listing(move.name for move in self.moves if not move.reads_data)
        repeated = f", each with {self.repeats} updates of {cheap}" * (self.repeats > 1)
        return (
            f"After {count(self.warmup, 'sweep')} of warm-up, "
            f"a draw was kept every {count(self.stride, 'sweep')}{repeated}."
        )

    def _in_chunks(self, work: Callable[[range], Arrays], sweeps: int) -> Iterator[tuple[range, Arrays]]:
        """What `work` makes of each span of sweeps. The journal holds that, and the state that it leaves."""

        def state() -> list[Any]:
            return [self._values, self.steps, json.dumps(self._random.bit_generator.state)]

        def with_state(span: range) -> list[Any]:
            return [*work(span), *state()]

        for first in range(0, sweeps, self._chunk):
            span = range(first, min(first + self._chunk, sweeps))
            question = [work.__name__, span.start, span.stop, self.stride, *state()]
            *made, self._values, self.steps, random = self._section.recall(
                question, partial(with_state, span)
            )
            self._random.bit_generator.state = json.loads(random.item())
            yield span, made

    def _tune(self, span: range) -> Arrays:
        for done, _, _, accepted in self._sweeps(span):
            gain = 3 * len(accepted) / (done + len(accepted) + 100)
            self.steps = self.steps * np.exp(gain * (accepted.mean(axis=(0, 1)) - self._wanted))
        return []

    def _draw(self, span: range) -> Arrays:
        """The values and log densities where steps end, and what these sweeps add to steps' acceptance."""
        _, *found = zip(*self._sweeps(span), strict=True)
        values, lp, accepted = map(np.concatenate, found)
        step, within = np.divmod(np.array(span), self.stride)
        ends, rates = within == self.stride - 1, np.zeros((1 + step[-1] - step[0], *accepted.shape[1:]))
        np.add.at(rates, step - step[0], accepted / self.stride)
        return [values[ends], lp[ends], rates]

    def _sweeps(self, span: range) -> Iterator[tuple[int, Floats, Floats, Floats]]:
        """Some at a time: how many went before, then values, log density and acceptance by (sweep, chain)."""
        sweep, repeats, shape = self._sweep, self.repeats, (_ROUNDS, len(self._values))
        for done in span[:: _ROUNDS // repeats]:
            number = min(_ROUNDS // repeats, span.stop - done)
            noise = self._random.standard_normal((*shape, self._values.shape[1]))
            uniforms = self._random.random((*shape, len(sweep.moves), 2))
            widths = np.zeros((noise.shape[2], noise.shape[2]))
            for move, step, root in zip(sweep.moves, self.steps, self._roots, strict=True):
                widths[_own(move), _own(move)] = step * root
            found = _run(
                sweep.conditionals, sweep.moves, self._values, widths, noise, uniforms, repeats, sweep.data
            )
            values, lp, accepted = (
                np.asarray(each).reshape(-1, repeats, *each.shape[1:])[:number] for each in found
            )
            self._values = values[-1, -1]
            tries = [1 if move.reads_data else repeats for move in sweep.moves]
            yield done, values[:, -1], lp[:, -1], accepted.sum(axis=1) / tries


def _own(move: Move) -> slice:
    return slice(move.first, move.past)


def _memory(precision: Floats, moves: tuple[Move, ...], roots: list[Floats], repeats: int) -> float:
    """About how many sweeps make one effective draw in the slowest direction, were the posterior Gaussian."""
    speeds = np.zeros_like(precision)
    for move, root in zip(moves, roots, strict=True):
        efficiency = 0.3 / (len(root) + 0.3)  # of a tuned random walk
        speeds[_own(move), _own(move)] = root * math.sqrt(efficiency * (1 if move.reads_data else repeats))
    return float(1 / max(np.linalg.eigvalsh(speeds.T @ precision @ speeds)[0], 1e-12))


@partial(jax.jit, static_argnums=(0, 1))
def _run(
    model: Conditionals,
    moves: tuple[Move, ...],
    start: Any,
    widths: Any,
    noise: Any,
    uniforms: Any,
    repeats: Any,
    data: Any,
) -> tuple[Any, Any, Any]:
    """`_ROUNDS` rounds of all chains, of which one in `repeats` includes the blocks that read the data."""

    def evaluate(values: Any, summary: Any) -> tuple[Any, Any, Any]:
        lp = model.log_density(values, summary, data)
        return values, summary, jnp.where(jnp.isfinite(lp), lp, -jnp.inf)

    def update(move: Move, state: Any, noise: Any, uniform: Any) -> tuple[Any, Any]:
        (values, summary, lp), own, correction = state, _own(move), jnp.zeros(())
        if move.of_scale:
            a = jnp.exp(-widths[move.first, move.first])
            ratio = a + uniform[0] * (1 / a - a)  # of the proposed variance to the present one
            proposal = values.at[own].multiply(jnp.sqrt(ratio))
            # The proposal's density is 1 / v, and a density of sigma is one of v after dividing by 2 sigma.
            correction = -1.5 * jnp.log(ratio)
        else:
            proposal = values.at[own].add(widths[own, own] @ noise[own])
        trial = evaluate(proposal, model.summarise(proposal, data) if move.reads_data else summary)
        accepted = jnp.log(uniform[1]) < trial[2] - lp + correction
        return jax.tree.map(partial(jnp.where, accepted), trial, state), accepted

    def skip(state: Any, noise: Any, uniform: Any) -> tuple[Any, Any]:
        return state, jnp.zeros(len(start), dtype=bool)

    def one_round(state: Any, given: Any) -> tuple[Any, Any]:
        (index, noise, uniforms), accepted = given, []
        for at, move in enumerate(moves):
            step: Any = jax.vmap(partial(update, move))
            if move.reads_data:
                step = partial(jax.lax.cond, index % repeats == 0, step, skip)
            state, moved = step(state, noise, uniforms[:, at])
            accepted.append(moved)
        return state, (state[0], state[2], jnp.stack(accepted, axis=1))

    first = jax.vmap(lambda values: evaluate(values, model.summarise(values, data)))(start)
    return jax.lax.scan(one_round, first, (jnp.arange(_ROUNDS), noise, uniforms))[1]
