"""The spec: everything that a fit is asked to do."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, field_validator

from engine.data.panel import CAUSES, Cause
from engine.errors import suggest
from engine.inference.priors import Prior
from engine.inference.settings import Sampler
from engine.settings_file import SettingsFile, flatten

PRIOR_SETS = ("default", "paper")


class Spec(SettingsFile):
    """The same keys as a spec file has; docs/specs.md describes them. Every one has a default."""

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
    sampler: Sampler = Sampler()

    def covariates_for(self, part: str) -> list[str] | None:
        return self.covariates.get(part) if isinstance(self.covariates, dict) else self.covariates

    @property
    def prior_set(self) -> str:
        return self.priors if isinstance(self.priors, str) else self.priors.get("base", "default")

    @property
    def custom_priors(self) -> dict[str, Prior]:
        table = {} if isinstance(self.priors, str) else self.priors
        return {name: Prior.parse(text) for name, text in table.items() if name != "base"}

    @field_validator("covariates", mode="before")
    @classmethod
    def _lists_of_distinct_names(cls, value: Any) -> Any:
        for names in value.values() if isinstance(value, dict) else [] if value is None else [value]:
            if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
                raise ValueError(f'{names!r} is not a list of column names, such as ["fico", "ltv"]')
            if twice := next((name for name in names if names.count(name) > 1), None):
                raise ValueError(f"{twice!r} is named twice")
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
