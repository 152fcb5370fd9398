"""A shared server reads its one folder, and tells nothing of the rest."""

import pytest

import engine
from benchmarks.books import fixed_book
from engine import RunoffError, server_paths
from engine.data.importing import inspect_files
from engine.data.importing.loan_table import read_numbers
from engine.reporting.pack.deck_master import read_template
from engine.reporting.pack.look import read_logo
from engine.workspace import uploads
from engine.workspace.projections import find_scenario


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name in ("loans/2020/a.csv", "loans/b[1].csv", "loans/b1.csv", "loans-private/a.csv"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        fixed_book(20 + len(name), 1).to_csv(tmp_path / name, index=False)
    monkeypatch.setenv(server_paths.ONLY_FOLDER, str(tmp_path / "loans"))
    monkeypatch.setenv("HOME", str(tmp_path / "loans-private"))
    return tmp_path / "loans"


def link(path, target):
    try:
        path.symlink_to(target)
    except OSError:
        pytest.skip("this account may not make links")


def refusal(text):
    with pytest.raises(RunoffError) as refused:
        uploads.local_path(text)
    return str(refused.value).replace(repr(text), "")


def test_paths_in_the_folder_are_read(folder):
    link(folder / "latest", folder / "2020")
    for text in ("2020/a.csv", "latest/a.csv", str(folder / "2020" / "a.csv")):
        assert uploads.local_path(text) == folder / "2020" / "a.csv"
    assert engine.read_panel(uploads.local_path("b[1].csv")).info.loans == 20 + len("loans/b[1].csv")


def test_the_folder_may_itself_be_a_link(folder, monkeypatch):
    link(mount := folder.with_name("mount"), folder)
    monkeypatch.setenv(server_paths.ONLY_FOLDER, str(mount))
    for start in (mount, folder):
        assert engine.read_panel(uploads.local_path(str(start / "2020"))).info.files == ["a.csv"]


def test_what_is_outside_is_refused_in_the_words_for_what_is_not_there(folder, home):
    private = folder.with_name("loans-private")
    link(folder / "out", private)
    link(folder / "loop", folder / "loop")
    engine.Workspace()
    texts = [
        str(private / "a.csv"),
        str(private / "absent.csv"),
        str(home),
        "../loans-private/a.csv",
        "~/a.csv",
    ]
    texts += ["out/a.csv", "out/../loans/b1.csv", "../loans-private/../loans/b1.csv", "*.csv", "loop", "a\0"]
    assert {refusal(text) for text in texts} == {refusal("absent.csv")}


@pytest.mark.parametrize("target", ["a.csv", "absent.csv", "."])
def test_a_folder_with_a_link_that_leads_out_is_refused(folder, target):
    link(folder / "2020" / "more.csv", folder.with_name("loans-private") / target)
    with pytest.raises(RunoffError, match=r"^'2020/more\.csv' is a link that leads out"):
        inspect_files([uploads.local_path(".")])


@pytest.mark.parametrize("read", [engine.read_panel, read_numbers, read_logo, read_template])
@pytest.mark.parametrize("name", ["a.csv", "absent.csv"])
def test_each_reader_checks_again_for_itself(folder, read, name):
    with pytest.raises(RunoffError, match="is outside what this Runoff may read"):
        read(folder.with_name("loans-private") / name)


def test_a_scenario_s_name_is_not_taken_for_a_path(folder, book_run, book_panel):
    (outside := folder.with_name("scenario.toml")).write_text("severity = 0.5")
    with pytest.raises(RunoffError, match="There is no scenario"):
        find_scenario(engine.Workspace(), str(outside), [book_run], book_panel.info.columns)


def test_with_no_folder_only_uploads_are_read(folder, monkeypatch):
    monkeypatch.setenv(server_paths.ONLY_FOLDER, "")
    monkeypatch.chdir(folder)
    assert refusal("b1.csv") == "This Runoff reads no path on its server. Upload the file."
    with pytest.raises(RunoffError, match="is outside"):
        engine.read_panel("b1.csv")
    with (folder / "b1.csv").open("rb") as file:
        assert engine.read_panel(uploads.spool(engine.Workspace(), [("b1.csv", file)])).info.loans
