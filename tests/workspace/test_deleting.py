import errno
import json
import os
import shutil
from itertools import count
from pathlib import Path

import pytest
from typer.testing import CliRunner

import engine
from engine import Outline, RunoffError, Spec, ValidationSpec
from engine.cli.commands import app
from engine.workspace import assessments, deleting, outlines, packs, projections, report_items, trash
from engine.workspace.jobs import Request, own_job
from engine.workspace.saved import SCENARIOS, WHAT_IFS
from tests.cli.test_commands import answer, runoff
from tests.format_1 import copy_to

OF_MORTGAGES = {"data-1", "whatif-1", *(f"run-{number}" for number in range(1, 11))}
NULL = Spec(model="aalen_johansen")


class Crash(BaseException):
    pass


@pytest.fixture
def workspace(home):
    return copy_to(home)


def ids(workspace):
    return {each.id for each in deleting.whole_things(workspace)}


def contents(workspace):
    areas = (workspace.folder / kind.area for kind in trash.KINDS.values())
    return {path: path.read_bytes() for area in areas for path in area.rglob("*") if path.is_file()}


def delete(workspace, what):
    deleting.delete(workspace, deleting.plan_deletion(workspace, what))


def empty(workspace):
    deleting.empty_trash(workspace, trash.in_trash(workspace))


def test_the_command_asks_first_names_what_depends_and_can_be_undone(workspace):
    before, everything = contents(workspace), ids(workspace)
    declined = CliRunner().invoke(app, ["delete", "Mortgages"], input="n\n")
    assert declined.exit_code == 1
    for named in (*OF_MORTGAGES, "pack-1", "added chart or table"):
        assert named in declined.stderr
    assert "run-11" not in declined.stderr
    unanswered = runoff("delete", "Mortgages")
    assert (unanswered.exit_code, "--yes" in unanswered.stderr) == (2, True)
    assert contents(workspace) == before

    agreed = CliRunner().invoke(app, ["delete", "Mortgages", "run-2", "--json"], input="y\n")
    assert set(json.loads(agreed.stdout)["deleted"]) == OF_MORTGAGES == everything - ids(workspace)
    assert [(each["id"], len(each["with"])) for each in answer("trash")["trash"]] == [
        ("data-1", 11),
        ("scenario-1", 0),
    ]
    assert "in the trash already" in runoff("delete", "run-1", "--yes").stderr
    assert set(answer("restore", "data-1")["restored"]) == OF_MORTGAGES
    assert contents(workspace) == before


def test_restoring_brings_what_is_needed_and_not_what_was_deleted_apart(workspace):
    delete(workspace, "run-2")
    delete(workspace, "data-1")
    assert answer("restore", "run-1")["restored"] == ["data-1", "run-1", "whatif-1"]
    delete(workspace, "data-1")
    assert "run-2" not in answer("restore", "data-1")["restored"]
    assert OF_MORTGAGES - ids(workspace) == {"run-2"}


@pytest.mark.parametrize("what", ["../runs/run-1", "run-1/..", "run-99", "run-١", "", "workspace.json"])  # noqa: RUF001
def test_only_an_id_or_a_name_can_be_deleted_or_restored(workspace, what):
    before = contents(workspace)
    assert runoff("delete", "run-2", what, "--yes").exit_code == runoff("restore", what).exit_code == 2
    assert contents(workspace) == before


def test_no_more_is_deleted_than_was_agreed_to(workspace):
    agreed = deleting.plan_deletion(workspace, "data-2")
    late = workspace.fit("data-2", NULL)
    with pytest.raises(RunoffError, match="More has come to depend"):
        deleting.delete(workspace, agreed)
    seen = trash.in_trash(workspace)
    delete(workspace, late)
    deleting.empty_trash(workspace, seen)
    assert [each.thing.id for each in trash.in_trash(workspace)] == [late]


def test_jobs_that_use_it_are_named_and_cancelled(workspace):
    order = projections.Order(run="run-14", data="data-1").model_dump_json()
    with (
        own_job(workspace, Request(kind="project", title="Ours", details=order)) as using,
        own_job(workspace, Request(kind="fit", title="Another", data="data-2", spec=NULL)) as other,
    ):
        result = runoff("delete", "data-1", "--yes")
        assert ("Ours" in result.stderr, "Another" in result.stderr) == (True, False)
        assert (using.status().state, other.status().under_way) == ("cancelled", True)


