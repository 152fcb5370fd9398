"""The `runoff` command."""


def main() -> None:
    from engine.cli.commands import app

    app(prog_name="runoff")
