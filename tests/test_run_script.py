import subprocess

import pytest

import run


@pytest.fixture
def installs(tmp_path, monkeypatch):
    """A checkout with an environment, and the list of what pip is asked to install in it."""
    for name in ("requirements.txt", "pyproject.toml", "python"):
        (tmp_path / name).write_text(name)
    for name, path in {"ROOT": tmp_path, "PYTHON": tmp_path / "python", "STAMP": tmp_path / "stamp"}.items():
        monkeypatch.setattr(run, name, path)
    asked = []

    def pip(command, **options):
        if "install" in command:
            asked.append(command[-2])
            if "broken" in (tmp_path / "requirements.txt").read_text():
                raise subprocess.CalledProcessError(1, command)
        return subprocess.CompletedProcess(command, 0)

    monkeypatch.setattr(subprocess, "run", pip)
    return asked


def test_only_a_first_start_or_new_requirements_install(installs, tmp_path):
    run.set_up()
    run.set_up()
    assert installs == ["--requirement", "--editable"]
    (tmp_path / "requirements.txt").write_text("newer")
    run.set_up()
    assert len(installs) == 4


def test_a_failed_install_is_tried_again(installs, tmp_path):
    (tmp_path / "requirements.txt").write_text("broken")
    for _ in range(2):
        with pytest.raises(SystemExit, match="The set-up stopped"):
            run.set_up()
    assert installs == ["--requirement"] * 2
