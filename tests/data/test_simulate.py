import numpy as np
import pytest

import engine


def test_the_book_is_seeded_and_labelled(book_panel):
    assert engine.simulate_book(50, seed=3).equals(engine.simulate_book(50, seed=3))
    assert not engine.simulate_book(50, seed=3).equals(engine.simulate_book(50, seed=4))
    assert book_panel.info.simulated
    assert book_panel.info.loans == 1500
    assert not book_panel.info.exclusions


def test_balances_follow_a_level_payment_schedule_less_curtailments():
    book = engine.simulate_book(30, model="curtailment")
    for _, loan in book[book["event"] == "none"].groupby("loan_id", observed=True):
        rate, balance, term = (
            loan["note_rate"].iloc[0] / 1200,
            loan["original_balance"].iloc[0],
            loan["term"].iloc[0],
        )
        payment = balance * rate / (1 - (1 + rate) ** -term)
        before = np.append(balance, loan["balance"][:-1])
        scheduled = before * (1 + rate) - payment
        np.testing.assert_allclose(loan["balance"], scheduled * (1 - loan["smm"]), atol=0.02)


def test_the_bust_hits_the_peak_vintages():
    loans = engine.simulate_book(5000, seed=1).query("age <= 36").groupby("loan_id", observed=True).last()
    rate = (loans["event"] == "default").groupby(loans["origination"].astype(str).str[:4]).mean()
    assert rate["2007"] > 3 * max(rate["2004"], rate["2010"])


def test_an_impossible_size_is_refused():
    with pytest.raises(engine.RunoffError, match="allowed are 1 to"):
        engine.simulate_book(0)
