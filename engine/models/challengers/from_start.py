"""What the models with no entry time share: they see each loan once, as it stood at its first row."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel

from engine.arrays import Floats, Integers, Mask
from engine.data.covariates import Covariate, Term
from engine.data.design import Design, learn_design
from engine.data.panel import Cause, Panel
from engine.data.shaping import add_shapes
from engine.data.starts import starts
from engine.errors import RunoffError
from engine.models.base import Tables
from engine.models.challengers.sampling import sample_loans
from engine.models.ending import DirectModel, choose_causes
from engine.models.spec import Spec
from engine.words import count

FEWEST_LOANS = 50
"""For the forest and the network, which have nothing to learn from fewer."""
_MOST_PERIODS = 1201  # no forecast reaches this period, so it can stand for all later ones
_USUAL_STARTS = 0.99


def periods_left(age: Floats, term: Floats) -> Floats:
    """NaN if the term is unknown. A loan open at or past its term has one more period, as in a forecast."""
    return np.where(term <= age, 1.0, term - age)


class Clock(BaseModel, frozen=True):
    """A loan's age, or the periods left of its term, as a covariate."""

    name: Literal["starting_age", "remaining_term"]
    centre: float
    """Also stands in for an unknown term."""
    sd: float
    scale: float

    def term(self, panel: Panel) -> Term:
        label = {"starting_age": "Age at the start", "remaining_term": "Remaining term"}[self.name]
        step = panel.info.periods_per_year / self.scale
        return Term(f"({self.name})", label, f"{label}, per year", step, self.sd / self.scale)

    def encode(self, age: Floats, term: Floats) -> Floats:
        values = age if self.name == "starting_age" else periods_left(age, term)
        return np.nan_to_num((values - self.centre) / self.scale)


@dataclass(frozen=True)
class Cohort:
    """The training loans, each timed from its start. A cause that is not fitted censors."""

    x: Floats  # (loan, feature)
    time: Floats
    outcome: np.ndarray
    left: Floats
    """Periods from the start to maturity; NaN if unknown."""
    weight: Floats

    def periods(self) -> Integers:
        """The period in which each loan ended, or the last that it is known to have survived.

        A loan censored within a period is credited with it if it was seen for at least half.
        """
        period = np.where(self.outcome == "censored", np.floor(self.time + 0.5), np.ceil(self.time))
        return np.minimum(period, _MOST_PERIODS).astype(int)


