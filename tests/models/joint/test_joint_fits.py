"""Fits against Stan and simulated truth, forecasts against brute force, and refusals."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import engine
from engine.data.past import Shift
from engine.forecast.dynamic import forecast_behaviour, predict_dynamic
from engine.inference.posterior import Posterior
from engine.models.behaviour import with_pasts
from engine.models.fitting import plan
from engine.reporting.tables import main_drivers
from engine.validation.loo import leave_one_out
from tests.books import REFERENCE
from tests.models.joint.brute_force import PlainLoan


@pytest.fixture(scope="module")
def awkward_run(awkward_panel):
    keys = {"covariates": ["z", "rate"], "outcomes": ["y1", "y2"], "standardize": False, "holdout": 0}
    return engine.fit(awkward_panel, engine.Spec(model="joint", **keys, sampler={"draws": 50}))


def at_its_mean(run, **changes):
    """The run with every draw at the posterior mean, so that brute force can be given the same values."""
    named = {name: draws.mean() for name, draws in run.posterior.draws.items()} | changes
    draws = {name: np.full((1, 1000), value) for name, value in named.items()}
    return replace(run, posterior=Posterior(draws, {})), named


def test_laplace_matches_stan(paper_run):
    summary = engine.summarize(paper_run)
    assert paper_run.converged
    assert summary["r_hat"].isna().all()
    for name, stan in json.loads((REFERENCE / "joint.json").read_text())["parameters"].items():
        if name != "baseline.sigma":  # Stan missed its upper tail
            assert abs(summary.loc[name, "mean"] - stan["mean"]) < 0.3 * stan["sd"], name
            assert summary.loc[name, "sd"] == pytest.approx(stan["sd"], rel=0.2), name


def test_equation_6_matches_brute_force_and_beats_empirical_bayes(paper_run, joint_panel):
    run, named = at_its_mean(paper_run)
    loans, errors = (
        pd.read_csv(REFERENCE / "joint_panel.csv.gz", dtype={"loan_id": str}).groupby("loan_id"),
        [],
    )
    few = engine.read_panel(pd.concat([loans.get_group(str(number)) for number in range(1, 5)]))
    for known_for, tolerance in ((0, 0.02), (2, 0.01), (12, 1e-4)):  # its error falls as the record grows
        laplace, plug_in = (
            predict_dynamic(run, few, known_for, 18, approximation=each)
            for each in ("laplace", "empirical_bayes")
        )
        for ours, theirs in zip(laplace.itertuples(), plug_in.itertuples(), strict=True):
            plain = PlainLoan(loans.get_group(ours.loan_id), named, run.spec, ["prepay"])
            (exact,) = plain.incidence(known_for, 18)
            assert ours.open == pytest.approx(plain.equation_6(known_for, 18), abs=1e-4)
            assert ours.prepay == pytest.approx(exact, abs=tolerance)
            assert ours.prepay_lower < exact < ours.prepay_upper
            assert ours.open + ours.prepay == pytest.approx(1)
            errors.append((abs(ours.prepay - exact), abs(theirs.prepay - exact)))
    ours, theirs = np.array(errors).T
    assert (ours < theirs).all()
    assert ours.sum() < theirs.sum() / 5


def test_two_causes_match_brute_force_by_equation_6_and_by_draws(awkward_run, awkward_table, awkward_panel):
    run, named = at_its_mean(awkward_run, **{"prepay.lambda[y1]": 0.6, "default.lambda[y2]": -0.6})
    loans = awkward_table.groupby("loan_id", observed=True)
    by_equation = predict_dynamic(run, awkward_panel, 5, 9).set_index("loan_id")
    for loan_id, ours in by_equation.iloc[1:5].iterrows():
        exact = PlainLoan(loans.get_group(loan_id), named, run.spec, run.model.causes).incidence(
            int(ours["age"]), 9
        )
        np.testing.assert_allclose(ours[["prepay", "default"]], exact, atol=0.004)
    by_draws = engine.predict(run, awkward_panel, 9).set_index("loan_id")
    np.testing.assert_allclose(by_draws[["prepay", "default", "matured", "open"]].sum(axis=1), 1)
    for loan_id, ours in by_draws.iloc[:4].iterrows():
        rows = loans.get_group(loan_id)
        exact = PlainLoan(rows, named, run.spec, run.model.causes).incidence(rows["age"].max(), 9)
        np.testing.assert_allclose(ours[["prepay", "default"]], exact, atol=0.008)


def test_a_forecast_reads_nothing_later(awkward_run, awkward_table, awkward_panel):
    changed = awkward_table.copy()
    later = changed["age"] > changed.groupby("loan_id", observed=True)["age"].transform("min") + 4
    changed.loc[later, ["y1", "y2", "rate"]] += 50
    before, after = (
        predict_dynamic(awkward_run, panel, 4) for panel in (awkward_panel, engine.read_panel(changed))
    )
    pd.testing.assert_frame_equal(before, after)
    assert not predict_dynamic(awkward_run, engine.read_panel(changed), 5)["prepay"].equals(
        predict_dynamic(awkward_run, awkward_panel, 5)["prepay"]
    )


def test_a_what_if_on_behaviour_is_the_same_as_editing_the_file(paper_run, joint_panel):
    table = pd.read_csv(REFERENCE / "joint_panel.csv.gz").query("loan_id < 4").copy()
    table.loc[table["age"].between(9, 11), "y1"] += 0.7
    edited = forecast_behaviour(paper_run, engine.pick_loan(engine.read_panel(table), "2"), 10, 30)
    loan = engine.pick_loan(joint_panel, "2")
    base, shifted = (
        forecast_behaviour(paper_run, loan, 10, 30, shifts) for shifts in ([], [Shift("y1", 3, 0.7)])
    )
    pd.testing.assert_frame_equal(shifted.chances, edited.chances)
    pd.testing.assert_frame_equal(shifted.history, edited.history)
    assert shifted.chances["mean"].iloc[29] > base.chances["mean"].iloc[29]
    line = base.trajectories.query("outcome == 'y1'").set_index("age").reindex(base.later.index)
    assert base.later["y1"].between(line["lower"] - 0.5, line["upper"] + 0.5).all()


def test_a_new_loan_is_forecast_as_a_typical_one(paper_run):
    forecast = engine.predict_loan(paper_run, engine.Loan({"z": 0.0}), 36)
    assert forecast.chances().loc["prepay", "mean"] == pytest.approx(
        0.35, abs=0.08
    )  # of the loans in the table
    assert "no record of y1" in " ".join(forecast.warnings)


@pytest.mark.parametrize(("model", "lag"), [("cox_last", 1), ("cox_lag", 12)])
def test_the_benchmarks_are_logistic_regressions_on_earlier_outcomes(joint_panel, model, lag):
    spec = engine.Spec(
        model=model, standardize=False, holdout=0, priors={"base": "paper", "sigma": "HalfNormal(0.0001)"}
    )
    run, table = engine.fit(joint_panel, spec), pd.read_csv(REFERENCE / "joint_panel.csv.gz")
    table[["y1", "y2"]] = table.groupby("loan_id")[["y1", "y2"]].shift(lag - 1)
    table = table.dropna()
    x, y = (
        np.column_stack([table[["y1", "y2", "z"]], table["age"] / 36, np.ones(len(table))]),
        table["event"] != "none",
    )
    plain = optimize.root(lambda beta: x.T @ (y - special.expit(x @ beta)), [0, 0, 0, 0, -4]).x
    summary = engine.summarize(run).loc[["lambda[y1]", "lambda[y2]", "gamma[z]"]]
    assert (abs(summary["mean"] - plain[:3]) < 0.25 * summary["sd"]).all()

    rows, named = (
        pd.read_csv(REFERENCE / "joint_panel.csv.gz").query("loan_id == 2").set_index("age"),
        at_its_mean(run)[1],
    )
    staying = 1.0
    for age in range(16, 31):
        seen = rows.loc[min(age - lag + 1, 16)]
        risk = sum(named[name] * seen[name[-3:-1].strip("[")] for name in summary.index)
        staying *= special.expit(-named[f"baseline.term[{age}]"] - risk)
    assert predict_dynamic(run, joint_panel, 15, 15).set_index("loan_id").loc["2", "open"] == pytest.approx(
        staying
    )


def test_weights_move_the_estimates_and_do_not_pass_for_evidence():
    table = engine.simulate_book(150, model="joint", seed=2).drop(columns="simulated")
    spec = engine.Spec(model="joint", outcomes=["y1"], covariates=["z"], holdout=0, sampler={"draws": 150})
    plain, weighted = (
        engine.summarize(
            engine.fit(engine.read_panel(table.assign(w=weight), engine.Mapping(weight="w")), spec)
        ).loc[["lambda[y1]", "y1.tau", "tau_u[2]"]]
        for weight in (1, 9)
    )
    assert (weighted["sd"] / plain["sd"]).between(0.7, 1.4).all()  # nine loans' evidence would give a third
    assert (abs(weighted["mean"] - plain["mean"]) < 0.6 * plain["sd"]).all()


def test_a_run_is_stored_whole_and_can_leave_loans_out(awkward_table, tmp_path):
    panel = engine.read_panel(awkward_table.rename(columns={"y1": "paid/due [%]", "y2": "loan"}))
    spec = engine.Spec(
        model="joint", outcomes=["paid/due [%]", "loan"], events=["prepay"], sampler={"draws": 50}
    )
    run = engine.fit(panel, spec)
    engine.save_run(run, tmp_path / "run")
    again = engine.load_run(tmp_path / "run")
    pd.testing.assert_frame_equal(engine.predict(again, panel), engine.predict(run, panel))
    left_out = leave_one_out(again, panel)
    assert len(left_out) == run.info.data.training_loans
    assert 5 < (left_out["fitted"] - left_out["elpd"]).sum() < 40  # it has about 20 free parameters


def test_weights_that_fail_are_reported(paper_run):
    block = paper_run.info.convergence.blocks[0].model_copy(update={"pareto_k": 0.9})
    checks = paper_run.info.convergence.model_copy(update={"blocks": [block]})
    assert not checks.converged
    assert "Pareto k is 0.90" in checks.verdict()
    assert '"nuts"' in checks.verdict()
    assert "R-hat" not in checks.verdict()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"outcomes": ["z"]}, "never changes within a loan"),
        ({"outcomes": ["y3"]}, "no column 'y3'"),
        ({"outcomes": ["y1"], "covariates": ["y1"]}, "is an outcome"),
        ({"outcomes": ["y1"], "fixed_slope": ["y2"]}, "not an outcome"),
        ({"outcomes": ["y1"], "outcome_covariates": ["rate"]}, "must be fixed"),
        ({"priors": {"rho": "Normal(0, 1)"}}, "does not let you set"),
        ({"priors": {"tau": "Normal(0, 1)"}}, "must be LogNormal"),
        ({"sampler": {"method": "independence"}}, "has no method"),
        ({"model": "cox_lag", "lag": 40}, "once 40 months of lag have passed"),
    ],
)
def test_refusals_name_their_cause(awkward_panel, keys, message):
    with pytest.raises(engine.RunoffError, match=message):
        plan(awkward_panel, engine.Spec.from_dict({"model": "joint", "outcomes": ["y1", "y2"]} | keys))


def test_a_table_with_no_behaviour_is_told_so(awkward_table):
    with pytest.raises(engine.RunoffError, match="Name one or more of 'rate'"):
        plan(engine.read_panel(awkward_table.drop(columns=["y1", "y2"])), engine.Spec(model="joint"))


def test_an_outcome_that_bends_is_not_named_as_a_driver():
    table = engine.simulate_book(150, model="joint")
    panel = engine.read_panel(table.assign(y2=table["y2"] + 0.01 * table["age"] ** 2))
    run = engine.fit(panel, engine.Spec(model="joint", covariates=["z"], outcomes=["y1", "y2"]))
    effect = engine.summarize(run).loc["lambda[y2]"]
    assert effect["lower"] * effect["upper"] > 0
    named = [line.partition(",")[0] for line in main_drivers(run)["prepay"]]
    assert "y1" in named
    assert "y2" not in named


@pytest.mark.parametrize("bend", [0, 0.01])
def test_an_outcome_that_bends_is_warned_of(bend):
    table = engine.simulate_book(60, model="joint")
    panel = engine.read_panel(table.assign(y2=table["y2"] + bend * table["age"] ** 2))
    model, _ = plan(panel, engine.Spec(model="joint"))
    assert [each[:8] for each in model.warnings if "bends" in each] == ["y2 bends"] * bool(bend)


def balances(**settings):
    """Loans on a straight line that close at 0 when they prepay. The first has no rows for ages 4 to 6."""
    rows = [
        (loan, age, "prepay" if ends else "none", 0 if ends else 1000 - age * (5 + loan / 9), 1000, 6.0, 120)
        for loan in range(60)
        for age in range(1, 10 + loan % 9)
        if loan or age not in (4, 5, 6)
        for ends in [loan % 2 and age == 9 + loan % 9]
    ]
    table = pd.DataFrame(rows, columns=["loan_id", "age", "event", "balance", "lent", "rate", "term"])
    columns = {
        "balance": {"role": "balance", **settings},
        "lent": {"role": "original_balance"},
        "rate": {"role": "rate"},
    }
    return engine.read_panel(table, engine.Mapping(columns=columns))


def test_a_value_from_before_a_gap_is_not_placed_after_it():
    panel = balances(period_end=True)
    model, _ = plan(panel, engine.Spec(model="joint", outcomes=["balance_ratio"]))
    ages = np.array([8.0])
    seen = model.observed(with_pasts(model, pd.DataFrame(index=[0]), panel, np.array([0]), ages), ages)
    seen = seen["balance_ratio"].dropna().droplevel("loan")
    assert list(seen.index) == [0, 1, 2, 7, 8]
    np.testing.assert_allclose(seen, seen.index, atol=0.1)


def test_what_comes_from_a_closing_balance_is_look_ahead_too():
    panel = balances()
    assert all(
        "comes from 'balance'" in panel.info.column(name).leak for name in ("balance_ratio", "share_repaid")
    )
    with pytest.raises(engine.RunoffError, match="needs a record of each loan's behaviour"):
        plan(panel, engine.Spec(model="joint"))


def test_keys_that_change_nothing_and_guessed_outcomes_are_warned_of(joint_panel):
    assert "`outcomes` and `lag`" in plan(joint_panel, engine.Spec(outcomes=["y1"], lag=3))[0].warnings[0]
    assert "`baseline_knots`" in plan(joint_panel, engine.Spec(baseline_knots=7))[0].warnings[0]
    assert "outcomes are a guess" in " ".join(plan(joint_panel, engine.Spec(model="joint"))[0].warnings)


def test_a_periods_own_smm_cannot_forecast_its_payoff():
    panel = engine.read_panel(engine.simulate_book(60, model="curtailment"))
    with pytest.raises(engine.RunoffError, match="own SMM"):
        plan(panel, engine.Spec(covariates=["smm"]))
