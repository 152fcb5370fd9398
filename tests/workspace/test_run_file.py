"""Exporting a run, opening it elsewhere, and reproducing it."""

import hashlib
import io
import json
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import engine
from engine import RunoffError, Sampler, Spec, Workspace
from engine.cluster.address import ONLY_SCHEDULER
from engine.forecast.choosing import inputs_for, new_loan
from engine.inference.posterior import Posterior
from engine.workspace import foreign_tables
from engine.workspace.reproducing import compare_fits
from tests.cli.test_commands import answer, runoff
from tests.format_1 import WITH_LOANS, WITHOUT_LOANS, copy_to, snapshot

FOREST = "run-5"


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return copy_to(tmp_path_factory.mktemp("source") / "workspace")


@pytest.fixture
def target():
    return Workspace(author="analyst-2@example.org")


def members(file):
    with zipfile.ZipFile(file) as archive:
        return {name: archive.read(name) for name in archive.namelist() if name != "manifest.json"}


def as_text(file):
    return " ".join(
        pd.read_parquet(io.BytesIO(content)).to_csv() if name.endswith(".parquet") else content.decode()
        for name, content in members(file).items()
    )


def forged(path, contents, format=1, listed=None, compression=zipfile.ZIP_STORED):
    """With a manifest that is in order, unless it lists other contents."""
    sums = {
        name: {"bytes": len(each), "sha256": hashlib.sha256(each).hexdigest()}
        for name, each in (listed or contents).items()
    }
    with zipfile.ZipFile(path, "w", compression) as archive:
        for name, content in {
            "manifest.json": json.dumps({"format": format, "members": sums}),
            **contents,
        }.items():
            archive.writestr(name, content)
    return path


def parquet(table):
    file = io.BytesIO()
    pq.write_table(pa.table(table), file)
    return file.getvalue()


def with_table(contents, name, change):
    return contents | {name: parquet(change(pd.read_parquet(io.BytesIO(contents[name]))))}


def with_record(contents, change, name="run/run.json"):
    change(record := json.loads(contents[name]))
    return contents | {name: json.dumps(record).encode()}


def test_every_model_travels_with_its_loans_and_is_the_same(source, target, tmp_path):
    for stored in source.runs().entries[:0:-1]:
        engine.export_run(source, stored.id, tmp_path / "a.runoff", with_loans=True)
        ours, theirs = source.run(stored.id), target.run(engine.open_run(target, tmp_path / "a.runoff"))
        assert (theirs.model, theirs.spec, theirs.info.convergence) == (
            ours.model,
            ours.spec,
            ours.info.convergence,
        )
        for part in ("draws", "stats"):
            np.testing.assert_equal(getattr(theirs.posterior, part), getattr(ours.posterior, part))
        assert theirs.tables.keys() == ours.tables.keys()
        for name, table in ours.tables.items():
            pd.testing.assert_frame_equal(theirs.tables[name], table, check_column_type=False)
    assert [each["name"] for each in answer("datasets")["datasets"]] == [
        "Behaviour (opened)",
        "Mortgages (opened)",
    ]
    assert (
        "analyst-1@example.org, according to a file that analyst-2@example.org opened"
        in runoff("runs").stdout
    )
    assert answer("open", tmp_path / "a.runoff")["notes"] == ["It was already here."]


def test_no_model_takes_a_loan_along_when_it_goes_without_them(source, target, tmp_path):
    for stored in source.runs().entries:
        if stored.id != FOREST:
            engine.export_run(source, stored.id, file := tmp_path / "a.runoff")
            assert "SIM0" not in as_text(file)
            assert [name for name in members(file) if name.startswith("data/")] == ["data/panel.json"]
            assert (
                target.run(engine.open_run(target, file)).model.covariates()
                == source.run(stored.id).model.covariates()
            )
    assert [each.info.has_loans for each in target.datasets().entries] == [False] * 3
    assert "SIM0" in as_text(WITH_LOANS)
    with pytest.raises(RunoffError, match="only with its loans"):
        engine.export_run(source, FOREST, tmp_path / "forest.runoff")
    assert [path.name for path in tmp_path.glob("*runoff*")] == ["a.runoff"]


