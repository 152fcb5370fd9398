"""The samplers on targets whose answers are known in closed form."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from engine.inference.devices import choose_device
from engine.inference.journal import keeping
from engine.inference.mode import approximate_mean, find_mode
from engine.inference.sampling import sample
from engine.inference.sandwich import rescale_to_sandwich
from engine.inference.settings import Sampler
from engine.inference.target import Derivatives, Draws
from engine.progress import silent


@dataclass(frozen=True)
class WithoutData:
    """NUTS compiles once for all that are equal."""

    log_density: Callable

    def __call__(self, position, data):
        return self.log_density(position)


class Toy:
    label, size = "toy", 1

    def __init__(self, name, log_density, dimension, start=0.5):
        choose_device("cpu")
        self.name, self._at, self._start = name, log_density, np.full(dimension, start)
        self.parameters = [f"{name}.x[{index}]" for index in range(dimension)]
        self._batch = jax.jit(jax.vmap(log_density))
        self._derivatives = jax.jit(
            lambda x: (log_density(x), jax.grad(log_density)(x), jax.hessian(log_density)(x))
        )

    def start(self):
        return self._start

    def derivatives(self, position):
        return Derivatives(*map(np.asarray, self._derivatives(position)))

    def gradient(self, position):
        return self.derivatives(position).gradient

    def log_densities(self, positions, tick):
        return np.asarray(self._batch(positions))

    def traceable(self):
        return WithoutData(self._at), ()

    def constrain(self, positions):
        return positions

    def score_covariance(self, position):
        return None


@cache
def log_gamma(shape, dimension=2, name="gamma"):
    """Logs of Gamma(shape) variables: skewed to the left, and more so the smaller the shape."""
    return Toy(name, lambda x: jnp.sum(shape * x - jnp.exp(x)), dimension)


def heavy_tailed(x):
    return -3 * jnp.sum(jnp.log1p(x**2 / 5))


def draw(*targets, **settings):
    return sample(targets, Sampler(**settings), "cpu:0", silent)


def test_the_mode_and_its_curvature_are_found_from_afar():
    mode = find_mode(Toy("far", lambda x: jnp.sum(7 * x - jnp.exp(x)), 2, start=-12.0))
    np.testing.assert_allclose(mode.position, np.log(7), atol=1e-3)
    np.testing.assert_allclose(mode.covariance, np.eye(2) / 7, atol=1e-3)


def test_the_approximate_mean_takes_up_most_of_the_skew():
    target = log_gamma(5)
    error = approximate_mean(target, find_mode(target)) - special.digamma(5)
    assert np.abs(error).max() < 0.05 * (np.log(5) - special.digamma(5))


def test_the_mode_is_found_from_where_the_curvature_is_wrong():
    mode = find_mode(Toy("cauchy", lambda x: -jnp.sum(jnp.log1p((x - 3) ** 2)), 1, start=9.0))
    assert mode.position == pytest.approx([3], abs=1e-2)


@pytest.mark.parametrize("method", ["independence", "nuts"])
def test_a_skewed_posterior_is_sampled_exactly(method):
    """Its mean lies 0.16 sd from its mode, so the Gaussian at the mode would fail."""
    posterior, checks = draw(log_gamma(10), method=method, draws=5000)
    assert checks.converged
    for values in posterior.draws.values():
        assert values.mean() == pytest.approx(special.digamma(10), abs=0.012)
        assert values.var() == pytest.approx(special.polygamma(1, 10), rel=0.06)


def test_auto_goes_over_to_nuts_only_for_the_block_that_needs_it():
    heavy = Toy("heavy", heavy_tailed, 12)
    posterior, checks = draw(log_gamma(50), heavy)
    assert [block.method for block in checks.blocks] == ["independence", "nuts"]
    assert "NUTS took over" in checks.blocks[1].describe()
    assert checks.converged
    assert np.mean(
        [values.var() for name, values in posterior.draws.items() if "heavy" in name]
    ) == pytest.approx(5 / 3, rel=0.12)


def test_a_tail_that_is_never_proposed_fails_the_run():
    spike = Toy("spike", lambda x: -0.5 * x @ x - 0.5 * jnp.sum(jnp.log1p(400 * x**2)), 3, start=0.01)
    _, forced = draw(spike, method="independence", draws=1000)
    assert forced.blocks[0].pareto_k > 0.7
    assert not forced.converged
    assert "Pareto k" in forced.verdict()
    assert '"nuts"' in forced.verdict()


def test_draws_are_added_until_convergence_unless_their_number_is_fixed():
    _, free = draw(log_gamma(5, dimension=20), method="independence")
    assert free.draws > 1000
    assert free.converged
    posterior, fixed = draw(log_gamma(50), method="independence", draws=40)
    assert posterior.draws["gamma.x[0]"].shape == (4, 40)
    assert not fixed.converged
    assert "Ask for more draws" in fixed.verdict()


def test_divergences_raise_the_target_acceptance_and_are_reported():
    wall = Toy("wall", lambda x: -0.5 * x @ x - 1e9 * jnp.maximum(x[0] - 1, 0) ** 2, 1)
    posterior, checks = draw(wall, method="nuts", draws=200, warmup=50, target_accept=0.8)
    assert checks.divergences == posterior.stats["diverging"].sum() > 0
    assert not checks.converged
    assert "Raise the target acceptance" in checks.verdict()
    assert (
        "started again with a target acceptance of 0.95"
        in draw(wall, method="nuts", draws=20, warmup=50)[1].blocks[0].describe()
    )


def test_nuts_tunes_itself_to_the_target_acceptance():
    low, high = (
        draw(log_gamma(10), method="nuts", draws=300, target_accept=target)[1].blocks[0].acceptance
        for target in (0.6, 0.99)
    )
    assert low < 0.85 < 0.97 < high


@pytest.mark.parametrize("method", ["independence", "nuts"])
def test_thinning_keeps_every_nth_step_of_the_same_chain(method):
    settings = {"method": method, "chains": 2, "target_accept": 0.8, "seed": 3}
    every, _ = draw(log_gamma(10), draws=150, **settings)
    thinned, _ = draw(log_gamma(10), draws=50, thin=3, **settings)
    np.testing.assert_allclose(thinned.draws["gamma.x[0]"], every.draws["gamma.x[0]"][:, 2::3], rtol=1e-12)


def test_thinning_hides_no_divergence():
    steps = Draws(np.zeros((1, 7, 1)), {"diverging": np.array([[1, 0, 1, 0, 0, 0, 0]], dtype=bool)})
    assert steps.kept(skip=1, thin=3).stats["diverging"].tolist() == [[True, False]]


def test_a_single_chain_is_judged_by_its_halves():
    _, checks = draw(log_gamma(50), chains=1)
    assert checks.converged
    assert "two halves" in checks.verdict()


def test_rescaled_draws_have_the_sandwich_covariance():
    random = np.random.default_rng(0)
    curvature, scores = (root @ root.T + np.eye(3) for root in random.standard_normal((2, 3, 3)))
    covariance = np.linalg.inv(curvature)
    positions = random.multivariate_normal([1, 2, 3], covariance, (1, 200_000))
    rescaled = rescale_to_sandwich(positions, covariance, scores)[0]
    np.testing.assert_allclose(np.cov(rescaled.T), covariance @ scores @ covariance, atol=0.02)
    np.testing.assert_allclose(rescaled.mean(axis=0), positions[0].mean(axis=0))


def test_a_target_that_is_known_only_in_batches_stays_with_the_independence_sampler():
    heavy = Toy("heavy", heavy_tailed, 12)
    heavy.only_batches = True
    _, checks = draw(heavy, draws=1000)
    assert [block.method for block in checks.blocks] == ["independence"]
    assert not checks.converged


def test_every_change_of_course_is_retraced_from_any_point_of_a_journal(tmp_path):
    """From the independence sampler to NUTS, and after divergences to NUTS afresh."""
    funnel = Toy("funnel", lambda x: -(x[0] ** 2) / 18 - x[0] / 2 - x[1] ** 2 * jnp.exp(-x[0]) / 2, 2)
    settings, path = {"draws": 200, "chains": 2}, tmp_path / "journal"
    unbroken, checks = draw(funnel, **settings)
    assert "NUTS took over" in checks.blocks[0].history[0]
    assert "NUTS started again" in checks.blocks[0].history[1]
    with keeping(path):
        draw(funnel, **settings)
    whole = path.read_bytes()
    for size in [len(whole), *np.random.default_rng(0).integers(len(whole), size=6)]:
        path.write_bytes(whole[:size])
        with keeping(path):
            resumed, resumed_checks = draw(funnel, **settings)
        np.testing.assert_equal((resumed.draws, resumed.stats), (unbroken.draws, unbroken.stats))
        assert resumed_checks == checks
        assert path.stat().st_size == len(whole)  # nothing was worked out twice
