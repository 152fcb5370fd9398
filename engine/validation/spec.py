"""What a validation is asked to do."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from engine.forecast.periods import LONGEST_HORIZON
from engine.settings_file import SettingsFile

Split = Literal["holdout", "training", "folds", "fold_column", "date", "vintage", "data"]
Text = Annotated[str, BeforeValidator(str)]


class ValidationSpec(SettingsFile):
    """docs/validation.md describes each key. Every one has a default."""

    noun: ClassVar[str] = "validation"

    split: Split = "holdout"
    """A run with no holdout is measured on its training loans, and says so."""
    folds: Annotated[int, Field(ge=2, le=20)] = 5
    test_folds: list[Text] | None = None
    """Values of the file's fold column to test on; left out, each in turn."""
    train_folds: list[Text] | None = None
    """Left out, all the others."""
    cutoff: Text | None = None
    """The last calendar period, or the last origination, that the fit sees."""
    data: str | None = None
    """The other data set, in a workspace."""
    horizons: Annotated[list[Annotated[int, Field(ge=1, le=LONGEST_HORIZON)]], Field(min_length=1)] | None = (
        None
    )
    """In periods; left out, 2, 4 and 6 years, where follow-up allows."""
    as_of: Text | None = None
    """Forecast the loans open at the end of this calendar period; left out, each loan from its first row."""

    window: Annotated[int, Field(ge=1, le=120)] | None = None
    """For a model of behaviour, the periods that each forecast from a later month covers; left out, a
    year."""
    fold_fits: Annotated[int, Field(ge=2, le=20)] | None = None
    """Also measure those forecasts for so many fits, each without one fold of the training loans."""

    @property
    def refits(self) -> bool:
        return self.split in ("folds", "fold_column", "date", "vintage")

    @property
    def is_slow(self) -> bool:
        return self.refits or self.fold_fits is not None

    @model_validator(mode="after")
    def _keys_suit_the_split(self) -> Self:
        for name, splits in _KEYS_OF_SPLITS.items():
            if self.split not in splits and getattr(self, name) != type(self).model_fields[name].default:
                raise ValueError(
                    f"{name} goes with the split {' or '.join(map(repr, splits))}, not {self.split!r}"
                )
        if self.split in _KEYS_OF_SPLITS["cutoff"] and self.cutoff is None:
            raise ValueError(f"the split {self.split!r} needs a cutoff")
        if self.split == "date" and self.as_of is not None:
            raise ValueError("a split by date forecasts from its cutoff, so it takes no as_of")
        return self


_KEYS_OF_SPLITS = {
    "folds": ("folds",),
    "test_folds": ("fold_column",),
    "train_folds": ("fold_column",),
    "cutoff": ("date", "vintage"),
    "data": ("data",),
    "fold_fits": ("date", "vintage", "data"),
}
