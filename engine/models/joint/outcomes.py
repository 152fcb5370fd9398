"""The longitudinal outcomes: which columns record behaviour, and on what scale."""

import re

import numpy as np
from pydantic import BaseModel

from engine.arrays import Floats, Mask
from engine.data.covariates import NumberCovariate, Term, UnusableColumn, learn_covariate
from engine.data.design import Design, learn_design
from engine.data.panel import Column, Panel
from engine.data.past import is_measured, usual_outcomes
from engine.errors import RunoffError, suggest
from engine.models.spec import Spec
from engine.words import listing

MOST_OUTCOMES = 4


class Outcome(BaseModel, frozen=True):
    scaling: NumberCovariate
    mean: float
    """In the column's own units, over the training rows."""
    spread: float
    """Its standard deviation about the trend that all loans share, on the scale that is fitted."""
    slope: bool = False
    design: Design = Design(covariates=[], means=[])

    @property
    def column(self) -> Column:
        return self.scaling.column

    @property
    def term(self) -> Term:
        """How to speak of its association with the hazard."""
        return self.scaling.terms()[0]

    def in_own_units(self, values: Floats) -> Floats:
        return self.scaling.centre + self.scaling.scale * values

    @property
    def key(self) -> str:
        """Its name within a parameter's, without the characters that NetCDF or a label would misread."""
        return re.sub(r"[/\[\]]", "_", self.column.name)

    @property
    def average(self) -> float:
        """`mean`, on the scale that is fitted."""
        return (self.mean - self.scaling.centre) / self.scaling.scale

    def fixed_terms(self, span: float) -> list[Term]:
        """The intercept, the covariates and last any slope, over a typical follow-up of `span` periods."""
        slope = [Term("Slope", "Trend a period", "", spread=span)] * self.slope
        return [Term("Intercept", "Intercept", ""), *self.design.terms(), *slope]


def choose_outcomes(panel: Panel, spec: Spec, training: Mask) -> tuple[list[Outcome], list[str]]:
    names, warnings = spec.outcomes or usual_outcomes(panel), []
    if not names:
        moving = [repr(each.name) for each in panel.info.columns if each.moving and each.kind == "number"]
        raise RunoffError(
            "This model needs a record of each loan's behaviour, "
            "such as a balance or a score for every period. "
            + (
                f"Name one or more of {listing(moving[:12])} in `outcomes`."
                if moving
                else "No number here changes within a loan."
            )
        )
    if len(names) > MOST_OUTCOMES:
        raise RunoffError(f"The spec names {len(names)} outcomes, and at most {MOST_OUTCOMES} are allowed.")
    if spec.outcomes is None and not all(panel.info.column(name).behavioural for name in names):
        labels = listing(repr(panel.info.column(name).label) for name in names)
        warnings.append(
            f"No column is marked as behaviour, so the outcomes are a guess: {labels}. "
            "They are then no covariates. Name the right ones in `outcomes`."
        )
    rows, outcomes = training[panel.rows["loan"].to_numpy()], []
    time = (panel.rows["start"].to_numpy() - panel.loans["entry"].to_numpy()[panel.rows["loan"]])[rows]
    for name in names:
        column = panel.info.column(name)
        if column.kind != "number" or not column.moving:
            fault = "is not a number" if column.kind != "number" else "never changes within a loan"
            raise RunoffError(f"The outcome {name!r} {fault}. Use it as a covariate instead.")
        values = panel.values(name)[rows]
        try:
            scaling = learn_covariate(column, values, int(training.sum()), standardize=spec.standardize)
        except UnusableColumn as reason:
            raise RunoffError(f"The outcome {name!r} {reason}.") from None
        assert isinstance(scaling, NumberCovariate)
        if column.leak:
            warnings.append(
                f"{column.label!r} {column.leak}. "
                "With it, the model may look far better than it can forecast."
            )
        seen = values.notna().to_numpy()
        trend = np.column_stack([np.ones(seen.sum()), time[seen]])
        y = (values[seen].to_numpy() - values.mean()) / scaling.scale
        spread = max(
            float((y - trend @ np.linalg.lstsq(trend, y)[0]).std()), 1e-3 * scaling.sd / scaling.scale
        )
        scaling = scaling.model_copy(update={"flags_missing": False})
        outcomes.append(Outcome(scaling=scaling, mean=values.mean(), spread=spread))
    if len({each.key for each in outcomes}) < len(outcomes):
        raise RunoffError(
            "Two outcomes' names differ only in a slash or a bracket. Rename one of the columns."
        )
    return outcomes, warnings


def add_fixed_effects(
    outcomes: list[Outcome], panel: Panel, spec: Spec, training: Mask
) -> tuple[list[Outcome], list[str]]:
    names, named = [each.column.name for each in outcomes], spec.outcome_covariates
    sloped = spec.sloped_among(names)
    listed = {
        "fixed_slope": sloped if spec.fixed_slope else [],
        "outcome_covariates": list(named) if isinstance(named, dict) else [],
    }
    for key, given in listed.items():
        if stray := next((name for name in given if name not in names), None):
            raise RunoffError(f"`{key}` names {stray!r}, which is not an outcome. {suggest(stray, names)}")
    found, warnings = [], []
    for outcome in outcomes:
        name = outcome.column.name
        columns = (named.get(name) if isinstance(named, dict) else named) or []
        if moving := next((each for each in columns if panel.info.column(each).moving), None):
            raise RunoffError(
                f"{moving!r} changes within a loan, and an outcome's covariates must be fixed. "
                "It can be an outcome itself, or a covariate of the hazard."
            )
        if taken := next((each for each in columns if each in ("Intercept", "Slope")), None):
            raise RunoffError(f"An outcome's covariate cannot be called {taken!r}. Rename the column.")
        design, doubts = learn_design(panel, columns, training, standardize=spec.standardize)
        warnings += doubts
        if not is_measured(panel, name):
            warnings.append(
                f"The outcome {outcome.column.label!r} takes only a few values. It is modelled as a straight "
                "line with Gaussian noise, which suits a balance or a score better than a count."
            )
        found.append(outcome.model_copy(update={"slope": name in sloped, "design": design}))
    return found, warnings
