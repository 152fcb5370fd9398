"""The sections that a validator reads."""

import pandas as pd

from engine.data.profile import describe_columns
from engine.inference.convergence import LEAST_ESS, MOST_R_HAT
from engine.models.base import BayesianModel
from engine.models.run import summarize_briefly
from engine.reporting import chain_charts, metric_tables, portfolio_charts, portfolio_tables
from engine.reporting.exhibit import Table
from engine.reporting.pack import committee, outlook
from engine.reporting.pack.account import Account
from engine.reporting.pack.content import (
    Block,
    NotRun,
    Paragraph,
    Point,
    Points,
    Shown,
    Tile,
    Tiles,
    bullets,
    headed,
)
from engine.reporting.pack.evidence import Evidence
from engine.reporting.prior_charts import prior_chart
from engine.reporting.sensitivity_charts import sensitivity_exhibits, sensitivity_verdict
from engine.reporting.tables import least_settled, parameter_titles, part_label
from engine.reporting.what_if_charts import sensitivity_charts
from engine.validation.loo import compare_loo
from engine.words import count, listing, percent

_OUTCOMES = {
    "prepay": "Prepaid",
    "default": "Defaulted",
    "matured": "Matured",
    "censored": "Open or censored",
}
_SPLITS = {
    "Holdout": (("holdout",), "No loan was kept out of the fit to test it."),
    "Cross-validation": (("folds", "fold_column"), "It would refit the model without each fold in turn."),
    "Out of time": (("date", "vintage"), "It would fit up to a date, and test on what came later."),
    "Another data set": (("data",), "It would test the run on another book's loans."),
}
_CHAINS_SHOWN = 2
_SCOPE = (
    "This document reports what was computed. It is evidence for a validator's judgement, "
    "and makes no claim of compliance with any regulation or standard."
)


def checks(evidence: Evidence, account: Account) -> list[Block]:
    run, validation, convergence = evidence.run, evidence.validation, evidence.run.info.convergence
    state = committee.STATES[run.converged] if convergence.blocks else "Not run"
    found = {each.check: committee.verdict_on(each) for each in (validation.findings if validation else [])}
    why_not = "This model or this split does not allow it." if validation else "There is no validation."
    points = [Point("Convergence", convergence.verdict(), state)]
    points += ({name: Point(name, why_not, "Not run") for name in account.checks} | found).values()
    swayed = sensitivity_verdict(run, account.priors)[1] if account.priors else ""
    points.append(_made("Prior sensitivity", swayed, "The model has no prior that can be scaled."))
    for name, (splits, lack) in _SPLITS.items():
        made = [
            each for each in evidence.stored_validations if each.spec.split in splits and not each.in_sample
        ]
        lines = [f"On {each.measured_on}. {committee.results_of(each.findings)}" for each in made]
        held_out = name == "Holdout" and run.info.data.holdout_loans
        points.append(_made(name, "\n".join(dict.fromkeys(lines)), "" if held_out else lack))
    scenarios = [f"“{each.name}”" for each in evidence.projections[1:]]
    points += [
        _made(
            "Back-test",
            "\n".join(each.basis for each in evidence.backtests),
            "It would project the book from a past date, against what happened.",
        ),
        _made(
            "Challengers",
            f"Measured beside {listing(evidence.rivals)}." if evidence.rivals else "",
            committee.NO_RIVALS,
        ),
        _made(
            "Leave one loan out",
            "Estimated on the training loans." * (evidence.name in evidence.loo),
            "It would estimate how well each training loan is predicted without it.",
        ),
        _made("Scenarios", f"{listing(scenarios)}." if scenarios else "", "No scenario was projected."),
    ]
    return [Paragraph(_SCOPE), Points(points)]


