import numpy as np
import pytest

import engine
from tests.books import REFERENCE


@pytest.fixture(scope="session")
def joint_panel():
    return engine.read_panel(REFERENCE / "joint_panel.csv.gz")


@pytest.fixture(scope="session")
def paper_run(joint_panel):
    keys = {
        "covariates": ["z"],
        "outcomes": ["y1", "y2"],
        "standardize": False,
        "holdout": 0,
        "priors": "paper",
    }
    return engine.fit(joint_panel, engine.Spec(model="joint", **keys))


@pytest.fixture(scope="session")
def awkward_table():
    """Simulated loans with both events, late entry, gaps, noisy and missing outcomes, and a moving
    covariate."""
    random = np.random.default_rng(5)
    table = engine.simulate_book(70, model="joint", seed=5).drop(columns="simulated").astype({"event": str})
    number = table["loan_id"].cat.codes
    table = table[table["age"] <= np.where(number % 7 == 0, 1 + number % 2, 12)].copy()
    number, last = table["loan_id"].cat.codes, ~table["loan_id"].duplicated(keep="last")
    table.loc[last, "event"] = random.choice(["none", "prepay", "default"], last.sum())
    table["age"] += 3 * (number % 3)
    table["rate"] = random.normal(size=len(table))
    for name in ("y1", "y2"):
        table[name] += random.normal(0, 0.5, len(table))
    table = table[last | (number % 7 == 0) | (random.random(len(table)) > 0.1)].copy()
    table.loc[random.random(len(table)) < 0.2, "y1"] = np.nan
    table.loc[table["loan_id"].cat.codes == 4, "y2"] = np.nan
    return table


@pytest.fixture(scope="session")
def awkward_panel(awkward_table):
    return engine.read_panel(awkward_table)
