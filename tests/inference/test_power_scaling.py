"""Power scaling against a conjugate posterior, the paper's own finite difference, and a real refit."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import engine
from benchmarks.books import fixed_book
from engine import Sampler, Spec
from engine.inference import power_scaling
from engine.reporting.sensitivity_charts import sensitivity_exhibits, sensitivity_verdict
from engine.validation.prior_sensitivity import prior_sensitivity


def conjugate(power):
    """A Normal(0, 1) prior raised to a power, and one observation of 3 with a standard deviation of 1."""
    return stats.norm(3 / (1 + power), (1 + power) ** -0.5)


def test_reweighted_draws_follow_the_conjugate_posterior():
    values = conjugate(1).ppf((np.arange(50_000) + 0.5) / 50_000)
    log_prior = stats.norm.logpdf(values)
    for power in (0.7, 2):
        expected = [conjugate(power).mean(), *conjugate(power).interval(0.95)]
        assert power_scaling.rescaled(values, log_prior, power) == pytest.approx(expected, abs=0.01)
    rate = (conjugate(2**0.001).mean() - conjugate(1).mean()) / 0.001 / conjugate(1).std()
    assert power_scaling.shift(values, log_prior) == pytest.approx(rate, rel=1e-3)
    assert np.isnan(power_scaling.rescaled(values, 100 * log_prior, 0.5)).all()


def test_sensitivity_is_the_limit_of_the_jensen_shannon_difference():
    values = np.random.default_rng(0).gamma(3, size=2000)
    log_prior = -values

    def distance(values, power):
        order = np.argsort(values)
        weights, widths = np.exp((power - 1) * log_prior[order]), np.diff(values[order])
        p, q = np.arange(1, 2000) / 2000, np.cumsum(weights / weights.sum())[:-1]
        both = widths @ (p * np.log2(2 * p / (p + q)) + q * np.log2(2 * q / (p + q)))
        return np.sqrt(both / (widths @ (p + q)))

    moved = sum(max(distance(values, power), distance(-values, power)) for power in (1 / 1.01, 1.01))
    assert power_scaling.sensitivity(values, log_prior) == pytest.approx(
        moved / (2 * np.log2(1.01)), rel=1e-3
    )


def test_it_tells_a_conflict_from_a_robust_estimate_and_foresees_the_refit(monkeypatch):
    panel, name = engine.read_panel(fixed_book(400, 2)), "prepay.theta[x1]"
    run, doubled = (
        engine.fit(
            panel,
            Spec(
                events=["prepay"],
                priors={"base": "paper", name: f"Normal(0, {sd})"},
                sampler=Sampler(draws=2000),
            ),
        )
        for sd in (0.1, 0.1 / np.sqrt(2))
    )
    found, refitted = prior_sensitivity(run), engine.summarize(doubled).loc[name]
    assert found.table.loc[[name, "prepay.sigma"], "reading"].tolist() == ["conflict", "robust"]
    foreseen = found.paths([name]).set_index("power").loc[2, "mean"]
    assert foreseen == pytest.approx(refitted["mean"], abs=0.08 * refitted["sd"])
    assert engine.summarize(run).loc[name, "mean"] - foreseen > 0.4 * refitted["sd"]
    robust, sentence = sensitivity_verdict(run, found)
    assert not robust
    assert "most of all Prepayment · x1" in sentence
    assert len(sensitivity_exhibits(run, found)) == 2

    # The likelihood that the sampler kept is the one that a pass over the loans gives.
    stats = {key: values for key, values in run.posterior.stats.items() if "likelihood" not in key}
    bare = replace(run, posterior=replace(run.posterior, stats=stats))
    assert prior_sensitivity(bare).table.loc[name, "reading"] == "leans"
    monkeypatch.setattr("engine.validation.prior_sensitivity._PASS_DRAWS", 8000)
    passed = prior_sensitivity(bare, panel).table.loc[name]
    assert passed["likelihood"] == pytest.approx(found.table.loc[name, "likelihood"], rel=1e-6)


def test_no_estimate_of_a_large_book_leans_on_the_default_priors(book_run):
    table = prior_sensitivity(book_run).table
    assert (table.loc[table.index.str.startswith("prepay"), "reading"] == "robust").all()
