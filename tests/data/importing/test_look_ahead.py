import numpy as np
import pandas as pd
import pytest

from engine.data.importing import Mapping, read_panel
from tests.conftest import ROOT
from tests.data.importing.helpers import defaults


def simulate(loans, seed, strength=1.0, base=-6.0):
    """A row a loan-month, in which a score and a moving covariate drive default."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {"loan_id": np.repeat(np.arange(loans), 36), "age": np.tile(np.arange(1, 37), loans)}
    )
    loan = frame["loan_id"].to_numpy()
    frame["score"] = rng.normal(size=loans)[loan]
    frame["stress"] = rng.normal(size=len(frame))
    frame["subprime"] = (frame["score"] < -1.8).astype(int)
    frame["grade"] = pd.cut(frame["score"], [-9, -2, -1, 0, 1, 9], labels=list("EDCBA"))
    frame["reset"] = (frame["age"] > 24).astype(int)
    frame["optional"] = np.where(rng.random(loans) < 0.1, rng.normal(size=loans), np.nan)[loan]
    draw = rng.random(len(frame))
    hazard = np.exp(base - strength * frame["score"] + 0.5 * strength * frame["stress"])
    frame["event"] = np.select([draw < hazard, draw > 0.985], ["default", "prepay"], "none")
    ended = frame["event"] != "none"
    return frame[ended.groupby(loan).cumsum() - ended == 0].reset_index(drop=True)


@pytest.mark.parametrize(
    ("loans", "strength", "base"), [(60, 1, -5), (300, 2, -8), (3000, 1, -6), (3000, 2, -7)]
)
@pytest.mark.parametrize("seed", range(3))
def test_strong_honest_predictors_are_no_leaks(loans, strength, base, seed):
    panel = read_panel(simulate(loans, seed, strength, base))
    assert defaults(panel) == ["score", "stress", "subprime", "grade", "reset", "optional"]


def test_the_reference_panel_keeps_its_four_covariates():
    panel = read_panel(ROOT / "tests" / "reference" / "hazard_panel.csv.gz")
    assert (defaults(panel), panel.info.warnings) == (["fico", "ltv", "investor", "incentive"], [])


def test_each_kind_of_leak_is_left_out_with_its_reason():
    frame = simulate(800, 0)
    loan, noise = frame.groupby("loan_id"), np.random.default_rng(1).random(len(frame))
    fate, exit_age = loan["event"].transform("last"), loan["age"].transform("max")
    per_loan = noise[frame["loan_id"]]
    leaks = {
        "a": (np.where(fate == "default", per_loan, np.nan), "is filled only on loans that default"),
        "b": (
            np.where((fate == "default") & (per_loan > 0.5), per_loan, 0),
            "usual value only on loans that default",
        ),
        "c": (np.where(frame["event"] == "default", noise, np.nan), "is filled only on the last row"),
        "d": (
            np.where(frame["event"] == "prepay", 0, 1 + noise),
            "only on the last row of loans that are paid off",
        ),
        "e": (
            per_loan + (frame["age"] == exit_age) * (per_loan > 0.5) * (noise - 0.5),
            "changes only on a loan's last row",
        ),
        "f": (per_loan + 0.97 * (fate == "default"), "almost perfectly"),
        "g": (
            np.where(fate == "default", "workout", np.where(per_loan > 0.5, "x", "y")),
            "loans that default",
        ),
        "h": (np.where(fate == "none", 36 * per_loan, exit_age) * 30 + per_loan, "how long the loan lasted"),
        "i": (np.where(exit_age > 12, per_loan, np.nan), "lasted long enough"),
        "recoveries": (per_loan, "is named like"),
    }
    panel = read_panel(
        frame.assign(**{name: values for name, (values, _) in leaks.items()}, months=frame["age"] + 1)
    )

    assert defaults(panel) == ["score", "stress", "subprime", "grade", "reset", "optional"]
    for name, (_, reason) in leaks.items():
        assert reason in panel.info.column(name).leak, name
        assert any(repr(name) in each and reason in each for each in panel.info.warnings)


def test_the_mapping_has_the_last_word():
    frame = simulate(300, 0, base=-5).assign(lgd=1.0)
    panel = read_panel(
        frame, Mapping(columns={"lgd": {"leak": False}, "score": {"leak": "is refreshed later"}})
    )
    assert "lgd" in defaults(panel)
    assert "score" not in defaults(panel)
    named = read_panel(frame, Mapping(covariates=["lgd"]))
    assert defaults(named) == ["lgd"]
    assert any("yet the mapping makes it a covariate" in each for each in named.info.warnings)
