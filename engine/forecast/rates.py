"""What any kind of model gives each period, in one form."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from engine.arrays import Floats, Mask
from engine.data.interest import are_percentages
from engine.data.panel import Cause, Column
from engine.errors import RunoffError
from engine.forecast.links import MARKET_RATE, roles
from engine.forecast.scenario import Scenario, Stress, bind, ready_made
from engine.models.base import ParameterDraws, Tables
from engine.models.behaviour import BehaviourModel
from engine.models.curtailing import CurtailmentModel, Curtailments
from engine.models.ending import DirectModel, EndingModel, HazardModel
from engine.models.run import Run

UNSTRESSED = Stress()
_ALMOST_SURE = 1 - 1e-12
_CURTAILMENT_CELLS = 250_000


class Rates(NamedTuple):
    """For loans that are open when a period begins. A loan whose forecast has stopped has none."""

    hazards: dict[Cause, Floats]
    """(loan, draw), integrated over the period."""
    closing: Mask
    """(loan,): whether a payoff in the period is maturity, as it is in the last two of the term."""
    maturing: Floats
    """(loan,): the share of those still open after the hazards that matures."""
    curtailments: Curtailments | None = None


Rater = Callable[[pd.DataFrame, Floats, Floats], Iterator[Rates]]
"""From loans' covariates, the ages (loan, period + 1) at which their periods end, and those at maturity."""


def rater(run: Run, most_draws: int, stress: Stress = UNSTRESSED, curtailment: Run | None = None) -> Rater:
    """With `curtailment`, that run gives the partial curtailments and nothing else."""
    model, rates = run.model, _own_rater(run, most_draws, stress)
    if curtailment is None:
        return rates
    if not isinstance(model, EndingModel) or not isinstance(curtailment.model, CurtailmentModel):
        raise RunoffError(
            "To combine two runs, the first must model how loans end and the second curtailments. These are "
            f"{model.title.lower()} and {curtailment.model.title.lower()}."
        )
    partials = _own_rater(curtailment, most_draws, stress)

    def combined(loans: pd.DataFrame, ages: Floats, maturity: Floats) -> Iterator[Rates]:
        for ours, theirs in zip(rates(loans, ages, maturity), partials(loans, ages, maturity), strict=True):
            yield ours._replace(curtailments=theirs.curtailments)

    return combined


def covariates_of(runs: Sequence[Run]) -> list[str]:
    return list(dict.fromkeys(name for run in runs for name in run.info.covariates))


def hazards_of(runs: Sequence[Run]) -> list[str]:
    """What a scenario can multiply. The first run says how loans end."""
    model = runs[0].model
    endings = model.causes if isinstance(model, EndingModel) else ["prepay"]
    return [*endings, *("curtailment" for run in runs if isinstance(run.model, CurtailmentModel))]


def follows_paths(run: Run) -> bool:
    return not isinstance(run.model, DirectModel)


def stress_for(runs: Sequence[Run], columns: Sequence[Column], scenario: Scenario) -> Stress:
    return bind(
        scenario, columns, covariates_of(runs), hazards_of(runs), follows_paths=follows_paths(runs[0])
    )


def ready_made_for(runs: Sequence[Run], columns: Sequence[Column]) -> list[Scenario]:
    named = roles(columns)
    numbers = {
        each.column.name: each for run in runs for each in run.model.covariates() if each.kind == "number"
    }
    own, others = (
        [numbers[named[role]] for role in kind if named.get(role) in numbers]
        for kind in (("rate", "original_rate"), (MARKET_RATE, "rate_incentive"))
    )
    # A market rate or an incentive may centre on zero in either unit, so its spread has to tell.
    sizes = [each.median for each in own if each.median > 0] or [
        min(abs(each.median) + 3 * each.sd, max(-each.low, each.high)) for each in others
    ]
    in_fractions = bool(sizes) and not are_percentages(np.array(sizes))
    return ready_made(columns, covariates_of(runs), hazards_of(runs), 0.01 if in_fractions else 1.0)


def _own_rater(run: Run, most_draws: int, stress: Stress) -> Rater:
    model = run.model
    if isinstance(model, DirectModel):
        return partial(_direct_rates, model, run.tables, stress)
    draws = model.draws(run.posterior, run.tables, most_draws)
    if isinstance(model, HazardModel):
        return partial(hazard_rates, model, draws, stress)
    if isinstance(model, BehaviourModel):
        return partial(_behaviour_rates, model, draws, stress)
    if isinstance(model, CurtailmentModel):
        return partial(_curtailment_rates, model, draws, stress)
    raise RunoffError(f"A {model.title.lower()} run makes no forecasts.")


def _by_contract(hazards: dict[Cause, Floats], age: Floats, maturity: Floats) -> Rates:
    return Rates(hazards, age >= maturity - 1, (age >= maturity).astype(float))


