"""Trained models as versioned JSON, and where they are found."""

import hashlib
import math
from functools import lru_cache
from pathlib import Path
from typing import Annotated, ClassVar, TypeVar

import msgspec
from msgspec import Meta, Struct

from emuwatch.errors import InputError
from emuwatch.hrv.catalogue import MSPC_FEATURES, SVM_FEATURES

FORMAT = 1
STARTER_MODELS = Path(__file__).parent / "starter_models"

Positive = Annotated[float, Meta(gt=0)]


class TrainedOn(Struct, frozen=True):
    """How much a model has seen."""

    description: str
    patients: int
    recordings: int
    hours: float
    seizures: int
    examples: int
    release: str


class Model(Struct, frozen=True, kw_only=True):
    """What every trained model's file holds."""

    detector: ClassVar[str]

    format: int = FORMAT
    trained_on: TrainedOn
    features: tuple[str, ...]

    @property
    def identifier(self) -> str:
        """Names this model by its content."""
        return f"{self.detector}-{hashlib.sha256(msgspec.json.encode(self)).hexdigest()[:10]}"


class MspcModel(Model, frozen=True, kw_only=True):
    """The principal components of interictal heart-rate variability."""

    detector = "mspc"

    mean: list[float]
    scale: list[Positive]
    components: list[list[float]]
    """One unit vector a row."""
    variances: list[Positive]
    t2_limit: Positive
    q_limit: Positive
    """The pooled 99th percentiles, used until a patient's own are known."""

    def __post_init__(self) -> None:
        _check(self.features == MSPC_FEATURES, f"`features` must be {', '.join(MSPC_FEATURES)}")
        _check_widths(len(MSPC_FEATURES), mean=[self.mean], scale=[self.scale])
        _check_widths(len(MSPC_FEATURES), components=self.components)
        _check_widths(len(self.components), variances=[self.variances])


class SvmModel(Model, frozen=True, kw_only=True):
    """The support vectors that part preictal from interictal."""

    detector = "svm"

    scale: list[Positive]
    """What each feature is divided by before the covariance is taken."""
    eigenvalue_mean: float
    eigenvalue_scale: Positive
    """These standardise the eigenvalue's logarithm."""
    c: Positive
    gamma: Positive
    support_vectors: list[list[float]]
    weights: list[float]
    intercept: float
    limit: float = 0.0
    validation: str = ""
    """How C and gamma were chosen, and how well they did."""

    def __post_init__(self) -> None:
        _check(self.features == SVM_FEATURES, f"`features` must be {', '.join(SVM_FEATURES)}")
        _check_widths(len(SVM_FEATURES), scale=[self.scale], support_vectors=self.support_vectors)
        _check_widths(len(self.support_vectors), weights=[self.weights])


M = TypeVar("M", bound=Model)


class _Versioned(Struct):
    format: int


def load(kind: type[M], folder: Path | None) -> M:
    """Read `<detector>.json` from a folder that `emuwatch train` wrote, or the starter model."""
    path = Path(folder or STARTER_MODELS) / f"{kind.detector}.json"
    try:
        model = _decode(kind, path.read_bytes().removeprefix(b"\xef\xbb\xbf"))
    except OSError as error:
        raise InputError(
            f"cannot read the {kind.detector} model {path}: {error.strerror}; "
            f"build it with `emuwatch train`, or leave {kind.detector} out of the detectors"
        ) from None
    except (msgspec.MsgspecError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a usable {kind.detector} model: {error}") from None
    assert isinstance(model, kind)
    return model


def save(model: Model, folder: Path) -> Path:
    """Write a model, one field a line, so that a reader never sees half of one."""
    fields = msgspec.structs.asdict(model).items()
    lines = [b'  "%s": %s' % (name.encode(), msgspec.json.encode(value)) for name, value in fields]
    path = folder / f"{model.detector}.json"
    partial = path.with_suffix(".partial")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(b"{\n" + b",\n".join(lines) + b"\n}\n")
        partial.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    return path


@lru_cache(maxsize=8)
def _decode(kind: type[Model], text: bytes) -> Model:
    found = msgspec.json.decode(text, type=_Versioned).format
    _check(found == FORMAT, f"it has format {found}, and this release reads {FORMAT}")
    return msgspec.json.decode(text, type=kind)


def _check(condition: bool, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


def _check_widths(width: int, **tables: list[list[float]]) -> None:
    for name, rows in tables.items():
        _check(bool(rows), f"`{name}` is empty")
        _check(all(len(row) == width for row in rows), f"`{name}` needs {width} numbers a row")
        _check(all(math.isfinite(x) for row in rows for x in row), f"`{name}` is not finite")
