import json
from itertools import product

import pandas as pd
import pytest

import engine
from tests.books import REFERENCE


@pytest.mark.parametrize(
    ("method", "timing"), [*product(["independence", "nuts"], ["mid", "end"]), ("gibbs", "mid")]
)
def test_posterior_agrees_with_stan(reference_panel, method, timing):
    lengths = {"nuts": {"chains": 2, "draws": 600, "warmup": 100}, "gibbs": {"draws": 700, "warmup": 300}}
    sampler = engine.Sampler(method=method, **lengths.get(method, {"draws": 500, "warmup": 150}))
    spec = engine.Spec(standardize=False, holdout=0, priors="paper", event_timing=timing, sampler=sampler)
    run = engine.fit(reference_panel, spec)
    ours = engine.summarize(run)
    stan = pd.DataFrame(json.loads((REFERENCE / f"hazard_{timing}.json").read_text())["parameters"]).T

    assert run.converged
    assert {block.method for block in run.info.convergence.blocks} == {method}
    assert set(ours.index) == set(stan.index)
    assert ((ours["mean"] - stan["mean"]).abs() / stan["sd"]).max() < 0.2
    assert (ours["sd"] / stan["sd"] - 1).abs().max() < 0.15
