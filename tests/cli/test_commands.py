import json
import socket
import subprocess
import sys

import pandas as pd
import pytest
from typer.testing import CliRunner

from benchmarks.books import fixed_book
from engine.cli.commands import app


def runoff(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def answer(*arguments):
    result = runoff(*arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def test_from_a_simulated_book_to_forecasts(tmp_path):
    assert answer("simulate", "--loans", 400, "--out", tmp_path / "book.csv.gz")["simulated"]
    book = pd.read_csv(tmp_path / "book.csv.gz")
    last = book.groupby("loan_id")["event"].last()
    assert answer("import", "book", tmp_path / "book.csv.gz") == {
        "loans": 400,
        "rows": len(book),
        "default": (last == "default").sum(),
        "prepay": (last == "prepay").sum(),
        "matured": 0,
        "censored": (last == "none").sum(),
        "warnings": [],
    }

    (tmp_path / "spec.toml").write_text(
        'covariates = ["credit_score"]\n[sampler]\nseed = 4', encoding="utf-16"
    )
    fitted = answer("fit", "book", tmp_path / "spec.toml")
    assert list(fitted) == ["run", "converged", "seconds", "parameters"]
    assert fitted["converged"] is True
    assert list(fitted["parameters"]["default.theta[credit_score]"]) == ["mean", "sd", "ess_bulk", "r_hat"]
    assert [(run["run"], run["simulated"]) for run in answer("runs")["runs"]] == [(fitted["run"], True)]
    assert "book (simulated)" in runoff("runs").stdout

    assert runoff("predict", fitted["run"], "--out", tmp_path / "year.csv").exit_code == 0
    year = pd.read_csv(tmp_path / "year.csv")
    assert list(year) == [
        "loan_id",
        *(cause + end for cause in ("default", "prepay") for end in ("", "_lower", "_upper")),
    ]
    assert set(year["loan_id"]) == set(last.index[last == "none"])
    assert year["default"].between(year["default_lower"], year["default_upper"]).all()
    answer("predict", fitted["run"], "--lifetime", "--all-outcomes", "--out", tmp_path / "life.parquet")
    life = pd.read_parquet(tmp_path / "life.parquet")
    assert (life["default"] > year["default"]).all()
    assert (life["default"] + life["prepay"] + life["matured"]).tolist() == pytest.approx([1] * len(life))


def test_a_real_process_prints_only_json_and_keeps_names_as_they_are(tmp_path):
    fixed_book(200, 1).rename(columns={"x0": "[bold]é"}).to_csv(tmp_path / "book.csv", index=False)
    assert "Imported 'book'" in runoff("import", "book", tmp_path / "book.csv").stdout
    assert "prepay.theta[[bold]é]" in runoff("fit", "book").stdout
    done = subprocess.run(
        [sys.executable, "-m", "engine.cli", "fit", "book", "--json"], capture_output=True, check=True
    )
    assert "prepay.theta[[bold]é]" in json.loads(done.stdout)["parameters"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("import x empty.csv", "empty"),
        ("import x picture.csv", "picture.csv"),
        ("import x absent.csv", "absent.csv"),
        ("import x book.csv --mapping absent.toml", "Cannot read the mapping"),
        ("fit boook", "Did you mean 'book'?"),
        ("fit book constant.toml", "'one' is constant"),
        ("fit book collinear.toml", "'twice' is collinear with 'x0'"),
        ("predict run-1 --out out.csv", "no run"),
        ("predict run-1 --out nowhere/out.csv", "there is no folder"),
        ("simulate --out book.json", "End its name in"),
    ],
)
def test_bad_input_exits_2_with_one_message(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    fixed_book(100, 1).assign(one=1, twice=lambda book: 2 * book["x0"]).to_csv("book.csv", index=False)
    answer("import", "book", "book.csv")
    (tmp_path / "empty.csv").touch()
    (tmp_path / "picture.csv").write_bytes(b"\x89PNG\r\n\x1a\n" + bytes(range(256)))
    (tmp_path / "constant.toml").write_text('covariates = ["x0", "one"]')
    (tmp_path / "collinear.toml").write_text('covariates = ["x0", "twice"]')
    result = runoff(*arguments.split(), "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert len(result.stderr.splitlines()) == 1


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = runoff("--port", port, "--no-browser")
    assert result.exit_code == 2
    assert f"Port {port} is in use" in result.stderr


def test_the_real_mortgage_panel_needs_no_mapping_and_no_spec(real_data):
    imported = answer("import", "dcr", real_data / "dcr" / "dcr.csv.gz")
    assert [imported[key] for key in ("loans", "default", "prepay", "matured", "censored")] == [
        5000,
        1525,
        2625,
        0,
        850,
    ]
    fitted = answer("fit", "dcr")
    assert fitted["converged"]
    assert fitted["parameters"]["default.theta[FICO_orig_time]"]["mean"] < 0
    for outcome in ("default_time", "payoff_time", "status_time", "res_time", "lgd_time", "recovery_res"):
        assert not any(outcome in name for name in fitted["parameters"])


@pytest.mark.parametrize("folder", ["fannie-2017q1", "fannie-2007q3", "fannie-sample", "lending-club"])
def test_the_other_real_files_fit_and_forecast_with_every_default(real_data, folder, tmp_path):
    imported = answer("import", folder, real_data / folder)
    fitted = answer("fit", folder)
    assert fitted["converged"]
    assert (
        0 < answer("predict", fitted["run"], "--out", tmp_path / "out.csv")["loans"] <= imported["censored"]
    )
    assert (
        pd.read_csv(tmp_path / "out.csv").drop(columns="loan_id").stack(future_stack=True).between(0, 1).all()
    )


def test_validate_and_compare(tmp_path):
    fixed_book(900, 2).to_csv(tmp_path / "book.csv", index=False)
    (tmp_path / "null.toml").write_text('model = "aalen_johansen"')
    answer("import", "book", tmp_path / "book.csv")
    ours, null = answer("fit", "book")["run"], answer("fit", "book", tmp_path / "null.toml")["run"]

    validated = answer("validate", ours, "--horizon", 36, "--horizon", 500)
    assert validated == answer("validate", ours, "--horizon", 36, "--horizon", 500)  # the stored one
    assert validated["metrics"]["prepay_36"]["auc_lower"] > 0.5
    assert validated["metrics"]["prepay_500"]["auc"] is None
    assert "longest follow-up" in validated["metrics"]["prepay_500"]["not_estimable"]
    assert "Ranking (" in runoff("validate", ours).stdout

    compared = answer("compare", ours, null, "--folds", 3, "--loo")
    assert "3 folds" in compared["measured_on"]
    assert {
        row["run"]
        for row in compared["metrics"]
        if row["best"] and row["metric"] == "auc" and row["cause"] == "prepay"
    } == {"Competing risks (run-1)"}
    assert (len(compared["folds"]), len(compared["loo"])) == (18, 1)
    assert "0.500" in runoff("compare", ours, null, "--loo").stdout
    assert runoff("compare", ours).exit_code == 2
