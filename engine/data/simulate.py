"""A simulated book of fixed-rate mortgages, through a rate cycle and a house-price bust.

Every number here is invented. Loans end by the competing-risks model with the parameters in `TRUTH`.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from engine.arrays import Floats
from engine.errors import RunoffError
from engine.progress import Progress, silent

MOST_LOANS = 1_000_000
_FIRST_YEAR, _MONTHS = 2004, 120
_VINTAGE_SHARES = (0.10, 0.13, 0.15, 0.15, 0.11, 0.12, 0.12, 0.12)

# Paths through (years since the start, value).
_MARKET_RATE = (
    (0, 5.8),
    (1.5, 5.7),
    (2.5, 6.6),
    (4.6, 6.3),
    (5.2, 5.0),
    (6.8, 4.4),
    (7.2, 4.8),
    (9, 3.5),
    (10, 4.4),
)
_LOG_PRICES = ((0, 0.0), (2, 0.2), (3, 0.22), (3.6, 0.18), (5.2, -0.04), (6.2, -0.05), (8, -0.11), (10, 0.03))
_UNEMPLOYMENT = ((0, 5.6), (3, 4.5), (4, 5.0), (5.7, 9.8), (7, 9.2), (10, 6.8))
# Each state's share of the book, and how strongly it feels the national boom and bust.
_STATES = {
    "CA": (15, 1.5), "TX": (10, 0.35), "FL": (9, 1.65), "NY": (7, 0.7), "IL": (6, 0.95), "PA": (5, 0.5),
    "OH": (5, 0.6), "GA": (5, 0.9), "NC": (4, 0.55), "MI": (4, 1.1), "NJ": (4, 0.85), "VA": (4, 0.85),
    "WA": (4, 0.95), "AZ": (4, 1.75), "MA": (3, 0.6), "CO": (3, 0.45), "MN": (3, 0.85), "NV": (2, 1.95),
}  # fmt: skip


class Hazard(NamedTuple):
    mu: float
    sigma: float
    effects: dict[str, float]
    """Log hazard ratios for one unit of each column, from its value in `_ORDINARY`."""


_ORDINARY = {
    "credit_score": 725,
    "dti": 35,
    "current_ltv": 79,
    "rate_incentive": 0.45,
    "unemployment": 7.6,
    "original_balance": 205_000,
}
TRUTH = {
    "prepay": Hazard(
        4.15,
        0.95,
        {
            "rate_incentive": 0.5,
            "credit_score": 0.004,
            "current_ltv": -0.016,
            "original_balance": 1.6e-6,
            "dti": -0.003,
            "unemployment": -0.03,
            "investor": -0.3,
            "first_time_buyer": -0.12,
            "cash_out": -0.1,
        },
    ),
    "default": Hazard(
        6.1,
        1.25,
        {
            "credit_score": -0.013,
            "current_ltv": 0.028,
            "unemployment": 0.11,
            "dti": 0.022,
            "rate_incentive": 0.12,
            "investor": 0.35,
            "first_time_buyer": 0.1,
            "cash_out": 0.4,
        },
    ),
}


def simulate_book(loans: int = 20_000, *, seed: int = 0, progress: Progress = silent) -> pd.DataFrame:
    """A simulated mortgage book with a row a loan-month, which `read_panel` reads with no mapping.

    Eight vintages from 2004 are followed to the end of 2013. `balance` is as of each month's end; every other
    column was known when the month began.
    """
    if not 1 <= loans <= MOST_LOANS or seed < 0:
        raise RunoffError(
            f"Asked for {loans:,} loans with seed {seed}; "
            f"allowed are 1 to {MOST_LOANS:,} loans and a seed of 0 or more."
        )
    random = np.random.default_rng(seed)
    market = np.round(
        _path(_MARKET_RATE) + np.convolve(random.normal(0, 0.035, _MONTHS + 5), np.ones(6), "valid"), 2
    )
    prices, jobless = _path(_LOG_PRICES), _path(_UNEMPLOYMENT)
    book = _originate(loans, market, random)
    began, sensitivity = book.pop("began").to_numpy(), book.pop("sensitivity").to_numpy()
    facts = {name: book[name].to_numpy() for name in book.select_dtypes("number")}
    facts["cash_out"] = (book["purpose"] == "Cash-out refinance").to_numpy()

    months, alive = [], np.ones(loans, dtype=bool)
    for month in range(1, _MONTHS):
        progress("Simulating the book", month / _MONTHS)
        loan = np.flatnonzero(alive & (began < month))
        age, known = month - began[loan], {name: values[loan] for name, values in facts.items()}
        growth = np.exp(sensitivity[loan] * (prices[month - 1] - prices[began[loan]]))
        moving = {
            "market_rate": np.full(len(loan), market[month - 1]),
            "rate_incentive": np.round(known["note_rate"] - market[month - 1], 3),
            "current_ltv": np.round(known["original_ltv"] * _share_owed(known, age - 1) / growth, 1),
            "unemployment": np.round(5 + (jobless[month - 1] - 5) * (0.6 + 0.4 * sensitivity[loan]), 1),
        }
        prepay, default = (
            _period_hazard(TRUTH[cause], age, known | moving) for cause in ("prepay", "default")
        )
        ends = random.random(len(loan)) < -np.expm1(-(prepay + default))
        event = ends * (1 + (random.random(len(loan)) < default / (prepay + default)))
        balance = np.round(
            known["original_balance"] * _share_owed(known, age - (event == 2)) * (event != 1), 2
        )
        alive[loan[ends]] = False
        months.append(pd.DataFrame({"loan": loan, "age": age, "event": event, **moving, "balance": balance}))

    history = pd.concat(months).sort_values(["loan", "age"], ignore_index=True)
    loan = history.pop("loan").to_numpy()
    calendar = [f"{_FIRST_YEAR + month // 12}-{month % 12 + 1:02}" for month in range(_MONTHS)]
    leading = {
        "loan_id": pd.Categorical.from_codes(loan, [f"SIM{number + 1:07}" for number in range(loans)]),
        "origination": pd.Categorical.from_codes(began[loan], calendar),
        "month": pd.Categorical.from_codes(began[loan] + history["age"], calendar),
        "age": history.pop("age"),
        "event": pd.Categorical.from_codes(history.pop("event"), ["none", "prepay", "default"]),
    }
    return pd.concat([pd.DataFrame(leading), book.iloc[loan].reset_index(drop=True), history], axis=1).assign(
        simulated="yes"
    )


def _originate(loans: int, market: Floats, random: np.random.Generator) -> pd.DataFrame:
    began = 12 * random.choice(len(_VINTAGE_SHARES), loans, p=_VINTAGE_SHARES) + random.integers(
        12, size=loans
    )
    caution = special.expit((began - 54) / 3)  # underwriting tightens as the bust arrives
    shares, sensitivities = np.array(list(_STATES.values())).T
    state = random.choice(len(_STATES), loans, p=shares / shares.sum())
    purpose = random.choice(3, loans, p=(0.46, 0.3, 0.24))
    investor = random.random(loans) < 0.11 - 0.04 * caution
    score = np.clip(np.round(835 - random.gamma(4.5, 28 - 9 * caution)), 560, 830)
    ltv = np.clip(np.round(random.normal(np.where(purpose == 0, 80, 70) - 3 * caution, 12)), 25, 97)
    ltv = np.where(random.random(loans) < 0.22, 80, ltv)  # borrowers bunch where mortgage insurance begins
    term = np.where(random.random(loans) < 0.16, 180, 360)
    margin = 0.003 * (740 - score) + 0.005 * (ltv - 75) + 0.35 * investor - 0.55 * (term == 180)
    size = np.exp(random.normal(11.95 + 0.16 * sensitivities[state], 0.45))
    return pd.DataFrame(
        {
            "began": began,
            "sensitivity": sensitivities[state],
            "term": term,
            "state": pd.Categorical.from_codes(state, list(_STATES)),
            "purpose": pd.Categorical.from_codes(purpose, ["Purchase", "Refinance", "Cash-out refinance"]),
            "investor": investor.astype(int),
            "first_time_buyer": ((purpose == 0) & ~investor & (random.random(loans) < 0.33)).astype(int),
            "credit_score": score.astype(int),
            "dti": np.clip(np.round(random.normal(37 - 4 * caution, 9.5)), 8, 62).astype(int),
            "original_ltv": ltv.astype(int),
            "original_balance": np.clip(np.round(size, -3), 30_000, 729_000).astype(int),
            "note_rate": np.round(8 * (market[began] + margin + random.normal(0, 0.25, loans))) / 8,
        }
    )


def _path(points: tuple[tuple[float, float], ...]) -> Floats:
    """Monthly values through the points, with the corners rounded."""
    years, values = np.array(points).T
    return np.convolve(np.interp(np.arange(-3, _MONTHS + 3) / 12, years, values), np.ones(7) / 7, "valid")


def _share_owed(known: dict[str, Floats], payments: Floats) -> Floats:
    growth = 1 + known["note_rate"] / 1200
    return 1 - (growth**payments - 1) / (growth ** known["term"] - 1)


def _period_hazard(truth: Hazard, age: Floats, known: dict[str, Floats]) -> Floats:
    with np.errstate(divide="ignore"):
        before, after = (special.log_ndtr((truth.mu - np.log(each)) / truth.sigma) for each in (age - 1, age))
    log_risk = sum(effect * (known[name] - _ORDINARY.get(name, 0)) for name, effect in truth.effects.items())
    return (before - after) * np.exp(log_risk)
