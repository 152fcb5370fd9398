"""Against R's survival and cmprsk; tests/reference/README.md says how the answers were made."""

import json

import numpy as np
import pandas as pd
import pytest

import engine
from tests.books import REFERENCE
from tests.models.challengers.truth import forecast, known_book

ANSWERS = json.loads((REFERENCE / "challengers.json").read_text(encoding="utf-8"))
CAUSES = ("prepay", "default")


def answers(model):
    return {
        f"{cause}.theta[{name}]": value for cause in CAUSES for name, value in ANSWERS[cause][model].items()
    }


def test_aalen_johansen_with_late_entry(reference_panel):
    run = engine.fit(reference_panel, engine.Spec(model="aalen_johansen", holdout=0))
    for cause in CAUSES:
        found = [forecast(run, pd.DataFrame(index=[0]), age)[cause][0] for age in ANSWERS["ages"]]
        np.testing.assert_allclose(found, ANSWERS[cause]["aalen_johansen"], rtol=0, atol=1e-6)


def test_aalen_johansen_conditions_on_age(reference_panel):
    run = engine.fit(reference_panel, engine.Spec(model="aalen_johansen", holdout=0))
    by = {
        cause: dict(zip(ANSWERS["ages"], ANSWERS[cause]["aalen_johansen"], strict=True)) for cause in CAUSES
    }
    open_at_24 = 1 - by["prepay"][24] - by["default"][24]
    found = forecast(run, pd.DataFrame(index=[0]), 48, age=24)
    for cause in CAUSES:
        assert found[cause][0] == pytest.approx((by[cause][72] - by[cause][24]) / open_at_24, abs=1e-6)


def test_cox(reference_panel):
    run = engine.fit(reference_panel, engine.Spec(model="cox", standardize=False, holdout=0))
    assert engine.summarize(run)["mean"].to_dict() == pytest.approx(answers("cox"), abs=1e-4)


def test_fine_gray():
    rows = pd.read_csv(REFERENCE / "hazard_panel.csv.gz")
    panel = engine.read_panel(rows[rows.groupby("loan_id")["age"].transform("min") == 1])
    spec = engine.Spec(
        model="fine_gray", covariates=["fico", "ltv", "investor"], standardize=False, holdout=0
    )
    found = engine.summarize(engine.fit(panel, spec))["mean"].to_dict()
    assert found == pytest.approx(answers("fine_gray"), abs=1e-3)


def test_aalen_johansen_with_exact_times_and_no_censoring_is_the_share_that_ended():
    book = known_book(500, exact=True).query("event != 'none'")
    run = engine.fit(engine.read_panel(book), engine.Spec(model="aalen_johansen", holdout=0))
    found = forecast(run, pd.DataFrame(index=[0]), 18)
    for cause in CAUSES:
        assert found[cause][0] == pytest.approx(((book["event"] == cause) & (book["duration"] <= 18)).mean())
