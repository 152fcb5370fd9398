"""Can I trust the chains?"""

import streamlit as st

from dashboard.widgets import frame
from dashboard.widgets.chart import show_chart, show_grid
from dashboard.widgets.pickers import pick_parameters, view_picker
from dashboard.widgets.sensitivity_views import show_sensitivity
from dashboard.widgets.text import Card, bullets, escape, show_cards
from engine.inference.convergence import LEAST_ESS, MOST_PARETO_K, MOST_R_HAT
from engine.models.run import summarize
from engine.reporting import chain_charts
from engine.reporting.tables import least_settled, parameter_titles
from engine.words import duration

BY_PARAMETER = {
    "Trace": chain_charts.trace_chart,
    "Density": chain_charts.density_chart,
    "Rank": chain_charts.rank_chart,
    "Autocorrelation": chain_charts.autocorrelation_chart,
    "Pairs": chain_charts.pair_chart,
}
BY_METHOD = {
    "nuts": ("Energy", chain_charts.energy_chart),
    "independence": ("Acceptance", chain_charts.weight_chart),
    "gibbs": ("Acceptance", chain_charts.move_chart),
    "laplace": ("Weights", chain_charts.importance_chart),
}
MOST_PAIRED = 5

frame.begin("diagnostics")
run, source = frame.need_run(warn_unconverged=False)
if not run.info.convergence.blocks:
    advice = (
        f"{run.model.title} is fitted without sampling. Choose a Bayesian run in the sidebar, "
        "or see how this one predicts."
    )
    frame.empty("This run has no chains", advice, {"validation": "Validate it", "compare": "Compare it"})
checks, titles = run.info.convergence, parameter_titles(run)

if checks.converged:
    st.success(escape(checks.verdict()), icon=":material/check_circle:")
else:
    st.error(
        "**This run has not converged, so do not rely on its "
        f"numbers.**\n{bullets(checks.faults())}\n\n**What to try**\n{bullets(checks.remedies())}",
        icon=":material/report:",
    )
device = checks.device.partition(":")[0]
block = checks.blocks[0]
took = f"{duration(run.info.seconds)} on the {device if device == 'cluster' else device.upper()}"
if checks.has_chains:
    cards = [
        Card("Worst R-hat", f"{checks.worst_r_hat:.3f}", f"Chains agree at {MOST_R_HAT} or less"),
        Card("Fewest effective draws", f"{checks.least_ess:,.0f}", f"Enough at {LEAST_ESS} or more"),
        Card("Divergences", f"{checks.divergences:,}", "There should be none")
        if any(each.method == "nuts" for each in checks.blocks)
        else Card(
            "Lowest acceptance",
            f"{min(each.acceptance for each in checks.blocks):.0%}",
            "Of the sampler's proposals",
        ),
        Card("Draws", f"{checks.chains} × {checks.draws:,}", took),
    ]
else:
    cards = [
        Card(
            "Pareto k",
            "Unknown" if block.pareto_k is None else f"{block.pareto_k:.2f}",
            f"The approximation holds at {MOST_PARETO_K} or less",
        ),
        Card("Effective draws", f"{checks.weighed_ess:,.0f}", "By their weights against the exact posterior"),
        Card("Draws", f"{checks.draws:,}", took),
    ]
show_cards(cards)
st.caption(escape(checks.describe()))

own = list(dict.fromkeys(BY_METHOD[each.method][0] for each in checks.blocks))
views = [*BY_PARAMETER, *own, "All parameters"] if checks.has_chains else [*own, "Pairs"]
view = view_picker([*views, "Prior sensitivity"], "diagnostics")
if view in BY_PARAMETER:
    names = pick_parameters(
        "Parameters" + ", beginning with the least settled" * checks.has_chains,
        titles,
        least_settled(run, 4) if checks.has_chains else list(titles)[:4],
        f"chains:{source}",
    )
    if len(names) < (2 if view == "Pairs" else 1):
        st.info("Choose at least two parameters." if view == "Pairs" else "Choose a parameter.")
    else:
        if view == "Pairs" and len(names) > MOST_PAIRED:
            names = names[:MOST_PAIRED]
            st.caption(f"The first {MOST_PAIRED} are paired.")
        show_chart(BY_PARAMETER[view](run, names), source)
elif view == "All parameters":
    show_chart(chain_charts.overview_chart(run), source)
    table = summarize(run)[["mean", "sd", "r_hat", "ess_bulk", "ess_tail", "mcse_mean", "mcse_sd"]]
    number = st.column_config.NumberColumn
    show_grid(
        table.rename(index=titles),
        "Diagnostics of every parameter",
        column_config={
            "_index": st.column_config.TextColumn("Parameter", width="large"),
            "mean": number("Mean", format="%.4g"),
            "sd": number("SD", format="%.3g"),
            "r_hat": number("R-hat", format="%.3f", help="Spread between chains against spread within them."),
            "ess_bulk": number("Bulk ESS", format="%,.0f", help="Effective draws, for the centre."),
            "ess_tail": number("Tail ESS", format="%,.0f", help="Effective draws, for the interval's ends."),
            "mcse_mean": number(
                "MCSE of mean", format="%.2g", help="How far the mean would move with another seed."
            ),
            "mcse_sd": number("MCSE of SD", format="%.2g"),
        },
    )
elif view == "Prior sensitivity":
    show_sensitivity(run, source)
else:
    for block in checks.blocks:
        if BY_METHOD[block.method][0] == view:
            show_chart(BY_METHOD[block.method][1](run, block), source)
