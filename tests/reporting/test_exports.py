import io
import threading
import zipfile
from datetime import date
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pypdf
import pytest
from choreographer.errors import ChannelClosedError
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from python_calamine import CalamineWorkbook

from engine import RunoffError
from engine.reporting import drawing, effect_charts, lettering, sizing, style, table_files
from engine.reporting.chart import run_source
from engine.reporting.drawing import can_draw_images
from engine.reporting.exhibit import MOST_ROWS, Table
from engine.reporting.pack import layout
from tests.reporting.reading import squeezed


def sheets(content):
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    return {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}


def test_in_excel_text_stays_text_and_numbers_stay_numbers():
    texts = ["=1+1", "+7", "-7", "@x", "007", "{=A1}", "http://x", "<r>&</r>"]
    values = [-1.5, 0.1 + 0.2, 1e-12, np.nan, np.inf, True, 12345678901234567, pd.Timestamp("2024-06-30")]
    table = Table.of_numbers("=title", pd.DataFrame({"=id": texts, "value": values}))
    content = table.to_excel("@source")
    (head, *rows), about = sheets(content).values()
    assert head == ["=id", "value"]
    assert [row[0] for row in rows] == texts
    expected = [-1.5, pytest.approx(0.3), 1e-12, "", "inf", True, "12345678901234567", date(2024, 6, 30)]
    assert [row[1] for row in rows] == expected
    assert about == [["Title", "=title"], ["Source", f"@source · exported {date.today():%d %b %Y}"]]
    sheet = zipfile.ZipFile(io.BytesIO(content)).read("xl/worksheets/sheet1.xml")
    assert b"<f" not in sheet
    assert b"hyperlink" not in sheet


def test_a_table_longer_than_a_sheet_loses_no_row(monkeypatch, tmp_path):
    monkeypatch.setattr(table_files, "_SHEET_ROWS", 2)
    table_files.write_table(pd.DataFrame({"n": range(5)}), tmp_path / "long.xlsx")
    found = sheets((tmp_path / "long.xlsx").read_bytes())
    assert [row[0] for rows in found.values() for row in rows] == ["n", 0, 1, "n", 2, 3, "n", 4]


def test_figures_in_words_are_downloaded_as_numbers():
    cells = ["1,234", "−0.5", "12.3%", "007", "0.7 (0.6 to 0.8)"]
    text = pd.DataFrame({"cell": cells}, pd.Index(list("12345"), name="row"))
    assert Table.of_text("t", text).table.to_dict("list") == {
        "row": list("12345"),
        "cell": [1234, -0.5, 0.123, *cells[3:]],
    }


def test_a_long_grid_is_read_in_part_and_downloaded_whole():
    numbers = pd.DataFrame({"Loan ID": range(2000, 2300), "share": 0.25, "sum": 1234.5, "hidden": 1})
    headings = {"Loan ID": "Loan", "share": "Share", "sum": "Sum"}
    table = Table.of_numbers("t", numbers, headings=headings, formats={"share": "percent", "sum": "%,.2f"})
    assert table.rows()[:2] == [["Loan", "Share", "Sum"], ["2000", "25.0%", "1,234.50"]]
    assert (len(table.text), table.note) == (MOST_ROWS, "The first 200 of 300 rows.")
    assert table.table.shape == numbers.shape
    assert table.shows_loans


@pytest.mark.skipif(not can_draw_images(), reason="no Chrome, Chromium or Edge")
def test_a_slide_is_16_by_9_and_a_pdf_stands_alone(book_run):
    chart, source = effect_charts.forest_chart(book_run), run_source("run-1", book_run.info)
    with Image.open(io.BytesIO(chart.to_image("png", source, "slide"))) as picture:
        assert picture.width / picture.height == pytest.approx(16 / 9, rel=0.002)
    (page,) = pypdf.PdfReader(io.BytesIO(chart.to_image("pdf", source))).pages
    for words in (chart.title, chart.note, source, f"{chart.table['hazard_ratio'].iloc[0]:.2f}"):
        assert squeezed(words) in squeezed(page.extract_text())


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.integers(1, 14), st.lists(st.text("W i1(é", max_size=90), min_size=42, max_size=42))
def test_any_table_fits_its_width_with_every_cell(columns, cells):
    head, *body = np.reshape(np.array(cells, dtype=object), (3, 14))[:, :columns].tolist()
    text = pd.DataFrame([row[1:] for row in body], pd.Index([row[0] for row in body], name=head[0]), head[1:])
    grids = layout.grids_of(Table("t", "", text, text), 56)
    for grid in grids:
        assert sum(grid.widths) <= 56 + 1e-6
        for row in grid.rows:
            for cell, width in zip(row, grid.widths, strict=True):
                assert all(lettering.width_of(word) < width for word in cell.split())
    for position, row in enumerate((head, *body)):
        found = [grids[0].rows[position][0], *(cell for grid in grids for cell in grid.rows[position][1:])]
        assert list(map(squeezed, found)) == list(map(squeezed, row))


def test_a_tall_chart_is_cut_between_rows_and_shows_each_once():
    figure = style.panels([""], row_height=34 * 70)
    style.label_rows(figure, [f"row {number}" for number in range(70)])
    parts = sizing.slices_of(figure, 900)
    assert max(part.layout.height for part in parts) <= 900
    ranges = [part.layout.yaxis.range for part in parts]
    assert [row for low, high in ranges for row in range(70) if high < row < low] == list(range(70))


def test_long_titles_of_plots_wrap_and_long_labels_get_room():
    titles = ["Chance of <any> curtailment in the month", "Short", "word " * 40]
    figure = style.panels(list(map(style.plain, titles)), row_height=30 * 10)
    style.label_rows(figure, ["A long label of a covariate, " * 4] * 10)
    assert figure.layout.height >= 10 * 3 * 17  # three lines a row
    top = figure.layout.margin.t
    first, short, endless = (each.text for each in sizing.set_width(figure, 900).layout.annotations)
    assert ("<br>" in first, first.replace("<br>", " "), short) == (True, style.plain(titles[0]), "Short")
    assert (endless.count("<br>"), endless[-1]) == (2, "…")
    assert figure.layout.margin.t >= top + 2 * 17


def test_what_excel_cannot_hold_is_written_as_text():
    table = pd.DataFrame({"cell": [date(1899, 1, 1), np.int64(10**17 + 1)]})
    read = pd.read_excel(io.BytesIO(table_files.to_excel(table)), engine="calamine", dtype=object)
    assert read["cell"].tolist() == ["1899-01-01", "100000000000000001"]


def test_a_browser_that_dies_while_drawing_is_named(monkeypatch):
    async def dies(self):
        raise ChannelClosedError("Executor is closed.")

    monkeypatch.setattr(drawing, "can_draw_images", lambda: True)
    monkeypatch.setattr(drawing.Painter, "_work", dies)
    with drawing.Painter("svg") as painter, pytest.raises(RunoffError, match=r"browser .* stopped"):
        painter.finish()


@pytest.mark.skipif(not can_draw_images(), reason="needs Chromium")
def test_the_browser_that_draws_charts_reaches_no_address():
    asked = []

    class Noting(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

    with HTTPServer(("127.0.0.1", 0), Noting) as server, drawing.Painter("svg") as painter:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        image = {"source": f"http://127.0.0.1:{server.server_port}/logo.png", "sizex": 1, "sizey": 1}
        painter.add(go.Figure(layout={"width": 200, "height": 200, "images": [image]}))
        (picture,) = painter.finish()
        server.shutdown()
    assert picture.startswith(b"<svg")
    assert not asked
