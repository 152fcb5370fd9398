"""What happens to this loan, and what if it were different?"""

import streamlit as st

from dashboard import stored
from dashboard.widgets import frame
from dashboard.widgets.loan import saving, views
from dashboard.widgets.loan.choice import choose_loan
from dashboard.widgets.loan.desk import Desk
from dashboard.widgets.loan.variants import edit_variants
from dashboard.widgets.pickers import view_picker
from engine.forecast.choosing import horizons_for, inputs_for
from engine.forecast.rates import hazards_of
from engine.forecast.schedule import SEVERITY
from engine.reporting.loan_tables import UNCHANGED

frame.begin("loan")
run, source = frame.need_run()
data, chosen = frame.need_data(), frame.need_stored_run()
inputs = stored.from_run(chosen, "inputs", lambda: inputs_for(run, stored.panel(data)))
saving.open_from_address(data, chosen)
left, right = st.container(key="stacked").columns([3, 7], gap="medium")

with left, st.container(gap="xsmall"):
    choice = choose_loan(data, chosen)
    with st.container(border=True, gap="xxsmall", key="variants"):
        variants, shown = edit_variants(choice, inputs)
    severity = saving.severity_field() if "default" in hazards_of([run]) else SEVERITY
loans = {UNCHANGED: choice.loan} | {each.name: choice.loan.changed(each.changes) for each in variants}

with right, st.container(key="pinned", gap="xsmall"):
    with st.container(horizontal=True, vertical_alignment="center", horizontal_alignment="distribute"):
        span = view_picker(
            list(horizons_for(list(loans.values()), data.info.periods_per_year)), "horizon", "5 years"
        )
        desk = Desk(data, chosen, run, source, inputs, choice.loan_id, loans, shown, span, severity)
        saving.show_saving(desk, choice, variants)
    views.show_headline(desk)
    offered = [name for name, view in views.VIEWS.items() if view.offered(desk)]
    views.VIEWS[view_picker(offered, "loan view")].draw(desk)
    views.show_cautions(desk)
