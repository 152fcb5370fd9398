"""The one place where a model is registered, under the name that a spec calls it by."""

from engine.errors import RunoffError, suggest
from engine.models.base import Model
from engine.models.challengers.aalen_johansen import AalenJohansen
from engine.models.challengers.cox import Cox
from engine.models.challengers.deephit import DeepHit
from engine.models.challengers.fine_gray import FineGray
from engine.models.challengers.survival_forest import SurvivalForest
from engine.models.competing_risks.model import CompetingRisks

CHALLENGERS: dict[str, type[Model]] = {
    "aalen_johansen": AalenJohansen,
    "cox": Cox,
    "fine_gray": FineGray,
    "survival_forest": SurvivalForest,
    "deephit": DeepHit,
}
"""The models that one click fits beside a run."""
MODELS: dict[str, type[Model]] = {"competing_risks": CompetingRisks, **CHALLENGERS}


def model_class(name: str) -> type[Model]:
    if name not in MODELS:
        raise RunoffError(f"There is no model called {name!r}. {suggest(name, MODELS)}")
    return MODELS[name]
