"""Packs, read back out of each kind of file."""

import io
import json
import re
import shlex
import shutil
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pptx
import pypdf
import pytest
from PIL import Image
from typer.testing import CliRunner

import engine
from benchmarks.books import fixed_book
from engine import RunoffError, Spec, ValidationSpec
from engine.cli.commands import app
from engine.forecast.scenario import Scenario
from engine.reporting.amounts import money
from engine.reporting.chart import Chart
from engine.reporting.drawing import can_draw_images
from engine.reporting.effect_charts import forest_chart
from engine.reporting.exhibit import Table
from engine.reporting.pack.account import Contest
from engine.reporting.pack.content import Points
from engine.reporting.pack.deck_master import read_template
from engine.reporting.pack.look import read_logo
from engine.reporting.pack.outline import SECTIONS, Outline
from engine.reporting.pack.pages import as_data
from engine.reporting.shapes import dot_panels
from engine.reporting.style import AMOUNT
from engine.words import percent
from engine.workspace import assessments, outlines, packs, projections, report_items
from engine.workspace.packs import write_report
from tests.format_1 import copy_to
from tests.reporting.reading import misplaced, overprinted, slide_texts, squeezed, text_of

NAME = '#panic("x") <b>&amp; $a$ {{7*7}}'
LABEL = "*_[@ref]_* </script> %{x} \\"
COMMENT = '= Not a heading // "kept" `raw` <img src=x onerror=alert(1)> -- ~ {% raw %} Łódź'
LONG = " ".join(f"word{number}" for number in range(900))
SCENARIOS = ["Rates down 100 bp", "Default hazard doubled"]
drawing = pytest.mark.skipif(not can_draw_images(), reason="no Chrome, Chromium or Edge")


@pytest.fixture(scope="module")
def workspace(tmp_path_factory, book_panel):
    """run-1 is Bayesian, on a data set with awkward names, and run-2 is its Cox challenger."""
    workspace = engine.Workspace(tmp_path_factory.mktemp("packs"))
    workspace.add_panel(NAME, book_panel)
    path = workspace.folder / "datasets" / "data-1" / "panel.json"
    path.write_text(
        path.read_text(encoding="utf-8").replace('"Credit score"', json.dumps(LABEL)), encoding="utf-8"
    )
    run = workspace.find_run(workspace.fit(NAME))
    workspace.fit(NAME, assessments.challenger_specs(run)["cox"])
    wide = pd.DataFrame(np.arange(45 * 16).reshape(45, 16) + 700_000).add_prefix("Column ")
    report_items.add_item(workspace, Table.of_numbers(LABEL, wide), "Its source", run, f"{COMMENT}\x07")
    loans = pd.DataFrame({"loan_id": ["SECRET-17"], "default": [0.5]})
    report_items.add_item(workspace, Table.of_numbers("The riskiest", loans), "Its source", run)
    return workspace


@pytest.fixture(
    scope="module",
    params=[pytest.param(".pdf", marks=drawing), pytest.param(".pptx", marks=drawing), ".html"],
)
def built(request, workspace, tmp_path_factory):
    folder = tmp_path_factory.mktemp("built")
    Image.new("RGB", (300, 80), "teal").save(folder / "logo.jpg")
    outline = Outline(
        sections=[
            "findings",
            "outlook",
            "drivers",
            "performance",
            "comparison",
            "checks",
            "added",
            "reproduction",
        ],
        scenarios=SCENARIOS,
        title=COMMENT,
        author=NAME,
        logo=folder / "logo.jpg",
        colour="ffdd00",
        comments={"drivers": LONG},
    )
    path = folder / f"pack{request.param}"
    warnings = write_report(workspace, "run-1", path, outline)
    return path, text_of(path), warnings


@pytest.fixture
def small(home):
    """A workspace to change, with a run on each of two months' data."""
    workspace = engine.Workspace()
    for month in (0, 1):
        workspace.add_panel("book", engine.read_panel(fixed_book(300, 2, seed=month)))
        workspace.fit("book", Spec(model="cox"))
    return workspace


