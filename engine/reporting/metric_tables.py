"""Metrics as tables for reading."""

import pandas as pd

from engine.reporting.style import OUTCOME_LABELS
from engine.validation.predictive import FORMS
from engine.validation.scoring import METRICS, OVERALL
from engine.validation.validating import Validation
from engine.words import count, p_value, percent

_FORMS = {
    "observed": ".1%",
    "predicted": ".1%",
    "ipa": "z.1%",
    "brier": ".4f",
    "brier_null": ".4f",
    "integrated_brier": ".4f",
    **dict.fromkeys(("observed_smm", "predicted_smm", "mae", "training_mae", "rmse"), ".3%"),
    **dict.fromkeys(("log_score", "outcome_brier"), "z.4f"),
}


def number_form(metric: str) -> str:
    return _FORMS.get(metric, "z.3f")


def horizon_label(horizon: int, unit: str) -> str:
    return "Overall" if horizon == OVERALL else count(horizon, unit)


def metrics_table(metrics: pd.DataFrame, cause: str, unit: str) -> pd.DataFrame:
    """A row a metric and a column a horizon, each cell with its 95% interval."""
    cells: dict[str, dict[str, str]] = {}
    mine = metrics[metrics["cause"] == cause]
    first = mine["horizon"].iloc[0]
    for row in mine.itertuples():
        form = number_form(row.metric)
        text = (
            f"Not estimable: {row.not_estimable}"
            if pd.isna(row.value)
            else f"{row.value:{form}} ({row.lower:{form}} to {row.upper:{form}})"
        )
        label = METRICS[row.metric].label + ", all horizons" * (row.horizon == OVERALL)
        cells.setdefault(horizon_label(row.horizon or first, unit), {})[label] = text
    table = pd.DataFrame(cells).fillna("")
    order = [
        label
        for metric in METRICS.values()
        for label in table.index
        if label.removesuffix(", all horizons") == metric.label
    ]
    events = {
        horizon_label(horizon, unit): f"{number:,}"
        for horizon, number in mine.groupby("horizon")["events"].first().items()
    }
    table.loc["Events"] = pd.Series(events)
    return table.loc[["Events", *order]].rename_axis(OUTCOME_LABELS[cause])


def league_table(
    comparison: pd.DataFrame, cause: str, metric: str, unit: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row a run: the metric at each horizon, Harrell's C and the integrated Brier score; and which cells
    are best."""
    rows = comparison[comparison["cause"] == cause]
    longest = rows.loc[rows["value"].notna(), "horizon"].max()
    columns = [
        (metric, horizon, f"{METRICS[metric].label}, {horizon_label(horizon, unit)}")
        for horizon in rows["horizon"].unique()
        if horizon != OVERALL
    ]
    columns += [("harrell_c", OVERALL, "Harrell's C"), ("integrated_brier", longest, "Integrated Brier")]
    runs, text, best = pd.Index(rows["run"].unique(), name=OUTCOME_LABELS[cause]), {}, {}
    for name, horizon, heading in columns:
        cells = rows[(rows["metric"] == name) & (rows["horizon"] == horizon)].set_index("run").reindex(runs)
        text[heading] = [
            "–" if pd.isna(value) else format(value, number_form(name)) for value in cells["value"]
        ]
        best[heading] = cells["best"].eq(True)
    return pd.DataFrame(text, index=runs), pd.DataFrame(best, index=runs)


def calibration_table(validation: Validation, cause: str, horizon: int) -> tuple[pd.DataFrame, str]:
    """The groups, and their test in a sentence."""
    both = (validation.tables["calibration"], validation.tables["calibration_tests"])
    groups, tests = (each[(each["cause"] == cause) & (each["horizon"] == horizon)] for each in both)
    rows = {
        row.group: (
            f"{row.loans:,}",
            f"{row.events:,}",
            percent(row.predicted),
            "Not followed so long"
            if pd.isna(row.observed)
            else f"{percent(row.observed)} ({percent(row.observed_lower)} to {percent(row.observed_upper)})",
        )
        for row in groups.itertuples()
    }
    table = pd.DataFrame.from_dict(
        rows, orient="index", columns=["Loans", "Events", "Forecast", "Observed"]
    ).rename_axis(OUTCOME_LABELS[cause])
    test = tests.iloc[0]
    if not test["groups"]:
        return table, "Too few loans, or too few events to expect, for a grouped test."
    return (
        table,
        f"Grouped test: chi-squared {test['chi_squared']:.1f} on {count(test['groups'], 'group')}, "
        f"p {p_value(test['p_value'])}. Small groups are joined for it.",
    )


def coverage_table(validation: Validation) -> pd.DataFrame:
    rows = {
        f"{OUTCOME_LABELS[row.cause]} · {FORMS[row.form].lower()}": (
            f"{row.loans:,}",
            f"{row.coverage:.1%}",
            f"{row.residual_mean:z.2f}",
            f"{row.residual_sd:.2f}",
            p_value(row.uniformity_p).removeprefix("= "),
        )
        for row in validation.tables["predictive"].itertuples()
    }
    columns = ["Loans", "Inside the 95% interval", "Mean residual", "SD of residuals", "p of uniformity"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("Check")


def loo_table(results: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    rows = {
        row.run: (
            f"{row.elpd:,.1f}",
            f"{row.se:,.1f}",
            f"{row.effective_parameters:.1f}",
            f"{row.difference:+,.1f} ({row.difference_lower:+,.1f} to {row.difference_upper:+,.1f})"
            if row.Index
            else "",
            f"{row.doubtful_loans:,}",
        )
        for row in results.itertuples()
    }
    columns = [
        "ELPD",
        "Standard error",
        "Effective parameters",
        "Difference from the first (95%)",
        "Loans with Pareto k above 0.7",
    ]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("Run")
    best = pd.DataFrame(False, table.index, columns).assign(
        ELPD=(results["elpd"] == results["elpd"].max()).to_numpy() & (len(results) > 1)
    )
    return table, best
