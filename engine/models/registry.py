"""The one place where a model is registered, under the name that a spec calls it by."""

from engine.errors import RunoffError, suggest
from engine.models.base import Model
from engine.models.competing_risks.model import CompetingRisks

MODELS: dict[str, type[Model]] = {"competing_risks": CompetingRisks}


def model_class(name: str) -> type[Model]:
    if name not in MODELS:
        raise RunoffError(f"There is no model called {name!r}. {suggest(name, MODELS)}")
    return MODELS[name]