def pack_of(workspace, runs, outline):
    pack = packs.pack_of(workspace, runs, outline)
    return replace(pack, sections=list(pack.sections))


def runoff(*arguments):
    return CliRunner().invoke(app, ["report", *map(str, arguments)])


def checks_of(workspace, run):
    (section,) = pack_of(workspace, [run], Outline(sections=["checks"])).sections
    (points,) = (block for block in section.blocks if isinstance(block, Points))
    return {point.lead: point.state for point in points.points}


def test_the_figures_in_the_file_are_the_engines(workspace, built):
    (_, text, _), panel = built, workspace.panel("data-1")
    ours, cox = (engine.validate(workspace.run(run), panel).metrics for run in ("run-1", "run-2"))
    for _, rows in ours.query("metric == 'auc'").groupby("cause"):
        cells = [f"{row.value:.3f} ({row.lower:.3f} to {row.upper:.3f})" for row in rows.itertuples()]
        assert squeezed("AUC" + "".join(cells)) in text
    for _, rows in cox.query("metric == 'auc'").groupby("cause"):
        assert "(run-2)" + "".join(f"{value:.3f}" for value in rows["value"]) in text.replace("★", "")
    totals = engine.project(workspace.run("run-1"), panel).totals
    loss, speed = (
        totals.loc[name, ["mean", "total_lower", "total_upper"]] for name in ("expected_loss", "cpr_year")
    )
    assert "{}(95%ofoutcomes:{}to{})".format(*map(money, loss)) in text
    assert percent(speed["mean"]) in text
    assert workspace.run("run-1").info.data.fingerprint in text


def test_the_charts_in_the_file_are_the_engines(workspace, built):
    (path, text, _), ratios = built, engine.summarize(workspace.run("run-1")).dropna(subset="hazard_ratio")
    if path.suffix == ".pptx":
        pictures = [
            shape
            for slide in pptx.Presentation(path).slides
            for shape in slide.shapes
            if hasattr(shape, "image")
        ]
        (forest,) = (
            each for each in pictures if "Hazard ratios." in each.element.xpath(".//p:cNvPr/@descr")[0]
        )
        assert forest.width / forest.height == pytest.approx(np.divide(*forest.image.size), rel=0.005)
        return
    if path.suffix == ".html":
        figures = re.search(r'id="figures">(.*?)</script>', path.read_text(encoding="utf-8"))[1]
        labels = [
            label
            for figure in json.loads(figures)
            for trace in figure["data"]
            for label in trace.get("text", [])
        ]
        text = squeezed(re.sub("</?b>", "", " ".join(labels)))
    for row in ratios.itertuples():
        assert f"{row.hazard_ratio:.2f}{row.hazard_ratio_lower:.2f}–{row.hazard_ratio_upper:.2f}" in text


def test_users_text_stays_text_and_nothing_is_lost(built):
    path, text, _ = built
    for words in (NAME, LABEL, "Simulated data"):
        assert squeezed(words) in text
    assert text.count(squeezed(COMMENT)) >= 2  # the title, and a table's comment
    assert re.findall(r"word(\d+)", text)[-1].startswith("899")
    assert all(f"word{number}" in text for number in range(900))
    assert all(str(cell) in text for cell in range(700_000, 700_000 + 45 * 16))
    if path.suffix == ".pptx":
        assert misplaced(pptx.Presentation(path)) == []
    if path.suffix == ".pdf":
        assert pypdf.PdfReader(path).metadata.title == COMMENT
        assert Spec.from_toml(pypdf.PdfReader(path).attachments["spec.toml"][0]) == Spec()
    if path.suffix == ".html":
        markup = re.sub(r"<script>.*?</script>", "", path.read_text(encoding="utf-8"), flags=re.DOTALL)
        assert "<img src=x" not in markup
        assert set(re.findall(r"(?:src=\"|href=\"|url\()(\w*)", markup)) == {"", "data"}


