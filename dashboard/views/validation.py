"""Does it predict?"""

from dashboard import stored
from dashboard.widgets import curtailment_views, frame, split_form, validation_views
from dashboard.widgets.pickers import view_picker
from dashboard.widgets.text import show_warnings
from engine.workspace.store import Workspace

BY_SUBJECT = {"endings": validation_views.of_endings, "curtailments": curtailment_views.checks}

frame.begin("validation")
run, source = frame.need_run()
data, chosen = frame.need_data(), frame.need_stored_run()
spec = split_form.split_fields(data, chosen)
validation = split_form.need_validations(data, [chosen], spec)[chosen.title]

validation_views.show_scope(validation)
show_warnings([warning for warning in validation.warnings if warning != run.info.convergence.verdict()])
views = BY_SUBJECT[validation.info.subject](validation)
tested = stored.panel(Workspace().find_data(spec.data) if spec.data else data)
views[view_picker(list(views), "validation")](validation, tested, source)