def data(evidence: Evidence, account: Account) -> list[Block]:
    info, record = evidence.panel.info, evidence.run.info.data
    files = f", from {listing(info.files)}" if info.files else ""
    lead = (
        f"The {'simulated ' * info.simulated}data set {record.name} ({record.id}) was imported on "
        f"{evidence.imported.astimezone():%d %b %Y}{files}. Its layout was “{info.source}”. It holds "
        f"{count(info.loans, 'loan')} in {count(info.rows, 'row')}, with ages in {info.unit}s. "
        f"The fit used {count(record.training_loans, 'loan')} and kept {record.holdout_loans:,} out."
    )
    tiles = [
        Tile(label, f"{info.outcomes[name]:,}", f"{percent(info.outcomes[name] / info.loans)} of loans")
        for name, label in _OUTCOMES.items()
    ]
    left_out = pd.DataFrame(
        {"Rows": [f"{each.rows:,}" for each in info.exclusions]},
        pd.Index([each.reason for each in info.exclusions], name="Reason"),
    )
    used = [column for column in info.columns if column.leak and column.name in evidence.run.model.columns()]
    return [
        Paragraph(lead),
        Tiles(tiles),
        Shown(Table.of_text("Rows left out", left_out))
        if info.exclusions
        else Paragraph("No row was left out."),
        *headed("What the importer did", bullets(info.notes)),
        *headed("What the importer warned of", bullets(info.warnings)),
        *(Paragraph(f"The run uses {each.name!r}, which {each.leak}.", "warning") for each in used),
        *account.observed(),
    ]


def specification(evidence: Evidence, account: Account) -> list[Block]:
    run, model = evidence.run, evidence.run.model
    blocks: list[Block] = [Paragraph(f"{model.summary} {account.form()}"), *bullets(model.specifics())]
    if run.info.author:
        fitted = f"{run.info.created.astimezone():%d %b %Y}"
        blocks.append(Paragraph(f"It was fitted by {run.info.author} on {fitted}, as {evidence.run_id}."))
    if model.columns():
        columns = describe_columns(evidence.panel).set_index("column").loc[model.columns()].reset_index()
        headings = {"label": "Label", "column": "Column", "changes": "Over time", "values": "Values"}
        table = Table.of_numbers(
            "The columns that the model reads",
            columns,
            note="Over all loans. A lagged column holds what was known when each period began.",
            headings=headings | {"missing": "Missing"},
            formats={"missing": "percent"},
        )
        blocks.append(Shown(table))
    if not isinstance(model, BayesianModel):
        return [*blocks, Paragraph("It is not a Bayesian model, so it has no priors.")]
    rows: dict[tuple[str, str], list[str]] = {}
    for each in model.parameters() + model.hyperparameters():
        prior = str(each.prior) if each.prior else "None of its own"
        rows.setdefault((model.family_labels[each.family], prior), []).append(each.name)
    priors = pd.DataFrame(
        [(family, prior, listing(names) if len(names) < 3 else count(len(names), "parameter"))
         for (family, prior), names in rows.items()],
        columns=["Kind", "Prior", "For"],
    )  # fmt: skip
    own = f", with {listing(run.spec.custom_priors)} set in the spec" if run.spec.custom_priors else ""
    note = f"The {run.spec.prior_set!r} set{own}. Each is on the scale that was fitted."
    return [
        *blocks,
        Shown(Table.of_text("Priors", priors.set_index("Kind"), note=note)),
        Shown(prior_chart(model)),
    ]


def estimates(evidence: Evidence, account: Account) -> list[Block]:
    run, blocks = evidence.run, list[Block](map(Shown, account.effects(full=True)))
    summary, sampled = summarize_briefly(run), isinstance(run.model, BayesianModel)
    names = ("Mean", "SD", "2.5%", "97.5%") if sampled else ("Estimate", "Standard error", "2.5%", "97.5%")
    note = "On the scale that was fitted." + " Continuous covariates are standardised." * run.spec.standardize
    for part, rows in summary.groupby("part", sort=False):
        text = (
            rows[["mean", "sd", "lower", "upper"]]
            .apply(_estimate, axis="columns")
            .set_axis(names, axis="columns")
        )
        if run.info.convergence.has_chains:
            text["R-hat"] = rows["r_hat"].map("{:.3f}".format)
            text["Bulk ESS"] = rows["ess_bulk"].map("{:,.0f}".format)
        text = text.replace("nan", "–").rename_axis("Parameter")
        blocks.append(Shown(Table.of_text(f"Parameters: {part_label(run.model, part)}", text, note=note)))
    return blocks or [NotRun(committee.no_effects(evidence))]


