"""The paper's sampler where events are few. test_against_stan.py holds it to the reference."""

import numpy as np
import pytest
from scipy import stats

import engine
from engine import Sampler, Spec
from engine.inference.devices import choose_device
from engine.inference.gibbs import GibbsChains
from engine.inference.mode import find_mode
from engine.models.fitting import plan
from engine.reporting.chain_charts import move_chart
from tests.books import book_with_defaults

BARE = Spec(events=["default"], covariates=[], holdout=0, sampler=Sampler(method="gibbs", draws=2000))


def test_with_fifty_defaults_it_runs_until_it_has_converged():
    panel = engine.read_panel(book_with_defaults(50, loans=1200, covariates=2))
    run, fast = (
        engine.fit(panel, Spec(events=["default"], holdout=0, priors="paper", sampler=Sampler(method=method)))
        for method in ("gibbs", "independence")
    )
    draws, (block,) = run.posterior.pooled(), run.info.convergence.blocks
    assert np.corrcoef(draws["default.mu"], draws["default.sigma"])[0, 1] > 0.9
    assert run.converged
    ours, theirs = engine.summarize(run), engine.summarize(fast)
    assert ((ours["mean"] - theirs["mean"]).abs() / theirs["sd"]).max() < 0.15
    assert (ours["sd"] / theirs["sd"] - 1).abs().max() < 0.12
    assert block.moves == pytest.approx({"theta": 0.34, "mu": 0.44, "sigma": 0.44}, abs=0.06)
    assert move_chart(run, block).table.groupby("block")["accepted"].mean().to_dict() == pytest.approx(
        block.moves
    )


@pytest.fixture(scope="module")
def few():
    return book_with_defaults(3, loans=100, covariates=0, seed=1)


def test_the_proposal_of_sigma_is_corrected_for_its_asymmetry(few):
    """With three defaults, leaving out either factor of the correction moves log sigma by 0.2 sd or more."""
    mu, log_sigma = np.meshgrid(np.linspace(2, 16, 150), np.linspace(-2, 2, 150))
    time = stats.lognorm(np.exp(log_sigma), scale=np.exp(mu))
    log_density = stats.norm(4.8, 2).logpdf(mu) + stats.norm(0.2, 0.5).logpdf(log_sigma)
    for row in few.itertuples():
        age = row.duration - 0.5 * (row.event != "none")
        log_density += time.logpdf(age) if row.event == "default" else time.logsf(age)
    weights = np.exp(log_density - log_density.max())
    draws = engine.fit(engine.read_panel(few), BARE).posterior.pooled()
    for found, grid in ((draws["default.mu"], mu), (np.log(draws["default.sigma"]), log_sigma)):
        mean = np.average(grid, weights=weights)
        sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
        assert found.mean() == pytest.approx(mean, abs=0.08 * sd)
        assert found.std() == pytest.approx(sd, rel=0.06)


def test_step_sizes_are_tuned_in_the_warm_up_only(few):
    panel = engine.read_panel(few)
    model, training = plan(panel, BARE)
    target = model.densities(panel, training, choose_device("cpu"))["default"]
    chains = GibbsChains(target, find_mode(target), 4, np.random.SeedSequence(0), warmup=200, stride=2)
    chains.steps = first = chains.steps / 20
    chains.advance(1, lambda done: None)
    tuned = chains.steps.copy()
    draws = chains.advance(300, lambda done: None)
    assert (tuned > 4 * first).all()
    np.testing.assert_array_equal(chains.steps, tuned)
    exact = target.log_densities(draws.positions[0], lambda done: None)
    np.testing.assert_allclose(draws.stats["lp"][0], exact, rtol=1e-10)


def test_chains_that_mix_more_slowly_than_foreseen_run_longer(few, monkeypatch):
    monkeypatch.setattr("engine.inference.gibbs._memory", lambda *arguments: 1.0)
    run = engine.fit(engine.read_panel(few), BARE.model_copy(update={"sampler": Sampler(method="gibbs")}))
    assert run.converged
    assert run.posterior.draws["default.mu"].shape == (4, 1000)
    assert "every 1 sweep" not in run.info.convergence.blocks[0].describe()