def test_nor_do_rare_levels_remarks_filters_or_account_numbers(target, tmp_path):
    random, size = np.random.default_rng(0), 300
    table = pd.DataFrame(
        {
            "loan_id": [f"SECRET{number}" for number in range(size)],
            "duration": [None, *random.integers(1, 40, size - 1)],
            "event": random.choice(["none", "prepay"], size),
            "employer": [f"SECRET firm {at}" if at % 10 == 1 else "AB"[at % 2] for at in range(size)],
            "account": 987_654_321 + np.arange(size),
        }
    )
    table.to_csv(tmp_path / "SECRET.csv", index=False)
    mapping = engine.Mapping(filters={"employer": {"exclude": ["SECRET firm 11"]}})
    source = Workspace(tmp_path / "source")
    source.import_files("book", [tmp_path / "SECRET.csv"], mapping)
    run = source.run(source.fit("book", Spec(model="fine_gray", covariates=["employer"])))
    panel = source.panel("book")
    assert "SECRET" in run.model.model_dump_json()
    assert "account" in [column.name for column in panel.info.columns]
    engine.export_run(source, "run-1", tmp_path / "a.runoff")
    text = as_text(tmp_path / "a.runoff")
    assert ("SECRET" in text, "987654" in text) == (False, False)
    copy = target.run(engine.open_run(target, tmp_path / "a.runoff"))
    pd.testing.assert_frame_equal(engine.predict(copy, panel), engine.predict(run, panel))
    assert engine.reproduce(copy, panel).verdict == "identical"


