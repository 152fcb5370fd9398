"""A what-if and a projection, each beside a plain NumPy loop over draws that gives the same numbers.

python -m benchmarks.portfolio [--loans 100000] [--loop-draws 10] [--no-browser]

The loop's time is the same for every draw, so it is run on `--loop-draws` of them and scaled to 200.
"""

import argparse
import json
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import engine
from benchmarks.measure import describe_machine, measure
from engine.arrays import Floats
from engine.forecast.choosing import new_loan
from engine.forecast.schedule import SEVERITY
from engine.models.competing_risks.model import CompetingRisks
from engine.workspace.jobs import Request, start_job
from engine.workspace.projections import Order, projections_of

MONTHS, DRAWS, WHAT_IF_DRAWS = 360, 200, 1000
_LOOP_LOANS = 2000  # a loop over whole books at once would be slower, and need gigabytes


def plain_loop(
    run: engine.Run, loans: pd.DataFrame, draws: dict[str, Floats], *, whole: bool = False
) -> dict[str, Floats]:
    """Expected cash flows as (draw, month), for loans with 360 months to go.

    With `whole` it does the rest of a projection's work too: the flows of simulated fates, and loans' totals.
    """
    assert isinstance(run.model, CompetingRisks)
    size = len(draws["default.mu"])
    names = ("balance", "scheduled", "interest", "payoffs", "defaults", "defaulted", "prepaid", "loss")
    totals: dict[str, Floats] = {
        kind + name: np.zeros((size, MONTHS)) for name in names for kind in ("", "realised_")
    }
    totals |= {f"each_{name}": np.zeros((size, len(loans))) for name in names[-3:]}
    random = np.random.default_rng(0)
    for first in range(0, len(loans), _LOOP_LOANS):
        some, months = loans.iloc[first : first + _LOOP_LOANS], np.arange(MONTHS + 1)
        rate, ages = some[["note_rate"]].to_numpy() / 1200, some[["age"]].to_numpy(dtype=int) + months
        growth = (1 + rate) ** months
        owed = some[["balance"]].to_numpy() * (growth[:, -1:] - growth) / (growth[:, -1:] - 1)
        before, after, discounted = owed[:, :-1], owed[:, 1:], owed[:, :-1] / growth[:, 1:]
        principal, interest = before - after, before * rate
        risks = {cause: run.model.relative_risk(draws, cause, some) for cause in run.model.causes}
        log_ages = np.log(np.maximum(np.arange(ages.max() + 1), 1e-300))
        for draw in range(size):
            hazards = {}
            for cause, risk in risks.items():
                baseline = -special.log_ndtr(
                    (draws[f"{cause}.mu"][draw] - log_ages) / draws[f"{cause}.sigma"][draw]
                )
                hazards[cause] = risk[:, [draw]] * np.diff(baseline)[ages[:, :-1]]
            total = hazards["prepay"] + hazards["default"]
            staying = np.exp(-np.cumsum(total, axis=1))
            leaving = -np.diff(staying, prepend=1, axis=1)
            default = leaving * hazards["default"] / total
            fates = {"": (staying, leaving - default, default)}
            if whole:
                lot, cause = random.random((2, len(some), 1))
                ends = np.diff(staying < lot, prepend=False, axis=1)
                defaults = ends & (cause * total < hazards["default"])
                fates["realised_"] = (staying >= lot, ends & ~defaults, defaults)
            for kind, (staying, prepay, default) in fates.items():
                paying = staying + prepay
                flows = (staying * after, paying * principal, paying * interest, prepay * after)
                for name, flow in zip(
                    names, (*flows, default * before, default, prepay, default * discounted), strict=True
                ):
                    totals[kind + name][draw] += flow.sum(axis=0)
                    if whole and not kind and name in names[-3:]:
                        totals[f"each_{name}"][draw, first : first + len(some)] = flow.sum(axis=1)
    return totals


def make_tape(loans: int) -> pd.DataFrame:
    """Simulated loans of many ages, each with 360 months to go."""
    rows = (
        engine.simulate_book(4000, seed=2)
        .query("event == 'none'")
        .sample(loans, replace=True, random_state=0)
    )
    kept = rows.drop(columns=["event", "simulated", "month", "origination"])
    return kept.assign(loan_id=np.arange(loans), term=rows["age"] + MONTHS)


