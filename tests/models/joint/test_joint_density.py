"""The marginal likelihood against brute force, and each fast path against a plain one."""

import numpy as np
import pytest
from scipy import stats

import engine
from engine.inference.devices import choose_device
from engine.models.fitting import plan
from engine.models.joint.coordinates import name_values, read_values
from engine.models.joint.quadrature import rules
from tests.models.joint.brute_force import PlainLoan

COMMON = {
    "model": "joint",
    "covariates": ["z", "rate"],
    "outcomes": ["y1", "y2"],
    "standardize": False,
    "holdout": 0,
}
VARIANTS = {
    "both events": {"fixed_slope": ["y1"], "outcome_covariates": ["z"], "association": "current_value"},
    "JM1": {"events": ["default"], "correlation": "by_outcome", "priors": "paper"},
    "one outcome": {"outcomes": ["y1"]},
}


def set_up(panel, keys):
    spec = engine.Spec(**COMMON | keys)
    model, training = plan(panel, spec)
    density = model.density(panel, training)
    position = density.start() + np.random.default_rng(1).normal(0, 0.3, density.coordinates.size)
    for waves in density.groups:
        position[waves] *= 0.05
    position[density.coordinates.association] *= 3
    density.adapt(position)
    return spec, model, density, position


@pytest.mark.parametrize("variant", VARIANTS)
def test_marginal_likelihood_matches_brute_force(awkward_table, awkward_panel, variant):
    spec, model, density, position = set_up(awkward_panel, VARIANTS[variant])
    values = density.coordinates.values(position[None])
    named = {name: draws[0] for name, draws in name_values(model.structure, values, np.ones((1, 2))).items()}
    ours, loans = (
        density.quadrature.loan_log_likelihoods(values)[0],
        awkward_table.groupby("loan_id", observed=True),
    )
    assert loans.size().iloc[[0, 21]].tolist() == [1, 2]  # the hard case
    for at in (0, 21, 4, 5, 11):
        exact = PlainLoan(
            loans.get_group(awkward_panel.loans["loan_id"][at]), named, spec, model.causes
        ).log_likelihood()
        assert ours[at] == pytest.approx(exact, abs=0.01)
        assert ours[at] - density.quadrature.error[at] == pytest.approx(exact, abs=0.002)
    assert density.quadrature.accurate


def test_a_strong_association_refines_the_rule(awkward_panel):
    _, _, density, position = set_up(awkward_panel, {"events": ["prepay"]})

    def nodes(association):
        position[density.coordinates.association] = association
        density.adapt(position)
        assert density.quadrature.accurate
        return max(block.nodes.shape[1] for block in density.quadrature.blocks)

    assert nodes(0.05) == 4 < nodes(5.0)


@pytest.mark.parametrize("keys", [*VARIANTS.values(), {"model": "cox_lag", "lag": 3}])
def test_derivatives_match_differences_of_the_density(awkward_panel, keys):
    _, _, density, position = set_up(awkward_panel, keys)
    value, gradient, hessian = density.derivatives(position)
    assert value == pytest.approx(density.log_densities(position[None], lambda done: None)[0], abs=1e-8)
    for direction in np.random.default_rng(2).normal(size=(3, len(position))) / np.sqrt(
        np.abs(np.diag(hessian))
    ):
        below, above = density.log_densities(position + np.outer([-1e-3, 1e-3], direction), lambda done: None)
        assert gradient @ direction == pytest.approx((above - below) / 2e-3, rel=1e-4, abs=1e-3)
        assert direction @ hessian @ direction == pytest.approx((above + below - 2 * value) / 1e-6, rel=1e-3)


def test_the_density_that_nuts_samples_is_the_same(awkward_panel):
    import jax

    from engine.models.joint import definition

    choose_device("cpu")
    _, _, density, position = set_up(awkward_panel, VARIANTS["both events"])
    traced = jax.jit(lambda position, data: definition.log_density(density, position, data))
    for each in (position, 0.9 * position):
        fast = density.log_densities(each[None], lambda done: None)[0]
        assert float(traced(each, definition.arrays_of(density))) == pytest.approx(fast, abs=1e-7)


def test_steep_lines_do_not_overflow(awkward_panel):
    _, _, density, position = set_up(awkward_panel, {})
    position[density.coordinates.association] = 150
    density.adapt(position)
    fast = density.log_densities(position[None], lambda done: None)[0]
    assert not np.isnan(fast)


@pytest.mark.parametrize("priors", ["paper", "default"])
def test_the_prior_on_the_random_effects_has_its_jacobian(awkward_panel, priors):
    _, model, density, position = set_up(awkward_panel, {"priors": priors})
    coordinates, upper = density.coordinates, np.triu_indices(4, 1)
    own = np.r_[coordinates.log_sd, coordinates.tilt]

    def natural(position):
        covariance = coordinates.values(position[None]).covariance[0]
        if priors == "paper":
            precision = np.linalg.inv(covariance)
            return precision[np.triu_indices(4)], stats.wishart(11, np.eye(4)).logpdf(precision)
        tau = 1 / np.diag(covariance)
        correlation, each = (
            covariance * np.sqrt(np.outer(tau, tau)),
            [model.priors[f"tau_u[{at}]"].arguments for at in (1, 2, 3, 4)],
        )
        margins = sum(
            stats.lognorm(sd, scale=np.exp(mean)).logpdf(value)
            for (mean, sd), value in zip(each, tau, strict=True)
        )
        return np.append(tau, correlation[upper]), margins + np.log(np.linalg.det(correlation))  # LKJ(2)

    def gap(position):
        steps = 1e-6 * np.eye(len(position))[own]
        jacobian = [(natural(position + step)[0] - natural(position - step)[0]) / 2e-6 for step in steps]
        return (
            coordinates.log_prior_of_lines(position[None])[0]
            - natural(position)[1]
            - np.linalg.slogdet(jacobian)[1]
        )

    other = position.copy()
    other[own] += np.random.default_rng(3).normal(0, 0.4, len(own))
    assert gap(other) == pytest.approx(gap(position), abs=1e-5)


def test_the_baseline_is_a_second_order_random_walk(awkward_panel):
    _, model, density, position = set_up(awkward_panel, VARIANTS["JM1"])
    values = density.coordinates.values(position[None])
    assert (np.diff(values.baseline[0, 0], 2) ** 2).sum() == pytest.approx(
        (position[density.groups[0]] ** 2).sum()
    )
    again = read_values(model.structure, name_values(model.structure, values, np.ones((1, 1))))
    np.testing.assert_allclose(again.covariance, values.covariance, atol=1e-12)
    assert not values.covariance[0, :2, 2:].any()


@pytest.mark.parametrize("dimension", [2, 4])
def test_rules_give_the_moments_of_a_normal(dimension):
    for level, (nodes, weights) in enumerate(rules(dimension)):
        np.testing.assert_allclose(nodes.T * weights @ nodes, np.eye(dimension), atol=1e-5)
        if level:
            assert weights @ nodes[:, 0] ** 4 == pytest.approx(3, abs=1e-4)
            assert weights @ (nodes[:, 0] * nodes[:, 1]) ** 2 == pytest.approx(1, abs=1e-4)
