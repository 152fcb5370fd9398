"""Set Runoff up in .venv and start it.

    python run.py         open the dashboard; --port and --no-browser are passed on
    python run.py test    run the tests; further arguments go to pytest

It needs nothing but Python, and installs only when the requirements have changed.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
STAMP = ENVIRONMENT / "runoff-installed.txt"
OLDEST_PYTHON = (3, 11)


def wanted() -> str:
    """Changes with the requirements, and when the checkout moves, since the install points at it."""
    digest = hashlib.sha256(os.fsencode(ROOT))
    for name in ("requirements.txt", "pyproject.toml"):
        digest.update((ROOT / name).read_bytes())
    return digest.hexdigest()


def set_up() -> None:
    if PYTHON.exists() and STAMP.exists() and STAMP.read_text() == wanted():
        return
    print("Setting Runoff up in .venv. This takes a few minutes, once.", flush=True)
    try:
        if (
            not PYTHON.exists()
            or subprocess.run([PYTHON, "-m", "pip", "--version"], capture_output=True).returncode
        ):
            venv.create(ENVIRONMENT, with_pip=True, clear=True, symlinks=os.name != "nt")
        install = [str(PYTHON), "-m", "pip", "install", "--disable-pip-version-check"]
        subprocess.run([*install, "--requirement", str(ROOT / "requirements.txt")], check=True)
        subprocess.run([*install, "--no-deps", "--editable", str(ROOT)], check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"The set-up stopped: {error}\nMend the cause shown above, then run this command again.")
    STAMP.write_text(wanted())


def main(arguments: list[str]) -> None:
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(f"Runoff needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    set_up()
    if arguments[:1] == ["test"]:
        os.chdir(ROOT)
        command = [str(PYTHON), "-m", "pytest", *arguments[1:]]
    else:
        command = [str(PYTHON), "-P", "-m", "engine.cli", *arguments]
    if os.name == "posix":
        os.execv(PYTHON, command)  # so that stopping this process stops Runoff
    try:
        sys.exit(subprocess.call(command))
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main(sys.argv[1:])
