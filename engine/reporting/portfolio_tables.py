"""A projection's figures in words."""

from collections.abc import Sequence

import pandas as pd

from engine.data.panel import PanelInfo
from engine.forecast.backtest import Backtest
from engine.forecast.projection import Projection, ProjectionInfo, weighted_totals
from engine.forecast.segments import effective_number
from engine.reporting.amounts import Figure, in_sentence, loan_count, money, signed, span, with_span, years
from engine.reporting.style import OUTCOME_LABELS
from engine.words import amount, count, percent, points

UNCERTAINTY = (
    "Parameter uncertainty is how well the data pin the model down. Chance variation is the luck of a finite "
    "book, were the parameters known. Neither includes an unforeseen economy: scenarios are for that."
)
WEIGHTED = "Probability-weighted"
_TOP = 10


def figures_of(projection: Projection) -> dict[str, Figure]:
    """Those of its totals that are worth showing, in order."""
    info, first, whole = projection.info, first_span(projection), whole_span(projection.info)
    known = {
        "expected_loss_year": Figure(f"Expected loss, {first}", money, "default"),
        "expected_loss": Figure(f"Expected loss, {whole}", money, "default"),
        "defaulted_loans_year": Figure(f"Loans that default, {first}", loan_count, "default"),
        "defaulted_loans": Figure(f"Loans that default, {whole}", loan_count, "default"),
        "prepaid_loans_year": Figure(f"Loans that prepay, {first}", loan_count, "prepay"),
        "prepaid_loans": Figure(f"Loans that prepay, {whole}", loan_count, "prepay"),
        "cpr_year": Figure(f"CPR, {first}", percent, "prepay"),
        "cdr_year": Figure(f"CDR, {first}", percent, "default"),
        "average_life": Figure(
            f"{'Average' if info.balance is None else 'Weighted average'} life, years", years
        ),
        "scheduled_principal": Figure("Scheduled principal", money),
        "curtailments": Figure("Curtailments", money, "curtailment"),
        "payoffs": Figure("Payoffs", money, "prepay"),
        "defaults": Figure("Defaulted balance", money, "default"),
        "interest": Figure("Interest", money),
        "losses": Figure("Losses, undiscounted", money, "default"),
    }
    present = set(projection.tables["totals"]["figure"])
    return {
        name: each for name, each in known.items() if name in present and each.needs in ("", *info.hazards)
    }


def first_span(projection: Projection) -> str:
    """What the figures that end in `_year` cover, which is less if the horizon cuts the year short."""
    info, periods = projection.info, len(projection.tables["periods"])
    return "12 months" if periods >= info.year or info.lifetime else count(periods, info.unit)


def whole_span(info: ProjectionInfo) -> str:
    return "lifetime" if info.lifetime else "whole horizon"


def headline_figures(projection: Projection) -> dict[str, Figure]:
    figures = figures_of(projection)
    losses = (
        ["expected_loss_year", "expected_loss"]
        if "expected_loss" in figures
        else ["defaulted_loans_year", "defaulted_loans"]
    )
    return {
        name: figures[name] for name in (*losses, "cpr_year", "cdr_year", "average_life") if name in figures
    }


def totals_table(projection: Projection) -> pd.DataFrame:
    bands = {"Parameter uncertainty": "", "Chance variation": "chance_", "Both together": "total_"}
    if not projection.info.sampled:
        bands = {"Chance variation": "chance_"}
    totals, rows = projection.totals, {}
    for name, (label, form, _) in figures_of(projection).items():
        row = totals.loc[name]
        rows[label] = {"Expected": form(row["mean"])}
        rows[label] |= {
            title: span(row[f"{kind}lower"], row[f"{kind}upper"], form) for title, kind in bands.items()
        }
    return pd.DataFrame(rows).T.rename_axis("Figure, with 95% intervals")


def scenario_numbers(
    projections: Sequence[Projection], weights: Sequence[float] | None = None
) -> pd.DataFrame:
    """A row a `scenario` and `figure`: its level and its `change` from the first, each with an interval."""
    ends, base, tables = ["mean", "lower", "upper"], projections[0], []
    found = [(each.name, each.totals[ends], each.change_from(base)) for each in projections]
    if weights is not None:
        found.append(
            (
                WEIGHTED,
                weighted_totals(projections, weights),
                weighted_totals(projections, weights, less=base),
            )
        )
    for name, totals, change in found:
        change = change.set_axis(["change", "change_lower", "change_upper"], axis=1)
        tables.append(totals.join(change).reset_index().assign(scenario=name))
    table = pd.concat(tables, ignore_index=True)
    return table[["scenario", *table.columns[:-1]]]


