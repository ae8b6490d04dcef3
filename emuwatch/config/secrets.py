"""Values that the ward configuration names but does not hold."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from emuwatch.config.limits import Section
from emuwatch.config.settings import read_variable
from emuwatch.errors import InputError


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path


ConfigPath = Annotated[Path, AfterValidator(_beside_the_file)]
"""A relative path starts from the folder of the configuration file."""


class Secret(Section):
    """Read only by the service that needs it, so the others can start without it."""

    env: str | None = Field(None, pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")
    file: ConfigPath | None = None

    @model_validator(mode="before")
    @classmethod
    def _is_a_reference(cls, given: object) -> object:
        if not isinstance(given, dict | Secret):
            raise ValueError(
                'keep secrets out of this file: write {env = "NAME"} or {file = "PATH"}'
            )
        return given

    @model_validator(mode="after")
    def _names_one_place(self) -> Self:
        if (self.env is None) == (self.file is None):
            raise ValueError("give either `env` or `file`")
        return self

    def read(self, key: str) -> str:
        if self.file is None:
            if not (value := read_variable(str(self.env))):
                raise InputError(f"{key}: the environment variable {self.env} is not set")
            return value
        try:
            value = self.file.read_text(encoding="utf-8-sig").strip()
        except (OSError, ValueError) as error:
            reason = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
            raise InputError(f"{key}: cannot read {self.file}: {reason}") from None
        if not value:
            raise InputError(f"{key}: {self.file} is empty")
        return value


def reveal(value: str | Secret, key: str) -> str:
    """`key` is where it stands in the file, for the error."""
    return value.read(key) if isinstance(value, Secret) else value
