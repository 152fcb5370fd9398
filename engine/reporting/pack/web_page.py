"""A pack as one HTML file that needs no network. The reader's own browser draws its charts."""

import base64
import json

import jinja2
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from engine.reporting.chart import PLOTLY_CONFIG
from engine.reporting.pack.content import Pack
from engine.reporting.pack.pages import as_data
from engine.resources import FONTS, PACK_TEMPLATES

_FACES = {"Regular": "font-weight: 400", "Semibold": "font-weight: 600", "It": "font-style: italic"}


def to_html(pack: Pack) -> bytes:
    figures: list[go.Figure] = []
    data = as_data(pack, figures.append)
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(PACK_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = templates.get_template("pack.html").render(
        pack=data,
        figures=[json.loads(figure.update_layout(width=None).to_json()) for figure in figures],
        config=PLOTLY_CONFIG | {"responsive": True, "modeBarButtons": [["zoom2d", "resetScale2d"]]},
        plotly=get_plotlyjs() if figures else "",
        logo=base64.b64encode(pack.look.logo or b"").decode(),
        faces={
            rule: base64.b64encode((FONTS / f"SourceSans3-{face}.otf").read_bytes()).decode()
            for face, rule in _FACES.items()
        },
    )
    return page.encode()