def scenario_table(
    projections: Sequence[Projection], numbers: pd.DataFrame, *, changes: bool = False
) -> pd.DataFrame:
    """From `scenario_numbers`: the levels, or the changes from the base with their intervals."""
    rows = {}
    for name, table in list(numbers.groupby("scenario", sort=False))[changes:]:
        figures = table.set_index("figure")
        rows[name] = {
            label + " (points)" * (changes and form is percent): with_span(
                figures.loc[figure], points if form is percent else signed(form), "change"
            )
            if changes
            else form(figures.loc[figure, "mean"])
            for figure, (label, form, _) in headline_figures(projections[0]).items()
        }
    return pd.DataFrame(rows).T.rename_axis("Change from the base" if changes else "Scenario")


def definitions_table(projections: Sequence[Projection]) -> pd.DataFrame:
    index = pd.Index([each.name for each in projections], name="Scenario")
    return pd.DataFrame({"What changes": [each.info.changes for each in projections]}, index=index)


def ranking_figure(projection: Projection) -> str:
    """What loans and segments are ranked by: their loss, or failing that a chance."""
    if "default" not in projection.info.hazards:
        return "prepay"
    return "default" if projection.info.balance is None else "loss"


def loan_figures(projection: Projection) -> dict[str, Figure]:
    """The columns of its `loans` and `segments` that are worth showing."""
    first, whole = first_span(projection), whole_span(projection.info)
    known = {
        "default_year": Figure(f"Default, {first}", percent, "default"),
        "default": Figure(f"Default, {whole}", percent, "default"),
        "prepay": Figure(f"Prepayment, {whole}", percent, "prepay"),
        "loss_year": Figure(f"Expected loss, {first}", money, "default"),
        "loss": Figure(f"Expected loss, {whole}", money, "default"),
    }
    return {
        name: each
        for name, each in known.items()
        if name in projection.loans and each.needs in projection.info.hazards
    }


def segment_table(projection: Projection, column: str, label: str) -> pd.DataFrame:
    segments, ranked = projection.segments(column).set_index("segment"), ranking_figure(projection)
    size = segments["balance" if "balance" in segments else "loans"]
    table = {"Loans": segments["loans"].map(loan_count)}
    if "balance" in segments:
        table["Balance"] = size.map(money)
    table["Share of book"] = (size / max(size.sum(), 1e-300)).map(percent)
    for name, figure in loan_figures(projection).items():
        table[figure.label] = (
            segments.apply(with_span, axis=1, args=(figure.form, name))
            if name == ranked
            else segments[name].map(figure.form)
        )
    return pd.DataFrame(table).rename_axis(label)


def concentration_table(projection: Projection, column: str, label: str) -> pd.DataFrame:
    loans, segments, ranked = projection.loans, projection.segments(column), ranking_figure(projection)
    by_segment = segments[ranked] * (1 if ranked == "loss" else segments["loans"])
    measures = {"Balance": ("balance", segments["balance"])} if "balance" in loans else {}
    measures[loan_figures(projection)[ranked].label] = (ranked, by_segment)
    rows = {}
    for title, (name, parts) in measures.items():
        ordered, total = loans.sort_values(name, ascending=False), max(parts.sum(), 1e-300)
        room = (_TOP - ordered["weight"].cumsum() + ordered["weight"]).clip(0, ordered["weight"])
        largest = segments["segment"][parts.idxmax()]
        rows[title] = {
            f"Largest {_TOP} loans": percent((ordered[name] * room).sum() / total),
            "Effective number of loans": amount(round(effective_number(loans[name], loans["weight"]))),
            f"Largest by {in_sentence(label)}": f"{largest}: {percent(parts.max() / total)}",
            "Effective number of segments": f"{effective_number(parts):.1f}",
        }
    return pd.DataFrame(rows).T.rename_axis("Concentration of")


def top_loans(projection: Projection, most: int = 25) -> pd.DataFrame:
    """Those that add most to the `ranking_figure`, each with its `share` of the book's."""
    loans = projection.loans
    added = loans[ranking_figure(projection)] * loans["weight"]
    table = loans.assign(share=added / max(added.sum(), 1e-300)).nlargest(most, "share")
    return table.filter(["loan_id", "age", "balance", *loan_figures(projection), "share"])


def backtest_table(test: Backtest, info: PanelInfo) -> pd.DataFrame:
    """After a year, three years and at the end."""
    table, rows = test.table, {}
    marks = (info.periods_per_year, 3 * info.periods_per_year, table["period"].max())
    for _, row in table[table["period"].isin(marks)].iterrows():
        within = row["total_lower"] - 1e-6 <= row["actual"] <= row["total_upper"] + 1e-6
        rows[f"{OUTCOME_LABELS[row['outcome']]}, {count(row['period'], info.unit)}"] = {
            "What happened": loan_count(row["actual"]),
            "Projected": loan_count(row["mean"]),
            "95% band, with chance variation": span(row["total_lower"], row["total_upper"], loan_count),
            "Verdict": "Inside"
            if within
            else "Above the band"
            if row["actual"] > row["mean"]
            else "Below the band",
        }
    return pd.DataFrame(rows).T.rename_axis("Loans")
