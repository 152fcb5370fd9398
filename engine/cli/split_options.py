"""The options that `validate` and `compare` share: one for each key of a validation."""

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from engine.validation.spec import ValidationSpec

_OPTIONS = {
    "split": Annotated[
        str | None,
        typer.Option(help="holdout (the default), training, folds, fold_column, date, vintage or data."),
    ],
    "folds": Annotated[int | None, typer.Option(help="Cross-validate with so many folds.")],
    "test_folds": Annotated[
        list[str] | None,
        typer.Option(
            "--test-fold",
            metavar="<str>",
            help="A value of the file's fold column to test on. Repeat it for several.",
        ),
    ],
    "train_folds": Annotated[
        list[str] | None,
        typer.Option(
            "--train-fold",
            metavar="<str>",
            help="A value of the file's fold column to fit on. Repeat it for several.",
        ),
    ],
    "cutoff": Annotated[
        str | None, typer.Option(help="For a split by date or vintage, the last period fitted, as 2008-06.")
    ],
    "data": Annotated[str | None, typer.Option(help="Another data set to test on.")],
    "horizons": Annotated[
        list[int] | None,
        typer.Option("--horizon", metavar="<int>", help="Periods ahead. Repeat it for several."),
    ],
    "as_of": Annotated[str | None, typer.Option(help="Forecast the loans open at the end of this period.")],
    "window": Annotated[
        int | None, typer.Option(help="For a model of behaviour, the periods forecast from each later month.")
    ],
    "fold_fits": Annotated[
        int | None,
        typer.Option(
            help="Out of time, repeat those later forecasts with a fit without each of so many folds."
        ),
    ],
}
_IMPLIED_SPLITS = {
    "folds": "folds",
    "test_folds": "fold_column",
    "train_folds": "fold_column",
    "data": "data",
    "cutoff": "date",
}


def with_split_options(command: Callable[..., None]) -> Callable[..., None]:
    """Typer reads a command's signature, so these take the place of its `**options` there."""
    *own, as_json, _ = inspect.signature(command).parameters.values()
    shared = [as_json.replace(name=key, annotation=option, default=None) for key, option in _OPTIONS.items()]
    command.__signature__ = inspect.Signature([*own, *shared, as_json])  # type: ignore[attr-defined]
    return command


def spec_of(options: dict[str, Any]) -> "ValidationSpec":
    """An option that belongs to a single split implies it."""
    from engine.validation.spec import ValidationSpec

    given = {key: value for key, value in options.items() if value not in (None, (), [])}
    implied = next((split for key, split in _IMPLIED_SPLITS.items() if key in given), "holdout")
    return ValidationSpec.from_dict({"split": implied} | given)