def test_emptying_erases_the_loans_everywhere_and_no_number_comes_back(workspace):
    workspace.add_panel("Copy", workspace.panel("Mortgages"))
    kept, last = workspace.find_run("run-2"), workspace.find_run(workspace.fit("Copy", NULL))
    for run, spec in ((kept, {}), (kept, {"split": "data", "data": "Copy"}), (last, {})):
        assessments.validation_of(workspace, run, ValidationSpec(horizons=[12], **spec))
    order = projections.Order(run=kept.id, data="data-4", spec=engine.ProjectionSpec(horizon=3))
    projections.projections_of(workspace, order)
    (journal := workspace.area("checkpoints") / "data-4-key-1.journal").touch()
    (abandoned := workspace.area("drafts") / "killed").mkdir()
    delete(workspace, "Copy")
    assert len(list(workspace.folder.glob("assessments/*"))) == 4
    assert CliRunner().invoke(app, ["trash", "--empty"], input="no\n").exit_code == 1

    assert answer("trash", "--empty", "--yes") == {"erased": ["data-4", last.id, "scenario-1"]}
    left = [assessments.validation_folder(workspace, kept, ValidationSpec(horizons=[12]))]
    assert list(workspace.folder.glob("assessments/*")) == left
    assert (list(workspace.folder.glob("trash/*/*")), journal.exists(), abandoned.exists()) == (
        [],
        False,
        False,
    )
    assert runoff("restore", "data-4").exit_code == 2
    assert workspace.add_panel("Next", workspace.panel("Mortgages")) == "data-5"
    assert (last.id, workspace.fit("Next", NULL)) == ("run-15", "run-16")


def test_every_kind_of_saved_work_can_be_restored(workspace):
    before, everything = contents(workspace), ids(workspace)
    item = report_items.list_items(workspace).entries[0]
    SCENARIOS.delete(workspace, "scenario-2")
    WHAT_IFS.delete(workspace, "whatif-1")
    outlines.remove_outline(workspace, "Monthly")
    packs.remove_pack(workspace, packs.stored_packs(workspace).entries[0])
    report_items.remove_item(workspace, item)
    gone = everything - ids(workspace)
    assert gone == {"scenario-2", "whatif-1", "outline-1", "pack-1", item.id}
    for each in gone:
        deleting.restore(workspace, each)
    assert contents(workspace) == before
    outlines.save_outline(workspace, "Monthly", Outline(title="Saved over it"))
    assert answer("restore", "outline-1") == {"restored": ["outline-1"], "deleted": ["outline-2"]}
    assert outlines.find_outline(workspace, "Monthly").title == "Simulated mortgages"


def test_a_crash_at_any_step_leaves_everything_whole_and_the_work_can_be_finished(workspace, monkeypatch):
    def crashes(action, at):
        steps = count()

        def failing(real):
            def step(*arguments, **options):
                if next(steps) >= at:  # so no handler can tidy up either
                    raise Crash
                return real(*arguments, **options)

            return step

        with monkeypatch.context() as patch:
            for name in ("rename", "replace", "unlink", "mkdir", "rmdir"):
                patch.setattr(os, name, failing(getattr(os, name)))
            try:
                action()
            except Crash:
                return True
        return False

    def restore_all():
        while held := trash.in_trash(workspace):
            deleting.restore(workspace, held[0].thing.id)

    for each in ("data-1", "data-3", "run-12", "run-13"):
        delete(workspace, each)
    empty(workspace)
    before, kept = contents(workspace), shutil.copytree(workspace.folder, workspace.folder.with_name("kept"))
    for stage, action in enumerate(
        (lambda: delete(workspace, "data-2"), restore_all, lambda: empty(workspace))
    ):
        for at in count():
            if stage:
                delete(workspace, "data-2")
            if not crashes(action, at):
                break
            assert workspace.runs().faults == workspace.datasets().faults == []
            assert "data-2" in ids(workspace) or "run-11" not in ids(workspace)
            restore_all()
            assert stage == 2 or contents(workspace) == before
            assert contents(workspace).items() <= before.items()
            assert deleting.all_things(workspace) == deleting.whole_things(workspace)
            if stage == 2:
                empty(workspace)
                assert list(workspace.folder.glob("trash/*/erasing-*")) == []
                shutil.copytree(kept, workspace.folder, dirs_exist_ok=True)
        assert at > 3
        restore_all()
    assert list(workspace.folder.glob("trash/*/*")) == []


