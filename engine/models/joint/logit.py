"""What the joint model and its benchmarks share: a logit hazard on a random-walk baseline."""

from abc import abstractmethod
from collections.abc import Iterator
from copy import copy
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from engine.arrays import Floats, Integers, Mask
from engine.data.covariates import Covariate, NumberCovariate
from engine.data.design import default_covariates, learn_designs
from engine.data.panel import OUTCOME_NOUNS, Cause, Panel
from engine.errors import RunoffError
from engine.inference.priors import StoredPrior
from engine.inference.settings import Method, Sampler
from engine.models.base import BayesianModel, Fitted, Footprint, Parameter, ParameterDraws
from engine.models.behaviour import Approximation, BehaviourModel, PeriodHazards
from engine.models.ending import choose_causes, few_events
from engine.models.joint.coordinates import Coordinates, read_values
from engine.models.joint.density import JointDensity
from engine.models.joint.hazard import from_log_odds
from engine.models.joint.inputs import build_book
from engine.models.joint.likelihood import Quadrature
from engine.models.joint.outcomes import Outcome, choose_outcomes
from engine.models.joint.prediction import Outlook
from engine.models.joint.priors import FAMILY_LABELS, choose_priors, with_priors
from engine.models.joint.records import records_so_far, whole_records
from engine.models.joint.structure import Structure
from engine.models.spec import Spec
from engine.progress import Progress
from engine.words import amount, count, listing

SHARED_KEYS = frozenset({"covariates", "events", "standardize", "priors", "outcomes", "sampler"})
_MOST_AGES = 480
_FEW_EVENTS = 4
_LOANS_AT_ONCE = 2000


