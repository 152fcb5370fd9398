"""Splines and interactions of covariates, against columns made by hand and against a simulated S-curve."""

import numpy as np
import pandas as pd
import pytest

import engine
from engine import RunoffError, Spec
from engine.arrays import Z
from engine.models.fitting import plan
from engine.reporting.curve_charts import curve_charts, curve_drivers
from engine.reporting.effect_charts import forest_chart
from tests.models.splines import truncated_powers

KNOTS = [-1.5, -0.2, 0.5, 1.2, 2.5]
SHAPES = {"splines": {"incentive": KNOTS}, "interactions": [("score", "channel")]}
NAMED = ["incentive", "score", "channel"]


def log_risk(loans):
    broker = loans["channel"] == "broker"
    return 1.2 * np.tanh(1.3 * (loans["incentive"] - 0.5)) + (loans["score"] - 700) / 50 * (
        0.1 + 0.4 * broker
    )


@pytest.fixture(scope="module")
def book():
    random, size = np.random.default_rng(3), 3000
    loans = pd.DataFrame(
        {
            "loan_id": np.arange(size),
            "incentive": random.normal(0.5, 1.3, size),
            "score": random.normal(700, 50, size).round(),
            "channel": random.choice(["retail", "broker", "online"], size, p=[0.5, 0.3, 0.2]),
        }
    )
    time = random.exponential(50, size) / np.exp(log_risk(loans))
    return loans.assign(duration=np.ceil(time.clip(upper=40)), event=np.where(time < 40, "prepay", "none"))


@pytest.fixture(scope="module")
def panel(book):
    return engine.read_panel(book)


@pytest.fixture(scope="module")
def run(panel, tmp_path_factory):
    folder = tmp_path_factory.mktemp("shaped") / "run"
    engine.save_run(engine.fit(panel, Spec(covariates=NAMED, baseline="spline", **SHAPES)), folder)
    return engine.load_run(folder)


def test_the_curves_follow_the_truth(run):
    typical = {each.column.name: each.typical for each in run.model.covariates()}
    curve, crossed = (chart.table for chart in curve_charts(run))
    for table, loans in (
        (curve, typical | {"incentive": curve["value"]}),
        (crossed, typical | {"score": crossed["value"], "channel": crossed["line"].str.split().str[-1]}),
    ):
        truth = np.exp(log_risk(pd.DataFrame(loans)) - log_risk(typical))
        assert (
            truth.between(table["hazard_ratio_lower"] - 1e-9, table["hazard_ratio_upper"] + 1e-9).mean()
            > 0.85
        )
        assert np.abs(np.log(table["hazard_ratio"] / truth)).max() < 0.25


def test_a_clear_curve_is_put_into_words(run):
    (line,) = curve_drivers(run)["prepay"]
    lead, _, ratio = line.removesuffix(" times the hazard").partition(": ")
    assert lead == "incentive, 2.5 against -1.5 on its curve"
    assert float(ratio) == pytest.approx(np.exp(2.4 * np.tanh(2.6)), rel=0.15)


def test_only_terms_that_mean_something_alone_have_a_ratio(run):
    ratios = forest_chart(run).table.set_index("label")
    centre = f"{run.model.designs['prepay'].covariate('score').centre:.4g}"
    assert list(ratios.index) == [
        "score, per 50, where channel is retail",
        *(f"channel: {level} against retail, where score is {centre}" for level in ("broker", "online")),
        *(f"score, per 50 × channel: {level} against retail" for level in ("broker", "online")),
    ]
    assert ratios["hazard_ratio_lower"].iloc[3] < np.exp(0.4) < ratios["hazard_ratio_upper"].iloc[3]


def test_they_carry_through_forecasts_and_validation(run, book, panel):
    for incentive in (-2.0, 0.5, 1.5, 3.0):
        values = {"incentive": incentive, "score": 780, "channel": "broker"}
        found = engine.predict_loan(run, engine.Loan(values), 12).chances().loc["prepay", "mean"]
        assert found == pytest.approx(-np.expm1(-12 / 50 * np.exp(log_risk(values))), rel=0.15)
    findings = {each.check: each.passed for each in engine.validate(run, panel).findings}
    assert all(findings[check] for check in ("Calibration", "Posterior checks", "Proportional hazards"))


@pytest.mark.parametrize("model", ["cox", "fine_gray"])
def test_a_challenger_fits_as_it_does_on_columns_made_by_hand(book, model):
    def by_hand(loans):
        bends = pd.DataFrame(truncated_powers(loans["incentive"].to_numpy(), KNOTS)[:, 2:]).add_prefix("b")
        products = {
            level: (loans["score"] - 700) * (loans["channel"] == level) for level in ("broker", "online")
        }
        return pd.concat([loans.assign(**products), bends], axis=1)

    few, made = book[:600], ["b0", "b1", "b2", "broker", "online"]
    ours, theirs = (
        engine.fit(engine.read_panel(table), Spec(model=model, holdout=0, **keys))
        for table, keys in (
            (few, {"covariates": NAMED, **SHAPES}),
            (by_hand(few), {"covariates": NAMED + made, "standardize": False}),
        )
    )
    panel = engine.read_panel(by_hand(book[600:].reset_index(drop=True)).assign(duration=3, event="none"))
    np.testing.assert_allclose(*(engine.predict(run, panel)["prepay"] for run in (ours, theirs)), rtol=1e-4)

    # A broker's slope is two coefficients here, and one once brokers are the reference.
    rebased = by_hand(few).assign(retail=(few["score"] - 700) * (few["channel"] == "retail"))
    spec = Spec(model=model, holdout=0, standardize=False, covariates=[*NAMED, *made[:3], "retail", "online"])
    slope = engine.summarize(engine.fit(engine.read_panel(rebased), spec)).loc["prepay.theta[score]"]
    design = ours.model.designs_by_part()["prepay"]
    pair = design.encode(pd.DataFrame({"incentive": 0, "score": [700, 701], "channel": "broker"}))
    found = ours.model.log_ratios(ours.posterior, ours.tables, "prepay", np.diff(pair, axis=0))
    assert np.ravel(found) == pytest.approx(slope["mean"] + slope["sd"] * np.array([0, -Z, Z]), rel=1e-3)


