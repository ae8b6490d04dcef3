"""Whom a model was trained on, so that it is not scored on them unawares.

The list lies beside the model and not in it: anybody who can guess a name can test it against its
digest, and a model should be fit to share.
"""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import msgspec
from msgspec import Struct

from emuwatch.detectors.models import Model
from emuwatch.errors import InputError
from emuwatch.evaluation.corpus import Case, patient_key
from emuwatch.recordings.vendors import beside

FORMAT = 1
_READ_BYTES = 1 << 20
_SAMPLES_OF = {".vhdr": ".eeg", ".lay": ".dat"}
"""These headers can be all alike."""


class _People(Struct):
    format: int
    model: str
    digests: list[str]
    """Of each patient's name, and of each recording."""


def save(model: Model, folder: Path, cases: Sequence[Case]) -> None:
    people = _People(FORMAT, model.identifier, sorted(set().union(*map(_digests, cases))))
    path = _path(model, folder)
    try:
        path.write_bytes(msgspec.json.format(msgspec.json.encode(people)) + b"\n")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def seen_by(model: Model, folder: Path, cases: Sequence[Case]) -> list[str] | None:
    """Those of these patients that it knows by name or by a recording. None if nothing says."""
    try:
        people = msgspec.json.decode(_path(model, folder).read_bytes(), type=_People)
    except (OSError, msgspec.MsgspecError, UnicodeError):
        return None
    if (people.format, people.model) != (FORMAT, model.identifier):
        return None
    known = set(people.digests)
    return list(dict.fromkeys(case.patient for case in cases if _digests(case) & known))


def _path(model: Model, folder: Path) -> Path:
    return folder / f"{model.detector}.people.json"


def _digests(case: Case) -> set[str]:
    """A recording is known by its two ends, so that a copy under another name is still known."""
    path = case.path
    if suffix := _SAMPLES_OF.get(path.suffix.lower()):
        path = beside(path, path.stem + suffix) or path
    with path.open("rb") as file:
        start = file.read(_READ_BYTES)
        file.seek(max(path.stat().st_size - _READ_BYTES, 0))
        marks = [start + file.read()]
    if case.patient != str(case.path):
        marks.append(patient_key(case.patient).encode(errors="replace"))
    return {hashlib.sha256(mark).hexdigest()[:16] for mark in marks}
