"""Simulated loans from the joint model, as in section 3 of Medina-Olivares, Lindgren, Calabrese and Crook
(2023).

The paper does not give its cubic baseline, so this one is invented: about a third of loans prepay in 36
months.
"""

import numpy as np
import pandas as pd
from scipy import special

from engine.arrays import Floats
from engine.progress import Progress

MONTHS = 36
TRUTH = {
    "y1.beta[Intercept]": -1.0,
    "y2.beta[Intercept]": 1.0,
    "gamma[z]": -0.5,
    "y1.tau": 25.0,
    "y2.tau": 25.0,
    **{f"tau_u[{effect}]": 4.0 if effect % 2 else 25.0 for effect in (1, 2, 3, 4)},
    **{f"rho[{pair}]": -0.3 if pair in (12, 34) else 0.3 for pair in (12, 13, 14, 23, 24, 34)},
    "lambda[y1]": 0.5,
    "lambda[y2]": -0.5,
}
"""The hazard reads each outcome's whole current value."""


def true_baseline(age: Floats) -> Floats:
    """Log odds."""
    return np.polyval([5.0, -7.5, 3.4, -4.2], age / MONTHS)


def paper_loans(loans: int, seed: int, progress: Progress) -> pd.DataFrame:
    random, correlation = np.random.default_rng(seed), np.eye(4)
    for one, other in zip(*np.triu_indices(4, 1), strict=True):
        correlation[one, other] = correlation[other, one] = TRUTH[f"rho[{one + 1}{other + 1}]"]
    sd = np.array([TRUTH[f"tau_u[{effect + 1}]"] for effect in range(4)]) ** -0.5
    effects = random.standard_normal((loans, 4)) @ np.linalg.cholesky(correlation).T * sd
    z, age = random.standard_normal(loans).round(4), np.arange(1, MONTHS + 1)

    log_odds, observed = true_baseline(age.astype(float)) + TRUTH["gamma[z]"] * z[:, None], {}
    for at, name in enumerate(("y1", "y2")):
        progress("Simulating the loans", at / 2)
        line = TRUTH[f"{name}.beta[Intercept]"] + effects[:, [2 * at]] + effects[:, [2 * at + 1]] * (age - 1)
        log_odds += TRUTH[f"lambda[{name}]"] * line
        observed[name] = (line + random.normal(0, TRUTH[f"{name}.tau"] ** -0.5, line.shape)).round(4)
    ends = random.random(log_odds.shape) < special.expit(log_odds)
    loan, month = at_risk = np.nonzero(ends.cumsum(axis=1) - ends == 0)
    return pd.DataFrame(
        {
            "loan_id": pd.Categorical.from_codes(loan, [f"SIM{number + 1:07}" for number in range(loans)]),
            "age": age[month],
            "event": pd.Categorical.from_codes(ends[at_risk].astype(int), ["none", "prepay"]),
            "z": z[loan],
            **{name: values[at_risk] for name, values in observed.items()},
            "simulated": "yes",
        }
    )
