"""For each model, a spec with proper priors and a simulator of exactly the likelihood that it fits.

The simulators share no code with the models. Covariates are not standardised, so a truth is on the fitted
scale.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
import pandas as pd
from scipy import special, stats

from engine import Spec

Truth = dict[str, float]
Random = np.random.Generator


@dataclass(frozen=True)
class Study:
    title: str
    spec: Spec
    replications: int
    pilot: Mapping[str, float]
    """Values for the one book on which the model is set up. Those left out are 0."""
    simulate: Callable[[Truth, Random], pd.DataFrame]
    """Also adds to the truth the parameters that have no prior of their own."""


def hazard_book(truth: Truth, random: Random, loans: int = 100) -> pd.DataFrame:
    """Exact event times. Half of the loans enter late, and `x` changes once."""
    entry = random.integers(1, 13, loans) * (np.arange(loans) % 2)
    edges = entry + np.array([[0], [12], [60]])
    flag, still_open, rows = (np.arange(loans) % 3 == 0).astype(int), np.ones(loans, dtype=bool), []
    for start, stop in pairwise(edges):
        x, ends = random.standard_normal(loans), {"none": stop.astype(float)}
        for cause in ("prepay", "default"):
            mu, sigma = truth[f"{cause}.mu"], truth[f"{cause}.sigma"]
            risk = np.exp(truth[f"{cause}.theta[x]"] * x + truth[f"{cause}.theta[flag]"] * flag)
            outlasts = (
                stats.lognorm.logsf(start, sigma, scale=np.exp(mu))
                - random.standard_exponential(loans) / risk
            )
            ends[cause] = np.exp(np.minimum(mu - sigma * special.ndtri_exp(outlasts), 700))
        times = pd.DataFrame(ends)
        ending = {"stop": times.min(axis=1), "event": times.idxmin(axis=1)}
        rows.append(
            pd.DataFrame({"loan_id": np.arange(loans), "start": start, "x": x, "flag": flag} | ending)[
                still_open
            ]
        )
        still_open &= (ending["event"] == "none").to_numpy()
    return pd.concat(rows)


def smm_table(truth: Truth, random: Random, rows: int = 300) -> pd.DataFrame:
    x = random.standard_normal(rows)
    boundary, full, mean, precision = (
        truth[f"{part}[Intercept]"] + truth[f"{part}[x]"] * x
        for part in ("boundary", "full", "mean", "precision")
    )
    partial = random.beta(special.expit(mean) * np.exp(precision), special.expit(-mean) * np.exp(precision))
    smm = np.where(
        random.random(rows) < special.expit(boundary), random.random(rows) < special.expit(full), partial
    )
    return pd.DataFrame({"loan_id": np.arange(rows), "age": 1 + np.arange(rows) % 24, "smm": smm, "x": x})


def joint_book(truth: Truth, random: Random, loans: int = 100, months: int = 10) -> pd.DataFrame:
    # The correlations of a Wishart matrix with 7 degrees of freedom are LKJ(2) in four dimensions.
    root = random.standard_normal((4, 7))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    truth |= {
        f"rho[{one + 1}{other + 1}]": root[one] @ root[other] for one, other in combinations(range(4), 2)
    }
    sd = np.array([truth[f"tau_u[{effect}]"] for effect in (1, 2, 3, 4)]) ** -0.5
    effects = random.standard_normal((loans, 7)) @ root.T * sd
    baseline = [truth["baseline.term[1]"], truth["baseline.term[2]"]]
    for age in range(3, months + 1):
        baseline.append(2 * baseline[-1] - baseline[-2] + random.normal(0, truth["baseline.sigma"]))
        truth[f"baseline.term[{age}]"] = baseline[-1]

    z, observed = random.standard_normal(loans), {}
    log_odds = np.array(baseline) + truth["gamma[z]"] * z[:, None]
    for at, name in enumerate(("y1", "y2")):
        own = effects[:, [2 * at]] + effects[:, [2 * at + 1]] * np.arange(months)
        log_odds += truth[f"lambda[{name}]"] * own
        observed[name] = random.normal(truth[f"{name}.beta[Intercept]"] + own, truth[f"{name}.tau"] ** -0.5)
    ends = random.random(log_odds.shape) < special.expit(log_odds)
    loan, month = at_risk = np.nonzero(ends.cumsum(axis=1) - ends == 0)
    columns = {
        "loan_id": loan,
        "age": month + 1,
        "event": np.where(ends[at_risk], "prepay", "none"),
        "z": z[loan],
    }
    return pd.DataFrame(columns | {name: values[at_risk] for name, values in observed.items()})


STUDIES = {
    "competing_risks": Study(
        "Competing risks",
        Spec(
            covariates=["x", "flag"],
            standardize=False,
            priors={"theta": "Normal(0, 1)", "mu": "Normal(4.5, 1)"},
        ),
        200,
        {"prepay.mu": 4, "prepay.sigma": 1, "default.mu": 4, "default.sigma": 1},
        hazard_book,
    ),
    "curtailment": Study(
        "Curtailments",
        Spec(
            model="curtailment",
            covariates=["x"],
            standardize=False,
            # The default priors allow shares that round to exactly 0 or 1 and so pass for other outcomes.
            priors={
                "intercept": "Normal(0, 1)",
                "mean.intercept": "Normal(-1.5, 0.5)",
                "precision.intercept": "Normal(2.5, 0.5)",
                "slope": "Normal(0, 0.3)",
            },
        ),
        200,
        {},
        smm_table,
    ),
    "joint": Study(
        "Joint",
        Spec(
            model="joint",
            covariates=["z"],
            outcomes=["y1", "y2"],
            standardize=False,
            # The paper's set gives the baseline a term at every age. Its priors are too wide to draw on.
            priors={
                "base": "paper",
                "beta": "Normal(0, 1)",
                "tau": "Gamma(10, 1)",
                "tau_u": "LogNormal(1, 0.5)",
                "tau_u[2]": "LogNormal(4, 0.5)",
                "tau_u[4]": "LogNormal(4, 0.5)",
                "gamma": "Normal(0, 0.5)",
                "lambda": "Normal(0, 0.5)",
                "baseline": "Normal(-2.7, 0.1)",
                "sigma": "Exponential(mean=0.03)",
            },
        ),
        100,
        {"y1.tau": 10, "y2.tau": 10, "baseline.term[1]": -2.7, "baseline.term[2]": -2.7}
        | {f"tau_u[{effect}]": 10 for effect in (1, 2, 3, 4)},
        joint_book,
    ),
}