def test_without_its_loans_it_forecasts_a_tape_and_says_what_it_cannot_do(
    source, target, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    assert answer("open", WITHOUT_LOANS) == {
        "run": "run-1",
        "data": "data-1",
        "has_loans": False,
        "notes": [],
    }
    run, panel, bare = source.run("run-1"), source.panel("Mortgages"), target.panel("data-1")
    assert new_loan(run, bare).values == {
        name: value if isinstance(value, str) else pytest.approx(value, rel=1e-3)
        for name, value in new_loan(run, panel).values.items()
    }
    assert [each.column for each in inputs_for(run, bare)] == [each.column for each in inputs_for(run, panel)]
    columns = {"credit_score": [640, 780], "rate_incentive": 0.5, "purpose": "Purchase", "note_rate": 5.0}
    tape = pd.DataFrame(
        {"loan_id": ["a", "b"], "origination": "2012-03", "term": 360, "balance": 1e5, **columns}
    )
    tape.to_csv("tape.csv", index=False)
    answer("predict", "run-1", "--tape", "tape.csv", "--out", "out.csv")
    np.testing.assert_allclose(
        pd.read_csv("out.csv")["prepay"], engine.predict(run, panel, tape=tape)["prepay"]
    )
    assert (
        answer("project", "run-1", "--tape", "tape.csv", "--horizon", 3, "--out", "out.csv")["balance"] == 2e5
    )
    with pytest.raises(RunoffError, match="fraction"):
        engine.predict(run, bare, tape=tape.assign(note_rate=0.05))
    for command in (
        *(["predict", "run-1", "--out", "b.csv"], ["project", "run-1", "--out", "b.csv"], ["fit", "data-1"]),
        *(
            ["validate", "run-1"],
            ["compare", "run-1", "--challengers"],
            ["report", "run-1", "--out", "b.html"],
        ),
        *(["export", "run-1", "--with-loans", "--out", "b.runoff"], ["reproduce", "run-1"]),
    ):
        result = runoff(*command)
        assert (result.exit_code, "came without" in result.stderr) == (2, True), command


def test_it_joins_its_own_loans_by_fingerprint_and_never_others_by_id_or_name(source, target, tmp_path):
    target.add_panel("Mortgages", source.panel("Behaviour"))
    claims = with_record(members(WITHOUT_LOANS), lambda record: record["data"].update(id="data-1"))
    assert answer("open", forged(tmp_path / "a.runoff", claims))["data"] == "data-2"
    assert target.find_data("Mortgages").id == "data-1"
    target.add_panel("Ours", source.panel("Mortgages"))
    assert answer("open", WITHOUT_LOANS)["data"] == "data-3"
    assert target.run("run-2").tables["holdout"].equals(source.run("run-1").tables["holdout"])
    other_terms = with_table(members(WITH_LOANS), "data/loans.parquet", lambda loans: loans.assign(term=60.0))
    assert answer("open", WITH_LOANS)["data"] == "data-1"
    assert answer("open", forged(tmp_path / "a.runoff", other_terms))["data"] == "data-4"


def test_a_scheduler_goes_neither_in_nor_out(target, tmp_path, monkeypatch):
    monkeypatch.setenv(ONLY_SCHEDULER, "")  # so that nothing is dialled, even if this fails
    address = "tcp://127.0.0.1:8786"
    named = with_record(members(WITH_LOANS), lambda record: record["spec"].update(scheduler=address))
    named["run/spec.toml"] = f'scheduler = "{address}"'.encode()
    assert "scheduler" in answer("open", forged(tmp_path / "a.runoff", named))["notes"][0]
    assert not any(
        b"8786" in path.read_bytes()
        for path in target.folder.glob("runs/*/*")
        if path.stem in ("run", "spec")
    )
    run = target.run(target.fit("data-1", Spec(model="aalen_johansen")))
    info = run.info.model_copy(update={"spec": Spec(model="aalen_johansen", scheduler=address)})
    on_cluster = target.add_run("data-1", replace(run, info=info))
    engine.export_run(target, on_cluster, tmp_path / "b.runoff")
    assert address not in as_text(tmp_path / "b.runoff")
    assert "scheduler" in runoff("reproduce", on_cluster).stderr
    assert answer("reproduce", on_cluster, "--no-scheduler")["verdict"] == "identical"


def another_file(contents):
    """Parquet's own way to point at another file."""
    metadata, file = pq.read_metadata(io.BytesIO(contents["run/holdout.parquet"])), io.BytesIO()
    metadata.set_file_path("../../outside.parquet")
    metadata.write_metadata_file(file)
    return contents | {"run/holdout.parquet": file.getvalue()}


def repeated_text(contents):
    column = pa.DictionaryArray.from_arrays(np.zeros(50_000, np.int32), ["x" * 1000])
    return contents | {"run/census.parquet": parquet({"text": column})}


FORGERIES = {
    "climbs out": (lambda c: c | {"../../outside.txt": b"x"}, "no part of a run file"),
    "climbs from within": (lambda c: c | {"run/../../outside.parquet": b"x"}, "no part of a run file"),
    "has HDF5": (lambda c: c | {"run/posterior.nc": b"\x89HDF"}, "no part of a run file"),
    "has a pickle": (lambda c: c | {"run/model.json": b"\x80\x04N."}, "cannot be opened"),
    "names its data set": (lambda c: c | {"data/dataset.json": b"{}"}, "no part of a run file"),
    "lacks its model": (lambda c: {k: v for k, v in c.items() if k != "run/model.json"}, "lacks model.json"),
    "lacks a table": (lambda c: {k: v for k, v in c.items() if k != "data/rows.parquet"}, "lacks the table"),
    "points at a file": (another_file, "refers to another file"),
    "repeats a long text": (repeated_text, "far more memory"),
    "has nested values": (
        lambda c: c | {"run/sums.parquet": parquet({"a": [[1]]})},
        "neither numbers nor text",
    ),
    "has other loans": (
        lambda c: with_table(c, "data/fixed.parquet", lambda t: t.assign(z=t["z"] + 1)),
        "not those that",
    ),
    "has stray rows": (
        lambda c: with_table(c, "data/rows.parquet", lambda t: t.assign(loan=-1)),
        "of no loan",
    ),
    "has other draws": (lambda c: with_table(c, "run/draws.parquet", lambda t: t.iloc[:, 1:]), "parameters"),
    "has an unknown model": (
        lambda c: with_record(c, lambda r: r["spec"].update(model="os.system")),
        "no model",
    ),
}


@pytest.mark.parametrize("forgery", FORGERIES)
def test_a_forged_file_is_refused_and_writes_nothing(target, tmp_path, forgery, monkeypatch):
    monkeypatch.setattr(foreign_tables, "_ALWAYS_ALLOWED", 1 << 20)
    change, message = FORGERIES[forgery]
    file = forged(tmp_path / "a.runoff", change(members(WITH_LOANS)))
    with pytest.raises(RunoffError, match=message):
        engine.open_run(target, file)
    assert {path for path in tmp_path.rglob("*") if path.is_file()} == {
        file,
        target.folder / "workspace.json",
    }


@pytest.mark.parametrize(("table", "change"), [("nodes", {"right": 0}), ("steps", {"period": -5})])
def test_a_forest_with_a_loop_or_a_wild_index_is_refused(source, target, tmp_path, table, change):
    engine.export_run(source, FOREST, file := tmp_path / "a.runoff", with_loans=True)
    forged(
        file, with_table(members(file), f"run/default_{table}.parquet", lambda each: each.assign(**change))
    )
    with pytest.raises(RunoffError, match="trees are malformed"):
        engine.open_run(target, file)


def test_a_newer_swollen_or_damaged_file_is_refused(target, tmp_path):
    good, file = members(WITHOUT_LOANS), tmp_path / "a.runoff"
    altered = good | {"run/model.json": good["run/model.json"].replace(b"1", b"2")}
    swollen = good | {"run/sums.parquet": bytes(40 << 20)}
    for message, options in {
        "format 2": {"contents": good | {"run/new.bin": b""}, "format": 2},
        "checksum": {"contents": altered, "listed": good},
        "manifest lists": {"contents": good | {"run/sums.parquet": b""}, "listed": good},
        "far more than its own size": {"contents": swollen, "compression": zipfile.ZIP_DEFLATED},
    }.items():
        with pytest.raises(RunoffError, match=message):
            engine.open_run(target, forged(file, **options))
    whole = WITHOUT_LOANS.read_bytes()
    for content in (b"", b"loan_id,age", whole[:-30], whole[500:], whole[:5000] + b"?" + whole[5001:]):
        file.write_bytes(content)
        result = runoff("open", file)
        assert (result.exit_code, "is damaged, or is not a run file" in result.stderr) == (2, True)
    assert target.runs().entries == target.datasets().entries == []
    assert answer("open", forged(file, good, compression=zipfile.ZIP_DEFLATED))["run"] == "run-1"


def test_loans_that_memory_cannot_hold_are_refused(target, monkeypatch):
    monkeypatch.setenv("RUNOFF_MEMORY_GB", "0.00001")
    with pytest.raises(RunoffError, match="needs more memory than is free"):
        engine.open_run(target, WITH_LOANS)
    assert target.datasets().entries == []


def test_reproduce_tells_the_same_from_the_different(source, target, tmp_path):
    target.add_panel("book", source.panel("Mortgages"))
    target.add_panel("other", engine.read_panel(engine.simulate_book(150, seed=9)))
    run = target.run(target.fit("book", Spec(covariates=["credit_score"], events=["prepay"])))
    before = snapshot(target.folder / "runs")
    same = answer("reproduce", "run-1")
    assert (same["verdict"], same["same_data"], same["versions"]) == ("identical", True, {})
    result = runoff("reproduce", "run-1", "--data", "other", "--json")
    assert (result.exit_code, json.loads(result.stdout)["same_data"]) == (3, False)
    assert snapshot(target.folder / "runs") == before

    panel, name = target.panel("book"), "prepay.theta[credit_score]"
    reseeded = engine.fit(panel, run.spec.model_copy(update={"sampler": Sampler(seed=1)}))
    older = replace(run, info=run.info.model_copy(update={"versions": run.info.versions | {"numpy": "1.0"}}))
    found = compare_fits(older, reseeded, panel)
    assert (found.verdict, found.versions) == ("equivalent", {"numpy": ("1.0", run.info.versions["numpy"])})
    draws = run.posterior.draws[name]
    for changed, word in (
        (draws - 0.3 * draws.std(), "estimate"),
        (1.3 * draws - 0.3 * draws.mean(), "uncertainty"),
    ):
        moved = replace(run, posterior=Posterior(run.posterior.draws | {name: changed}, run.posterior.stats))
        (difference,) = compare_fits(moved, run, panel).differences
        assert (word in difference, name in difference) == (True, True)
    shifted = replace(
        run, posterior=Posterior(run.posterior.draws | {name: draws - 0.3 * draws.std()}, run.posterior.stats)
    )
    result = runoff("reproduce", target.add_run("book", shifted))
    assert (result.exit_code, "+0.3 posterior sd" in result.stdout) == (3, True)


def test_reproduce_judges_a_challenger_by_its_forecasts_and_takes_loans_for_one_without(
    source, target, tmp_path
):
    panel, elsewhere = source.panel("Mortgages"), Workspace(tmp_path / "elsewhere")
    elsewhere.add_panel("book", panel)
    run = elsewhere.run(elsewhere.fit("book", Spec(model="aalen_johansen")))
    for factor, verdict in ((1 + 1e-9, "equivalent"), (1.01, "different")):
        hazards = run.tables["hazards"].assign(prepay=run.tables["hazards"]["prepay"] * factor)
        assert (
            engine.reproduce(replace(run, tables=run.tables | {"hazards": hazards}), panel).verdict == verdict
        )
    engine.export_run(elsewhere, "run-1", tmp_path / "a.runoff")
    engine.open_run(target, tmp_path / "a.runoff")
    target.add_panel("Sent apart", panel)
    assert answer("reproduce", "run-1", "--data", "Sent apart")["verdict"] == "identical"
