"""What drives risk?"""

from dashboard.widgets import behaviour_views, curtailment_views, effect_views, frame
from dashboard.widgets.pickers import view_picker
from dashboard.widgets.text import show_warnings
from engine.models.behaviour import BehaviourModel
from engine.models.curtailing import CurtailmentModel
from engine.models.ending import EndingModel

BY_CAPABILITY = {
    EndingModel: effect_views.of_endings,
    BehaviourModel: behaviour_views.effects,
    CurtailmentModel: curtailment_views.effects,
}

frame.begin("effects")
run, source = frame.need_run()
show_warnings(run.model.warnings)
views: effect_views.Views = {}
for capability, offer in BY_CAPABILITY.items():
    if isinstance(run.model, capability):
        views |= offer(run, source)
views |= effect_views.of_parameters(run, source)
if not views:
    advice = f"{run.model.title} has no coefficients to show. Its effects can be tried on a single loan."
    frame.empty("This run has no hazard ratios", advice, {"loan": "Try a loan", "validation": "Validate it"})
views[view_picker(list(views), "effects")]()
