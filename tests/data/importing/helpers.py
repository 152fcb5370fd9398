"""Small files, and a panel's contents in a form that can be compared."""

import textwrap

import pandas as pd

from engine.data.importing import Mapping, read_panel


def write(folder, text, name="loans.csv"):
    path = folder / name
    path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
    return path


def read(folder, text, mapping=""):
    return read_panel(write(folder, text), Mapping.from_toml(textwrap.dedent(mapping)))


def intervals(panel):
    """(loan id, start, stop) for each row."""
    ids = panel.loans["loan_id"].to_numpy()[panel.rows["loan"]]
    return list(zip(ids, panel.rows["start"], panel.rows["stop"], strict=True))


def outcomes(panel):
    return dict(zip(panel.loans["loan_id"], panel.loans["outcome"], strict=True))


def by_row(panel, name):
    values = panel.values(name).to_numpy()
    return values if panel.info.column(name).moving else values[panel.rows["loan"]]


def defaults(panel):
    return [column.name for column in panel.info.columns if column.default]


def assert_same_panel(found, expected):
    """Column names and categories may differ in letter case."""
    pd.testing.assert_frame_equal(found.loans, expected.loans)
    pd.testing.assert_frame_equal(found.rows, expected.rows)
    pd.testing.assert_frame_equal(_contents(found), _contents(expected))
    described = [
        [
            (each.name.lower(), each.kind, each.moving, each.default, each.lagged)
            for each in panel.info.columns
        ]
        for panel in (found, expected)
    ]
    assert described[0] == described[1]


def _contents(panel):
    names = [column.name for column in panel.info.columns]
    rows = pd.DataFrame({name: by_row(panel, name) for name in names})
    both = pd.concat([rows, panel.latest(names).astype(rows.dtypes.to_dict())], ignore_index=True)
    for name in both.select_dtypes(exclude="number"):
        both[name] = both[name].fillna("").str.lower()
    return both.rename(columns=str.lower)
