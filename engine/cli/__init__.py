"""The `runoff` command."""

import gc


def main() -> None:
    # A short command is mostly imports, whose objects all live on, so looking among them for garbage is
    # wasted.
    gc.set_threshold(200_000)
    from engine.cli.commands import app

    try:
        app(prog_name="runoff")
    finally:
        gc.freeze()
