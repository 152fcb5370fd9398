"""Fits of the curtailment model, against Stan and against the simulated truth."""

import json

import numpy as np
import pandas as pd
import pytest

import engine
from engine import RunoffError, Sampler, Spec
from engine.data.simulate import CURTAILMENT_TRUTH
from engine.models.fitting import plan
from engine.reporting.curtailment_effects import main_drivers
from tests.books import REFERENCE
from tests.curtailment_books import BRIEF, TRUTH, by_hand, held_out, shared_fit, smm_table, spec_of


@pytest.fixture(scope="module")
def small():
    return engine.read_panel(smm_table(100, 4))


@pytest.mark.parametrize(
    "sampler", [Sampler(), Sampler(method="nuts", chains=2, draws=600, warmup=150)], ids=["auto", "nuts"]
)
def test_the_posterior_agrees_with_stan(sampler):
    panel = engine.read_panel(REFERENCE / "curtailment_table.csv.gz")
    run = engine.fit(
        panel, Spec(model="curtailment", standardize=False, holdout=0, priors="paper", sampler=sampler)
    )
    ours = engine.summarize(run)
    stan = pd.DataFrame(json.loads((REFERENCE / "curtailment.json").read_text())["parameters"]).T

    assert run.converged
    assert not run.posterior.stats["diverging"].any()
    assert run.info.convergence.blocks[0].method == sampler.method.replace("auto", "independence")
    assert set(ours.index) == set(stan.index)
    assert ((ours["mean"] - stan["mean"]).abs() / stan["sd"]).max() < 0.2
    assert (ours["sd"] / stan["sd"] - 1).abs().max() < 0.15


def test_the_truth_is_recovered():
    run = shared_fit()[2]
    ours = engine.summarize(run)
    truth = pd.Series({f"{part}[{term}]": value for part in TRUTH for term, value in TRUTH[part].items()})
    assert run.converged
    assert run.warnings == [
        "Loan age is not among the terms, so it does not shape the curve. `age_terms = 2` adds it."
    ]
    assert ((ours["mean"] - truth).abs() / ours["sd"]).max(skipna=False) < 3


def test_the_simulated_books_truth_is_recovered_from_its_balances():
    book = engine.simulate_book(400, model="curtailment", seed=3).drop(columns="smm")
    ages = {"intercept", "years", "years^2"}
    named = {part: [name for name in terms if name not in ages] for part, terms in CURTAILMENT_TRUTH.items()}
    spec = spec_of(covariates=named, age_terms=2, smm_tolerance=0.05, holdout=0, sampler=BRIEF)
    ours = engine.summarize(
        engine.fit(
            engine.read_panel(book), spec.model_copy(update={"priors": {"intercept": "Normal(0, 50)"}})
        )
    )
    truth = pd.Series(
        {f"{part}[{name}]": CURTAILMENT_TRUTH[part][name] for part in named for name in named[part]}
    )
    assert ((ours["mean"] - truth) / ours["sd"])[truth.index].abs().max(skipna=False) < 3.5


def quantities(draws, table):
    boundary, full, mean, _ = by_hand(draws, table)
    rows = {"any": 1 - boundary * (1 - full), "full": boundary * full, "size": mean}
    return {
        name: each.mean(axis=0)
        for name, each in (rows | {"smm": boundary * full + (1 - boundary) * mean}).items()
    }


@pytest.mark.parametrize("label", ["x, per 1", "flag"])
def test_an_effect_is_the_mean_change_over_the_fitted_months(label):
    table, _, run = shared_fit()
    table, draws = table[~held_out(table, run)], run.posterior.pooled(400)
    ends = (
        (table.assign(flag=0), table.assign(flag=1))
        if label == "flag"
        else (table, table.assign(x=table["x"] + 1))
    )
    before, after = (quantities(draws, each) for each in ends)
    effects = run.tables["effects"].set_index(["label", "quantity"]).loc[label]
    for name in before:  # the run's are over a sample of the months
        change, row = after[name] - before[name], effects.loc[name]
        assert row["before"] == pytest.approx(before[name].mean(), rel=0.04)
        expected = [change.mean(), *np.quantile(change, [0.025, 0.975])]
        np.testing.assert_allclose(
            row[["change", "change_lower", "change_upper"]], expected, atol=0.5 * change.std()
        )


