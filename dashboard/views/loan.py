"""What happens to this loan, and what if it were different?"""

import streamlit as st

from dashboard.widgets import frame, loan_form
from dashboard.widgets.chart import show_chart
from dashboard.widgets.pickers import view_picker
from dashboard.widgets.text import Card, show_cards, show_warnings
from engine.forecast.choosing import horizons_for
from engine.forecast.loan import predict_loan
from engine.reporting.loan_charts import VIEWS, loan_chart
from engine.reporting.style import OUTCOME_COLOURS, OUTCOME_LABELS
from engine.words import amount, percent, points

frame.begin("loan")
run, source = frame.need_run()
data, banded = frame.need_data(), frame.need_stored_run().sampled
inputs, results = st.columns([1, 3], gap="medium")

with inputs:
    kinds = ["From the book", "Type one in"]
    kind = view_picker(kinds, "loan")
    loan, key = loan_form.book_loan(data) if kind == kinds[0] else loan_form.typed_loan(run, data)
    with st.container(border=True, gap="xsmall"):
        changes = loan_form.changes_to(run, loan, key)

with results, st.container(key="pinned"):
    horizons = horizons_for([loan, loan.changed(changes)], data.info.periods_per_year)
    with st.container(horizontal=True, vertical_alignment="center", horizontal_alignment="distribute"):
        st.markdown(
            f"**Chances from age {amount(loan.age)}**" + ", with 95% credible intervals" * banded,
            width="content",
        )
        span = view_picker(list(horizons), "horizon", "5 years")
    base = predict_loan(run, loan, horizons[span])
    changed = predict_loan(run, loan.changed(changes), horizons[span]) if changes else None
    shown = changed or base

    cards = []
    for outcome, chance in shown.chances().iterrows():
        extra = None
        if changed and (change := changed.change_from(base).loc[outcome])["mean"]:
            was = f"Was {percent(base.chances().loc[outcome, 'mean'])}"
            extra = (
                f"{points(change['mean'])} points",
                f"{points(change['lower'])} to {points(change['upper'])}. " * banded + was,
            )
        interval = f"{percent(chance['lower'])} to {percent(chance['upper'])}" * banded
        cards.append(
            Card(OUTCOME_LABELS[outcome], percent(chance["mean"]), interval, OUTCOME_COLOURS[outcome], extra)
        )
    show_cards(cards)

    view = view_picker(list(VIEWS), "curve")
    show_chart(loan_chart(view, base, changed, data.info.unit), source)
    show_warnings([warning for warning in shown.warnings if warning not in run.warnings])
    st.caption(
        "Every covariate is held at the value shown for the whole forecast. "
        "A change shows how loans like that differed "
        "in the data, which need not be what making the change would do."
    )
