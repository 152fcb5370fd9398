"""Small versioned files of the user's own work."""

import json
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel

from engine.errors import RunoffError
from engine.workspace.run_files import FORMAT, check_format, first_line


class Record(BaseModel, frozen=True):
    format: int = FORMAT


Kind = TypeVar("Kind", bound=Record)


def read_record(kind: type[Kind], path: Path, subject: str) -> Kind:
    try:
        values = json.loads(path.read_bytes())
        check_format(values["format"], f"{subject} in {str(path)!r}")
        return kind.model_validate(values)
    except RunoffError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise RunoffError(f"{subject} in {str(path)!r} is damaged: {first_line(error)}") from error
