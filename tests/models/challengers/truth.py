"""A simulated book whose cumulative incidence is known in closed form."""

import numpy as np
import pandas as pd

from engine.data.starts import starts
from engine.forecast.periods import forecaster, last_ages


def hazards(loans, *, bent):
    """Constant over age. With `bent`, default is highest at both ends of x1, which has no linear effect."""
    shape = 1.2 * (np.abs(loans["x1"]) - 0.8) if bent else 0.5 * loans["x1"]
    return {
        "prepay": 0.015 * np.exp(0.5 * loans["x0"].to_numpy()),
        "default": 0.006 * np.exp((shape - 0.3 * loans["x0"]).to_numpy()),
    }


def true_incidence(loans, periods, *, bent=False):
    rates = hazards(loans, bent=bent)
    total = sum(rates.values())
    return {cause: -np.expm1(-total * periods) * rate / total for cause, rate in rates.items()}


def known_book(loans, *, bent=False, seed=0, exact=False):
    """x2 has no effect."""
    random = np.random.default_rng(seed)
    book = pd.DataFrame(random.standard_normal((loans, 3)).round(3), columns=["x0", "x1", "x2"])
    ends = pd.DataFrame(
        {cause: random.exponential(1 / rate) for cause, rate in hazards(book, bent=bent).items()}
    )
    ends["none"] = random.integers(12, 61, loans)
    duration = ends.min(axis=1)
    duration = duration if exact else np.ceil(duration).astype(int)
    return book.assign(loan_id=np.arange(loans), duration=duration, event=ends.idxmin(axis=1))


def forecast(run, loans, periods, age=0.0, term=np.nan):
    """Each fate's chance within so many periods, by the code that every forecast goes through."""
    age, term = (np.broadcast_to(each, len(loans)).astype(float) for each in (age, term))
    *_, last = forecaster(run)(loans, age, *last_ages(age, term, periods))
    return {fate: chances[:, 0] for fate, chances in last.chances.items()}


def forecast_from_start(run, panel, periods):
    begun = starts(panel, np.ones(panel.info.loans, dtype=bool))
    return forecast(run, begun.values(panel, run.info.covariates), periods, begun.age, begun.term)
