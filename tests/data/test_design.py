import numpy as np
import pandas as pd
import pytest

import engine
from benchmarks.books import fixed_book
from engine import RunoffError
from engine.data.design import RowEncoder, learn_design
from engine.data.holdout import held_out


def learn(book, named=None, training=None):
    panel = engine.read_panel(book)
    return learn_design(
        panel, named, np.ones(len(book), bool) if training is None else training, standardize=True
    )


@pytest.fixture
def book():
    return fixed_book(500, 4)


def test_continuous_columns_are_scaled_on_the_training_part_and_indicators_stay(book):
    panel = engine.read_panel(book)
    training = np.arange(500) < 300
    design, _ = learn_design(panel, ["x0", "x3"], training, standardize=True)
    x = design.encode(panel.latest(["x3", "x0"]))
    assert (x[training, 0].mean(), x[training, 0].std()) == pytest.approx((0, 1))
    assert set(x[:, 1]) == {0, 1}
    assert design.means == pytest.approx(x[training].mean(axis=0))
    np.testing.assert_array_equal(RowEncoder(panel, design).encode(np.arange(500)), x)


@pytest.mark.parametrize(
    ("extra", "reason"),
    [
        (lambda book: 7.0, r"is constant \(7 for every loan"),
        (lambda book: "north", r"is constant \('north'"),
        (lambda book: (3 * book["x0"] + 1).round(3), "is collinear with 'x0'"),
        (lambda book: book["x0"] - 2 * book["x1"], "is collinear with 'x0' and 'x1'"),
        (lambda book: 1 - book["x3"], "is collinear with 'x3'"),
        (lambda book: book["x3"].map({0: "north", 1: "south"}), "is collinear with 'x3'"),
    ],
)
def test_a_useless_column_is_dropped_if_ours_and_refused_if_named(book, extra, reason):
    book["extra"] = extra(book)
    design, warnings = learn(book)
    assert design.names == ["x0", "x1", "x2", "x3"]
    assert pd.Series(warnings).str.contains(f"'extra' was left out: it {reason}").sum() == 1
    with pytest.raises(RunoffError, match=f"'extra' {reason}"):
        learn(book, ["x0", "x1", "x3", "extra"])


def test_rare_levels_are_pooled_and_unseen_ones_join_them(book):
    book["region"] = ["west"] * 300 + ["east"] * 170 + [None] * 12 + [f"isle {n % 6}" for n in range(18)]
    design, _ = learn(book, ["region"])
    assert [term.name for term in design.terms()] == [
        "region=(missing)",
        "region=east",
        "region=(rare levels)",
    ]
    values = pd.DataFrame({"region": ["west", "east", None, "isle 1", "moon"]})
    assert design.encode(values).tolist() == [[0, 0, 0], [0, 1, 0], [1, 0, 0], [0, 0, 1], [0, 0, 1]]
    assert design.covariates[0].cautions(values["region"]) == [
        "region is 'moon' for 1 loan, which the fit never saw, so it is treated as one of the rare levels."
    ]


def test_missing_numbers_take_the_median_and_share_one_indicator(book):
    book.loc[:49, ["x0", "x1"]] = np.nan
    book.loc[60, "x2"] = np.nan
    design, warnings = learn(book, ["x0", "x1", "x2"])
    assert [term.name for term in design.terms()] == ["x0", "x0=(missing)", "x1", "x2"]
    expected = (book["x0"].quantile(0.5, "lower") - book["x0"].mean()) / book["x0"].std(ddof=0)
    assert design.encode(book)[0, :2] == pytest.approx([expected, 1])
    assert "'x0' is missing for 10.0% of loans" in warnings[0]


def test_values_are_found_by_name_and_must_be_numbers(book):
    design, _ = learn(book, ["x0", "x1"])
    np.testing.assert_array_equal(design.encode(book[["x1", "x0"]]), design.encode(book))
    with pytest.raises(RunoffError, match="needs 'x1'"):
        design.encode(book[["x0"]])
    with pytest.raises(RunoffError, match="'x0' must hold numbers"):
        design.encode(book.assign(x0="high"))


def test_the_holdout_is_stratified_and_ignores_the_order_of_the_file(book):
    def chosen(table, seed=0):
        panel = engine.read_panel(table)
        return panel.loans[held_out(panel, 0.2, seed)]

    sizes = chosen(book)["outcome"].astype(str).replace("censored", "none").value_counts()
    assert (sizes - 0.2 * book["event"].value_counts()).abs().max() <= 0.5
    assert (
        set(chosen(book)["loan_id"])
        == set(chosen(book.iloc[::-1])["loan_id"])
        != set(chosen(book, 1)["loan_id"])
    )


def test_warnings_speak_of_a_column_by_its_label_and_refusals_by_its_name(book):
    book = book.assign(twice=2 * book["x1"], x0=book["x0"].mask(book.index < 50))
    labels = {"x0": "Score", "x1": "Rate", "twice": "Double rate"}
    mapping = engine.Mapping.from_dict({"columns": {name: {"label": each} for name, each in labels.items()}})
    panel, training = engine.read_panel(book, mapping), np.ones(len(book), bool)

    warnings = " ".join(learn_design(panel, None, training, standardize=True)[1])
    assert "'Double rate' was left out: it is collinear with 'Rate'" in warnings
    assert "'Score' is missing for 10.0%" in warnings
    with pytest.raises(RunoffError, match="'twice' is collinear with 'x1'"):
        learn_design(panel, ["x1", "twice"], training, standardize=True)
