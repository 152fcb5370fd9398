"""A simulated book of fixed-rate mortgages, through a rate cycle and a house-price bust.

Every number here is invented. Loans end by the competing-risks model with the parameters in `TRUTH`,
and those that go on curtail by the regressions in `CURTAILMENT_TRUTH`.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from engine.arrays import Floats
from engine.data.simulate_joint import paper_loans
from engine.errors import RunoffError, suggest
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


CURTAILMENT_TRUTH = {
    "boundary": {"intercept": 2.5, "years": -0.16, "years^2": 0.014, "credit_score": -0.005, "dti": 0.02,
                 "rate_incentive": -0.15, "investor": 0.3},
    "full": {"intercept": -5.3, "years": 0.55, "years^2": -0.055, "rate_incentive": 0.5,
             "credit_score": 0.004, "current_ltv": -0.016, "investor": -0.3},
    "mean": {"intercept": -3.9, "years": 0.04, "original_balance": -1.5e-6, "dti": -0.01, "investor": 0.25},
    "precision": {"intercept": 4.3, "original_balance": 1.5e-6, "investor": -0.3},
}  # fmt: skip
"""Effects for one unit of each column, from its value in `_ORDINARY`; "years" is the loan's age."""


def simulate_book(
    loans: int = 20_000, *, model: str = "competing_risks", seed: int = 0, progress: Progress = silent
) -> pd.DataFrame:
    """A simulated mortgage book with a row a loan-month, which `read_panel` reads with no mapping.

    Eight vintages from 2004 are followed to the end of 2013. `balance` is as of each month's end; every other
    column was known when the month began. With `model="curtailment"` payoffs too are drawn from that model,
    and a column `smm` holds each month's draw. `model="joint"` gives no mortgages, but the simulation of that
    model's paper: two outcomes, one covariate and 36 months.
    """
    if model not in SIMULATORS:
        raise RunoffError(f"Runoff cannot simulate from {model!r}. {suggest(model, SIMULATORS)}")
    if not 1 <= loans <= MOST_LOANS or seed < 0:
        raise RunoffError(
            f"Asked for {loans:,} loans with seed {seed}; "
            f"allowed are 1 to {MOST_LOANS:,} loans and a seed of 0 or more."
        )
    return SIMULATORS[model](loans, seed, progress)


def _mortgages(loans: int, seed: int, progress: Progress, *, from_smm: bool = False) -> pd.DataFrame:
    random, curtailing = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    market = np.round(
        _path(_MARKET_RATE) + np.convolve(random.normal(0, 0.035, _MONTHS + 5), np.ones(6), "valid"), 2
    )
    prices, jobless = _path(_LOG_PRICES), _path(_UNEMPLOYMENT)
    book = _originate(loans, market, random)
    began, sensitivity = book.pop("began").to_numpy(), book.pop("sensitivity").to_numpy()
    facts = {name: book[name].to_numpy() for name in book.select_dtypes("number")}
    facts["cash_out"] = (book["purpose"] == "Cash-out refinance").to_numpy()

    rate, owed = facts["note_rate"] / 1200, facts["original_balance"].astype(float)
    payment = owed * rate / (1 - (1 + rate) ** -facts["term"])

    months, alive = [], np.ones(loans, dtype=bool)
    for month in range(1, _MONTHS):
        progress("Simulating the book", month / _MONTHS)
        loan = np.flatnonzero(alive & (began < month))
        age, known = month - began[loan], {name: values[loan] for name, values in facts.items()}
        growth = np.exp(sensitivity[loan] * (prices[month - 1] - prices[began[loan]]))
        moving = {
            "market_rate": np.full(len(loan), market[month - 1]),
            "rate_incentive": np.round(known["note_rate"] - market[month - 1], 3),
            "current_ltv": np.round(
                known["original_ltv"] * owed[loan] / known["original_balance"] / growth, 1
            ),
            "unemployment": np.round(5 + (jobless[month - 1] - 5) * (0.6 + 0.4 * sensitivity[loan]), 1),
        }
        prepay, default = (
            _period_hazard(TRUTH[cause], age, known | moving) for cause in ("prepay", "default")
        )
        smm = _draw_smm(age, known | moving, curtailing, payoffs=from_smm)
        prepay = prepay * (not from_smm)
        ends = random.random(len(loan)) < -np.expm1(-(prepay + default))
        event = ends * (1 + (random.random(len(loan)) < default / (prepay + default)))
        scheduled = owed[loan] * (1 + rate[loan]) - payment[loan]  # a curtailment leaves the payment alone
        event[~ends & ((smm == 1) | (scheduled < 1))] = 1
        owed[loan] = np.choose(event, [scheduled * (1 - smm), 0, owed[loan]])
        alive[loan[event > 0]] = False
        columns = {"loan": loan, "age": age, "event": event, **moving, "balance": owed[loan].round(2)}
        if from_smm:
            columns["smm"] = np.where((event == 2) | (scheduled < 1), np.nan, smm)
        months.append(pd.DataFrame(columns))

    history = pd.concat(months).sort_values(["loan", "age"], ignore_index=True)
    history["behaviour_score"] = _behaviour_scores(
        history, facts["credit_score"], np.random.default_rng([seed, 2])
    )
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


def _behaviour_scores(history: pd.DataFrame, credit_score: Floats, random: np.random.Generator) -> Floats:
    """A noisy line for each loan, which tends to fall if it will default and to rise if it will prepay.

    It is drawn given the ending, so that it foretells the ending and yet `TRUTH` holds for the other columns.
    """
    loan, loans = history["loan"].to_numpy(), len(credit_score)
    ending = np.bincount(loan, history["event"], loans).astype(int)
    level = 600 + 0.4 * (credit_score - 725) + random.normal(np.choose(ending, [0, 3, -12]), 22)
    trend = random.normal(np.choose(ending, [0.1, 0.3, -0.7]), 0.55)
    line = level[loan] + trend[loan] * (history["age"].to_numpy() - 1)
    return np.round(random.normal(line, 7)).astype(int)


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


def _draw_smm(age: Floats, known: dict[str, Floats], random: np.random.Generator, *, payoffs: bool) -> Floats:
    known = known | {"intercept": np.ones(len(age)), "years": age / 12, "years^2": (age / 12) ** 2}
    boundary, full, mean, precision = (_linear(effects, known) for effects in CURTAILMENT_TRUTH.values())
    smm = 1.0 * (payoffs & (random.random(len(age)) < special.expit(full)))
    between = random.random(len(age)) >= special.expit(boundary)
    size, precision = special.expit(mean[between]), np.exp(precision[between])
    smm[between] = random.beta(size * precision, (1 - size) * precision)
    return smm


def _linear(effects: dict[str, float], known: dict[str, Floats]) -> Floats:
    return np.sum(
        [effect * (known[name] - _ORDINARY.get(name, 0)) for name, effect in effects.items()], axis=0
    )


def _period_hazard(truth: Hazard, age: Floats, known: dict[str, Floats]) -> Floats:
    with np.errstate(divide="ignore"):
        before, after = (special.log_ndtr((truth.mu - np.log(each)) / truth.sigma) for each in (age - 1, age))
    return (before - after) * np.exp(_linear(truth.effects, known))


SIMULATORS: dict[str, Callable[[int, int, Progress], pd.DataFrame]] = {
    "competing_risks": _mortgages,
    "curtailment": partial(_mortgages, from_smm=True),
    "joint": paper_loans,
}
"""By the model that they draw from. Each takes the number of loans, a seed and a `Progress`."""
