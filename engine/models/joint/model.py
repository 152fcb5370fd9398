"""The joint model: each outcome is a line with random effects, which the hazard shares."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd

from engine.arrays import Floats, Integers, Mask
from engine.data.panel import Panel
from engine.errors import RunoffError
from engine.models.base import ParameterDraws
from engine.models.doubts import BENDS
from engine.models.joint.effects import sum_up
from engine.models.joint.logit import SHARED_KEYS, LogitModel
from engine.models.joint.outcomes import Outcome, add_fixed_effects
from engine.models.joint.priors import BEHAVIOUR, LKJ_SHAPE
from engine.models.joint.records import whole_records
from engine.models.spec import Spec
from engine.words import count, listing

_FEWEST_LOANS = 10
_MOST_CORRELATED = 0.5


class Joint(LogitModel, frozen=True):
    title: ClassVar[str] = "Joint"
    summary: ClassVar[str] = (
        "The borrower's behaviour and the loan's end together, so that it forecasts both."
    )
    keys: ClassVar[frozenset[str]] = SHARED_KEYS | {
        "outcome_covariates",
        "fixed_slope",
        "correlation",
        "association",
    }
    challengers: ClassVar[tuple[str, ...]] = ("cox_last", "cox_lag")

    @classmethod
    def arrange(
        cls, outcomes: list[Outcome], panel: Panel, spec: Spec, training: Mask
    ) -> tuple[dict[str, Any], list[str]]:
        loans = np.flatnonzero(training)
        observed = whole_records(panel, loans, outcomes, []).observed
        sums = sum_up(observed, len(loans), [np.empty(0)] * len(outcomes))
        for at, outcome in enumerate(outcomes):
            if (followed := int((sums.gram[sums.pattern, 2 * at, 2 * at] >= 3).sum())) < _FEWEST_LOANS:
                raise RunoffError(
                    f"The outcome {outcome.column.name!r} is observed three times or more for "
                    f"{count(followed, 'loan')}, "
                    f"and its trends need {_FEWEST_LOANS} such loans."
                )
        outcomes, warnings = add_fixed_effects(outcomes, panel, spec, training)
        for outcome, values in zip(outcomes, observed.values.T, strict=True):
            if (alike := _residual_correlation(observed.loan, observed.time, values)) > _MOST_CORRELATED:
                warnings.append(
                    f"{outcome.column.label} {BENDS} (successive residuals "
                    f"correlate at {alike:.2f}). Its association may then be spurious, a mere echo of "
                    "how long loans lasted. Do not report it as an effect; judge the run by its forecasts "
                    "from later months."
                )
        return {
            "outcomes": outcomes,
            "full_correlation": spec.correlation == "full",
            "current_value": spec.association == "current_value",
        }, warnings

    def parts(self) -> dict[str, str]:
        return super().parts() | {BEHAVIOUR: "Behaviour"}

    def specifics(self) -> list[str]:
        structure = self.structure
        outcomes = listing(each.column.label for each in structure.outcomes)
        wishart = structure.effect_names()[0] not in self.priors
        return [
            f"Behaviour is {outcomes}. Each loan has a level and a trend of its own in each, correlated "
            f"{'across all outcomes' if structure.full_correlation else 'within an outcome only'}.",
            "The hazard reads "
            + (
                "each outcome's whole current value."
                if structure.current_value
                else "each loan's departure from the shared line."
            ),
            "The random effects' precision matrix has a Wishart prior with an identity scale."
            if wishart
            else f"The random effects' correlations have an LKJ({LKJ_SHAPE:g}) prior.",
            *super().specifics(),
        ]

    def likelihood_of(self) -> str:
        scales = (
            f"{each.column.name!r} in units of {each.scaling.scale:.6g}" for each in self.structure.outcomes
        )
        return f"{self._events()} together with {listing(sorted(scales))}"

    def trajectories(
        self, draws: ParameterDraws, loans: pd.DataFrame, age: Floats, ages: Floats
    ) -> dict[str, Floats]:
        outlook = self._outlook(draws, loans, age)
        lines, time = (
            np.sum(outlook.effects(), axis=0)[:, None],
            (ages - outlook.records.entry[:, None])[..., None],
        )
        return {
            outcome.column.name: outcome.in_own_units(lines[..., 2 * at] + lines[..., 2 * at + 1] * time)
            for at, outcome in enumerate(self.structure.outcomes)
        }

    def correlations(self, draws: ParameterDraws) -> dict[tuple[str, str], Floats]:
        labels, structure = self.structure.effect_labels(), self.structure
        pairs = zip(structure.pairs, structure.rho_names(), strict=True)
        return {(labels[one], labels[other]): draws[name] for (one, other), name in pairs}


def _residual_correlation(loan: Integers, time: Floats, values: Floats) -> float:
    """Between successive departures from each loan's own least-squares line. It is below 0 for plain
    noise."""
    seen = ~np.isnan(values)
    loan = loan[seen]
    size = np.bincount(loan)[loan]
    time, values = (each[seen] - np.bincount(loan, each[seen])[loan] / size for each in (time, values))
    slope = np.bincount(loan, time * values) / np.maximum(np.bincount(loan, time * time), 1e-300)
    residuals = values - slope[loan] * time
    return float(
        (residuals[1:] * residuals[:-1])[np.diff(loan) == 0].sum() / max(residuals @ residuals, 1e-300)
    )
