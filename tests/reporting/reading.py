"""Read a pack back as a reader's program would."""

import html
import re
import subprocess
from itertools import combinations

import pptx
import pypdf

_WORD = re.compile(r'xMin="(.*?)" yMin="(.*?)" xMax="(.*?)" yMax="(.*?)">(.*?)<')


def squeezed(text):
    """Without white space, since each format breaks lines where it likes."""
    return "".join(text.split())


def text_of(path):
    if path.suffix == ".pdf":
        pages = [page.extract_text() for page in pypdf.PdfReader(path).pages]
    elif path.suffix == ".pptx":
        pages = [text for slide in pptx.Presentation(path).slides for text in slide_texts(slide)]
    else:
        body = re.sub(r"<(script|style)\b.*?</\1>", "", path.read_text(encoding="utf-8"), flags=re.DOTALL)
        pages = [html.unescape(re.sub(r"<[^>]*>", " ", body))]
    return squeezed(" ".join(pages))


def slide_texts(slide):
    for shape in slide.shapes:
        if shape.has_text_frame:
            yield shape.text_frame.text
        elif getattr(shape, "has_table", False):
            yield from (cell.text for row in shape.table.rows for cell in row.cells)


def overprinted(path):
    """Pairs of words that lie over one another once a PDF, or a deck in LibreOffice, is laid out."""
    if path.suffix == ".pptx":
        profile = f"-env:UserInstallation={(path.parent / 'profile').as_uri()}"
        convert = ["soffice", profile, "--headless", "--convert-to", "pdf", "--outdir", path.parent, path]
        subprocess.run(convert, check=True, capture_output=True)
    boxes = subprocess.check_output(["pdftotext", "-bbox", path.with_suffix(".pdf"), "-"], encoding="utf-8")
    pages = [
        [(*map(float, edges), word) for *edges, word in _WORD.findall(page)] for page in boxes.split("<page ")
    ]
    assert any(pages)
    return [
        (number, one[4], other[4])
        for number, words in enumerate(pages)
        for one, other in combinations(words, 2)
        if min(one[2], other[2]) - max(one[0], other[0]) > 1
        and min(one[3], other[3]) - max(one[1], other[1]) > 0.45 * min(one[3] - one[1], other[3] - other[1])
    ]


def misplaced(deck):
    """Shapes that leave their slide or lie over another."""
    faults = []
    for number, slide in enumerate(deck.slides, start=1):
        boxes = [
            (each.name, each.left, each.top, each.left + each.width, each.top + each.height)
            for each in slide.shapes
        ]
        for position, (name, left, top, right, bottom) in enumerate(boxes):
            if min(left, top) < 0 or right > deck.slide_width or bottom > deck.slide_height:
                faults.append(f"slide {number}: {name} leaves it")
            faults += [
                f"slide {number}: {name} is over {other}"
                for other, x0, y0, x1, y1 in boxes[:position]
                if min(right, x1) - max(left, x0) > 2 and min(bottom, y1) - max(top, y0) > 2
            ]
    return faults