@drawing
@pytest.mark.skipif(not all(map(shutil.which, ("soffice", "pdftotext"))), reason="no LibreOffice or Poppler")
def test_no_word_is_printed_over_another(built):
    path, *_ = built
    if path.suffix == ".html":
        pytest.skip("a browser lays it out")
    assert overprinted(path) == []


def test_the_findings_are_true_of_the_run(workspace):
    (section,) = pack_of(workspace, ["run-1"], Outline(sections=["findings"], scenarios=SCENARIOS)).sections
    said = {point.lead: point.text for point in section.blocks[-1].points}
    run, panel = workspace.run("run-1"), workspace.panel("data-1")
    assert f"{panel.loans['open'].sum():,} open loans" in said["Outlook"]
    order = projections.outlook_order(workspace, workspace.find_run("run-1"), SCENARIOS)
    outlook = projections.projections_of(workspace, order)
    losses = pd.Series({each.name: each.totals.loc["expected_loss", "mean"] for each in outlook})
    assert f"“{losses.idxmax()}”" in said["Scenarios"]
    assert f"from {money(losses['Base'])} to {money(losses.max())}" in said["Scenarios"]
    effects = engine.summarize(run).dropna(subset="hazard_ratio")
    for _, rows in effects.groupby("part"):
        assert f"“{rows.loc[(rows['mean'] / rows['sd']).abs().idxmax(), 'label']}”" in said["Drivers"]


@pytest.mark.parametrize(
    ("metric", "differences", "verdict"),
    [
        ("auc", [0.2, -0.2], "it is clearly beaten by a."),
        ("brier", [0.2, -0.2], "it is clearly beaten by b."),
        ("auc", [-0.2, -0.3], "it clearly beats both other models."),
        ("auc", [-0.2, 0.05], "it clearly beats 1 of 2 other models, and loses to none."),
        ("auc", [0.05, -0.05], "it is level with both other models, within chance."),
        ("auc", [-0.2, np.nan], "it clearly beats the one model that can be set against it."),
        ("auc", [np.nan, np.nan], "cannot tell which model is best at it."),
    ],
)
def test_a_rival_is_better_or_worse_only_if_its_interval_says_so(metric, differences, verdict):
    rows = pd.DataFrame({"run": ["a", "b"], "metric": metric, "difference": differences})
    rows = rows.assign(difference_lower=rows["difference"] - 0.1, difference_upper=rows["difference"] + 0.1)
    assert Contest.of("", "it", rows).in_brief().endswith(verdict)


def test_a_back_test_is_reported_and_counts_as_out_of_time_only_if_refitted(workspace):
    def written():
        sections = pack_of(
            workspace,
            ["run-2"],
            Outline(sections=["checks", "limits"], scenarios=[], projection={"horizon": 1}),
        ).sections
        checks, limits = (section.blocks[-1].points for section in sections)
        untested = any("not been tested out of time" in point.text for point in limits)
        return next(point.state for point in checks if point.lead == "Back-test"), untested

    assert written() == ("Not run", True)
    for refit in (False, True):
        projections.backtest_of(workspace, projections.Order(run="run-2", backtest="2012-06", refit=refit))
        assert written() == ("Run", not refit)


def test_single_loans_appear_only_when_asked_for(workspace, built, tmp_path):
    _, text, warnings = built
    assert "SECRET" not in text
    assert warnings == ["'The riskiest' is left out, because it shows single loans."]
    write_report(workspace, "run-1", tmp_path / "a.html", Outline(sections=["added"], loan_level=True))
    assert "SECRET-17" in text_of(tmp_path / "a.html")


