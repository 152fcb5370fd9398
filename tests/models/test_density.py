"""Brute force in SciPy checks the NumPyro model, and the NumPyro model checks every fast path."""

import jax
import numpy as np
import pytest
from scipy import stats

import engine
from benchmarks.books import fixed_book
from engine.models.competing_risks import lognormal
from engine.models.competing_risks.model import CompetingRisks
from engine.models.fitting import plan
from tests.books import awkward_history

CUSTOM = {"mu": "StudentT(4, 3, 2)", "sigma": "HalfNormal(2)", "theta": "StudentT(3, 0.1, 0.7)"}


def densities(table, mapping=None, **keys):
    panel = engine.read_panel(table, mapping)
    model, training = plan(panel, engine.Spec(holdout=0, **keys))
    assert isinstance(model, CompetingRisks)
    return model.densities(panel, training)


def near_start(density, points):
    start = density.start()
    return start + 0.4 * np.random.default_rng(0).standard_normal((points, len(start)))


@pytest.mark.parametrize("timing", ["mid", "end"])
def test_numpyro_model_is_the_row_by_row_likelihood(timing):
    table = awkward_history()
    keys = {
        "covariates": ["score", "spread"],
        "standardize": False,
        "priors": "paper",
        "event_timing": timing,
    }
    for cause, density in densities(table, **keys).items():
        at, data = density.traceable()
        compiled = jax.jit(at)
        for position in near_start(density, 3):
            mu, sigma, *theta = density.constrain(position)
            time = stats.lognorm(sigma, scale=np.exp(mu))
            expected = stats.norm(0, 10).logpdf(mu) + stats.expon(scale=100).logpdf(sigma)
            expected += stats.norm(0, 100).logpdf(theta).sum()
            for row in table.itertuples():
                linear = theta[0] * row.score + theta[1] * row.spread
                stop = row.age - 0.5 * (timing == "mid" and row.event in ("prepay", "default"))
                expected -= np.exp(linear) * (time.logsf(row.age - 1) - time.logsf(stop))
                expected += (row.event == cause) * (time.logpdf(stop) - time.logsf(stop) + linear)
            steps = 1e-6 * np.eye(len(position))
            jacobian = (density.constrain(position + steps) - density.constrain(position - steps)) / 2e-6
            assert float(compiled(position, data)) == pytest.approx(
                expected + np.linalg.slogdet(jacobian)[1], abs=1e-7
            )


def weighted_book():
    book = fixed_book(400, 2)
    return book.assign(w=np.random.default_rng(1).uniform(1, 9, len(book)))


@pytest.mark.parametrize(
    ("table", "mapping", "keys"),
    [
        (awkward_history(), None, {"covariates": ["score", "spread"], "standardize": False}),
        (fixed_book(3000, 4), None, {"priors": CUSTOM}),
        (fixed_book(700, 2, exact=True), None, {"priors": "paper"}),
        (fixed_book(300, 1), None, {"covariates": []}),
        (weighted_book(), engine.Mapping(weight="w"), {}),
        (fixed_book(700, 2, exact=True), None, {"baseline": "spline", "splines": ["x0"]}),
    ],
    ids=["moving", "custom priors", "exact times", "no covariates", "weighted", "splines"],
)
def test_fast_paths_equal_the_numpyro_model(table, mapping, keys):
    density = densities(table, mapping, **keys)["default"]
    at, data = density.traceable()
    positions = near_start(density, 300)  # more than one batch
    expected = jax.jit(jax.vmap(at, (0, None)))(positions, data)
    np.testing.assert_allclose(density.log_densities(positions, lambda done: None), expected, rtol=1e-11)

    value, gradient, hessian = density.derivatives(positions[0])
    assert value == pytest.approx(float(expected[0]), rel=1e-11)
    both = jax.jacfwd(lambda *point: (jax.grad(at)(*point),) * 2, has_aux=True)  # one compilation
    true_hessian, true_gradient = jax.jit(both)(positions[0], data)
    for found in (gradient, density.gradient(positions[0])):
        np.testing.assert_allclose(found, true_gradient, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(hessian, true_hessian, rtol=1e-5, atol=1e-5)


def test_fractional_durations_are_exact_under_either_timing():
    book = fixed_book(300, 2, exact=True)
    mid, end = (densities(book, event_timing=timing)["prepay"] for timing in ("mid", "end"))
    assert mid.derivatives(mid.start()).value == end.derivatives(mid.start()).value


def test_a_row_a_loan_and_a_row_a_month_are_one_likelihood():
    book = fixed_book(200, 2)
    months = book.loc[book.index.repeat(book["duration"])]
    months = months.assign(age=months.groupby("loan_id").cumcount() + 1)
    months = months.assign(event=months["event"].where(months["age"] == months["duration"], "none"))
    short, long = (densities(table)["prepay"] for table in (book, months.drop(columns="duration")))
    assert long.size == short.size
    assert long.derivatives(short.start()).value == pytest.approx(
        short.derivatives(short.start()).value, rel=1e-12
    )


def test_cumulative_hazard_keeps_both_tails():
    ages, mu, sigma = np.array([0, 1, 1e9]), np.array([6.0]), np.array([0.4])
    expected = -stats.lognorm(0.4, scale=np.exp(6)).logsf(ages)
    assert 0 < expected[1] < 1e-40
    assert expected[2] > 600
    np.testing.assert_allclose(lognormal.cumulative_hazard(ages, mu, sigma)[:, 0], expected, rtol=1e-12)


def test_the_numpyro_model_keeps_the_baselines_early_tail():
    """A raw column far from zero sets a vast relative risk against a baseline of next to nothing."""
    book = fixed_book(300, 1)
    density = densities(book.assign(x0=book["x0"] + 700), covariates=["x0"], standardize=False)["prepay"]
    at, data = density.traceable()
    levels = np.linspace(-9, -5, 17)
    positions = np.column_stack(
        [levels, np.ones_like(levels), -stats.norm.logcdf(levels) / 700 * density.spreads]
    )
    found = jax.jit(jax.vmap(at, (0, None)))(positions, data)
    np.testing.assert_allclose(found, density.log_densities(positions, lambda done: None), rtol=1e-7)
