"""Building the demo's pack, beside drawing its charts alone.

    python -m benchmarks.pack_speed [--loans N] [--repeats 1] [--documents summary model]

The demo book is simulated, and is fitted with its challengers. "Pack" is the whole `runoff report` process.
"Charts alone" is a whole process that reads the same pack's figures from a file and draws them with Kaleido
in one browser. The first pack of a run also validates it and projects the book. Those results are kept, as
after a visit to the Validation and Portfolio pages, so that pack is timed apart and has no target.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import plotly.graph_objects as go

import engine
from benchmarks.measure import RUNOFF, describe_machine, measure
from engine.reporting.pack.outline import DOCUMENTS, Outline
from engine.reporting.pack.pages import as_data
from engine.workspace.assessments import fit_challengers
from engine.workspace.packs import pack_of

MOST_RATIO = 2

_CHARTS_ALONE = """
import asyncio, json, sys
import kaleido

async def main():
    async with kaleido.Kaleido(mathjax=False) as browser:
        for figure in json.load(open(sys.argv[1])):
            size = {name: figure["layout"][name] for name in ("width", "height")}
            await browser.calc_fig(figure, opts={"format": sys.argv[2], "scale": int(sys.argv[3]), **size})

asyncio.run(main())
"""
_PICTURES = {"pdf": ("svg", "1"), "pptx": ("png", "2")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--loans", type=int, help="left out, the demo's")
    parser.add_argument("--repeats", type=int, default=1, help="the fastest is reported")
    parser.add_argument("--documents", nargs="+", choices=DOCUMENTS, default=list(DOCUMENTS))
    options, ratios = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as name:
        folder, home = Path(name), {"RUNOFF_HOME": f"{name}/home"}
        workspace = engine.Workspace(folder / "home")
        book = engine.simulate_book(options.loans) if options.loans else engine.simulate_book()
        run = workspace.fit(workspace.add_panel("Demo book", engine.read_panel(book)))
        fit_challengers(workspace, workspace.find_run(run))
        first = measure([*RUNOFF, "report", run, "--out", f"{name}/pack.pdf"], home)
        print(f"{workspace.panel('Demo book').info.loans:,} simulated loans; {describe_machine()}.\n")
        print("| Document | File | Charts | Pack, s | Charts alone, s | Ratio |\n|---|---|---|---|---|---|")
        for document in options.documents:
            figures: list[go.Figure] = []
            as_data(pack_of(workspace, [run], Outline(document=document)), figures.append)
            (folder / "figures.json").write_text(json.dumps([json.loads(each.to_json()) for each in figures]))
            for kind, picture in _PICTURES.items():
                commands = (
                    [*RUNOFF, "report", run, "--document", document, "--out", f"{name}/pack.{kind}"],
                    [sys.executable, "-c", _CHARTS_ALONE, f"{name}/figures.json", *picture],
                )
                pack, alone = (
                    min(measure(command, home).seconds for _ in range(options.repeats))
                    for command in commands
                )
                ratios.append(pack / alone)
                cells = f"{document} | {kind} | {len(figures)} | {pack:.1f} | {alone:.1f} | {ratios[-1]:.2f}"
                print(f"| {cells} |", flush=True)
    print(f"\nThe first summary as PDF, with nothing validated or projected yet, took {first.seconds:.1f} s.")
    if max(ratios) > MOST_RATIO:
        raise SystemExit(f"Missed: a pack in at most {MOST_RATIO} times as long as its charts alone.")


if __name__ == "__main__":
    main()