def convergence(evidence: Evidence, account: Account) -> list[Block]:
    run, checks = evidence.run, evidence.run.info.convergence
    if not checks.blocks:
        return [NotRun(f"Not run. {checks.verdict()}")]
    verdict = Paragraph(checks.verdict(), "plain" if run.converged else "warning")
    methods = checks.describe()
    if not checks.has_chains:
        weights = [Shown(chain_charts.importance_chart(run, block)) for block in checks.blocks]
        return [verdict, Paragraph(f"{methods} It has no chains, so no R-hat."), *weights]
    tiles = [
        Tile("Worst R-hat", f"{checks.worst_r_hat:.3f}", f"Chains agree at {MOST_R_HAT} or less"),
        Tile("Fewest effective draws", f"{checks.least_ess:,.0f}", f"Enough at {LEAST_ESS} or more"),
        Tile("Divergences", f"{checks.divergences:,}", "There should be none"),
        Tile("Draws", f"{checks.chains} × {checks.draws:,}", "Chains, and draws kept from each"),
    ]
    names, titles = least_settled(run, _CHAINS_SHOWN), parameter_titles(run)
    shown = listing(titles[name] for name in names)
    worst = f"The traces are of the least settled parameters: {shown}."
    return [
        verdict,
        Tiles(tiles),
        Paragraph(f"{methods} {worst}"),
        Shown(chain_charts.overview_chart(run)),
        Shown(chain_charts.trace_chart(run, names)),
    ]


def outcomes(evidence: Evidence, account: Account) -> list[Block]:
    tests: list[Block] = []
    for test in evidence.backtests:
        text = portfolio_tables.backtest_table(test, evidence.panel.info)
        tests += [
            Shown(portfolio_charts.backtest_chart(test, account.unit)),
            Shown(Table.of_text("The back-test, in loans", text, note=test.basis)),
            *bullets(test.warnings),
        ]
    return committee.performance(evidence, account, full=True) + headed("Back-tests of the projection", tests)


def challengers(evidence: Evidence, account: Account) -> list[Block]:
    blocks = committee.comparison(evidence, account, full=True)
    if evidence.name not in evidence.loo:
        return blocks
    table, warnings = compare_loo(evidence.loo)
    note = "How well each run would predict each training loan had it been left out. A higher ELPD is better."
    text, best = metric_tables.loo_table(table)
    return [*blocks, Shown(Table.of_text("Leave one loan out", text, best, note=note)), *bullets(warnings)]


def sensitivity(evidence: Evidence, account: Account) -> list[Block]:
    priors: list[Block] = []
    if found := account.priors:
        _, verdict = sensitivity_verdict(evidence.run, found)
        priors = [Paragraph(verdict), *map(Shown, sensitivity_exhibits(evidence.run, found))]
    loan = sensitivity_charts(evidence.run, evidence.panel)
    return [
        *headed("To the priors", priors),
        *headed("To a loan's covariates", list(map(Shown, loan))),
        *headed("Of the book, to the parameters and to scenarios", outlook.sensitivity(evidence)),
    ]


def assumptions(evidence: Evidence, account: Account) -> list[Block]:
    shared = [
        "Given their covariates, loans are independent. A shared shock enters only as a covariate.",
        "What held for the loans and the years in the data will hold for those that are forecast.",
    ]
    return [
        *headed("Of the model", bullets(account.assumptions() + shared)),
        *headed("Of the projections", bullets(outlook.assumptions(evidence))),
    ]


def _estimate(row: pd.Series) -> pd.Series:
    """Four decimals would hide one that is known very closely, and clutter one that is large."""
    return row.map(("{:.3e}" if row["sd"] < 0.001 else "{:z,.4f}" if row["sd"] < 10 else "{:z,.1f}").format)


def _made(check: str, how: str, lack: str) -> Point:
    return Point(check, how, "Run") if how else Point(check, lack, "Not run")
