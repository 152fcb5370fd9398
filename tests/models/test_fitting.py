import json
import os
import subprocess
import sys

import numpy as np
import pytest

import engine
from benchmarks.books import BASELINES, fixed_book, true_theta
from engine import RunoffError, Sampler, Spec
from engine.data.simulate import TRUTH
from engine.inference.devices import gpu_support_installed
from engine.models.fitting import plan
from engine.models.memory import fit_memory
from tests.books import book_with_defaults


@pytest.fixture(scope="module")
def panel():
    return engine.read_panel(fixed_book(4000, 4))


@pytest.fixture(scope="module")
def raw_run(panel):
    return engine.fit(panel, Spec(standardize=False, holdout=0))


def test_a_single_vintage_is_warned_of_unless_a_covariate_follows_the_economy():
    def warned(frame, covariate):
        model, _ = plan(engine.read_panel(frame), Spec(covariates=[covariate], events=["prepay"]))
        return any("age is also the calendar" in warning for warning in model.warnings)

    book = engine.simulate_book(1000)
    vintage = book[book["origination"].astype(str).str.startswith("2005")]
    assert warned(vintage, "credit_score")
    assert not warned(vintage, "rate_incentive")
    assert not warned(book, "credit_score")


def test_known_truth_is_recovered(raw_run):
    summary = engine.summarize(raw_run)
    truth = [value for cause, baseline in BASELINES.items() for value in (*baseline, *true_theta(cause, 4))]
    assert ((summary["mean"] - truth).abs() / summary["sd"]).max() < 3.2


def test_hazard_ratios_are_in_the_covariates_own_units(book_run):
    summary = engine.summarize(book_run)
    assert summary.loc["default.theta[credit_score]", "label"] == "Credit score, per 50 points"
    for cause, name, step in [
        ("default", "credit_score", 50),
        ("default", "current_ltv", 10),
        ("prepay", "rate_incentive", 1),
    ]:
        row = summary.loc[f"{cause}.theta[{name}]"]
        assert (
            row["hazard_ratio_lower"] < np.exp(step * TRUTH[cause].effects[name]) < row["hazard_ratio_upper"]
        )
        assert row["hazard_ratio_upper"] / row["hazard_ratio_lower"] < 1.7


def test_units_of_a_covariate_change_no_forecast():
    book = fixed_book(1500, 2)
    runs = [
        (engine.fit(panel := engine.read_panel(table)), panel)
        for table in (book, book.assign(x0=700 + 50 * book["x0"]))
    ]
    np.testing.assert_allclose(*(engine.predict(run, panel)["default"] for run, panel in runs), rtol=1e-5)


def test_raw_columns_far_from_zero_converge_with_a_warning():
    book = fixed_book(1500, 2)
    book = book.assign(x0=700 + 50 * book["x0"], x1=2e5 + 4e4 * book["x1"])
    run = engine.fit(engine.read_panel(book), Spec(standardize=False, events=["prepay"]))
    assert run.converged
    assert "'x0' lies far from zero" in " ".join(run.warnings)


@pytest.mark.parametrize("seed", range(3))
def test_twelve_defaults_converge_under_the_default_priors(seed):
    run = engine.fit(engine.read_panel(book_with_defaults(12, seed=seed)))
    assert run.converged
    assert any("only 10 defaults" in warning for warning in run.warnings)


def test_with_twelve_defaults_the_fast_sampler_agrees_with_nuts():
    panel = engine.read_panel(book_with_defaults(12))
    fast, nuts = (
        engine.summarize(engine.fit(panel, Spec(events=["default"], sampler=sampler)))
        for sampler in (
            Sampler(method="independence", draws=3000),
            Sampler(method="nuts", chains=2, draws=3000),
        )
    )
    assert ((fast["mean"] - nuts["mean"]).abs() / nuts["sd"]).max() < 0.12
    assert (fast["sd"] / nuts["sd"] - 1).abs().max() < 0.1


