"""What drives risk?"""

from typing import Any

import streamlit as st

from dashboard.widgets import frame
from dashboard.widgets.chart import download_table, show_chart
from dashboard.widgets.pickers import pick_parameters, view_picker
from dashboard.widgets.text import bullets, show_warnings
from engine.models.base import BayesianModel, HazardModel
from engine.models.run import summarize
from engine.reporting.effect_charts import baseline_chart, forest_chart
from engine.reporting.prior_charts import prior_posterior_chart
from engine.reporting.tables import first_of_each_part, main_drivers, parameter_titles

frame.begin("effects")
run, source = frame.need_run()
show_warnings(run.model.warnings)
model, parts, summary = run.model, run.model.parts(), summarize(run)
if summary.empty:
    advice = f"{model.title} has no coefficients to show. Its effects can be tried on a single loan."
    frame.empty("This run has no hazard ratios", advice, {"loan": "Try a loan", "validation": "Validate it"})

offered = {
    "Hazard ratios": summary["hazard_ratio"].notna().any(),
    "Baselines": "observed_hazard" in run.tables,
    "Prior and posterior": isinstance(model, BayesianModel),
    "Summary table": True,
}
view = view_picker([name for name, possible in offered.items() if possible], "effects")
if view == "Hazard ratios":
    show_chart(forest_chart(run), source)
    for column, (part, drivers) in zip(
        st.columns(len(parts), border=True), main_drivers(run).items(), strict=True
    ):
        column.markdown(
            f"**{parts[part]}: the clearest "
            f"effects**\n\n{bullets(drivers) or 'The data cannot tell any effect from none.'}"
        )
elif view == "Baselines" and isinstance(model, HazardModel):
    help_ = (
        "Risky loans leave early and the economy changes, "
        "so raw rates by age differ from any one loan's hazard."
    )
    adjusted = st.toggle("Adjust the observed rates to the average loan", True, help=help_)
    show_chart(baseline_chart(run, model, adjusted=adjusted), source)
elif view == "Prior and posterior" and isinstance(model, BayesianModel):
    names = pick_parameters(
        "Parameters", parameter_titles(run), first_of_each_part(model, 3), f"priors:{source}"
    )
    if names:
        show_chart(prior_posterior_chart(run, model, names), source)
else:
    table, number = summary.reset_index(), st.column_config.NumberColumn
    columns: dict[str, Any] = {
        "part": "Cause",
        "label": st.column_config.TextColumn("Effect", width=300),
        "hazard_ratio": number("Hazard ratio", format="%.3f", help="For the stated change."),
        "hazard_ratio_lower": number("Ratio 2.5%", format="%.3f"),
        "hazard_ratio_upper": number("Ratio 97.5%", format="%.3f"),
        "mean": number("Mean", format="%.4f", help="Of the parameter, on the scale that was fitted."),
        "sd": number("SD", format="%.4f"),
        "lower": number("2.5%", format="%.4f"),
        "upper": number("97.5%", format="%.4f"),
    }
    st.dataframe(
        table.assign(part=table["part"].map(parts)),
        column_order=columns,
        column_config=columns,
        hide_index=True,
        height=min(35 * len(table) + 38, 900),
        placeholder="",
    )
    download_table(table, "summary")
