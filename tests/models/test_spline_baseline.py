"""The spline baseline against SciPy's integrals, and on a simulated book that no lognormal fits."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import engine
from benchmarks.books import fixed_book
from engine import RunoffError, Spec
from engine.inference.devices import choose_device
from engine.models.competing_risks.spline import Spline
from engine.models.fitting import plan
from engine.validation.baseline_shape import shape_tables
from engine.validation.findings import shape_finding
from tests.models.splines import cubic_through


def log_hazard(spline, values):
    at_knots = np.append(0, np.cumsum(values[1:]))
    curve = cubic_through(np.log(spline.knots), values[0] + at_knots - at_knots[len(at_knots) // 2])
    return lambda age: curve(np.log(np.clip(age, spline.youngest, spline.oldest)))[0]


def integral(spline, values, start, stop):
    curve, kinks = log_hazard(spline, values), [spline.youngest, *spline.knots, spline.oldest]
    return integrate.quad(lambda age: np.exp(curve(age)), start, stop, points=kinks, epsabs=0, epsrel=1e-12)[
        0
    ]


def test_the_cumulative_hazard_is_the_integral_at_any_age():
    spline = Spline(knots=[1.5, 9, 30, 34, 80], youngest=0.5, oldest=100)
    values, ages = np.array([-5, 4, 1, 2, -3.0]), np.array([400, 0, 0.2, 1, 31.7, 31.7, 100, 1e6])
    expected = [integral(spline, values, 0, age) for age in ages]
    np.testing.assert_allclose(spline.cumulative_hazard(ages, values[:, None])[:, 0], expected, rtol=1e-9)
    wild = np.random.default_rng(0).normal(0, 30, (5, 200))
    assert (np.diff(spline.cumulative_hazard(np.arange(500.0), wild), axis=0) >= 0).all()


def test_the_likelihood_is_that_of_each_row_with_late_entry():
    book = fixed_book(40, 1).query("duration > 6").rename(columns={"duration": "stop"})
    book = book.assign(start=book["loan_id"] % 6)
    panel = engine.read_panel(book)
    model, training = plan(panel, Spec(baseline="spline", events=["prepay"], standardize=False, holdout=0))
    density, spline = (
        model.densities(panel, training, choose_device("cpu"))["prepay"],
        model.baselines["prepay"],
    )
    position = density.start() + np.array([0.2, 0.9, -0.7, 0.4])
    *values, theta = density.constrain(position)
    expected = []
    for row in book.itertuples():
        stop = row.stop - 0.5 * (row.event != "none")
        ended = (row.event == "prepay") * (log_hazard(spline, values)(stop) + theta * row.x0)
        expected.append(ended - np.exp(theta * row.x0) * integral(spline, values, row.start, stop))
    found = density.without_prior(position, density.derivatives(position).value)
    assert found == pytest.approx(sum(expected), rel=1e-9)
    draws = dict(zip(density.parameters, density.constrain(position)[:, None], strict=True))
    ((_, by_loan),) = model.loan_log_likelihoods(panel, training, draws)
    np.testing.assert_allclose(np.sort(by_loan[:, 0]), np.sort(expected), rtol=1e-9)


def bathtub(ages):
    """The cumulative hazard of a rate that falls, and then rises."""
    return 0.04 * np.sqrt(ages) + (ages / 110) ** 3


@pytest.fixture(scope="module")
def panel():
    random, grid = np.random.default_rng(0), np.linspace(0, 400, 40_000)
    x, seen = random.standard_normal(4000), random.integers(30, 121, 4000)
    time = np.interp(random.standard_exponential(4000) / np.exp(0.5 * x), bathtub(grid), grid)
    book = {"duration": np.ceil(np.minimum(time, seen)), "event": np.where(time < seen, "prepay", "none")}
    return engine.read_panel(pd.DataFrame({"loan_id": np.arange(4000), "x": x} | book))


def test_validation_suggests_the_spline_which_then_finds_the_true_shape(panel, tmp_path):
    rigid, supple = (engine.fit(panel, Spec(baseline=kind)) for kind in ("lognormal", "spline"))
    (finding,) = [each for each in engine.validate(rigid, panel).findings if each.check == "Baseline shape"]
    assert finding.passed is False
    assert "Try the spline baseline for prepayment." in finding.sentence
    assert supple.converged
    assert shape_finding(shape_tables(supple)["baseline_shape"], "month").passed

    engine.save_run(supple, tmp_path / "run")
    truth = -np.expm1(-np.exp(0.5) * (bathtub(96) - bathtub(72)))
    wrong, right = (
        engine.predict_loan(run, engine.Loan({"x": 1.0}, age=72), 24).chances().loc["prepay"]
        for run in (rigid, engine.load_run(tmp_path / "run"))
    )
    assert wrong["upper"] < 0.6 * truth
    assert right["lower"] < truth < right["upper"] < 1.25 * truth


def test_the_shape_check_passes_a_lognormal_book(book_run):
    assert shape_finding(shape_tables(book_run)["baseline_shape"], "month").passed


def test_the_shape_check_expects_each_loans_own_hazard_in_each_band(panel):
    run = engine.fit(panel, Spec(holdout=0, standardize=False))
    mu, sigma, theta = (np.median(values) for values in run.posterior.draws.values())
    bands, exits = (
        run.tables["observed_hazard"],
        panel.loans["exit"] - 0.5 * (panel.loans["outcome"] == "prepay"),
    )
    outlasts = stats.lognorm(sigma, scale=np.exp(mu)).logsf(
        np.minimum.outer(exits.to_numpy(), bands["stop"].to_numpy())
    )
    expected = np.diff(-np.exp(theta * panel.values("x").to_numpy()) @ outlasts, prepend=0)
    np.testing.assert_allclose(bands["expected"], expected, rtol=1e-9)


def test_either_cause_can_have_it_with_priors_of_its_own(book_panel):
    spec = Spec.from_toml("""
        baseline = {default = "spline"}
        baseline_knots = 4
        covariates = []
        priors = {rise = "Normal(0, 3)", "default.rise[2]" = "Normal(1, 1)", mu = "Normal(4, 1)"}
    """)
    priors = {each.name: str(each.prior) for each in plan(book_panel, spec)[0].parameters()}
    assert priors == {
        "prepay.mu": "Normal(4, 1)",
        "prepay.sigma": "LogNormal(0.2, 0.5)",
        "default.level": "Normal(-5.2, 2.5)",
        "default.rise[1]": "Normal(0, 3)",
        "default.rise[2]": "Normal(1, 1)",
        "default.rise[3]": "Normal(0, 3)",
    }
    assert Spec.from_toml(spec.to_toml()) == spec


def test_events_at_too_few_ages_are_refused():
    panel = engine.read_panel(fixed_book(200, 1).assign(duration=[3, 7] * 100))
    with pytest.raises(RunoffError, match="prepayments at 2 such ages"):
        plan(panel, Spec(baseline="spline"))
