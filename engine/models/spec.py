"""The spec: everything that a fit is asked to do."""

from itertools import pairwise
from math import isfinite
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from engine.cluster.address import Address
from engine.data.panel import CAUSES, Cause
from engine.data.past import BALANCE_RATIO
from engine.data.smm import TOLERANCE
from engine.data.splines import FEWEST_KNOTS, MOST_KNOTS
from engine.errors import RunoffError, suggest
from engine.inference.priors import Prior
from engine.inference.settings import Sampler
from engine.settings_file import SettingsFile, flatten
from engine.words import listing

PRIOR_SETS = ("default", "paper")
USUAL_KNOTS = 5
BaselineKind = Literal["lognormal", "spline"]
Shrinkage = Literal["ridge", "horseshoe"]
_SHRINKAGE_METHODS = {"ridge": ("auto", "independence", "nuts"), "horseshoe": ("auto", "nuts")}


class Spec(SettingsFile):
    """The same keys as a spec file has; docs/commands.md describes them. Every one has a default."""

    noun: ClassVar[str] = "spec"

    model: str = "competing_risks"
    covariates: list[str] | dict[str, list[str]] | None = None
    """Columns for every part of the model, or for each by name; left out, the data set's default ones."""
    events: Annotated[list[Cause], Field(min_length=1, max_length=len(CAUSES))] | None = None
    """Left out, those that occur in the data."""
    standardize: bool = True
    holdout: Annotated[float, Field(ge=0, lt=1)] = 0.2
    holdout_seed: Annotated[int, Field(ge=0)] = 0
    """Apart from the sampler's seed, so that runs are judged on the same loans."""
    priors: str | dict[str, str] = "default"
    """One of `PRIOR_SETS`, or priors by parameter, with "base" naming the set that fills in the rest."""
    event_timing: Literal["mid", "end"] = "mid"
    baseline: BaselineKind | dict[str, BaselineKind] = "lognormal"
    """For every cause, or for each by name."""
    baseline_knots: Annotated[int, Field(ge=FEWEST_KNOTS, le=MOST_KNOTS)] | None = None
    """Of a spline baseline; left out, 3 to 7 by the number of events."""
    splines: list[str] | dict[str, int | list[float]] | None = None
    """Covariates that enter as curves, in each part that has them; a table also gives their knots."""
    interactions: list[tuple[str, str]] | None = None
    """Pairs of covariates whose product also enters, in each part that has both."""
    shrinkage: Shrinkage | None = None
    """A prior that learns how far to pull the coefficients towards zero."""
    squared: list[str] | None = None
    """Covariates that also enter squared, in each part that has them."""
    age_terms: Annotated[int, Field(ge=0, le=2)] | None = None
    """1 for loan age, 2 for its square too; left out, 2 with the default covariates and 0 with named ones."""
    smm_tolerance: Annotated[float, Field(ge=0)] = TOLERANCE
    """Where SMM is derived, the extra principal, in the balance's currency, that still counts as none."""
    outcomes: Annotated[list[str], Field(min_length=1)] | None = None
    """The columns that record the borrower's behaviour; left out, those that the data set marks so."""
    outcome_covariates: list[str] | dict[str, list[str]] | None = None
    """Columns that explain the level of every outcome, or of each by name."""
    fixed_slope: bool | list[str] | None = None
    """The outcomes with a trend that all loans share; left out, only the cumulative balance ratio."""
    correlation: Literal["full", "by_outcome"] = "full"
    association: Literal["random_effects", "current_value"] = "random_effects"
    lag: Annotated[int, Field(ge=1, le=120)] | None = None
    """Periods from an outcome to the event that it explains, in `cox_lag`; left out, a year."""
    scheduler: Address | None = None
    """Of a Dask cluster, which then does this run's heavy work."""
    sampler: Sampler = Sampler()

    def covariates_for(self, part: str) -> list[str] | None:
        return self.covariates.get(part) if isinstance(self.covariates, dict) else self.covariates

    @property
    def all_covariates(self) -> list[str] | None:
        """Those that any part names, for a model with one list."""
        if not isinstance(self.covariates, dict):
            return self.covariates
        return list(dict.fromkeys(name for names in self.covariates.values() for name in names))

    def baseline_for(self, cause: str) -> BaselineKind:
        return self.baseline.get(cause, "lognormal") if isinstance(self.baseline, dict) else self.baseline

    @property
    def spline_knots(self) -> dict[str, int | list[float]]:
        return (
            self.splines if isinstance(self.splines, dict) else dict.fromkeys(self.splines or [], USUAL_KNOTS)
        )

    def refuse_unread(self, keys: frozenset[str]) -> None:
        """A model that reads only `keys` must not pass for one with a form that it lacks."""
        regressions = '"competing_risks", "cox" and "fine_gray" have'
        asked = {
            "splines": (self.splines, regressions),
            "interactions": (self.interactions, regressions),
            "baseline": ("spline" in map(self.baseline_for, CAUSES), '"competing_risks" has'),
            "shrinkage": (self.shrinkage, '"competing_risks" has'),
        }
        for key, (value, having) in asked.items():
            if value and key not in keys:
                instead = " `squared` bends a covariate's effect here." * (
                    key == "splines" and "squared" in keys
                )
                raise RunoffError(
                    f"The {self.model!r} model has no `{key}` setting; only {having}. Leave it out.{instead}"
                )

    def sloped_among(self, outcomes: list[str]) -> list[str]:
        """The columns that `fixed_slope` stands for."""
        if self.fixed_slope is None:
            return [BALANCE_RATIO]
        return outcomes if self.fixed_slope is True else self.fixed_slope or []

    def age_terms_for(self, part: str) -> int:
        return 2 * (self.covariates_for(part) is None) if self.age_terms is None else self.age_terms

    @property
    def prior_set(self) -> str:
        return self.priors if isinstance(self.priors, str) else self.priors.get("base", "default")

    @property
    def custom_priors(self) -> dict[str, Prior]:
        table = {} if isinstance(self.priors, str) else self.priors
        return {name: Prior.parse(text) for name, text in table.items() if name != "base"}

    @field_validator("covariates", "squared", "outcomes", "outcome_covariates", mode="before")
    @classmethod
    def _lists_of_distinct_names(cls, value: Any) -> Any:
        for names in value.values() if isinstance(value, dict) else [] if value is None else [value]:
            if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
                raise ValueError(f'{names!r} is not a list of column names, such as ["fico", "ltv"]')
            if twice := next((name for name in names if names.count(name) > 1), None):
                raise ValueError(f"{twice!r} is named twice")
        return value

    @model_validator(mode="after")
    def _method_suits_shrinkage(self) -> Self:
        if self.shrinkage and self.sampler.method not in (methods := _SHRINKAGE_METHODS[self.shrinkage]):
            raise ValueError(
                f"the method {self.sampler.method!r} cannot sample a {self.shrinkage} prior. "
                f"Those that can are {listing(map(repr, methods))}"
            )
        return self

    @field_validator("baseline", mode="before")
    @classmethod
    def _known_baselines(cls, value: Any) -> Any:
        kinds = get_args(BaselineKind)
        for cause, kind in (value if isinstance(value, dict) else dict.fromkeys(CAUSES, value)).items():
            if cause not in CAUSES:
                raise ValueError(f"{cause!r} is not a cause. {suggest(str(cause), CAUSES)}")
            if kind not in kinds:
                raise ValueError(f"{kind!r} is not a baseline. {suggest(str(kind), kinds)}")
        return value

    @field_validator("splines", mode="before")
    @classmethod
    def _usable_knots(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return cls._lists_of_distinct_names(value)
        for name, knots in value.items():
            placed = isinstance(knots, list | tuple) and all(
                isinstance(knot, int | float) and isfinite(knot) for knot in knots
            )
            number = len(knots) if placed and all(one < other for one, other in pairwise(knots)) else knots
            if not isinstance(number, int) or not FEWEST_KNOTS <= number <= MOST_KNOTS:
                raise ValueError(
                    f"{name!r} is given {knots!r}. Give a number of knots from {FEWEST_KNOTS} to "
                    f"{MOST_KNOTS}, "
                    "or a rising list of that many values"
                )
        return value

    @field_validator("interactions", mode="before")
    @classmethod
    def _distinct_pairs(cls, value: Any) -> Any:
        seen = set()
        for pair in value if isinstance(value, list | tuple) else [] if value is None else [value]:
            if not isinstance(pair, list | tuple) or [isinstance(name, str) for name in pair] != [True] * 2:
                raise ValueError(f'{pair!r} is not a pair of column names. Write [["fico", "ltv"]]')
            if pair[0] == pair[1]:
                raise ValueError(f"{pair[0]!r} cannot interact with itself; `splines` bends its effect")
            if frozenset(pair) in seen:
                raise ValueError(f"{pair[0]!r} and {pair[1]!r} are paired twice")
            seen.add(frozenset(pair))
        return value

    @field_validator("priors", mode="before")
    @classmethod
    def _readable_priors(cls, value: Any) -> Any:
        # TOML reads an unquoted `default.mu` as a table within a table.
        table = flatten(value) if isinstance(value, dict) else {"base": value}
        for name, text in table.items():
            if name != "base":
                Prior.parse(str(text))
            elif text not in PRIOR_SETS:
                raise ValueError(f"{text!r} is not a set of priors. {suggest(str(text), PRIOR_SETS)}")
        return table if isinstance(value, dict) else value
