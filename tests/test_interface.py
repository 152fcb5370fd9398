import re

import pytest
import typer
from typer.testing import CliRunner

import engine
from engine.cli.commands import app
from tests import interface


def test_the_public_interface_is_as_it_was_promised():
    """A line that goes or changes breaks someone's script. For a new one, run `python -m tests.interface`."""
    assert interface.describe().splitlines() == interface.PINNED.read_text(encoding="utf-8").splitlines()


def test_every_command_and_flag_is_documented():
    docs = " ".join(path.read_text(encoding="utf-8") for path in (interface.ROOT / "docs").glob("*.md"))
    names = set(re.findall(r"runoff \w+|--[\w-]+", "\n".join(interface.commands())))
    assert len(names) > 50
    assert [name for name in sorted(names) if not re.search(rf"{name}(?![\w-])", docs)] == []


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        (engine.Spec, {"holdot": 0.1}, "The spec is not valid: 'holdot' is not a known key"),
        (engine.Spec, {"sampler": {"chains": 0}}, "The spec is not valid: sampler.chains = 0"),
        (engine.Sampler, {"chains": 0}, "The sampler is not valid: chains = 0"),
    ],
)
def test_bad_settings_made_in_python_raise_runoffs_own_error(kind, keys, message):
    with pytest.raises(engine.RunoffError, match=f"^{message}"):
        kind(**keys)


def test_help_cuts_no_summary_short_and_shows_no_python_type_for_a_repeated_option():
    def help_of(*command):
        return CliRunner().invoke(app, [*command, "--help"], terminal_width=78).output

    assert "..." not in help_of().partition("Commands:")[2]
    for name in typer.main.get_command(app).commands:
        assert "list[" not in help_of(name).partition("Options:")[2], name
