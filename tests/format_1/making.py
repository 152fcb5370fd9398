"""How the sample of format 1 beside this file was made, from simulated loans.

    python -m tests.format_1.making NEW_FOLDER

It stands for the workspaces that users already have, so it is never made again to get a test to pass. A later
format gets a sample of its own. Making it needs Chrome or Edge, for the pack.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

from PIL import Image

import engine
from engine import Move, Outline, ProjectionSpec, Sampler, Scenario, Spec, Workspace
from engine.forecast.choosing import new_loan
from engine.forecast.what_if import Variant, WhatIf
from engine.progress import silent
from engine.reporting.effect_charts import forest_chart
from engine.reporting.exhibit import Table
from engine.workspace import outlines, packs, report_items, saved
from engine.workspace.jobs import Request

BRIEF = Sampler(chains=2, draws=50, method="independence")
COVARIATES = ["credit_score", "rate_incentive", "purpose"]
BEHAVIOUR = {
    "covariates": ["z"],
    "outcomes": ["y1"],
    "sampler": Sampler(chains=2, draws=25, method="laplace"),
}
ON_MORTGAGES = [
    Spec(model="competing_risks", covariates=COVARIATES, sampler=BRIEF),
    Spec(model="aalen_johansen"),
    Spec(model="cox", covariates=COVARIATES, splines={"rate_incentive": 3}),
    Spec(model="fine_gray", covariates=COVARIATES),
    Spec(model="survival_forest", covariates=COVARIATES[:1], events=["default"]),
    Spec(model="deephit", covariates=COVARIATES),
    Spec(model="curtailment", covariates=COVARIATES[:1], sampler=BRIEF),
    Spec(model="constant_smm"),
    Spec(model="smm_by_age"),
    Spec(model="fractional_logit", covariates=COVARIATES[:1]),
]
ON_BEHAVIOUR = [
    Spec(model="joint", **BEHAVIOUR),
    Spec(model="cox_last", **BEHAVIOUR),
    Spec(model="cox_lag", lag=3, **BEHAVIOUR),
]


def make(folder):
    workspace = Workspace(folder / "workspace", author="analyst-1@example.org")
    book = engine.simulate_book(160, seed=2).query("age <= 48")
    book = book.drop(columns=["behaviour_score", "unemployment", "dti", "state"])
    workspace.add_panel("Mortgages", engine.read_panel(book))
    behaviour = engine.simulate_book(120, model="joint", seed=2).query("age <= 12").drop(columns="y2")
    workspace.add_panel("Behaviour", engine.read_panel(behaviour))
    for data, specs in (("Mortgages", ON_MORTGAGES), ("Behaviour", ON_BEHAVIOUR)):
        for spec in specs:
            workspace.fit(data, spec)
    save_one_of_each(workspace)
    engine.export_run(workspace, "run-1", folder / "without-loans.runoff")
    engine.export_run(workspace, "run-11", folder / "with-loans.runoff", with_loans=True)
    with tempfile.TemporaryDirectory() as other:  # so that the sample has a run that came without its loans
        elsewhere = Workspace(other)
        elsewhere.add_panel("Other mortgages", engine.read_panel(engine.simulate_book(200, seed=3)))
        elsewhere.fit("Other mortgages", Spec(model="cox", covariates=COVARIATES))
        engine.export_run(elsewhere, "run-1", Path(other) / "cox.runoff")
        engine.open_run(workspace, Path(other) / "cox.runoff")
    recorded = json.dumps(figures_of(workspace), indent=1)
    (folder / "figures.json").write_text(recorded + "\n", encoding="utf-8")
    for no_part_of_the_format in ("assessments", "checkpoints", "drafts", "jobs"):
        shutil.rmtree(workspace.folder / no_part_of_the_format, ignore_errors=True)
    (workspace.folder / "reserve").unlink()


def save_one_of_each(workspace):
    run, stored = workspace.run("run-1"), workspace.find_run("run-1")
    for rise in (1.0, 2.0):  # the second puts the first in the trash
        moves = [Move(column="market_rate", values=[rise], periods=[6])]
        saved.save_scenario(workspace, Scenario(name="Rates rise", moves=moves, multipliers={"default": 1.5}))
    loans = workspace.panel("Mortgages").loans
    variant = Variant(name="Lower score", changes={"credit_score": 620.0})
    loan_id = loans["loan_id"][loans["open"]].iloc[0]
    saved.WHAT_IFS.save(
        workspace, WhatIf(name="A loan", run="run-1", loan=loan_id, variants=[variant], horizon=24)
    )
    report_items.add_item(workspace, forest_chart(run), "Simulated", stored, "A chart")
    table = Table.of_numbers("Estimates", engine.summarize(run)[["mean", "sd"]])
    report_items.add_item(workspace, table, "Simulated", stored, "A table")
    with workspace.draft() as draft:
        Image.new("RGB", (60, 20), "#22346E").save(draft / "logo.png")
        outline = Outline(
            sections=["estimates", "added"], title="Simulated mortgages", logo=draft / "logo.png"
        )
        outlines.save_outline(workspace, "Monthly", outline)
    order = packs.Order(outline=Outline(sections=["limits"]), ending=".pdf")
    request = Request(kind="report", title="A pack", runs=["run-2"], details=order.model_dump_json())
    packs.carry_out(workspace, request, silent)


def figures_of(workspace):
    """By name, numbers that between them rest on every stored file."""
    figures = {}
    for stored in workspace.runs().entries:
        run, panel = workspace.run(stored.id), workspace.panel(stored.info.data.id)
        figures |= {f"{stored.id} {name}": value for name, value in run_figures(run, panel).items()}
    run, panel = workspace.run("run-1"), workspace.panel("Mortgages")
    scenario = saved.SCENARIOS.find(workspace, "Rates rise")
    spec = ProjectionSpec(horizon=12, draws=40)
    flows = engine.project(run, panel, scenario, spec, curtailment=workspace.run("run-7")).loans
    figures |= {f"scenario {name}": value for name, value in flows.select_dtypes("number").sum().items()}
    what_if = saved.WHAT_IFS.find(workspace, "A loan")
    loan = what_if.base_loan(run, panel).changed(what_if.variants[0].changes)
    chances = engine.predict_loan(run, loan, what_if.horizon).chances()["mean"]
    return figures | {f"what-if {name}": value for name, value in chances.items()}


def run_figures(run, panel):
    summary = engine.summarize(run)
    application = engine.predict_loan(run, new_loan(run, panel), 12).chances()["mean"]
    figures = {"means": summary["mean"].abs().sum(), "sds": summary["sd"].sum()}
    figures |= {
        f"application {name}": application[name] for name in ("prepay", "open") if name in application
    }
    if panel.info.has_loans:
        book = engine.predict(run, panel, 6)
        figures |= {f"book {name}": book[name].sum() for name in ("default", "prepay", "smm") if name in book}
    return {name: float(value) for name, value in figures.items()}


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    make(Path(sys.argv[1]))