def test_bends_are_orthonormal_and_straight_beyond_the_knots(book, panel):
    design = plan(panel, Spec(covariates=["incentive"], splines=["incentive"], holdout=0))[0].designs[
        "prepay"
    ]
    x = design.encode(book)
    np.testing.assert_allclose(x.T @ x / len(x), np.eye(4), atol=1e-9)
    np.testing.assert_allclose(
        design.curves[0].knots, book["incentive"].quantile(np.linspace(0.05, 0.95, 5)), atol=0.01
    )
    far = design.encode(pd.DataFrame({"incentive": [10, 1010, 2010, np.nan, design.covariates[0].median]}))
    np.testing.assert_allclose(far[2] - far[1], far[1] - far[0])
    np.testing.assert_array_equal(far[3], far[4])


def test_they_apply_to_the_causes_that_have_their_columns_and_follow_moving_ones(book_panel):
    spec = Spec(
        covariates={"prepay": ["rate_incentive", "credit_score"], "default": ["credit_score"]},
        splines={"rate_incentive": 3},
        interactions=[("rate_incentive", "credit_score")],
        holdout=0,
    )
    model, _ = plan(book_panel, spec)
    assert [term.name for term in model.designs["default"].terms()] == ["credit_score"]
    design = model.designs["prepay"]
    x = design.encode(book_panel.at_rows(np.arange(book_panel.info.rows), design.names))
    np.testing.assert_allclose(x[:, 3:], x[:, [0, 2]] * x[:, [1]])
    np.testing.assert_allclose(design.means, x.mean(axis=0), atol=1e-9)
    assert Spec.from_toml(spec.to_toml()) == spec


@pytest.fixture(scope="module")
def awkward(book):
    flag = book["loan_id"] % 2
    return engine.read_panel(
        book.assign(
            flag=flag,
            other=(book["loan_id"] % 4 == 0).astype(int),
            two=3 + flag,
            four=book["loan_id"] % 7 // 2,
            kind=np.where((book["channel"] != "online") & (flag == 1), "a", "b"),
        )
    )


def test_tied_values_and_empty_cells_lose_terms_with_a_warning(awkward):
    spec = Spec(
        covariates=["four", "channel", "kind"], splines={"four": 6}, interactions=[("channel", "kind")]
    )
    model, _ = plan(awkward, spec)
    assert len(model.designs["prepay"].terms()) == len(model.designs["prepay"].means) == 4 + 2 + 1
    assert "has 4 knots, not 6" in " ".join(model.warnings)
    assert "goes without 1 term" in " ".join(model.warnings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("splines = ['channel']", "'channel' is a category"),
        ("splines = ['flag']", "'flag' is an indicator"),
        ("splines = ['two']\ncovariates = ['two']", "too few distinct values for a spline"),
        ("splines = {four = [0, 0.5, 1, 1.5, 2, 3]}", "too few distinct values for 6 knots"),
        ("splines = ['scor']", "Did you mean 'score'?"),
        ("splines = ['score']\ncovariates = ['flag']", "not among the model's covariates. Add it"),
        ("splines = {score = [1, 2, 3]}", "must lie within its values"),
        ("splines = {score = [700, 650, 720]}", "a rising list"),
        ("splines = {score = 2}", "a number of knots from 3 to 10"),
        ("interactions = ['score', 'flag']", "not a pair of column names"),
        ("interactions = [['score', 'score']]", "cannot interact with itself"),
        ("interactions = [['score', 'flag'], ['flag', 'score']]", "paired twice"),
        ("interactions = [['flag', 'other']]", "is constant or follows from the other terms"),
        ("baseline = 'splines'", "Did you mean 'spline'?"),
        ("baseline = {defualt = 'spline'}", "'defualt' is not a cause"),
        ("model = 'survival_forest'\nsplines = ['score']", "has no `splines` setting"),
        ("model = 'joint'\ninteractions = [['score', 'flag']]", "has no `interactions` setting"),
        ("model = 'curtailment'\nsplines = ['score']", "`squared` bends"),
        ("model = 'cox'\nbaseline = 'spline'", "has no `baseline` setting"),
        ("model = 'cox'\nshrinkage = 'ridge'", "has no `shrinkage` setting"),
        ("shrinkage = 'ridge'\ncovariates = []", "no coefficient to shrink"),
        ("shrinkage = 'ridge'\nsampler.method = 'gibbs'", "cannot sample a ridge prior"),
    ],
)
def test_a_form_that_cannot_be_fitted_names_its_fault(awkward, text, message):
    with pytest.raises(RunoffError) as error:
        plan(awkward, Spec.from_toml(text))
    assert message in str(error.value)
