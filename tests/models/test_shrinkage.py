"""Shrinkage priors: their density against SciPy, and what they do for a book with many idle covariates."""

import jax
import numpy as np
import pytest
from scipy import linalg, stats

import engine
from benchmarks.books import fixed_book, true_theta
from engine import RunoffError, Sampler, Spec
from engine.inference.devices import choose_device
from engine.models.competing_risks.shrinkage import whitened
from engine.models.fitting import plan

IDLE = 12


@pytest.fixture(scope="module")
def panel():
    noise = np.random.default_rng(7).standard_normal((IDLE, 400))
    return engine.read_panel(
        fixed_book(400, 1).assign(**{f"z{at}": 3 * each for at, each in enumerate(noise)})
    )


@pytest.mark.parametrize("shrinkage", ["ridge", "horseshoe"])
def test_the_whitened_density_is_the_hierarchy_as_written(panel, shrinkage):
    keys = {"events": ["prepay"], "covariates": ["z0", "x0", "z1"], "standardize": False, "holdout": 0}
    model, training = plan(panel, Spec(shrinkage=shrinkage, priors={"theta[x0]": "Normal(1, 2)"}, **keys))
    density = model.densities(panel, training, choose_device("cpu"))["prepay"]
    at, data = density.traceable()
    position = np.random.default_rng(0).standard_normal(density.dimension)

    def natural(position):
        _, log_scales, _ = whitened(position, data["whitening"], model.priors["prepay"], np, linalg)
        return np.append(density.constrain(position), np.exp(log_scales[1:]))

    values, steps = natural(position), 1e-5 * np.eye(len(position))
    mu, sigma, z0, x0, z1, tau, *local = values
    draws = dict(zip(density.parameters, values[:6, None], strict=True))
    likelihood = sum(each.sum() for _, each in model.loan_log_likelihoods(panel, training, draws))
    prior = stats.norm(4.8, 2).logpdf(mu) + stats.lognorm(0.5, scale=np.exp(0.2)).logpdf(sigma)
    if shrinkage == "ridge":
        prior, sd = prior + stats.halfnorm(scale=0.5).logpdf(tau), tau
    else:
        prior += stats.halfcauchy(scale=0.1).logpdf(tau) + stats.halfcauchy.logpdf(local).sum()
        sd = np.sqrt(4 * (tau * np.array(local)) ** 2 / (4 + (tau * np.array(local)) ** 2))
    spreads = [panel.values(name).std(ddof=0) for name in ("z0", "z1")]
    prior += stats.norm(1, 2).logpdf(x0) + stats.norm(0, sd / np.array(spreads)).logpdf([z0, z1]).sum()
    jacobian = [(natural(position + step) - natural(position - step)) / 2e-5 for step in steps]

    (found,) = density.log_densities(position[None], lambda done: None)
    assert found == pytest.approx(likelihood + prior + np.linalg.slogdet(jacobian)[1], abs=1e-6)
    assert float(jax.jit(at)(position, data)) == pytest.approx(found, rel=1e-11)
    assert density.without_prior(position, found) == pytest.approx(likelihood, rel=1e-11)


def test_the_horseshoe_quiets_idle_covariates_and_spares_the_real_one(panel):
    plain, shrunk = (
        engine.fit(
            panel, Spec(events=["prepay"], holdout=0, shrinkage=kind, sampler=Sampler(chains=2, draws=800))
        )
        for kind in (None, "horseshoe")
    )
    assert shrunk.converged
    before, after = (engine.summarize(run) for run in (plain, shrunk))
    idle = [f"prepay.theta[z{at}]" for at in range(IDLE)]
    assert (after.loc[idle, "mean"] ** 2).sum() < 0.3 * (before.loc[idle, "mean"] ** 2).sum()
    real = after.loc["prepay.theta[x0]"]
    assert real["lower"] < true_theta("prepay", 1)[0] < real["upper"]
    assert real["mean"] > 0.85 * before.loc["prepay.theta[x0]", "mean"]


def test_draws_from_the_prior_have_its_spread(panel):
    model, _ = plan(
        panel, Spec(shrinkage="ridge", standardize=False, holdout=0, priors={"tau": "HalfNormal(2)"})
    )
    assert model.prior_draws(20_000)["default.theta[z0]"].std() == pytest.approx(
        2 / panel.values("z0").std(), rel=0.03
    )


def test_weighted_loans_are_refused():
    panel = engine.read_panel(fixed_book(100, 1).assign(w=[1, 5] * 50), engine.Mapping(weight="w"))
    with pytest.raises(RunoffError, match="their weights misstate"):
        plan(panel, Spec(shrinkage="ridge"))
