import re
from pathlib import Path

import pytest

import engine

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


def test_every_public_name_exists_and_is_documented():
    page = (DOCS / "python.md").read_text(encoding="utf-8")
    for name in engine.__all__:
        assert getattr(engine, name).__doc__
        assert re.search(rf"`(engine\.)?{name}\b", page), name
