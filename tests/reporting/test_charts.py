import io
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import engine
from benchmarks.books import fixed_book
from engine.inference.posterior import Posterior
from engine.reporting import chain_charts, data_charts, effect_charts
from engine.reporting.chart import run_source
from engine.reporting.drawing import can_draw_images
from engine.reporting.table_files import to_csv


def test_the_forest_draws_and_exports_the_summary(book_run):
    chart, summary = (
        effect_charts.forest_chart(book_run),
        engine.summarize(book_run).dropna(subset="hazard_ratio"),
    )
    dots = [trace for trace in chart.figure.data if trace.mode == "markers"]
    np.testing.assert_allclose(np.concatenate([trace.x for trace in dots]), summary["hazard_ratio"])
    np.testing.assert_allclose(
        np.concatenate([trace.x + trace.error_x.array for trace in dots]), summary["hazard_ratio_upper"]
    )
    assert [chart.figure.layout.yaxis.ticktext[row] for trace in dots for row in trace.y] == summary[
        "label"
    ].tolist()
    exported = pd.read_csv(io.BytesIO(chart.to_csv()), index_col="parameter")
    np.testing.assert_allclose(exported["hazard_ratio_lower"], summary["hazard_ratio_lower"])


def test_long_chains_are_thinned_for_drawing_but_every_divergence_is_marked(book_run):
    name, diverging = "default.mu", np.zeros((4, 10_000), dtype=bool)
    diverging[2, [7, 4001]] = True
    draws = {each: np.random.default_rng(0).standard_normal((4, 10_000)) for each in book_run.posterior.draws}
    checks = book_run.info.convergence
    blocks = [
        block.model_copy(update={"divergences": 2 * (block.name == "default")}) for block in checks.blocks
    ]
    run = replace(
        book_run,
        posterior=Posterior(draws, {"diverging": diverging, "default.diverging": diverging}),
        info=book_run.info.model_copy(update={"convergence": checks.model_copy(update={"blocks": blocks})}),
    )
    for make in (chain_charts.trace_chart, chain_charts.pair_chart):
        chart = make(run, ["prepay.mu", name])
        (marks,) = [trace for trace in chart.figure.data if trace.name == "Divergence"]
        assert list(marks.y) == list(draws[name][diverging])
        assert sum(len(trace.x) for trace in chart.figure.data) < 5000
        assert len(chart.table) == 40_000
    assert run_source("run-1", run.info).endswith("NOT CONVERGED")


def test_html_loads_nothing_and_keeps_users_text_as_text():
    name = "</script><b>%{x}"
    book = fixed_book(200, 1).assign(**{name: ["<i>a</i>", "b"] * 100})
    chart = data_charts.segment_chart(engine.read_panel(book), name)
    page = chart.to_html("Data: <u>mine</u>").decode()
    assert not re.search(r"<(script|link|img)[^>]*\s(src|href)=[\"']http", page[:2000] + page[-20_000:])
    assert len(page) > 1_000_000  # Plotly itself is inside
    title = chart.standalone("Data: <u>mine</u>").layout.title
    assert "&lt;/script&gt;&lt;b&gt;%&#123;x}" in title.text
    assert "&lt;u&gt;mine" in title.subtitle.text
    assert chart.figure.data[0].name.startswith("&lt;i&gt;a")


@pytest.mark.skipif(not can_draw_images(), reason="no Chrome, Chromium or Edge")
def test_an_image_stands_alone(book_run):
    picture = (
        effect_charts.forest_chart(book_run).to_image("svg", run_source("run-1", book_run.info)).decode()
    )
    for words in ("Hazard ratios", "Credit score, per 50 points", "95% credible", "(simulated)", "run-1"):
        assert words in picture


def test_a_spreadsheet_runs_no_formula_and_numbers_stay_numbers():
    table = pd.DataFrame({"=id": ["=1+1", "@x", "-7", "-cmd", "007"], "value": [-1.5, 2, 3, 4, 5]})
    assert to_csv(table).decode().splitlines() == [
        "'=id,value",
        "'=1+1,-1.5",
        "'@x,2.0",
        "-7,3.0",
        "'-cmd,4.0",
        "007,5.0",
    ]
