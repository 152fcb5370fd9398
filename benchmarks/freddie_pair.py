"""Write a simulated pair of files in Freddie Mac's documented layout, and count how its loans end."""

from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

LOANS_AT_ONCE = 10_000
FIRST_MONTH, LAST_MONTH = 12 * 2012, 12 * 2025 + 5
Fields = dict[int, np.ndarray | pa.Array | str]


def write_pair(folder: Path, rows: int, seed: int = 0) -> tuple[Path, Path, Counter[str]]:
    """The origination file, a performance file of about `rows` rows, and the loans by outcome."""
    rng = np.random.default_rng(seed)
    paths = folder / "simulated_orig.txt", folder / "simulated_svcg.txt"
    outcomes: Counter[str] = Counter()
    written = 0
    with paths[0].open("wb") as origination, paths[1].open("wb") as performance:
        while written < rows:
            loans, history, ends = _simulate(rng, outcomes.total(), rows - written)
            for stream, table in ((origination, loans), (performance, history)):
                options = pyarrow.csv.WriteOptions(include_header=False, delimiter="|", quoting_style="none")
                pyarrow.csv.write_csv(table, stream, options)
            written += len(history)
            outcomes.update(ends.tolist())
    return *paths, outcomes


def _simulate(rng: np.random.Generator, before: int, most_rows: int) -> tuple[pa.Table, pa.Table, np.ndarray]:
    first_payment = rng.integers(FIRST_MONTH, LAST_MONTH - 24, LOANS_AT_ONCE)
    times = [
        LAST_MONTH - first_payment + 1,
        rng.geometric(1 / 80, LOANS_AT_ONCE),
        3 + rng.geometric(1 / 900, LOANS_AT_ONCE),
    ]
    last_age, cause = np.min(times, axis=0), np.argmin(times, axis=0)
    # A defaulted loan is reported for four more months, until its property is sold.
    length = last_age + 1 + 4 * (cause == 2)
    count = min(int(np.searchsorted(np.cumsum(length), most_rows)) + 1, LOANS_AT_ONCE)
    first_payment, last_age, cause, length = (
        each[:count] for each in (first_payment, last_age, cause, length)
    )

    ids = pa.array([f"F12Q1{number:07d}" for number in range(before, before + count)])
    rate, amount = rng.integers(24, 56, count) / 8, 1000 * rng.integers(60, 600, count)
    ltv = rng.integers(40, 98, count)
    loans: Fields = {
        1: np.where(rng.random(count) < 0.01, 9999, rng.integers(600, 830, count)),
        2: _yyyymm(first_payment),
        3: rng.choice(["Y", "N", "9"], count),
        4: _yyyymm(first_payment + 359),
        5: 10 * rng.integers(1000, 1400, count),
        6: np.where(ltv > 80, 25, 0),
        7: "1",
        8: rng.choice(["P", "P", "I", "S"], count),
        9: ltv,
        10: np.where(rng.random(count) < 0.05, 999, rng.integers(10, 51, count)),
        11: amount,
        12: ltv,
        13: rate,
        14: rng.choice(["R", "B", "C"], count),
        15: "N",
        16: "FRM",
        17: rng.choice(["CA", "TX", "FL", "NY", "OH", "WA"], count),
        18: rng.choice(["SF", "SF", "CO", "PU"], count),
        19: "12300",
        20: ids,
        21: rng.choice(["P", "C", "N"], count),
        22: "360",
        23: rng.choice(["01", "02"], count),
        24: "Other sellers",
        25: "Other servicers",
        28: "9",
        30: "2",
        31: "N",
        32: "7",
    }

    loan = np.repeat(np.arange(count), length)
    age = np.arange(len(loan)) - np.repeat(np.cumsum(length) - length, length)
    growth = 1 + rate[loan] / 1200
    balance = (amount[loan] * (growth**360 - growth**age) / (growth**360 - 1)).round(2)
    closing = (age == length[loan] - 1) & (cause[loan] > 0)
    month = _yyyymm(first_payment[loan] + age - 1)
    balance = np.where(closing, 0, np.where(age <= 6, balance.round(-3), balance))
    history: Fields = {
        1: ids.take(loan),
        2: month,
        3: balance,
        4: np.where(cause[loan] == 2, np.maximum(age - last_age[loan] + 3, 0), rng.random(len(loan)) < 0.01),
        5: age,
        6: 360 - age,
        9: pa.array(["", "01", "09"]).take(closing * cause[loan]),
        10: pa.array(month, mask=~closing),
        11: rate[loan],
        12: "0.00",
        26: np.where(month < 201704, 999, (ltv[loan] * balance / amount[loan]).astype(int)),
        32: balance,
    }
    return (
        _table(loans, count),
        _table(history, len(loan)),
        np.array(["censored", "prepay", "default"])[cause],
    )


def _yyyymm(month: np.ndarray) -> np.ndarray:
    return 100 * (month // 12) + month % 12 + 1


def _table(fields: Fields, rows: int) -> pa.Table:
    cells = [fields.get(position, "") for position in range(1, 33)]
    columns = [
        pa.repeat(each, rows) if isinstance(each, str) else pc.cast(each, pa.string()) for each in cells
    ]
    return pa.table(columns, names=[str(position) for position in range(32)])
