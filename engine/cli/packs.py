"""The subcommand that builds a pack."""

from pathlib import Path
from typing import Annotated

import typer

from engine.cli.console import Json, say, say_json, warn, working

app = typer.Typer()


@app.command()
def report(
    runs: Annotated[list[str], typer.Argument(help="The run to report on, then any to compare it with.")],
    out: Annotated[Path, typer.Option(help="The file to write: .pdf, .pptx or .html.")],
    outline: Annotated[str | None, typer.Option(help="A saved outline's name, or a TOML file.")] = None,
    document: Annotated[
        str | None, typer.Option(help="summary (the default) for a committee, or model for validators.")
    ] = None,
    sections: Annotated[
        list[str] | None,
        typer.Option("--section", metavar="<str>", help="Such as findings. Repeat it for several, in order."),
    ] = None,
    scenarios: Annotated[
        list[str] | None,
        typer.Option("--scenario", metavar="<str>", help="A scenario's name or file. Repeat it for several."),
    ] = None,
    title: Annotated[str | None, typer.Option(help="Left out, what is forecast and the data set.")] = None,
    author: Annotated[str | None, typer.Option(help="For the cover.")] = None,
    logo: Annotated[Path | None, typer.Option(help="A PNG or JPEG file.")] = None,
    colour: Annotated[str | None, typer.Option(help="In hexadecimal, as 22346E.")] = None,
    template: Annotated[
        Path | None, typer.Option(help="A .pptx or .potx file for the deck to follow.")
    ] = None,
    challengers: Annotated[
        bool, typer.Option("--challengers", help="Fit the challengers that are lacking.")
    ] = False,
    loan_level: Annotated[
        bool, typer.Option("--loan-level", help="Allow charts and tables of single loans.")
    ] = False,
    save_as: Annotated[
        str | None, typer.Option("--save-outline", help="Save these choices under a name.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Build the committee summary or the model document.

    The pack is a PDF, a PowerPoint deck or one HTML file.
    """
    with working() as progress:
        from engine.reporting.pack.outline import Outline
        from engine.workspace.outlines import find_outline, save_outline
        from engine.workspace.packs import write_report
        from engine.workspace.store import Workspace

        workspace = Workspace()
        options = {
            "document": document,
            "sections": sections,
            "scenarios": scenarios,
            "title": title,
            "author": author,
            "logo": logo,
            "colour": colour,
            "template": template,
            "fit_challengers": challengers or None,
            "loan_level": loan_level or None,
        }
        chosen = Outline() if outline is None else find_outline(workspace, outline)
        chosen = chosen.changed(**{key: value for key, value in options.items() if value is not None})
        warnings = write_report(workspace, runs, out, chosen, progress=progress)
        if save_as is not None:
            save_outline(workspace, save_as, chosen)
    warn(warnings)
    if as_json:
        say_json({"out": str(out), "warnings": warnings})
    else:
        say(f"Wrote the pack to {out}.")