class FromStart(DirectModel, frozen=True):
    design: Design
    clocks: list[Clock]
    latest_start: float
    """The age by which nearly all the training loans had been seen."""

    @classmethod
    def plan(cls, panel: Panel, spec: Spec, training: Mask) -> Self:
        causes, warnings = choose_causes(panel, spec, training)
        begun = starts(panel, training)
        straight, found = _union_design(panel, spec, causes, training)
        shaped, more = add_shapes(
            panel, {"all": straight}, training, spec.spline_knots, spec.interactions or []
        )
        clocks = []
        for name, values in (
            ("starting_age", begun.age),
            ("remaining_term", periods_left(begun.age, begun.term)),
        ):
            known = values[~np.isnan(values)]
            if len(known) and np.ptp(known) > 1e-9:
                sd = float(known.std())
                scale = sd if spec.standardize else 1.0
                clocks.append(Clock(name=name, centre=float(known.mean()), sd=sd, scale=scale))
        oldest_age = float(panel.loans["exit"][training].max())
        model = cls(
            causes=causes,
            design=shaped["all"],
            clocks=clocks,
            latest_start=float(np.quantile(begun.age, _USUAL_STARTS, method="higher")),
            oldest_age=oldest_age,
            warnings=warnings + found + more,
        )
        model.check_enough(len(begun))
        return model

    def check_enough(self, loans: int) -> None:
        """Refuse a training part that gives the model nothing to learn from."""
        if loans < FEWEST_LOANS:
            raise RunoffError(
                f"The training part is too small: it has {count(loans, 'loan')}, "
                f"and this model ({self.title}) needs at least {FEWEST_LOANS}."
            )
        if not self.design.terms() and not self.clocks:
            raise RunoffError(
                f"This model ({self.title}) needs at least one covariate. "
                "With none, use the Aalen-Johansen model."
            )

    def covariates(self) -> list[Covariate]:
        return self.design.covariates

    @abstractmethod
    def from_start(self, tables: Tables, x: Floats, left: Floats, periods: int) -> dict[str, Floats]:
        """As `incidence`, for loans that start now with these `features` and periods `left` of their term."""

    def incidence(
        self, tables: Tables, loans: pd.DataFrame, age: Floats, term: Floats, periods: int
    ) -> dict[str, Floats]:
        """A loan older than `latest_start` is started at that age, and conditioned on having stayed open.

        Otherwise a model that learnt from new loans would forecast a seasoned loan as if it were new.
        """
        stayed = np.clip(np.floor(age - self.latest_start), 0, min(np.ceil(self.oldest_age), _MOST_PERIODS))
        x, left = self.features(loans, age - stayed, term), periods_left(age - stayed, term)
        curves = self.from_start(tables, x, left, periods + int(stayed.max(initial=0)))
        if not stayed.any():
            return curves
        columns = stayed.astype(int)[:, None] + np.arange(periods + 1)
        since, still_open = {}, np.ones((len(x), 1))
        for ending, curve in curves.items():
            chances = np.take_along_axis(np.pad(curve, ((0, 0), (1, 0))), columns, axis=1)
            since[ending] = chances[:, 1:] - chances[:, :1]
            still_open -= chances[:, :1]
        # Where the model left next to nothing open, rounding must not take the sum past one.
        still_open = np.maximum(still_open, sum(chances[:, -1:] for chances in since.values()) + 1e-12)
        return {ending: chances / still_open for ending, chances in since.items()}

    def features(self, loans: pd.DataFrame, age: Floats, term: Floats) -> Floats:
        """(loan, feature): the design's terms, centred, and then the clocks."""
        columns = [clock.encode(age, term) for clock in self.clocks]
        return np.column_stack([self.design.encode(loans) - self.design.means, *columns])

    def cohort(self, panel: Panel, training: Mask, most: int, seed: int) -> tuple[Cohort, list[str]]:
        """Of at most `most` loans, with a warning if that is a sample."""
        chosen, weight, warnings = sample_loans(panel, training, most, seed)
        begun = starts(panel, chosen)
        cohort = Cohort(
            x=self.features(begun.values(panel, self.design.names), begun.age, begun.term),
            time=begun.time.round(9),  # a difference of ages may miss a tie, or a whole period, by rounding
            outcome=np.where(np.isin(begun.outcome, [*self.causes, "matured"]), begun.outcome, "censored"),
            left=periods_left(begun.age, begun.term),
            weight=weight[begun.loan] / weight[begun.loan].mean(),
        )
        return cohort, warnings


def _union_design(panel: Panel, spec: Spec, causes: list[Cause], training: Mask) -> tuple[Design, list[str]]:
    """Every column that any cause has. Each list is learnt apart, as two causes' columns may be collinear."""
    lists = [spec.covariates_for(cause) for cause in causes]
    if all(names == lists[0] for names in lists):
        return learn_design(panel, lists[0], training, standardize=spec.standardize)
    covariates, means, warnings = {}, [], []
    for names in lists:
        design, found = learn_design(panel, names, training, standardize=spec.standardize)
        warnings += found
        own = iter(design.means)
        for covariate in design.covariates:
            centres = [next(own) for _ in covariate.terms()]
            if covariate.column.name not in covariates:
                covariates[covariate.column.name] = covariate
                means += centres
    return Design(covariates=list(covariates.values()), means=means), list(dict.fromkeys(warnings))
