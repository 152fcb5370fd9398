"""One simulated book of mortgages, written in each agency's layout, and its panel worked out loan by loan."""

import math
import random
from dataclasses import dataclass, field

import pandas as pd

CODES = {"01": "prepay", "03": "default", "09": "default", "16": "censored", "96": "censored"}


@dataclass
class Month:
    age: int
    balance: float
    late: str
    code: str = ""


@dataclass
class Mortgage:
    number: int
    first_payment: int
    term: int
    amount: int
    rate: float
    score: int | None
    state: str
    occupancy: str
    months: list[Month] = field(default_factory=list)


def simulate(count=60, seed=0):
    """With late entry, gaps, masked balances, cures, rows after default, sales and maturities."""
    rng = random.Random(seed)
    book = []
    for number in range(count):
        loan = Mortgage(
            number=number,
            first_payment=12 * 2015 + rng.randrange(24),
            term=rng.choice([24, 360]),
            amount=1000 * rng.randrange(50, 500),
            rate=rng.randrange(24, 50) / 8,
            score=None if rng.random() < 0.1 else rng.randrange(600, 820),
            state=rng.choice(["FL", "TX", "PR"]),
            occupancy=rng.choice("PIS"),
        )
        late, entry = 0, rng.choice([-1, 0, 0, 1, 9])
        for age in range(entry, min(entry + rng.randrange(1, 45), loan.term + 1)):
            late = late + 1 if rng.random() < (0.55 if late else 0.08) and age > 0 else 0
            balance = 0 if age <= 6 else round(loan.amount * (1 - age / (loan.term + 1)), 2)
            if age == entry or rng.random() > 0.04:
                loan.months.append(Month(age, balance, "XX" if rng.random() < 0.03 else str(late)))
        loan.months[-1].code = rng.choice(["", "", "01", "01", "01", *CODES])
        book.append(loan)
    return book


def expected(loan, months_late=3):
    """The loan's outcome, whether it is open, and a dict for each interval."""
    rows, seen, ending = [], [], "none"
    for month in loan.months:
        ending = CODES.get(month.code, "none")
        if month.late != "XX" and int(month.late) >= months_late:
            ending = "default"
        if month.age > 0 or ending in ("prepay", "default"):
            year = [each.late for each in seen if each.age > seen[-1].age - 12]
            balances = [loan.amount, *(each.balance for each in seen if each.balance)]
            rows.append(
                {
                    "stop": max(month.age, 1),
                    "balance": (seen[-1].balance or math.nan) if seen else loan.amount,
                    "share_repaid": 100 * (1 - balances[-1] / loan.amount),
                    "months_current": year.count("0"),
                    "months_30_late": year.count("1"),
                    "months_60_late": year.count("2"),
                }
            )
        seen.append(month)
        if ending != "none":
            break
    if ending == "prepay" and seen[-1].age >= loan.term - 1:
        return "matured", False, rows
    return ("censored" if ending == "none" else ending), ending == "none", rows


def _line(width, fields):
    return [str(fields.get(position, "")) for position in range(1, width + 1)]


def _date(month, form):
    return form.format(y=month // 12, m=month % 12 + 1)


def freddie(book, widths=(32, 32)):
    origination, performance = [], []
    for loan in book:
        loan_id = f"F15Q1{loan.number:07d}"
        terms = {1: loan.score or 9999, 2: _date(loan.first_payment, "{y}{m:02d}"), 3: "9", 6: "000", 7: 1}
        terms |= {
            8: loan.occupancy,
            9: 80,
            10: 999,
            11: loan.amount,
            12: 80,
            13: loan.rate,
            14: "R",
            16: "FRM",
        }
        terms |= {17: loan.state, 18: "SF", 20: loan_id, 21: "N", 22: loan.term, 23: "02", 24: "Bank, N.A."}
        interest_only = "N" if loan.number % 7 else "Y"
        terms |= {30: 9, 31: interest_only} if widths[1] < 35 else {30: interest_only, 31: 9999}
        origination.append(_line(widths[0], terms))
        for month in loan.months:
            date = _date(loan.first_payment + month.age - 1, "{y}{m:02d}")
            late = month.late.zfill(2) if widths[1] >= 35 else month.late
            # The file's own age restarts, as on a modification.
            fields = {1: loan_id, 2: date, 3: month.balance, 4: late, 5: month.age % 20, 9: month.code}
            performance.append(_line(widths[1], fields | {11: loan.rate, 26: 999}))
    return {"a": origination, "b": performance}


def fannie_single(book, width=108):
    lines = []
    for loan in book:
        terms = {2: 100000000000 + loan.number, 4: "R", 5: "Bank, N.A.", 8: loan.rate, 9: loan.rate}
        terms |= {
            10: loan.amount,
            13: loan.term,
            15: _date(loan.first_payment, "{m:02d}{y}"),
            20: 80,
            26: "N",
        }
        terms |= {
            24 if width < 113 else 111: loan.score or "",
            27: "R",
            28: "SF",
            30: loan.occupancy,
            31: loan.state,
        }
        for month in loan.months:
            date = _date(loan.first_payment + month.age - 1, "{m:02d}{y}")
            fields = {3: date, 12: f"{month.balance:.2f}", 40: month.late.zfill(2), 42: "N", 44: month.code}
            lines.append(_line(width, terms | fields))
    return {"a": lines}


def fannie_pair(book):
    acquisition, performance = [], []
    for loan in book:
        terms = {1: 100000000000 + loan.number, 2: "R", 3: "Bank, N.A.", 4: loan.rate, 5: loan.amount}
        terms |= {6: loan.term, 8: _date(loan.first_payment, "{m:02d}/{y}"), 9: 80, 13: loan.score or ""}
        acquisition.append(
            _line(25, terms | {14: "N", 15: "R", 16: "SF", 18: loan.occupancy, 19: loan.state})
        )
        for month in loan.months:
            date = _date(loan.first_payment + month.age - 1, "{m:02d}/01/{y}")
            fields = {1: terms[1], 2: date, 4: loan.rate, 5: month.balance or "", 6: month.age}
            performance.append(
                _line(31, fields | {11: month.late.replace("XX", "X"), 12: "N", 13: month.code})
            )
    return {"a": acquisition, "b": performance}


def save(folder, files):
    folder.mkdir(exist_ok=True)
    for name, lines in files.items():
        (folder / name).write_text("".join("|".join(line) + "\n" for line in lines))
    return [folder / name for name in files]


def resave(paths, folder, **options):
    """As pandas would: codes and dates lose their zeros, and whole numbers beside blanks become floats."""
    folder.mkdir()
    for path in paths:
        frame = pd.read_csv(path, sep="|", header=None, low_memory=False)
        frame = frame.astype(dict.fromkeys(frame.select_dtypes("integer"), float))
        if options.get("header") == "names":
            frame = frame.rename(columns=lambda position: f"FIELD_{position}")
        frame.sample(frac=1, random_state=0).to_csv(
            folder / f"{path.stem}.csv", **({"index": False} | options)
        )
    return folder


RESAVINGS = [
    {"header": "names"},
    {"header": True, "index": True},
    {"header": False, "sep": ";", "decimal": ",", "encoding": "utf-16"},
    {"header": False, "sep": "\t", "na_rep": "NA"},
]
