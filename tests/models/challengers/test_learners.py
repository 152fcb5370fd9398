"""The stored forest against scikit-survival, and DeepHit's pieces against the formulas written out."""

import numpy as np
import pytest

import engine
from engine.models.challengers import network, survival_forest, trees
from tests.models.challengers.truth import known_book


@pytest.fixture(scope="module")
def grown():
    book, random = known_book(600), np.random.default_rng(0)
    x = np.column_stack([book[["x0", "x1"]], book["x2"] > 1])
    period, event, weight = (
        book["duration"].to_numpy(),
        (book["event"] == "prepay").to_numpy(),
        random.uniform(1, 3, 600),
    )
    edges = trees.bin_edges(x)
    codes = trees.binned(x, edges)
    forest = list(survival_forest.grow(codes, period, event, weight, [0]))[:4]
    flat = [
        trees.flatten(tree, codes[bag], period[bag], event[bag], weight[bag], edges) for tree, bag in forest
    ]
    new = np.column_stack([2 * random.standard_normal((700, 2)), random.integers(2, size=700)])
    return forest, flat, new, trees.binned(new, edges), (codes, period, event, weight)


def test_a_stored_tree_predicts_as_scikit_survival_does(grown):
    forest, flat, new, new_codes, _ = grown
    for (tree, _), tables in zip(forest, flat, strict=True):
        assert tree.tree_.node_count > 10
        ours = np.cumsum(trees.forest_hazard(*trees.join([tables]), new, 80), axis=1)
        theirs = tree.predict_cumulative_hazard_function(new_codes, return_array=True)
        np.testing.assert_allclose(ours[:, tree.unique_times_.astype(int) - 1], theirs, atol=1e-5)


def test_the_forest_pools_the_loans_that_share_a_leaf(grown):
    forest, flat, new, new_codes, (codes, period, event, weight) = grown
    nearness = np.zeros((len(new), len(codes)))
    for tree, bag in forest:
        shared = (tree.apply(new_codes)[:, None] == tree.apply(codes[bag])) * weight[bag]
        nearness[:, bag] += shared / shared.sum(axis=1, keepdims=True)
    periods = np.arange(1, 13)
    expected = (nearness @ (event[:, None] & (period[:, None] == periods))) / (
        nearness @ (period[:, None] >= periods)
    )
    np.testing.assert_allclose(trees.forest_hazard(*trees.join(flat), new, 12), expected, atol=1e-6)


def random_network(random):
    weights = {
        name: random.normal(0, 0.2, each.shape)
        for name, each in network.initial_weights(3, 2, random).items()
    }
    return weights | {"offset": random.normal(size=(2, 5))}


def test_the_stored_network_predicts_as_jax_does():
    import jax.numpy as jnp

    random = np.random.default_rng(0)
    weights, x = random_network(random), random.standard_normal((20, 3))
    theirs = network.log_chances(
        {name: jnp.asarray(each) for name, each in weights.items()}, jnp.asarray(x), jnp
    )
    ours = network.log_chances(network.from_table(network.to_table(weights)), x)
    np.testing.assert_allclose(ours, theirs, atol=1e-4)
    np.testing.assert_allclose(np.exp(ours).sum(axis=1), 1)


def test_the_losses_match_their_definitions():
    from engine.models.challengers import training

    random = np.random.default_rng(1)
    x, weight = random.standard_normal((30, 3)), random.uniform(1, 3, 30)
    period, ending = random.integers(1, 6, 30), random.integers(-1, 2, 30)
    logs = network.log_chances(random_network(random), x)
    cells = np.exp(logs[:, :-1]).reshape(30, 2, 5)
    likelihood = ranking = 0.0
    for i, (when, how) in enumerate(zip(period, ending, strict=True)):
        likelihood -= weight[i] * np.log(1 - cells[i, :, :when].sum() if how < 0 else cells[i, how, when - 1])
        for j in range(30):
            if how >= 0 and (period[j] > when or (period[j] == when and ending[j] < 0)):
                lead = cells[i, how, :when].sum() - cells[j, how, :when].sum()
                ranking += weight[i] * weight[j] * np.exp(-lead / training.RANKING_SCALE)
    loans = training.Loans(x, period, ending, weight)
    assert float(training.likelihood_loss(logs, loans, 5)) == pytest.approx(
        likelihood / weight.sum(), rel=1e-4
    )
    assert float(training.ranking_loss(logs, loans, 5)) == pytest.approx(
        ranking / weight.sum() ** 2, rel=1e-4
    )


def test_adam_steps_by_its_rate_whatever_the_size_of_the_gradient():
    from engine.models.challengers import training

    zero = np.zeros(2)
    state = training._adam(training._Adam(0, zero, zero, zero, zero), np.array([1e3, -1e-3]))
    np.testing.assert_allclose(state.weights, [-training._RATE, training._RATE], rtol=1e-4)


@pytest.mark.parametrize("model", ["survival_forest", "deephit"])
def test_a_learner_refuses_a_book_with_nothing_to_learn_from(model):
    with pytest.raises(engine.RunoffError, match="too small: it has 30 loans"):
        engine.fit(engine.read_panel(known_book(30)), engine.Spec(model=model, holdout=0))
    with pytest.raises(engine.RunoffError, match="needs at least one covariate"):
        engine.fit(engine.read_panel(known_book(200)), engine.Spec(model=model, covariates=[]))
