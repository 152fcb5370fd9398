"""A fit that streams its loans from disk, and the memory that decides it."""

import pickle

import numpy as np
import pandas as pd
import pytest

import engine
from benchmarks.books import fixed_book
from engine import RunoffError, Sampler, Spec, machine
from engine.data import pieces
from engine.data.panel import Panel
from engine.models import fitting, memory
from engine.models.competing_risks import in_parts
from tests.books import awkward_history, book_with_defaults

BRIEF = Sampler(method="independence", draws=60)


def streamed(panel, spec, *, fits_whole=False):
    model, training = fitting.plan(panel, spec)
    return model.fit_in_pieces(panel, training, spec, lambda stage, done: None, fits_whole=fits_whole)


def weighted_book():
    book = fixed_book(900, 3)
    book["weight"] = np.where(book["event"] == "default", 1, 7)
    return engine.read_panel(book, engine.Mapping.from_dict({"weight": "weight"}))


CASES = {
    "gaps and late entry": (lambda: engine.read_panel(awkward_history()), {"holdout": 0}),
    "exact times": (lambda: engine.read_panel(fixed_book(900, 3, exact=True)), {}),
    "weights": (weighted_book, {}),
    "no covariates": (lambda: engine.read_panel(fixed_book(900, 3)), {"covariates": []}),
    "a design for each cause, with curves and ridge": (
        lambda: engine.read_panel(fixed_book(900, 3)),
        {
            "covariates": {"prepay": ["x0", "x1"], "default": ["x2"]},
            "splines": ["x0"],
            "baseline": {"prepay": "spline"},
            "shrinkage": "ridge",
        },
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_parts_add_up_to_the_fit_in_memory(case, monkeypatch):
    monkeypatch.setattr(in_parts, "_FEWEST_ROWS", 2)  # so that some parts have no event
    panel, spec = CASES[case][0](), Spec(sampler=BRIEF, **CASES[case][1])
    assert panel.info.weighted == (case == "weights")
    whole, parted = engine.fit(panel, spec), streamed(panel, spec)
    for name, draws in whole.posterior.draws.items():
        np.testing.assert_allclose(parted.posterior.draws[name], draws, atol=1e-4 * draws.std())
    pd.testing.assert_frame_equal(
        parted.tables["observed_hazard"], whole.tables["observed_hazard"], rtol=1e-4
    )


def test_a_piece_holds_no_remark_of_the_importers(book_panel):
    remarks = {"warnings": ["Loan A-17 is odd"], "notes": ["Loan A-17 was cut"], "files": ["A-17.csv"]}
    panel = Panel(book_panel.info.model_copy(update=remarks), book_panel.tables())
    (piece,) = pieces.pieces(panel, ["credit_score"], np.ones(panel.info.loans, dtype=bool), 10**9)
    assert b"A-17" in pickle.dumps(panel)
    assert b"A-17" not in pickle.dumps(piece)


def test_without_room_for_nuts_a_hard_posterior_says_that_it_has_not_converged():
    panel, spec = (
        engine.read_panel(book_with_defaults(3)),
        Spec(events=["default"], priors="paper", holdout=0),
    )
    checks = streamed(panel, spec.model_copy(update={"sampler": Sampler(draws=200)})).convergence
    assert [block.method for block in checks.blocks] == ["independence"]
    assert not checks.converged


def test_pieces_hold_each_chosen_loan_once_and_no_id(book_panel, tmp_path):
    book_panel.write(tmp_path)
    names, chosen = ["credit_score", "rate_incentive"], np.arange(book_panel.info.loans) % 3 > 0
    found = list(pieces.pieces(Panel.open(tmp_path), names, chosen, 5000))
    joined = pd.concat([each.at_rows(np.arange(each.info.rows), names) for each in found], ignore_index=True)
    assert len(found) > 5
    assert all("loan_id" not in each.loans for each in found)
    pd.testing.assert_frame_equal(
        joined, book_panel.at_rows(np.flatnonzero(chosen[book_panel.rows["loan"]]), names)
    )


def test_a_fingerprint_does_not_depend_on_how_much_is_read_at_a_time(book_panel, book_run, monkeypatch):
    monkeypatch.setattr("engine.data.panel._BATCH_ROWS", 777)
    assert book_panel.fingerprint(book_run.model.columns()) == book_run.info.data.fingerprint


def test_a_design_learnt_from_a_sample_knows_every_value(monkeypatch):
    book = fixed_book(4000, 2).assign(region=["north", "south"] * 1995 + list("abcdefghij"))
    panel, spec = engine.read_panel(book), Spec(holdout=0)
    whole = fitting.plan(panel, spec)[0].designs["prepay"]
    monkeypatch.setattr(pieces, "MOST_ROWS_TO_LEARN_FROM", 2000)
    monkeypatch.setattr(pieces, "_SAMPLE_ROWS", 1000)
    monkeypatch.setattr(pieces, "_READING_ROWS", 700)
    sampled = fitting.plan(panel, spec)[0].designs["prepay"]
    ours, theirs = sampled.covariate("x0"), whole.covariate("x0")
    assert 0 < abs(ours.centre - theirs.centre) < 0.1
    assert (ours.low, ours.high) == (book["x0"].min(), book["x0"].max())
    assert sampled.covariate("region").known == sorted(set(book["region"]))


def test_a_fit_streams_when_memory_is_short_and_is_refused_when_it_cannot(reference_panel, monkeypatch):
    monkeypatch.setenv("RUNOFF_MEMORY_GB", str(1.1 * memory.fit_memory(reference_panel, Spec()) / 1e9))
    assert "streamed" in engine.fit(reference_panel, Spec(sampler=BRIEF)).info.convergence.device
    monkeypatch.setenv("RUNOFF_MEMORY_GB", "0.1")
    stages = []
    with pytest.raises(RunoffError, match=r"needs about 0\.\d GB of memory, and 0\.1 GB is at hand.*stream"):
        engine.fit(
            reference_panel, Spec(sampler=Sampler(method="nuts")), progress=lambda *at: stages.append(at)
        )
    assert all(done == 0 for _, done in stages)
    monkeypatch.setenv("RUNOFF_MEMORY_GB", "lots")
    with pytest.raises(RunoffError, match="RUNOFF_MEMORY_GB is 'lots'"):
        engine.fit(reference_panel)


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/team/job",
            {
                "team/memory.max": "3000",
                "team/memory.current": "2500",
                "team/memory.stat": "active_file 400\ninactive_file 600",
                "team/job/memory.max": "max",
                "team/job/cpu.max": "max 100000",
                "team/cpu.max": "50000 100000",
            },
        ),
        (
            "4:memory:/job\n1:cpu,cpuacct:/job",
            {
                "memory/memory.limit_in_bytes": "3000",
                "memory/memory.usage_in_bytes": "2500",
                "memory/memory.stat": "total_active_file 400\ntotal_inactive_file 600",
                "cpu,cpuacct/cpu.cfs_quota_us": "50000\n",
                "cpu,cpuacct/cpu.cfs_period_us": "100000\n",
            },
        ),
    ],
)
def test_a_containers_limits_count(membership, files, tmp_path, monkeypatch):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    assert list(machine._room_in_groups()) == [1500]
    assert machine.cores() == 1
