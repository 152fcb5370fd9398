import re

from tests import interface


def test_the_public_interface_is_as_it_was_promised():
    """A line that goes or changes breaks someone's script. For a new one, run `python -m tests.interface`."""
    assert interface.describe().splitlines() == interface.PINNED.read_text(encoding="utf-8").splitlines()


def test_every_command_and_flag_is_documented():
    docs = " ".join(path.read_text(encoding="utf-8") for path in (interface.ROOT / "docs").glob("*.md"))
    names = set(re.findall(r"runoff \w+|--[\w-]+", "\n".join(interface.commands())))
    assert len(names) > 50
    assert [name for name in sorted(names) if not re.search(rf"{name}(?![\w-])", docs)] == []
