"""Curtailments from the command line."""

import re
from pathlib import Path

import pandas as pd
import pytest

from tests.cli.test_commands import answer, runoff

DOCS = Path(__file__).parents[2] / "docs"


def toml_blocks(page):
    return re.findall(r"```toml\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


def test_from_a_simulated_book_to_a_comparison_by_the_documented_spec(tmp_path):
    book, spec = tmp_path / "book.csv", tmp_path / "spec.toml"
    answer("simulate", "--model", "curtailment", "--loans", 150, "--out", book)
    answer("import", "book", book)
    spec.write_text(toml_blocks("curtailment.md")[0] + '\n[sampler]\ndraws = 100\nmethod = "independence"')
    fitted = answer("fit", "book", spec)
    assert {"boundary[credit_score^2]", "full[age^2]", "precision[Intercept]"} <= set(fitted["parameters"])

    validated = answer("validate", fitted["run"], "--split", "training")
    assert [each["check"] for each in validated["findings"]][:3] == ["Level", "Accuracy", "Prepayment curve"]
    assert validated["metrics"]["curtailment_1"]["observed_smm"] > 0

    compared = runoff("compare", fitted["run"], "--challengers", "--loo")
    assert compared.exit_code == 0
    text = " ".join(compared.stdout.split())
    assert all(name in text for name in ("Constant SMM", "Mean SMM by age", "Fractional logit", "elpd"))
    assert "Best for mean SMM, by RMSE:" in text

    answer("predict", fitted["run"], "--out", tmp_path / "open.csv")
    forecasts = pd.read_csv(tmp_path / "open.csv")
    assert forecasts["prepay"].between(forecasts["prepay_lower"], forecasts["prepay_upper"]).all()


def test_bad_input_exits_2_with_its_cause(tmp_path):
    (tmp_path / "bad.csv").write_text("loan_id,age,smm\n1,1,0\n1,2,-0.5\n")
    refused = runoff("import", "bad", tmp_path / "bad.csv")
    assert (refused.exit_code, "-0.5 is not an SMM" in refused.stderr) == (2, True)

    (tmp_path / "plain.csv").write_text("loan_id,duration,event\n1,4,prepay\n2,6,none\n3,2,prepay\n")
    (tmp_path / "spec.toml").write_text('model = "curtailment"')
    answer("import", "plain", tmp_path / "plain.csv")
    refused = runoff("fit", "plain", tmp_path / "spec.toml")
    assert (refused.exit_code, "has no column of SMM" in refused.stderr) == (2, True)


@pytest.mark.parametrize(("folder", "months"), [("fannie-2017q1", 16_452), ("auto", 61_239)])
def test_real_files_give_an_smm_to_validate(real_data, tmp_path, folder, months):
    """With a challenger, which is fitted at once."""
    (tmp_path / "auto.toml").write_text(next(each for each in toml_blocks("mappings.md") if "BAL{n}" in each))
    (tmp_path / "spec.toml").write_text('model = "fractional_logit"\nholdout = 0')
    mapping = ["--mapping", tmp_path / "auto.toml"] * (folder == "auto")
    answer("import", "real", *(real_data / folder).iterdir(), *mapping)
    validated = answer("validate", answer("fit", "real", tmp_path / "spec.toml")["run"])
    assert validated["measured_on"].startswith(f"{months:,} months with an SMM")
    scores = validated["metrics"]["curtailment_1"]
    assert scores["predicted_smm"] == pytest.approx(scores["observed_smm"], rel=1e-3)