def test_a_book_with_no_default_fits_prepayment_alone_and_says_so():
    panel = engine.read_panel(book_with_defaults(0))
    run = engine.fit(panel)
    assert run.converged
    assert all(name.startswith("prepay.") for name in run.posterior.draws)
    assert run.warnings == ["This data set has no defaults, so prepayment is fitted alone."]
    forecast = engine.predict(run, panel)
    assert forecast["default"].isna().all()
    assert forecast["prepay"].between(0, 1).all()
    with pytest.raises(RunoffError, match="has no defaults"):
        engine.fit(panel, Spec(events=["default"]))


def test_a_book_with_no_event_is_refused():
    with pytest.raises(RunoffError, match="No loan in this data set defaults or prepays"):
        engine.fit(engine.read_panel(fixed_book(50, 1).assign(event="none")))


def test_the_same_seed_gives_the_same_draws(panel):
    first, again, other = (engine.fit(panel, Spec(sampler=Sampler(seed=seed))) for seed in (5, 5, 6))
    for name, draws in first.posterior.draws.items():
        np.testing.assert_array_equal(draws, again.posterior.draws[name])
        assert not np.array_equal(draws, other.posterior.draws[name])
    assert first.tables["holdout"].equals(other.tables["holdout"])


def test_held_out_loans_do_not_touch_the_fit():
    book = fixed_book(800, 2)
    run = engine.fit(engine.read_panel(book))
    out = book["loan_id"].astype(str).isin(run.tables["holdout"]["loan_id"])
    assert out.sum() == pytest.approx(160, abs=2)
    book.loc[out, ["x0", "duration"]] = [99.0, 500]
    again = engine.fit(engine.read_panel(book))
    np.testing.assert_array_equal(
        run.posterior.draws["prepay.theta[x0]"], again.posterior.draws["prepay.theta[x0]"]
    )
    assert run.info.data.fingerprint != again.info.data.fingerprint


def test_each_cause_has_its_own_covariates_and_the_most_specific_prior_wins(panel):
    spec = Spec.from_toml("""
        [covariates]
        prepay = ["x0"]
        default = ["x2", "x1"]
        [priors]
        base = "paper"
        theta = "Normal(0, 3)"
        default.theta = "Normal(0, 2)"
        "default.theta[x1]" = "Normal(1.5, 0.001)"
    """)
    run = engine.fit(panel, spec)
    assert {
        each.name: str(each.prior) for each in run.model.parameters() if each.name[0] == "d" or each.effect
    } == {
        "prepay.theta[x0]": "Normal(0, 3)",
        "default.mu": "Normal(0, 10)",
        "default.sigma": "Exponential(mean=100)",
        "default.theta[x2]": "Normal(0, 2)",
        "default.theta[x1]": "Normal(1.5, 0.001)",
    }
    assert engine.summarize(run).loc["default.theta[x1]", "mean"] == pytest.approx(1.5, abs=0.005)
    assert Spec.from_toml(spec.to_toml()) == spec


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("holdout = 1", "holdout = 1: input should be less than 1"),
        ("hold_out = 0.1", "'hold_out' is not a known key"),
        ("covariates = 'x0'", "not a list of column names"),
        ("covariates = ['x0', 'x0']", "'x0' is named twice"),
        ("covariates = ['X0']", "no column 'X0'. Did you mean 'x0'?"),
        ("covariates = {defualt = ['x0']}", "'defualt', which is not a cause"),
        ("model = 'competing'", "Did you mean 'competing_risks'?"),
        ("priors = 'flat'", "'flat' is not a set of priors"),
        (
            "[priors]\nsigma = 'Normal(1, 1)'",
            "must be LogNormal, HalfNormal, HalfCauchy, Exponential or Gamma",
        ),
        ("[priors]\n'theta[x9]' = 'Normal(0, 1)'", "'theta[x9]', which is not in this model"),
        ("[sampler]\nchains = 0", "sampler.chains = 0"),
        ("holdout = ", "not valid TOML"),
    ],
)
def test_a_bad_spec_names_its_fault(panel, text, message):
    with pytest.raises(RunoffError) as error:
        plan(panel, Spec.from_toml(text))
    assert message in str(error.value)


