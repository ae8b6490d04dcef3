"""The ward configuration file."""

import tomllib
from pathlib import Path

from pydantic import BaseModel

from emuwatch.detectors.names import DETECTORS


class Detectors(BaseModel):
    enabled: tuple[str, ...] = DETECTORS
    models: Path | None = None


class WardConfig(BaseModel):
    detectors: Detectors = Detectors()


def load_ward(path: Path | None) -> WardConfig:
    if path is None:
        return WardConfig()
    return WardConfig.model_validate(tomllib.loads(path.read_text(encoding="utf-8")))
