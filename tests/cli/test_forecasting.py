import pandas as pd
import pytest

import engine
from engine import Move, ProjectionSpec, Scenario, Spec
from engine.forecast.projection import load_book
from tests.cli.test_commands import answer, runoff

COVARIATES = ["credit_score", "rate_incentive", "purpose"]


@pytest.fixture(scope="module")
def filled(tmp_path_factory, book_panel):
    workspace = engine.Workspace(tmp_path_factory.mktemp("forecasting"))
    workspace.add_panel("book", book_panel)
    # With a curve and a product, so that a scenario has to reach the covariates through the design.
    shapes = {"splines": ["rate_incentive"], "interactions": [("credit_score", "rate_incentive")]}
    workspace.fit("book", Spec(model="cox", covariates=COVARIATES, **shapes))
    workspace.fit("book", Spec(model="fractional_logit", covariates=COVARIATES))
    return workspace


@pytest.fixture(autouse=True)
def workspace(filled, monkeypatch, tmp_path):
    monkeypatch.setenv("RUNOFF_HOME", str(filled.folder))
    monkeypatch.chdir(tmp_path)
    return filled


@pytest.fixture(scope="module")
def tape(filled, book_panel):
    book = load_book([filled.run("run-1")], book_panel, None, False)
    return (
        book.values[COVARIATES]
        .astype({"purpose": str})
        .assign(loan_id=book.ids, age=book.age, term=book.term)
        .head(20)
    )


def test_project_writes_each_scenarios_flows_and_loans(workspace, book_panel, tmp_path):
    (tmp_path / "climb.csv").write_text("period,market_rate:add\n3,1\n9,2\n")
    result = answer(
        *("project", "run-1", "--out", "flows.csv", "--loans-out", "loans.parquet", "--curtailment", "run-2"),
        *(
            "--scenario",
            "climb.csv",
            "--scenario",
            "Default hazard doubled",
            "--weight",
            0.3,
            "--weight",
            0.1,
        ),
        *("--horizon", 18, "--severity", 0.5, "--discount-rate", 4, "--intervals"),
    )
    climb = Scenario(moves=[Move(column="market_rate", values=[1, 2], periods=[3, 9])])
    spec = ProjectionSpec(horizon=18, severity=0.5, discount_rate=4)
    expected = engine.project(
        workspace.run("run-1"), book_panel, climb, spec, curtailment=workspace.run("run-2")
    )
    flows = pd.read_csv("flows.csv", index_col="scenario")
    assert list(flows.index.unique()) == ["Base", "climb", "Default hazard doubled"]
    pd.testing.assert_frame_equal(
        flows.loc["climb"].reset_index(drop=True), expected.cash_flows(intervals=True), check_dtype=False
    )
    losses = pd.read_parquet("loans.parquet").groupby("scenario", sort=False)["loss"].sum()
    assert [each["expected_loss"]["mean"] for each in result["scenarios"].values()] == pytest.approx(
        losses.tolist()
    )
    assert result["changes"]["climb"].endswith("+1 by month 3, +2 by month 9")
    assert result["weighted"]["expected_loss"]["mean"] == pytest.approx(losses @ [0.6, 0.3, 0.1])
    said = runoff("project", "run-1", "--out", "flows.xlsx", "--horizon", 3, "--scenario", "climb.csv").stdout
    assert "unforeseen" in said
    assert "+1 by month 3" in said


def test_predict_scores_a_tape_under_a_scenario(workspace, book_panel, tape):
    tape.to_csv("tape.csv", index=False)
    answer("predict", "run-1", "--tape", "tape.csv", "--scenario", "Rates down 100 bp", "--out", "out.csv")
    cheaper = tape.assign(rate_incentive=tape["rate_incentive"] + 1)
    expected = engine.predict(workspace.run("run-1"), book_panel, tape=cheaper)
    scored = pd.read_csv("out.csv")
    assert scored["loan_id"].tolist() == tape["loan_id"].tolist()
    assert scored["prepay"].tolist() == pytest.approx(expected["prepay"].tolist())


def test_an_unseen_category_and_a_missing_column_are_stated(tape):
    tape.drop(columns="credit_score").assign(purpose="Boat").to_csv("tape.csv", index=False)
    command = ("project", "run-1", "--tape", "tape.csv", "--horizon", 12, "--out", "out.csv")
    refused = runoff(*command)
    assert (refused.exit_code, "credit_score" in refused.stderr) == (2, True)
    result = answer(*command, "--fill-missing")
    assert result["balance"] is None
    for words in ("'Boat' for 20 loans, which the fit never saw", "takes the typical value", "counts loans"):
        assert words in " ".join(result["warnings"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("predict run-1 --scenario Nope", "no scenario 'Nope'"),
        ("predict run-1 --horizon 0", "horizon is 0"),
        ("predict run-1 --horizon 6 --lifetime", "not both"),
        ("predict run-1 --tape absent.csv", "absent.csv"),
        ("project run-1 --severity 35", "severity"),
        ("project run-1 --weight 0.5", "for 0 scenarios"),
        ("project run-1 --loans-out out.csv", "same file"),
        ("project run-2 --curtailment run-1", "first must model how loans end"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(arguments, message, tmp_path):
    result = runoff(*arguments.split(), "--out", "out.csv")
    assert result.exit_code == 2
    assert message in " ".join(result.stderr.split())
    assert not (tmp_path / "out.csv").exists()