class LogitModel(BayesianModel, BehaviourModel, frozen=True):
    footprint: ClassVar[Footprint] = Footprint("row", 300, 16)
    ratios: ClassVar[str] = "Odds ratios"
    methods: ClassVar[tuple[Method, ...]] = ("auto", "laplace", "nuts")
    family_labels: ClassVar[dict[str, str]] = FAMILY_LABELS

    structure: Structure
    priors: dict[str, StoredPrior]
    unit: str

    @classmethod
    @abstractmethod
    def arrange(
        cls, outcomes: list[Outcome], panel: Panel, spec: Spec, training: Mask
    ) -> tuple[dict[str, Any], list[str]]:
        """The fields of its `Structure` that say how the outcomes reach the hazard, and any warnings."""

    @classmethod
    def plan(cls, panel: Panel, spec: Spec, training: Mask) -> Self:
        if panel.info.exact_times:
            raise RunoffError(
                f"This model counts whole {panel.info.unit}s, and some ages in this data set are fractional."
            )
        causes, warnings = choose_causes(panel, spec, training)
        outcomes, doubts = choose_outcomes(panel, spec, training)
        fields, more = cls.arrange(outcomes, panel, spec, training)
        names, named = (
            [each.column.name for each in outcomes],
            {cause: spec.covariates_for(cause) for cause in causes},
        )
        if both := next((name for listed in named.values() for name in listed or [] if name in names), None):
            raise RunoffError(
                f"{both!r} is an outcome, which reaches the hazard by its association. "
                "Leave it out of the covariates."
            )
        usual = [name for name in default_covariates(panel) if name not in names]
        designs, found = learn_designs(_offering(panel, usual), named, training, standardize=spec.standardize)

        records = whole_records(panel, np.flatnonzero(training), outcomes, causes)
        periods = records.keeping(records.time >= fields.get("lag", 1) - 1).periods
        ages = int(np.ptp(periods.age)) + 1 if len(periods.age) else 0
        if not 3 <= ages <= _MOST_AGES:
            after = (
                f" once {count(fields['lag'], panel.info.unit)} of lag have passed"
                if fields.get("lag", 1) > 1
                else ""
            )
            raise RunoffError(
                f"The loans are at risk at {count(ages, 'age')}{after}, "
                f"and the baseline needs 3 to {_MOST_AGES}."
            )
        for position, cause in enumerate(causes):
            events = int((periods.event == position).sum())
            size = 2 + len(outcomes) + len(designs[cause].terms())
            found += few_events(cause, events, size)
        first, last = int(periods.age.min()), int(periods.age.max())
        structure = Structure(
            designs=designs,
            first_age=first,
            last_age=last,
            varying={
                cause: (first, last)
                if spec.prior_set == "paper"
                else _well_informed(periods.age[periods.event == at], first, last)
                for at, cause in enumerate(causes)
            },
            periods_per_year=panel.info.periods_per_year,
            span=float(len(records.periods.loan) / training.sum()),
            **fields,
        )
        return cls(
            causes=causes,
            oldest_age=structure.last_age,
            structure=structure,
            priors=choose_priors(structure, spec),
            unit=panel.info.unit,
            warnings=list(dict.fromkeys(warnings + doubts + more + found)),
        )

    def density(self, panel: Panel, training: Mask) -> JointDensity:
        book = build_book(self.structure, panel, _with_rows(panel, training))
        return JointDensity(Coordinates(self.structure, self.priors), book)

    def fit(self, panel: Panel, training: Mask, sampler: Sampler, progress: Progress) -> Fitted:
        from engine.models.joint.fitting import fit_density

        progress("Arranging the loans", 0.0)
        return fit_density(self.density(panel, training), sampler, panel.info.weighted, progress)

    def covariates(self) -> list[Covariate]:
        designs = [*self.structure.designs.values(), *(each.design for each in self.structure.latent)]
        return list({each.column.name: each for design in designs for each in design.covariates}.values())

    def outcomes(self) -> list[NumberCovariate]:
        return [each.scaling for each in self.structure.outcomes]

    def specifics(self) -> list[str]:
        return ["The baseline log odds are a second-order random walk in age."]

    def parameters(self) -> list[Parameter]:
        return with_priors(self.structure, self.priors)

    def loan_log_likelihoods(
        self, panel: Panel, training: Mask, draws: ParameterDraws
    ) -> Iterator[tuple[Integers, Floats]]:
        values, loans = read_values(self.structure, draws), _with_rows(panel, training)
        for some in np.array_split(loans, -(-len(loans) // _LOANS_AT_ONCE)):
            quadrature = Quadrature(build_book(self.structure, panel, some), values.mean())
            chunks = (values.among(slice(first, first + 10)) for first in range(0, len(values.tau), 10))
            yield some, np.vstack(list(map(quadrature.loan_log_likelihoods, chunks))).T

    def observed(self, loans: pd.DataFrame, age: Floats) -> pd.DataFrame:
        records = records_so_far(loans, age, self.structure.outcomes)
        loan, time, values = records.observed
        columns = {
            each.column.name: each.in_own_units(values[:, at])
            for at, each in enumerate(self.structure.outcomes)
        }
        return pd.DataFrame(
            columns, pd.MultiIndex.from_arrays([loan, records.entry[loan] + time], names=["loan", "age"])
        )

    def baselines(self, draws: ParameterDraws) -> tuple[Floats, dict[Cause, Floats]]:
        structure, values = self.structure, read_values(self.structure, draws)
        log_odds, ages = values.baseline.copy(), np.arange(structure.first_age, structure.last_age + 1.0)
        means = [each.average for each in structure.outcomes]
        for at, design in enumerate(structure.designs.values()):
            log_odds[:, at] += (values.gamma[at] @ (design.means + means * bool(structure.lag)))[:, None]
            if structure.current_value:
                log_odds[:, at] += (values.association[:, at] @ means)[:, None]
        return ages, dict(zip(self.causes, from_log_odds(log_odds.transpose(1, 2, 0))[0], strict=True))

    def period_hazards(self, draws: ParameterDraws, loans: pd.DataFrame, age: Floats) -> PeriodHazards:
        return self._outlook(draws, loans, age).period_hazards()

    def period_chances(
        self,
        draws: ParameterDraws,
        loans: pd.DataFrame,
        age: Floats,
        periods: int,
        approximation: Approximation,
    ) -> dict[Cause, Floats]:
        chances = np.stack(list(self._outlook(draws, loans, age).chances(periods, approximation)), axis=2)
        return dict(zip(self.causes, chances, strict=True))

    def cautions(self, loans: pd.DataFrame, age: Floats, last: Floats) -> list[str]:
        structure, found = self.structure, []
        observed = records_so_far(loans, age, structure.outcomes).observed
        for outcome, values in zip(structure.outcomes, observed.values.T, strict=True):
            if blank := len(loans) - len(np.unique(observed.loan[~np.isnan(values)])):
                whose = (
                    "The loan has"
                    if len(loans) == 1
                    else f"{count(blank, 'loan')} {'has' if blank == 1 else 'have'}"
                )
                found.append(
                    f"{whose} no record of {outcome.column.label}, so that of a typical loan stands in."
                )
        if (last > structure.last_age).any():
            found.append(
                f"The fit saw no loan older than {amount(structure.last_age)} {self.unit}s. "
                "Past that age the baseline stays flat."
            )
        if (age + 1 < structure.first_age).any():
            found.append(
                f"The fit saw no loan younger than {amount(structure.first_age)} {self.unit}s. "
                "Before that age the baseline is flat."
            )
        return found

    def _outlook(self, draws: ParameterDraws, loans: pd.DataFrame, age: Floats) -> Outlook:
        return Outlook(self.structure, read_values(self.structure, draws), loans, age)

    def _events(self) -> str:
        return listing(OUTCOME_NOUNS[cause] for cause in self.causes)


def _well_informed(events: Floats, first: int, last: int) -> tuple[int, int]:
    """The ages between the first few events and the last few, and at least three.

    Beyond them a random walk is bounded on one side only, so it would drift to no risk at all, and forecasts
    that hold its last term would have none either.
    """
    events = np.sort(events) if len(events) else np.array([first])
    few = min(_FEW_EVENTS, len(events) // 4)
    low = min(int(events[few]), last - 2)
    return low, max(int(events[-1 - few]), low + 2)


def _offering(panel: Panel, names: list[str]) -> Panel:
    """The same panel, with only these columns as default covariates."""
    columns = [each.model_copy(update={"default": each.name in names}) for each in panel.info.columns]
    narrowed = copy(panel)
    narrowed.info = panel.info.model_copy(update={"columns": columns})
    return narrowed


def _with_rows(panel: Panel, training: Mask) -> Integers:
    return np.flatnonzero(training & (panel.loans["exit"] > panel.loans["entry"]).to_numpy())