@pytest.fixture(scope="module")
def repeated():
    """Each loan's one month, nine times over."""
    once = smm_table(500, 1)
    table = once.drop(columns="age").merge(pd.DataFrame({"age": range(1, 10)}), how="cross")
    spec = spec_of(
        covariates=["x", "flag", "noise", "region"],
        holdout=0,
        standardize=True,
        sampler=Sampler(draws=250, method="independence"),
    )
    return engine.fit(engine.read_panel(once), spec), engine.fit(engine.read_panel(table), spec)


def test_repeated_months_widen_to_the_evidence_of_one(repeated):
    once, nine = repeated
    assert "by_loan" not in once.tables
    assert any("too narrow, by a factor of 2.9" in each or "factor of 3.0" in each for each in nine.warnings)
    ratios = nine.tables["by_loan"].std() / engine.summarize(once)["sd"]
    assert ratios.median() == pytest.approx(1, abs=0.07)
    assert ratios.between(0.7, 1.3).all()


def test_only_effects_that_hold_by_loan_are_named_as_drivers(repeated):
    effects = repeated[1].tables["effects"]
    narrow = effects["change_lower"] * effects["change_upper"] > 0
    spurious = effects[narrow & (effects["by_loan_lower"] * effects["by_loan_upper"] < 0)]
    assert len(spurious)
    drivers = dict(zip(effects["quantity"].unique(), main_drivers(repeated[1]).values(), strict=True))
    assert drivers["any"][0].startswith("x, per 1: +")
    for row in spurious.itertuples():
        assert not any(line.startswith(row.label) for line in drivers[row.quantity])


@pytest.mark.parametrize(
    ("keep", "parts", "impossible"),
    [
        ("smm < 1", ["boundary", "mean", "precision"], ["full"]),
        ("smm > 0", ["boundary", "mean", "precision"], ["none"]),
        ("smm in (0, 1)", ["full"], ["partial"]),
        ("0 < smm < 1", ["mean", "precision"], ["none", "full"]),
    ],
)
def test_a_part_with_no_data_is_dropped_and_said_to_be(keep, parts, impossible):
    table = smm_table(150, 4).query(keep)
    panel = engine.read_panel(table)
    run = engine.fit(panel, spec_of(sampler=BRIEF, priors={"base": "paper", "full.slope": "Normal(0, 1)"}))
    assert list(run.model.parts()) == parts
    assert any("so the fit drops" in each for each in run.warnings)
    outlook = run.model.curtailments(run.posterior.pooled(), table, table["age"].to_numpy())
    assert [
        kind for kind in ("none", "partial", "full") if getattr(outlook, kind).max() < 1e-15
    ] == impossible
    assert outlook.smm.mean() == pytest.approx(table["smm"].mean(), abs=0.04)
    assert np.isfinite(engine.validate(run, panel).metrics["value"]).all()


def test_a_beta_that_misses_the_mean_size_is_warned_of():
    table = smm_table(1000, 1)
    sizes = np.where(table.index % 50 == 0, 0.999, 0.002 + table.index % 7 / 1000)
    run = engine.fit(engine.read_panel(table.assign(smm=sizes)), spec_of(holdout=0, sampler=BRIEF))
    assert any(f"and theirs {sizes.mean():.2%}. So it overstates" in each for each in run.warnings)


def test_each_part_has_its_own_terms(small):
    named = {"boundary": ["x"], "full": [], "mean": ["x", "region"], "precision": ["flag"]}
    model, training = plan(small, spec_of(covariates=named, squared=["x"], age_terms=1, standardize=True))
    assert {part: [term.name for term in each.terms()[1:]] for part, each in model.terms.items()} == {
        "boundary": ["x", "x^2", "age"],
        "full": ["age"],
        "mean": ["x", "region=south", "x^2", "age"],
        "precision": ["flag", "age"],
    }
    periods = model.periods(small, training)
    seen = periods.values(small, model)["x"]
    x = (7 - seen.mean()) / seen.std(ddof=0)  # the training scale, whatever the new loans' own
    age = (2 - periods.age.mean()) / periods.age.std()
    encoded = model.terms["boundary"].encode(pd.DataFrame({"x": [7.0]}), np.array([2.0]))
    np.testing.assert_allclose(encoded, [[1, x, x**2, age]])


