"""What users already have stays readable, and what a later version wrote is left alone."""

import json

import pytest

import engine
from engine import RunoffError, Workspace
from engine.models.registry import MODELS
from engine.workspace import deleting, outlines, packs, report_items, trash
from tests.cli.test_commands import runoff
from tests.format_1 import SAMPLE, WITH_LOANS, WITHOUT_LOANS, copy_to, snapshot
from tests.format_1.making import figures_of, run_figures
from tests.pages.test_pages import faults, opened

RECORDED = json.loads((SAMPLE / "figures.json").read_text(encoding="utf-8"))


@pytest.fixture
def workspace(home):
    return copy_to(home)


def test_it_opens_whole_and_gives_the_figures_that_were_recorded(workspace):
    runs, unread = workspace.runs()
    assert (unread, {each.info.spec.model for each in runs}) == ([], set(MODELS))
    things = deleting.all_things(workspace)
    assert things == deleting.whole_things(workspace)
    assert {each.prefix for each in things} == set(trash.KINDS)
    assert figures_of(workspace) == pytest.approx(RECORDED, rel=1e-5)


def test_its_runs_know_their_loans_and_its_saved_work_makes_a_pack(workspace, tmp_path):
    for stored in workspace.runs().entries[1:]:
        columns = workspace.run(stored.id).model.columns()
        assert workspace.panel(stored.info.data.id).fingerprint(columns) == stored.info.data.fingerprint
    assert outlines.find_outline(workspace, "Monthly").logo.read_bytes().startswith(b"\x89PNG")
    (warning,) = engine.write_report(workspace, "run-1", tmp_path / "pack.html", "Monthly")
    assert "has not converged" in warning  # its chains are short, to keep the sample small
    pack = (tmp_path / "pack.html").read_text(encoding="utf-8")
    assert [item.comment for item in report_items.list_items(workspace).entries if item.comment in pack] == [
        "A table",
        "A chart",
    ]
    assert packs.stored_packs(workspace).entries[0].read().startswith(b"%PDF")
    assert [[each.id for each in moved] for moved in deleting.restore(workspace, "scenario-1")] == [
        ["scenario-1"],
        ["scenario-2"],
    ]


@pytest.mark.parametrize(("file", "source"), [(WITH_LOANS, "run-11"), (WITHOUT_LOANS, "run-1")])
def test_its_run_files_open_elsewhere(file, source):
    workspace = Workspace()
    run = workspace.run(engine.open_run(workspace, file))
    figures = run_figures(run, workspace.panel("data-1"))
    assert figures == pytest.approx({name: RECORDED[f"{source} {name}"] for name in figures}, rel=1e-3)
    assert ("book prepay" in figures) == (file == WITH_LOANS)


def test_a_newer_workspace_is_refused_untouched_by_every_way_in(workspace, tmp_path):
    (workspace.folder / "workspace.json").write_text('{"format": 2, "more": true}')
    before = snapshot(workspace.folder)
    with pytest.raises(RunoffError, match="format 2"):
        Workspace()
    for command in (
        *(["runs"], ["jobs"], ["fit", "Mortgages"], ["import", "book", WITH_LOANS], ["validate", "run-1"]),
        *(["delete", "run-1", "--yes"], ["restore", "scenario-1"], ["trash", "--empty", "--yes"]),
        *(["open", WITH_LOANS], ["export", "run-1", "--out", tmp_path / "a.runoff"], ["reproduce", "run-2"]),
    ):
        result = runoff(*command)
        assert (result.exit_code, "Upgrade Runoff" in result.stderr) == (2, True), command
    (fault,) = faults(opened("home"))
    assert "format 2" in fault
    assert snapshot(workspace.folder) == before


@pytest.mark.parametrize(
    "later",
    [
        {"format": 2},
        {"versions": {"runoff": "10.0.0"}, "spec": {"model": "cox", "new_key": 1}},
        {"versions": {"runoff": "10.0.0"}, "spec": {"model": "new_model"}},
    ],
)
def test_a_newer_run_among_older_ones_is_named_and_left_alone(workspace, later):
    record = workspace.folder / "runs" / "run-2" / "run.json"
    record.write_text(json.dumps(json.loads(record.read_bytes()) | later))
    runs, (fault,) = workspace.runs()
    assert "run-2' is from a newer version" in fault
    assert len(runs) == len(MODELS)
    assert deleting.all_things(workspace) == deleting.whole_things(workspace)
    for wanted in ("run-2", "Mortgages"):
        result = runoff("delete", wanted, "--yes")
        assert (result.exit_code, "from a newer version" in result.stderr) == (2, True)
    assert record.exists()


def test_the_question_before_deleting_names_each_thing_once(workspace):
    (workspace.folder / "runs" / "run-2" / "run.json").write_text("{")
    assert [each.id for each in deleting.damaged_things(workspace)] == ["run-2"]
    asked = runoff("delete", "run-2", "Behaviour", "--yes").stderr
    assert "the unreadable run 'run-2'." in asked
    assert "the data set “Behaviour” (data-2)." in asked
    assert "run run-" not in asked