def test_weighted_intervals_cover_the_truth_and_are_not_too_wide():
    """Keep every default and a tenth of the rest. Counting weights as loans covers about 70% of the time."""
    errors = []
    for seed in range(25):
        book = fixed_book(5000, 2, seed=seed, exact=False)
        kept = (book["event"] == "default") | (np.random.default_rng(seed).random(len(book)) < 0.1)
        book = book[kept].assign(w=lambda table: np.where(table["event"] == "default", 1.0, 10.0))
        spec = Spec(
            standardize=False,
            holdout=0,
            events=["default"],
            sampler=Sampler(method="independence", draws=250),
        )
        summary = engine.summarize(engine.fit(engine.read_panel(book, engine.Mapping(weight="w")), spec))
        errors.append((summary["mean"] - [*BASELINES["default"], *true_theta("default", 2)]) / summary["sd"])
    assert np.mean(np.abs(errors) < 1.96) >= 0.89
    assert 0.8 < np.std(errors) < 1.2


def test_adjusted_observed_hazards_follow_the_true_baseline(panel, raw_run):
    run, bands = raw_run, raw_run.tables["observed_hazard"].query("cause == 'prepay'")
    truth = {"prepay.mu": np.array([4.0]), "prepay.sigma": np.array([1.0])}
    start, stop = (
        run.model.cumulative_baseline(truth, "prepay", bands[end].to_numpy(float))[:, 0]
        for end in ("start", "stop")
    )
    average = np.exp(np.dot(run.model.designs["prepay"].means, true_theta("prepay", 4)))
    hazard = average * (stop - start) / (bands["stop"] - bands["start"])
    assert hazard.between(bands["adjusted_lower"], bands["adjusted_upper"]).mean() > 0.85
    assert bands["events"].sum() == panel.info.outcomes["prepay"]
    exposure = (
        (panel.loans["exit"] - 0.5 * (panel.loans["outcome"] != "censored"))
        .clip(upper=bands["stop"][0])
        .sum()
    )
    assert bands["raw"][0] == pytest.approx(bands["events"][0] / exposure)


@pytest.mark.skipif(gpu_support_installed(), reason="this machine may have a GPU")
def test_a_missing_gpu_says_how_to_install_jax_for_one(panel):
    with pytest.raises(RunoffError, match=r'no GPU.*pip install "jax\[cuda12\]'):
        engine.fit(panel, Spec(sampler=Sampler(device="gpu")))


def test_work_is_placed_on_the_chosen_device():
    """A second virtual CPU stands in for the GPU. JAX fixes its devices at start, hence a new process."""
    script = """
import json, jax, engine
from benchmarks.books import fixed_book
from engine.inference import devices, nuts
from engine.models.competing_risks import batched

devices._gpus = lambda: [jax.devices("cpu")[1]]
used, expected_events, side_by_side = set(), batched.expected_events, nuts._side_by_side
def watched_pass(*arguments):
    result = expected_events(*arguments)
    used.add(("pass", result.device.id))
    return result
def watched_nuts(chains):
    used.update(("nuts", leaf.device.id) for leaf in jax.tree.leaves(chains))
    return side_by_side(chains)
batched.expected_events, nuts._side_by_side = watched_pass, watched_nuts

panel, report = engine.read_panel(fixed_book(300, 1)), []
for method, device in [("independence", "cpu"), ("independence", "gpu"), ("nuts", "gpu")]:
    used.clear()
    sampler = engine.Sampler(method=method, device=device, chains=2, draws=50, warmup=20, target_accept=0.8)
    run = engine.fit(panel, engine.Spec(events=["prepay"], sampler=sampler))
    report.append([run.info.convergence.device, sorted(used), run.posterior.draws["prepay.mu"].tolist()])
print(json.dumps(report))
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    on_cpu, on_second, with_nuts = json.loads(done.stdout)
    assert on_cpu[:2] == ["cpu:0", []]
    assert on_second[:2] == ["cpu:1", [["pass", 1]]]
    assert with_nuts[:2] == ["cpu:1", [["nuts", 1]]]
    np.testing.assert_allclose(on_second[2], on_cpu[2], rtol=1e-9)


def test_deephit_is_foreseen_to_need_memory_for_jax_however_small_the_book(panel):
    network, forest = (fit_memory(panel, Spec(model=name)) for name in ("deephit", "survival_forest"))
    assert network - forest >= 150e6