def test_a_full_disk_can_be_freed(workspace, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    late, reserve, mkdir = workspace.fit("data-2", NULL), workspace.folder / "reserve", Path.mkdir
    assert reserve.stat().st_size > 100_000
    monkeypatch.setattr(Path, "write_text", full)
    monkeypatch.setattr(
        Path, "mkdir", lambda *path, **how: (full if reserve.exists() else mkdir)(*path, **how)
    )
    delete(workspace, "data-2")
    carried = {each.thing.id: {one.id for one in each.carried} for each in trash.in_trash(workspace)}
    assert carried["data-2"] == {"run-11", "run-12", "run-13", late}  # with no room for a note
    monkeypatch.setattr(Path, "mkdir", full)
    empty(workspace)
    assert list(workspace.folder.glob("trash/*/*")) == []


def test_a_fit_whose_data_set_is_deleted_meanwhile_stores_no_run(workspace):
    def delete_at_the_end(stage, done):
        if stage == "Saving the run":
            delete(workspace, "data-2")

    with pytest.raises(RunoffError, match="deleted meanwhile"):
        workspace.fit("data-2", NULL, progress=delete_at_the_end)
    assert "data-2" not in {each.info.data.id for each in workspace.runs().entries}


def test_restoring_an_outline_does_not_replace_another_users(workspace):
    one, other = (engine.Workspace(workspace.folder, author=f"analyst-{n}@example.org") for n in (1, 2))
    outlines.save_outline(other, "Monthly", Outline(title="Theirs"))
    with pytest.raises(RunoffError, match=r"analyst-2@example\.org has an outline called 'Monthly'"):
        deleting.restore(one, "outline-1")
    assert outlines.find_outline(one, "Monthly").title == "Theirs"
    assert [each.id for each in deleting.restore(other, "outline-1")[1]] == ["outline-2"]


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


HARMS = {
    "lost": Path.unlink,
    "emptied": lambda path: path.write_bytes(b""),
    "cut": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "replaced": lambda path: path.write_bytes(b"[]"),
}


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("damaged", ["run-1", "data-2"])
def test_damage_to_any_file_hides_nothing_else_and_can_be_deleted(workspace, damaged, harm):
    others = ids(workspace) - {damaged}
    for path in list(trash.place_of(workspace, damaged).iterdir()):
        if path.name in ("spec.toml", "rejected.parquet"):  # nothing rests on these
            continue
        whole = path.read_bytes()
        HARMS[harm](path)
        assert ids(workspace) == others, path.name
        (fault,) = workspace.runs().faults + workspace.datasets().faults
        assert damaged in fault
        path.write_bytes(whole)
    for path in list(trash.place_of(workspace, damaged).iterdir()):
        HARMS[harm](path)
    listed = runoff("runs")
    assert (listed.exit_code, "run-12" in listed.stdout, "analyst-1@example.org" in listed.stdout) == (
        0,
        True,
        True,
    )
    assert damaged in answer("delete", damaged, "--yes")["deleted"]
    assert workspace.runs().faults == workspace.datasets().faults == []


def test_one_changed_bit_in_a_run_is_found_and_spoils_no_other_runs_pack(workspace, tmp_path):
    for path in (workspace.folder / "runs" / "run-1").iterdir():
        if path.name not in ("run.json", "spec.toml"):
            flip(path)
            with pytest.raises(RunoffError, match=f"{path.name} has changed"):
                workspace.run("run-1")
            flip(path)
    flip(workspace.folder / "runs" / "run-1" / "posterior.nc")
    engine.write_report(workspace, ["run-2", "run-1"], tmp_path / "a.html", Outline(sections=["challengers"]))
    assert "could not be measured" in (tmp_path / "a.html").read_text(encoding="utf-8")


def test_a_name_does_not_fall_back_in_silence_on_an_earlier_data_set(workspace):
    later = workspace.add_panel("Behaviour", workspace.panel("Mortgages"))
    assert deleting.plan_deletion(workspace, "Behaviour").heir == "data-2"
    (workspace.folder / "datasets" / later / "rows.parquet").unlink()
    with pytest.raises(RunoffError, match=r"damaged.*data-2"):
        workspace.panel("Behaviour")