def test_the_curve_stays_flat_past_the_ages_fitted(small):
    run = engine.fit(small, spec_of(age_terms=2, sampler=BRIEF))
    loans = pd.DataFrame({"x": [0.0] * 3, "flag": 1.0})
    smm = run.model.curtailments(run.posterior.pooled(), loans, np.array([3.0, 4, 400])).smm.mean(axis=1)
    assert smm[0] != smm[1] == smm[2]


def test_the_most_specific_prior_wins_and_binds(small):
    priors = {"slope": "Normal(0, 2)", "mean.slope": "Normal(0, 3)", "mean[x]": "Normal(-1, 0.001)"}
    run = engine.fit(small, spec_of(priors=priors, sampler=BRIEF))
    given = {each.name: str(each.prior) for each in run.model.parameters()}
    assert [given[name] for name in ("full[x]", "mean[flag]", "mean[x]")] == list(priors.values())
    assert run.posterior.draws["mean[x]"].mean() == pytest.approx(-1, abs=0.002)


def test_weights_undo_sampling_on_the_outcome():
    table = smm_table(4000, 1)
    quiet = table["smm"] == 0
    sample = table[~quiet | (table.index % 5 == 0)].assign(
        weight=np.where(quiet, 5, 1)[~quiet | (table.index % 5 == 0)]
    )
    panel = engine.read_panel(sample, engine.Mapping(weight="weight"))
    ours = engine.summarize(engine.fit(panel, spec_of(holdout=0, sampler=BRIEF)))
    truth = pd.Series({f"{part}[{term}]": value for part in TRUTH for term, value in TRUTH[part].items()})
    assert ((ours["mean"] - truth).abs() / ours["sd"]).max() < 3


def test_a_seed_repeats_and_a_saved_run_is_the_same(small, tmp_path):
    first, again = (engine.fit(small, spec_of(priors="paper", sampler=BRIEF)) for _ in range(2))
    engine.save_run(again, tmp_path / "run")
    loaded = engine.load_run(tmp_path / "run")
    assert loaded.model == first.model
    pd.testing.assert_frame_equal(engine.summarize(loaded), engine.summarize(first))
    pd.testing.assert_frame_equal(loaded.tables["effects"], first.tables["effects"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"covariates": {"boundry": ["x"]}}, "not a part of this model.*'boundary'"),
        ({"covariates": ["smm"]}, "what the model explains"),
        ({"covariates": ["y"]}, "no column 'y'"),
        ({"squared": ["flag"]}, "Only a continuous covariate"),
        ({"priors": {"mean[z]": "Normal(0, 1)"}}, "not in this model"),
        ({"priors": {"tau": "HalfNormal(1)"}}, "not in this model"),
        ({"priors": {"slope": "HalfNormal(1)"}}, "must be Normal or StudentT"),
        ({"priors": {"base": "paper", "centre": "StudentT(3, 0, 1)"}}, "must be Normal"),
        ({"sampler": Sampler(method="laplace")}, "has no method 'laplace'"),
    ],
)
def test_a_bad_spec_is_refused_by_its_cause(small, keys, message):
    with pytest.raises(RunoffError, match=message):
        plan(small, spec_of(**keys))


def test_data_with_nothing_to_fit_are_refused(reference_panel):
    with pytest.raises(RunoffError, match="SMM is 0 in every month"):
        plan(engine.read_panel(smm_table(20, 2).assign(smm=0.0)), spec_of())
    with pytest.raises(RunoffError, match=r"needs a balance.*suit model = \"competing_risks\""):
        plan(reference_panel, Spec(model="curtailment"))
