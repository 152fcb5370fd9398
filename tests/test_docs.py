import re
from pathlib import Path

import pytest

import engine
from engine.models.fitting import plan

DOCS = Path(__file__).parents[1] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_python_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(blocks("python.md", "python")[0], names)
    assert names["run"].converged


@pytest.mark.parametrize("text", blocks("commands.md", "toml"), ids=["every key", "by cause", "priors"])
def test_the_example_specs_fit(reference_panel, text):
    assert engine.fit(reference_panel, engine.Spec.from_toml(text)).converged


def test_the_challengers_example_runs(book_panel):
    exec(blocks("challengers.md", "python")[0], names := {"engine": engine, "panel": book_panel})
    assert names["run"].spec.model == "cox"


@pytest.mark.parametrize("page", ["model.md", "joint.md", "cluster.md"])
def test_the_other_example_specs_suit_the_demo(book_panel, page):
    planned = [plan(book_panel, engine.Spec.from_toml(text))[0] for text in blocks(page, "toml")]
    assert planned
    assert all(model.covariates() for model in planned)


def test_every_link_leads_to_a_file_and_a_heading():
    pages = [DOCS.parent / "README.md", *DOCS.glob("*.md")]
    links = [
        (page, link) for page in pages for link in re.findall(r"\]\(([^):]+)\)", page.read_text("utf-8"))
    ]
    assert len(links) > 50
    for page, link in links:
        name, _, anchor = link.partition("#")
        target = page.parent / (name or page.name)
        assert target.exists(), (page.name, link)
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in anchors, (page.name, link)


def test_every_public_name_exists_and_is_documented():
    page = (DOCS / "python.md").read_text(encoding="utf-8")
    for name in engine.__all__:
        assert getattr(engine, name).__doc__
        assert re.search(rf"`(engine\.)?{name}\b", page), name
