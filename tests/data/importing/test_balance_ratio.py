"""The cumulative ratio of actual to scheduled balance, against a schedule worked month by month."""

import numpy as np
import pandas as pd
import pytest

import engine

MAPPING = """
term = "term"
[columns]
balance = { role = "balance", period_end = true, initial = "amount" }
amount = { role = "original_balance" }
rate = { role = "original_rate" }
"""


def balances(extra):
    owed, payment, found = 1e5, 1e5 * 0.005 / (1 - 1.005**-120), []
    for age in range(1, 31):
        found.append(owed := owed * 1.005 - payment - extra.get(age, 0))
    return np.array(found)


@pytest.mark.parametrize("rate", [6.0, 0.06])
def test_it_runs_from_the_first_row_and_reads_nothing_later(rate):
    schedule, ahead = balances({}), balances({12: 20_000})
    masked = np.where(np.arange(30) < 6, np.nan, schedule)
    table = pd.concat(
        pd.DataFrame({"loan_id": name, "age": range(1, 31), "balance": each}).iloc[first:]
        for name, each, first in (
            ("a", schedule, 0),
            ("b", ahead, 0),
            ("late", ahead, 8),
            ("masked", masked, 0),
        )
    ).assign(event="none", term=120, amount=1e5, rate=rate)
    panel = engine.read_panel(table, engine.Mapping.from_toml(MAPPING))
    ratio = panel.values("balance_ratio").groupby(panel.loans["loan_id"].to_numpy()[panel.rows["loan"]])
    np.testing.assert_allclose(ratio.get_group("a"), range(30), atol=1e-9)
    np.testing.assert_allclose(ratio.get_group("b"), np.append(0, np.cumsum(ahead / schedule)[:-1]))
    np.testing.assert_allclose(ratio.get_group("late"), np.append(0, np.cumsum((ahead / schedule)[8:-1])))
    np.testing.assert_allclose(ratio.get_group("masked")[1:], [np.nan] * 6 + list(range(7, 30)))
    assert panel.latest(["balance_ratio"])["balance_ratio"][0] == pytest.approx(30)
    assert panel.info.column("balance_ratio").behavioural
