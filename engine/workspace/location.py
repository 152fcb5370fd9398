"""Where the workspace is. The launcher asks before it has loaded anything slow."""

import os
from pathlib import Path

import platformdirs


def workspace_folder(chosen: str | Path | None = None) -> Path:
    folder = chosen or os.environ.get("RUNOFF_HOME") or platformdirs.user_data_dir("runoff", appauthor=False)
    return Path(folder).expanduser().resolve()
