"""Every way of computing the density, against SciPy and finite differences."""

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import engine
from engine.models.curtailing import Periods
from engine.models.fitting import plan
from tests.curtailment_books import log_densities_by_hand, smm_table, spec_of

EXTREMES = [1e-9, 1 - 1e-9, 0, 1]
MIXED = {"base": "paper", "full[x]": "StudentT(4, 0, 2)", "tau[flag]": "HalfNormal(1)"}


@pytest.fixture(scope="module")
def table():
    table = smm_table(40, 4)
    table.loc[:3, "smm"] = EXTREMES
    return table


@pytest.fixture(scope="module")
def panel(table):
    return engine.read_panel(table)


def densities(panel, priors):
    model, training = plan(panel, spec_of(priors=priors, holdout=0))
    return model, model.densities(panel, model.periods(panel, training))


def positions(density, number=3):
    return np.random.default_rng(0).standard_normal((number, density.dimension))


def by_differences(function, at, step=1e-5):
    return np.array(
        [(function(at + each) - function(at - each)) / (2 * step) for each in step * np.eye(len(at))]
    )


def log_jacobian(density, position):
    def mapped(at):
        point = density.points(at[None])
        return np.concatenate([point.coefficients[0], point.tau[0]])

    return np.linalg.slogdet(by_differences(mapped, position))[1]


def test_the_default_posterior_is_scipys(table, panel):
    _, blocks = densities(panel, "default")
    ours, values = 0, {}
    for block in blocks:
        at = positions(block)
        ours += block.log_densities(at, lambda _: None) - [log_jacobian(block, each) for each in at]
        values |= dict(zip(block.parameters, block.constrain(at).T, strict=True))
    sd = {"Intercept": 5, "x": float(f"{1 / table['x'].std(ddof=0):.3g}"), "flag": 1}
    prior = sum(stats.norm.logpdf(each, 0, sd[name[:-1].partition("[")[2]]) for name, each in values.items())
    np.testing.assert_allclose(ours, log_densities_by_hand(values, table).sum(axis=0) + prior, rtol=1e-9)


def test_the_hierarchy_is_the_studys_with_its_centres_integrated_out(table, panel):
    model, (density,) = densities(panel, "paper")
    (at,) = positions(density, 1)
    point = density.points(at[None])
    values = dict(zip(density.parameters, point.coefficients[0], strict=True))
    expected = log_densities_by_hand(values, table).sum() + log_jacobian(density, at)
    for group, tau in zip(model.priors.groups, point.tau[0], strict=True):
        members = np.array([values[name] for name in group.members])
        assert len(members) == 4
        centres = members.mean() + tau * np.linspace(-6, 6, 2001)
        joint = stats.norm.pdf(members[:, None], centres, tau).prod(axis=0) * stats.norm.pdf(centres, 0, 5)
        expected += np.log(integrate.simpson(joint, x=centres)) + stats.halfcauchy.logpdf(tau, scale=2.5)
    ours = density.log_densities(at[None], lambda _: None)
    assert ours[0] == pytest.approx(expected, rel=1e-9)
    assert density.without_prior(at[None], ours)[0] == pytest.approx(
        log_densities_by_hand(values, table).sum()
    )


@pytest.mark.parametrize("priors", ["default", MIXED], ids=["independent", "mixed"])
def test_the_numpyro_model_is_the_fast_density(panel, priors):
    for density in densities(panel, priors)[1]:
        function, data = density.traceable()
        at, compiled = positions(density), jax.jit(function)
        ours = density.log_densities(at, lambda _: None)
        np.testing.assert_allclose([compiled(each, data) for each in at], ours, rtol=1e-10)


def test_each_rows_density_is_scipys_even_at_the_extremes(table, panel):
    model, (density,) = densities(panel, "paper")
    values = dict(zip(density.parameters, density.constrain(positions(density)).T, strict=True))
    periods: Periods = model.periods(panel, np.ones(40, dtype=bool))
    assert periods.smm[:4].tolist() == EXTREMES
    ours = model.curtailments(values, periods.values(panel, model), periods.age).log_density(periods.smm)
    np.testing.assert_allclose(ours, log_densities_by_hand(values, table), rtol=1e-9)


def test_the_derivatives_are_the_finite_differences(panel):
    (density,) = densities(panel, "paper")[1]
    likelihood, at = density.likelihood, density.constrain(positions(density))[0]
    _, gradient, hessian = likelihood.derivatives(at)
    slopes = by_differences(lambda each: likelihood.totals(each[None], lambda _: None)[0], at)
    np.testing.assert_allclose(gradient, slopes, atol=1e-5)
    np.testing.assert_allclose(hessian, by_differences(likelihood.gradient, at), atol=1e-5)


def test_a_wild_position_has_no_density_and_spoils_no_other(panel):
    (density,) = densities(panel, "paper")[1]
    tame = positions(density)
    with np.errstate(all="ignore"):
        found = density.log_densities(np.vstack([np.full(density.dimension, 1e4), tame]), lambda _: None)
    assert not found[0] > -1e6
    np.testing.assert_allclose(found[1:], density.log_densities(tame, lambda _: None))
