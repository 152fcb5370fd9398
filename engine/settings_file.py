"""The base of settings that users write as TOML, such as specs, mappings and scenarios."""

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import tomli_w
from pydantic import BaseModel, ConfigDict, ValidationError

from engine.errors import RunoffError, explain_invalid


class Settings(BaseModel):
    """An immutable table of settings in which a misspelt key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    if not TYPE_CHECKING:  # which keeps each class's own signature

        def __init__(self, /, **values: Any) -> None:
            try:
                super().__init__(**values)
            except ValidationError as error:
                noun = getattr(self, "noun", type(self).__name__.lower())
                raise explain_invalid(error, f"The {noun}") from None

        # Unmarked, pydantic would call it for nested tables too, and their faults would lose their keys.
        __init__.__pydantic_base_init__ = True


class SettingsFile(Settings):
    """Settings that make up a whole file."""

    noun: ClassVar[str] = "settings"

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise explain_invalid(error, f"The {cls.noun}") from None

    @classmethod
    def from_toml(cls, text: str | bytes) -> Self:
        try:
            if isinstance(text, bytes):
                # Notepad and PowerShell write byte-order marks and UTF-16.
                text = text.decode("utf-16" if text[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
            return cls.from_dict(tomllib.loads(text))
        except UnicodeDecodeError:
            raise RunoffError(f"The {cls.noun} is not UTF-8 text. Save it as UTF-8.") from None
        except tomllib.TOMLDecodeError as error:
            raise RunoffError(f"The {cls.noun} is not valid TOML: {error}.") from None

    @classmethod
    def read(cls, path: str | Path) -> Self:
        try:
            return cls.from_toml(Path(path).read_bytes())
        except OSError as error:
            raise RunoffError(f"Cannot read the {cls.noun} {str(path)!r}: {error.strerror}.") from None

    def to_toml(self) -> str:
        return tomli_w.dumps(self.model_dump(mode="json", exclude_none=True))


def flatten(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as one, with dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return flat
