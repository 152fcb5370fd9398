"""The one place where a model is registered, under the name that a spec calls it by."""

from engine.data.panel import Panel
from engine.errors import RunoffError, suggest
from engine.models.base import Model
from engine.models.challengers.aalen_johansen import AalenJohansen
from engine.models.challengers.cox import Cox
from engine.models.challengers.deephit import DeepHit
from engine.models.challengers.fine_gray import FineGray
from engine.models.challengers.survival_forest import SurvivalForest
from engine.models.competing_risks.model import CompetingRisks
from engine.models.curtailment.challengers import ConstantSmm, FractionalLogit, SmmByAge
from engine.models.curtailment.model import Curtailment
from engine.models.joint.cox import CoxLag, CoxLast
from engine.models.joint.model import Joint

MODELS: dict[str, type[Model]] = {
    "competing_risks": CompetingRisks,
    "curtailment": Curtailment,
    "joint": Joint,
    "cox_last": CoxLast,
    "cox_lag": CoxLag,
    "aalen_johansen": AalenJohansen,
    "cox": Cox,
    "fine_gray": FineGray,
    "survival_forest": SurvivalForest,
    "deephit": DeepHit,
    "constant_smm": ConstantSmm,
    "smm_by_age": SmmByAge,
    "fractional_logit": FractionalLogit,
}


def default_model(panel: Panel) -> str:
    """The first that has something to fit in this panel."""
    return next((name for name, kind in MODELS.items() if kind.parts_for(panel)), next(iter(MODELS)))


def model_class(name: str) -> type[Model]:
    if name not in MODELS:
        raise RunoffError(f"There is no model called {name!r}. {suggest(name, MODELS)}")
    return MODELS[name]
