"""The server's time to draw each view of Diagnostics, for a large run beside a small one.

python -m benchmarks.diagnostics_page
"""

import os
import tempfile
import time
from pathlib import Path

from streamlit.testing.v1 import AppTest

import dashboard
import engine
from benchmarks.books import fixed_book
from benchmarks.measure import describe_machine

# Covariates and draws a chain, for two causes and four chains.
_SIZES = {"10 parameters, 2,000 draws": (3, 500), "100 parameters, 40,000 draws": (48, 10_000)}


def time_views(run: str) -> dict[str, float]:
    app = AppTest.from_file(Path(dashboard.__file__).with_name("app.py"), default_timeout=300)
    app.query_params["run"] = run
    app.switch_page("views/diagnostics.py").run()
    seconds = {}
    for view in app.button_group[0].options:
        began = time.perf_counter()
        app.button_group[0].set_value(view).run()
        seconds[view] = time.perf_counter() - began
        if not app.get("plotly_chart"):
            raise SystemExit(f"{view} drew no chart.")
    return seconds


def main() -> None:
    columns = []
    with tempfile.TemporaryDirectory() as folder:
        os.environ["RUNOFF_HOME"] = folder
        workspace = engine.Workspace()
        for covariates, draws in _SIZES.values():
            data = workspace.add_panel("book", engine.read_panel(fixed_book(5000, covariates)))
            spec = engine.Spec(sampler=engine.Sampler(method="independence", draws=draws))
            columns.append(time_views(workspace.fit(data, spec)))
    print(
        "Seconds, on simulated loans; "
        f"{describe_machine()}.\n\n| View | {' | '.join(_SIZES)} |\n|---|---|---|"
    )
    for view in columns[0]:
        print(f"| {view} | {' | '.join(f'{column[view]:.2f}' for column in columns)} |")


if __name__ == "__main__":
    main()