def hazard_rates(
    model: HazardModel,
    draws: ParameterDraws,
    stress: Stress,
    loans: pd.DataFrame | None,
    ages: Floats,
    maturity: Floats,
) -> Iterator[Rates]:
    """`loans` may be None, for the one average loan."""
    distinct, index = np.unique(ages, return_inverse=True)
    index = index.reshape(ages.shape).T
    spans, span_of = np.unique(index[:-1] * len(distinct) + index[1:], return_inverse=True)
    start, stop = np.divmod(spans, len(distinct))
    rises = {}
    for cause in model.causes:
        baseline = model.cumulative_baseline(draws, cause, distinct)
        rises[cause] = (baseline[stop] - baseline[start]) * stress.times(cause)
    for step, span in enumerate(span_of.reshape(-1, len(ages)), start=1):
        if step == 1 or stress.shifts_in(step):
            values = None if loans is None else stress.values(loans, step)
            risks = {cause: model.relative_risk(draws, cause, values) for cause in rises}
        hazards: dict[Cause, Floats] = {cause: rise.take(span, axis=0) for cause, rise in rises.items()}
        for cause, hazard in hazards.items():
            hazard *= risks[cause]
        yield _by_contract(hazards, ages[:, step], maturity)


def _behaviour_rates(
    model: BehaviourModel,
    draws: ParameterDraws,
    stress: Stress,
    loans: pd.DataFrame,
    ages: Floats,
    maturity: Floats,
) -> Iterator[Rates]:
    # The record so far is read with the covariates as they were; a scenario begins only now.
    of_period = model.period_hazards(draws, loans, ages[:, 0])
    for step in range(1, ages.shape[1]):
        moved = stress.shifts_in(step) or (step == 1 and stress.scenario.moves)
        hazards = of_period(ages[:, step - 1], ages[:, step], stress.values(loans, step) if moved else None)
        hazards = {cause: hazard * stress.times(cause) for cause, hazard in hazards.items()}
        yield _by_contract(hazards, ages[:, step], maturity)


def _direct_rates(
    model: DirectModel, tables: Tables, stress: Stress, loans: pd.DataFrame, ages: Floats, maturity: Floats
) -> Iterator[Rates]:
    """The hazards that give back the model's incidence, as a single draw. It learnt maturity for itself."""
    term = np.where(np.isinf(maturity), np.nan, maturity)
    incidence = model.incidence(tables, stress.values(loans, 1), ages[:, 0], term, ages.shape[1] - 1)
    going = np.diff(ages) > 0
    flows = {ending: np.maximum(np.diff(curve, prepend=0), 0) for ending, curve in incidence.items()}
    ended = sum(flows.values())
    still_open = np.maximum(1 - np.cumsum(ended, axis=1) + ended, 1e-300)
    shares = {ending: np.minimum(flow / still_open, 1) * going for ending, flow in flows.items()}
    leaving = np.clip(sum(shares[cause] for cause in model.causes), 1e-300, _ALMOST_SURE)
    per_share = -np.log1p(-leaving) / leaving
    maturing = np.where(ages[:, 1:] >= maturity[:, None], 1, np.minimum(shares["matured"] / (1 - leaving), 1))
    for step in range(going.shape[1]):
        hazards = {
            cause: shares[cause][:, [step]] * per_share[:, [step]] * stress.times(cause)
            for cause in model.causes
        }
        yield Rates(hazards, np.zeros(len(ages), dtype=bool), maturing[:, step])


def _curtailment_rates(
    model: CurtailmentModel,
    draws: ParameterDraws,
    stress: Stress,
    loans: pd.DataFrame,
    ages: Floats,
    maturity: Floats,
) -> Iterator[Rates]:
    """Its full payoffs are the hazard of prepayment."""
    lengths = np.diff(ages)
    for step, outlook in enumerate(_curtailments(model, draws, stress, loans, ages), start=1):
        length, full = lengths[:, [step - 1]], np.minimum(outlook.full, _ALMOST_SURE)
        hazard = np.log1p(-full) * (-length * stress.times("prepay"))
        staying = np.exp(-hazard)
        of_staying = np.minimum(outlook.partial / (1 - full) * (length * stress.times("curtailment")), 1)
        outlook = outlook._replace(partial=of_staying * staying, full=1 - staying)
        yield _by_contract({"prepay": hazard}, ages[:, step], maturity)._replace(curtailments=outlook)


def _curtailments(
    model: CurtailmentModel, draws: ParameterDraws, stress: Stress, loans: pd.DataFrame, ages: Floats
) -> Iterator[Curtailments]:
    """Several periods at a call where the loans are few, since encoding them is then most of the cost."""
    size, step, past_end, most = len(loans), 1, ages.shape[1], 1
    while step < past_end:
        if step == 1 or stress.shifts_in(step):
            values = stress.values(loans, step)
        limit = min(step + most, past_end)
        until = next((later for later in range(step + 1, limit) if stress.shifts_in(later)), limit)
        repeated = values.iloc[np.tile(np.arange(size), until - step)]
        outlook = model.curtailments(draws, repeated, ages[:, step:until].T.ravel())
        for first in range(0, len(repeated), size):
            yield Curtailments(*(part[first : first + size] for part in outlook))
        step, most = until, max(_CURTAILMENT_CELLS // (size * outlook.size.shape[1]), 1)