def median_seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(9):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def time_what_if(run: engine.Run, panel: engine.Panel) -> None:
    loan = new_loan(run, panel)
    base, row = engine.predict_loan(run, loan), pd.DataFrame([{**loan.values, "credit_score": 640, "age": 0}])

    def what_if() -> float:
        forecast = engine.predict_loan(run, loan.changed({"credit_score": 640}))
        forecast.change_from(base)
        for cause in ("default", "prepay"):
            forecast.curve("chance", cause)
        return float(forecast.figures().loc["default", "mean"])

    def loop() -> float:
        return float(
            plain_loop(run, row, run.posterior.pooled(WHAT_IF_DRAWS))["defaulted"].sum(axis=1).mean()
        )

    assert base.draws["chance", "open"].shape == (MONTHS, WHAT_IF_DRAWS)
    np.testing.assert_allclose(what_if(), loop(), rtol=1e-9)
    print(f"What-if, {WHAT_IF_DRAWS:,} draws by {MONTHS} months, with its differences and two banded curves")
    ours, theirs = (1000 * median_seconds(work) for work in (what_if, loop))
    print(f"  engine {ours:.0f} ms (aim: 100); plain loop {theirs:.0f} ms")


def time_slider(home: Path) -> None:
    from tests.browser.driving import chromium, serving, settle, show

    last_point = "() => document.querySelector('.js-plotly-plot')?._fullData?.at(-1)?.y?.at(-1)"
    with serving(home) as (address, _), chromium() as browser:
        page = browser.new_page(viewport={"width": 1366, "height": 900})
        page.goto(f"{address}/loan")
        settle(page)
        for view in ("New loan", "A", "Lifetime"):
            show(page, view)
        times: list[float] = []
        for _ in range(10):
            drawn, began = page.evaluate(last_point), time.perf_counter()
            page.get_by_role("slider", name="Credit score").press("PageDown" if len(times) < 5 else "ArrowUp")
            while page.evaluate(last_point) in (drawn, None):
                time.sleep(0.01)
            times.append(time.perf_counter() - began)
            settle(page)
    print(f"  slider to chart in Chromium: median {statistics.median(times[1:]):.2f} s (aim: 0.5)")


def time_projection(workspace: engine.Workspace, run: engine.Run, loans: int, loop_draws: int) -> None:
    print(
        f"Projection, {MONTHS} months by {DRAWS} draws; a whole process, which reads the tape and stores all"
    )
    for size in (loans // 4, loans // 2, loans):
        tape = make_tape(size)
        tape.to_parquet(path := workspace.folder / f"tape-{size}.parquet")
        order = Order(run="run-1", tape=path, spec=engine.ProjectionSpec(draws=DRAWS))
        request = Request(kind="project", title="Benchmark", details=order.model_dump_json())
        folder = workspace.area("jobs") / f"timed-{size}"
        folder.mkdir()
        (folder / "request.json").write_text(request.model_dump_json())
        job = measure([sys.executable, "-m", "engine.workspace.worker", str(workspace.folder), folder.name])
        assert json.loads((folder / "status.json").read_text())["state"] == "finished"
        each = f"{1e3 * job.seconds / size:.2f} ms a loan"
        print(f"  {size:>9,} loans: {job.seconds:6.1f} s, {each}, peak {job.peak_gb:.2f} GB")

    kept = np.linspace(0, DRAWS - 1, loop_draws).round().astype(int)
    draws = {name: each[kept] for name, each in run.posterior.pooled(DRAWS).items()}
    ours = projections_of(workspace, order)[0].tables["draws"].iloc[kept]
    for whole, work in ((True, "the same work (aim: 5 times)"), (False, "expected flows alone")):
        began = time.perf_counter()
        flows = plain_loop(run, tape, draws, whole=whole)
        loop = (time.perf_counter() - began) * DRAWS / loop_draws
        np.testing.assert_allclose(ours["expected_loss"], SEVERITY * flows["loss"].sum(axis=1), rtol=1e-9)
        np.testing.assert_allclose(ours["interest"], flows["interest"].sum(axis=1), rtol=1e-9)
        print(f"  plain loop, {work}: {loop:.0f} s, {loop / job.seconds:.1f} times as long")

    smaller = order.model_copy(
        update={"tape": workspace.folder / f"tape-{loans // 4}.parquet", "fill_missing": True}
    )
    watched, seen = (
        start_job(workspace, request.model_copy(update={"details": smaller.model_dump_json()})),
        set(),
    )
    while (status := watched.status()).state == "running":
        seen.add(status.done)
        time.sleep(0.1)
    print(f"  as a background job, {loans // 4:,} loans: {status.state}, with {len(seen)} steps of progress")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loans", type=int, default=100_000)
    parser.add_argument("--loop-draws", type=int, default=10)
    parser.add_argument("--no-browser", action="store_true")
    options = parser.parse_args()
    print(describe_machine())
    with tempfile.TemporaryDirectory() as folder:
        workspace = engine.Workspace(folder)
        panel = engine.read_panel(engine.simulate_book(5000))
        run = workspace.run(workspace.fit(workspace.add_panel("book", panel)))
        time_what_if(run, panel)
        if not options.no_browser:
            time_slider(workspace.folder)
        time_projection(workspace, run, options.loans, options.loop_draws)


if __name__ == "__main__":
    main()