def test_the_model_document_has_the_estimates_and_claims_no_compliance(workspace, tmp_path):
    write_report(workspace, "run-1", tmp_path / "a.html", Outline(document="model", scenarios=SCENARIOS))
    text, run = text_of(tmp_path / "a.html"), workspace.run("run-1")
    for name, draws in run.posterior.pooled().items():
        assert (
            squeezed(name) + f"{draws.mean():z,.4f}{draws.std(ddof=1):.4f}{np.quantile(draws, 0.025):z,.4f}"
            in text
        )
    assert squeezed("no claim of compliance") in text
    assert text.count("complian") == 1


def test_a_check_is_listed_as_not_run_until_it_is(small):
    before = checks_of(small, "run-1")
    assert before["Holdout"] == "Run"
    for check in ("Convergence", "Posterior checks", "Cross-validation", "Out of time", "Challengers"):
        assert before[check] == "Not run"
    assessments.validation_of(small, small.find_run("run-1"), ValidationSpec(split="folds", folds=2))
    assert checks_of(small, "run-1") == before | {"Cross-validation": "Run"}


def test_the_commands_and_files_in_the_document_give_the_run_again(home, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fixed_book(200, 2).to_csv("my loans.csv", index=False)
    workspace = engine.Workspace()
    workspace.fit(workspace.import_files("it's mine", ["my loans.csv"]), Spec(model="cox", holdout_seed=7))
    workspace.fit("it's mine", Spec(model="aalen_johansen", holdout_seed=7))
    (tmp_path / "own.toml").write_text(Scenario(name="Ours", multipliers={"default": 3}).to_toml())
    outline = Outline(sections=["findings", "reproduction"], scenarios=["own.toml"])
    findings, section = pack_of(workspace, ["run-1"], outline).sections
    (tmp_path / "own.toml").unlink()
    commands, *files = section.blocks[2:]
    for file in files:
        (tmp_path / file.title).write_text(file.text, encoding="utf-8")
    for line in commands.text.replace("RUN RUN_2", "run-3 run-4").replace(".pdf", ".html").splitlines():
        assert CliRunner().invoke(app, shlex.split(line)[1:]).exit_code == 0
    pd.testing.assert_frame_equal(*(engine.summarize(workspace.run(run)) for run in ("run-1", "run-3")))
    again = text_of(tmp_path / "pack.html").replace("run-4", "run-2")
    assert all(squeezed(point.text) in again for point in findings.blocks[-1].points)
    assert "“Ours”" in again


def test_a_run_that_did_not_converge_says_so_whichever_sections_are_chosen(workspace, tmp_path, monkeypatch):
    run = workspace.run("run-1")
    blocks = [block.model_copy(update={"divergences": 3}) for block in run.info.convergence.blocks]
    info = run.info.model_copy(
        update={"convergence": run.info.convergence.model_copy(update={"blocks": blocks})}
    )
    monkeypatch.setattr(workspace, "run", lambda _: replace(run, info=info))
    warnings = write_report(workspace, "run-1", tmp_path / "a.html", Outline(sections=["data"]))
    assert "has not converged" in warnings[0]
    assert "Notconverged" in text_of(tmp_path / "a.html")


def test_a_saved_outline_rebuilds_on_next_months_run_and_marks_last_months_chart(small, tmp_path):
    Image.new("RGB", (30, 8)).save(tmp_path / "logo.png")
    last = small.find_run("run-1")
    item = report_items.add_item(
        small, forest_chart(small.run("run-1")), "From run-1", last, "Last month's view"
    )
    outline = Outline(sections=["estimates", "added"], added=[item.id], logo=tmp_path / "logo.png")
    outlines.save_outline(small, "../Monthly", outline)
    (tmp_path / "logo.png").unlink()
    assert [path.parent.name for path in small.folder.parent.rglob("outline-*")] == ["outlines"]

    assert write_report(small, "run-1", tmp_path / "last.html", "../Monthly") == []
    result = runoff("run-2", "--outline", "../Monthly", "--out", tmp_path / "next.html", "--json")
    assert "Not from this run" in json.loads(result.stdout)["warnings"][0]
    text = text_of(tmp_path / "next.html")
    assert f"{engine.summarize(small.run('run-2'))['mean'].iloc[0]:.4f}" in text
    assert "Notfromthisrun" in text
    assert "Notfromthisrun" not in text_of(tmp_path / "last.html")
    assert len(pack_of(small, ["run-2"], Outline(sections=["data", "added"])).sections) == 1

    report_items.remove_item(small, item)
    assert (
        "no longer in the workspace" in write_report(small, "run-2", tmp_path / "next.html", "../Monthly")[0]
    )


def test_stored_work_of_another_version_or_damaged_is_reported_and_left_alone(small):
    outlines.save_outline(small, "a", Outline())
    (path,) = small.folder.glob("outlines/*/outline.json")
    path.write_text(later := path.read_text().replace('"format":1', '"format":99'))
    with pytest.raises(RunoffError, match="99"):
        outlines.find_outline(small, "a")
    assert path.read_text() == later
    item = report_items.add_item(small, forest_chart(small.run("run-1")), "", small.find_run("run-1"))
    (small.folder / "items" / item.id / "figure.json").write_text("{")
    assert "damaged" in pack_of(small, ["run-1"], Outline(sections=["data", "added"])).warnings[0]


@drawing
def test_the_deck_takes_the_banks_template_and_none_of_its_slides(workspace, tmp_path):
    template = pptx.Presentation()
    template.slide_layouts[5].name = "Bank title only"
    template.slides.add_slide(template.slide_layouts[1]).shapes.title.text = "Last year's secret"
    template.save(tmp_path / "bank.pptx")
    with (
        zipfile.ZipFile(tmp_path / "bank.pptx") as deck,
        zipfile.ZipFile(tmp_path / "bank.potx", "w") as copy,
    ):
        for name in deck.namelist():
            copy.writestr(name, deck.read(name).replace(b"presentation.main", b"template.main"))
    outline = Outline(sections=["checks", "added"], scenarios=[], template=tmp_path / "bank.potx")
    write_report(workspace, "run-1", tmp_path / "a.pptx", outline)
    deck = pptx.Presentation(tmp_path / "a.pptx")
    assert deck.slide_width == template.slide_width
    assert {slide.slide_layout.name for slide in deck.slides} == {"Title Slide", "Bank title only"}
    assert misplaced(deck) == []
    assert all(
        any("(simulated)" in text or "Its source" in text for text in slide_texts(slide))
        for slide in deck.slides
    )
    with zipfile.ZipFile(tmp_path / "a.pptx") as file:
        assert not any(b"secret" in file.read(name) for name in file.namelist())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run-1 --out a.docx", ".pdf, .pptx or .html"),
        ("run-9 --out a.html", "no run 'run-9'"),
        ("run-1 --out a.html --section finding", "Did you mean 'findings'"),
        ("run-1 --out a.html --colour red;}", "not a colour"),
        ("run-1 --out a.html --logo a.html", "not a PNG or JPEG"),
        ("run-1 --out a.html --outline monthly", "no outline 'monthly'"),
        ("run-1 --out a.html --scenario Nonsense", "'Nonsense'"),
        pytest.param("run-1 --out a.pptx --template a.html", "not a PowerPoint file", marks=drawing),
    ],
)
def test_bad_input_is_named_and_the_old_file_is_kept(workspace, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.setenv("RUNOFF_HOME", str(workspace.folder))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.html").write_text("old")
    result = runoff(*arguments.split())
    assert (result.exit_code, cause in result.stderr) == (2, True)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.html", "old")]


def test_with_no_browser_html_still_works_and_the_rest_say_why_not(workspace, tmp_path, monkeypatch):
    monkeypatch.setenv("BROWSER_PATH", str(tmp_path / "absent"))
    outline = Outline(sections=["drivers"])
    with pytest.raises(RunoffError, match=r"need Chrome.*as HTML"):
        write_report(workspace, "run-1", tmp_path / "a.pdf", outline)
    write_report(workspace, "run-1", tmp_path / "a.html", outline)
    assert "Figure1Hazardratios" in text_of(tmp_path / "a.html")


@pytest.mark.parametrize(
    "spec",
    [
        Spec(model="curtailment", covariates=["credit_score"], age_terms=1),
        Spec(model="aalen_johansen"),
        Spec(model="joint", covariates=["credit_score"], events=["prepay"], outcomes=["behaviour_score"]),
    ],
    ids=lambda spec: spec.model,
)
def test_every_section_is_written_for_other_kinds_of_model(home, spec):
    workspace = engine.Workspace()
    run = workspace.fit(workspace.add_panel("book", engine.read_panel(engine.simulate_book(250))), spec)
    outline = Outline(sections=list(SECTIONS), scenarios=[], projection={"horizon": 6, "draws": 40})
    pack = pack_of(workspace, [run], outline)
    assert [section.title for section in pack.sections] == list(SECTIONS.values())[:-1]
    said = {point.lead: point.text for point in pack.sections[0].blocks[-1].points}
    assert "In the next 6 months" in said["Outlook"]
    assert "hazard" not in said.get("Drivers", "")  # these have odds, or changes in SMM
    assert not re.search(r"\bnan\b", json.dumps(as_data(pack, lambda figure: None)))


@drawing
@pytest.mark.parametrize(("others", "title"), [(["limits"], "Limits"), ([], "Not shown")])
def test_sections_with_nothing_to_show_get_no_slides_of_their_own(small, tmp_path, others, title):
    outline = Outline(
        sections=["comparison", "convergence", *others], scenarios=[], projection={"horizon": 1}
    )
    write_report(small, "run-1", tmp_path / "pack.pptx", outline)
    _, slide = pptx.Presentation(tmp_path / "pack.pptx").slides
    assert slide.shapes.title.text == title
    said = " ".join(slide_texts(slide))
    assert "How it compares: Not run." in said
    assert "Convergence: Not run." in said


def test_the_limits_say_each_thing_once(home):
    workspace = copy_to(home)
    outline = Outline(sections=["limits"], projection={"horizon": 12}, validation={"horizons": [46, 47, 48]})
    (section,) = packs.pack_of(workspace, ["run-3"], outline).sections
    lines = [point.text for point in section.blocks[-1].points]
    (outside,) = (line for line in lines if line.startswith("Rate incentive is outside the range"))
    assert "1 loan in the base, " in outside
    assert "under “Rates rise”" in outside
    (rough,) = (line for line in lines if "test loans can be followed" in line)
    assert rough.count("test loans can be followed") == 3


@drawing
@pytest.mark.parametrize(("size", "suffix"), [(1e6, "M"), (1e9, "B")])
def test_an_axis_and_a_card_write_an_amount_alike(size, suffix):
    dots = pd.DataFrame({"mean": [4 * size], "lower": [3 * size], "upper": [5 * size]})
    figure = dot_panels({"Loss": (dots, "#000000", AMOUNT)}, ["Base"])
    drawn = Chart("Loss", "", figure, dots).to_image("svg", "").decode()
    assert (money(4 * size), f">4{suffix}<" in drawn) == (f"4.00{suffix}", True)


def test_a_template_damaged_inside_its_zip_is_named(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "bank.potx", "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("a", "text" * 100)
    content = bytearray(path.read_bytes())
    content[31] = 0xFF  # the first byte after the member's header and name
    path.write_bytes(content)
    with pytest.raises(RunoffError, match="not a PowerPoint file"):
        read_template(path)


def test_a_logo_in_sixteen_bit_grey_keeps_its_shades(tmp_path):
    Image.fromarray(np.full((4, 4), 0x4000, np.uint16)).save(tmp_path / "logo.png")
    assert Image.open(io.BytesIO(read_logo(tmp_path / "logo.png"))).getpixel((0, 0)) == (64, 64, 64, 255)
