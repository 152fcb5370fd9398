import numpy as np
import pytest
from scipy import signal, stats

from engine import RunoffError
from engine.inference import arviz_bridge, chain_views
from engine.inference.devices import choose_device
from engine.inference.priors import Prior


def autoregression(rho, shape=(4, 20_000)):
    return signal.lfilter([1], [1, -rho], np.random.default_rng(0).standard_normal(shape))


def test_ess_and_mcse_match_an_autoregression():
    found = arviz_bridge.chain_diagnostics(autoregression(0.6)[..., None])
    ess = 80_000 * 0.4 / 1.6
    assert found["ess_bulk"] == pytest.approx([ess], rel=0.08)
    assert found["mcse_mean"] == pytest.approx([np.sqrt(1 / (1 - 0.36) / ess)], rel=0.08)
    assert found["r_hat"] < 1.002


def test_r_hat_sees_a_stray_chain_and_a_stuck_parameter():
    draws = np.stack([autoregression(0, (4, 500)), np.ones((4, 500))], axis=2)
    draws[0, :, 0] += 1
    r_hat = arviz_bridge.chain_diagnostics(draws)["r_hat"]
    assert r_hat[0] > 1.05
    assert np.isnan(r_hat[1])


@pytest.mark.parametrize("k", [0.3, 0.9])
def test_pareto_k_recovers_a_known_tail(k):
    weights = 1 + np.random.default_rng(0).pareto(1 / k, 200_000)
    assert arviz_bridge.pareto_k(np.log(weights)) == pytest.approx(k, abs=0.1)


def test_a_tail_that_cannot_be_fitted_has_an_infinite_k_in_either_version_of_arviz():
    noise = np.random.default_rng(0).standard_normal(1000)
    stuck, dominated = np.repeat(noise[:4], 250), 2000 * noise
    smoothed, k = arviz_bridge.smoothed_log_weights(np.stack([noise, stuck, dominated]))
    assert k[0] < 0.7
    assert np.isposinf(k[1:]).all()
    np.testing.assert_allclose(np.exp(smoothed).sum(axis=1), 1)
    assert np.isposinf(arviz_bridge.smoothed_log_weights(noise[None, :10])[1])


def test_autocorrelation_and_energy_fraction_match_an_autoregression():
    chains = autoregression(0.6)
    np.testing.assert_allclose(
        chain_views.autocorrelation(chains, 4).mean(axis=0), 0.6 ** np.arange(5), atol=0.015
    )
    np.testing.assert_allclose(chain_views.energy_fraction(chains), 2 * (1 - 0.6), atol=0.03)


def test_density_matches_scipy_at_the_same_bandwidth():
    values = np.random.default_rng(0).uniform(size=3000)
    grid = chain_views.grid_over(values, 400)
    expected = stats.gaussian_kde(values, 0.9 * 3000**-0.2)(grid)
    np.testing.assert_allclose(chain_views.density(values, grid), expected, atol=0.01)


def test_ranks_match_scipy_also_with_ties():
    draws = autoregression(0, (3, 200)).round(1)
    ranks = stats.rankdata(draws).reshape(draws.shape) - 0.5
    expected = [np.histogram(chain, 10, (0, 600))[0] for chain in ranks]
    np.testing.assert_array_equal(chain_views.rank_counts(draws, 10), expected)


@pytest.mark.parametrize(
    ("text", "twin"),
    [
        ("normal(1, sd=2)", stats.norm(1, 2)),
        ("StudentT(4, -1, 3)", stats.t(4, -1, 3)),
        ("LogNormal(0.2, 0.5)", stats.lognorm(0.5, scale=np.exp(0.2))),
        ("HalfNormal(2)", stats.halfnorm(scale=2)),
        ("Exponential(mean=100)", stats.expon(scale=100)),
    ],
)
def test_priors_match_scipy(text, twin):
    choose_device("cpu")
    prior, shares = Prior.parse(text), np.array([0.01, 0.4, 0.99])
    values = twin.ppf(shares)
    np.testing.assert_allclose(prior.quantile(shares), values)
    np.testing.assert_allclose(prior.log_density(values), twin.logpdf(values))
    np.testing.assert_allclose(prior.to_numpyro().log_prob(values), twin.logpdf(values))
    assert Prior.parse(str(prior)) == prior


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.5", "is not a prior"),
        ("Gaussian(0, 1)", "not a family"),
        ("Normal(0)", r"Normal\(mean, sd\)"),
        ("Normal(sd=1, mean=2)", r"Normal\(mean, sd\)"),
        ("Normal(0, -1)", "sd is -1 and must be above 0"),
        ("Normal(nan, 1)", "must be finite"),
        ("Exponential(0.01)", "mean="),
    ],
)
def test_a_bad_prior_names_its_fault(text, message):
    with pytest.raises(RunoffError, match=message):
        Prior.parse(text)
