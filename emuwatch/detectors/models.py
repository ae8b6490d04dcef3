"""Trained models as versioned JSON, and where they are found."""

import hashlib
import math
from functools import lru_cache
from pathlib import Path
from typing import Annotated, ClassVar, TypeVar

import msgspec
from msgspec import UNSET, Meta, Struct, UnsetType

from emuwatch.errors import InputError
from emuwatch.hrv.catalogue import MSPC_FEATURES, SVM_FEATURES, SVM_STEP_S

FORMAT = 2
"""Format 1 lacks `training` and `window_s`. They stay unset in it, so that it keeps its name."""
STARTER_MODELS = Path(__file__).parent / "starter_models"

SHORTEST_WINDOW_S, PAPERS_WINDOW_S, LONGEST_WINDOW_S = 30, 60, 600

Positive = Annotated[float, Meta(gt=0)]
Window = Annotated[int, Meta(ge=SHORTEST_WINDOW_S, le=LONGEST_WINDOW_S, multiple_of=SVM_STEP_S)]


class TrainedOn(Struct, frozen=True):
    """How much a model has seen."""

    description: str
    patients: int
    recordings: int
    hours: float
    seizures: int
    examples: int
    release: str


class Training(Struct, frozen=True):
    """What a model was trained with."""

    chosen: dict[str, float]
    tried: dict[str, list[float]]
    areas: list[float]
    """Under the ROC curve, in each fold of patients who had no part in the choice or the fit."""

    @property
    def verdict(self) -> str:
        if not self.areas:
            return "not validated, for want of patients with signal before and far from a seizure"
        return (
            f"area under the ROC curve {sum(self.areas) / len(self.areas):.2f} (0.5 is chance), "
            f"from {min(self.areas):.2f} to {max(self.areas):.2f} in {len(self.areas)} folds "
            "of whole patients who had no part in the choice or the fit"
        )

    @property
    def setting(self) -> str:
        values = ", ".join(f"{name} {value:g}" for name, value in self.chosen.items())
        count = math.prod(map(len, self.tried.values()))
        return f"{values}, the best of {count} settings" if count > 1 else values


class Model(Struct, frozen=True, kw_only=True):
    """What every trained model's file holds."""

    detector: ClassVar[str]

    format: int = FORMAT
    trained_on: TrainedOn
    features: tuple[str, ...]
    training: Training | UnsetType = UNSET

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
    """How well it did, in words."""
    window_s: Window | UnsetType = UNSET
    """The paper's prediction window: how much of the features' course one decision takes in."""

    @property
    def columns(self) -> int:
        return (self.window_s or PAPERS_WINDOW_S) // SVM_STEP_S

    def __post_init__(self) -> None:
        _check(self.features == SVM_FEATURES, f"`features` must be {', '.join(SVM_FEATURES)}")
        _check_widths(len(SVM_FEATURES), scale=[self.scale], support_vectors=self.support_vectors)
        _check_widths(len(self.support_vectors), weights=[self.weights])


KINDS: dict[str, type[Model]] = {kind.detector: kind for kind in (MspcModel, SvmModel)}

M = TypeVar("M", bound=Model)


class _Versioned(Struct):
    format: int


def path_of(detector: str, folder: Path | None) -> Path:
    return Path(folder or STARTER_MODELS) / f"{detector}.json"


def load(kind: type[M], folder: Path | None) -> M:
    """Read `<detector>.json` from a folder that `emuwatch train` wrote, or the starter model."""
    path = path_of(kind.detector, folder)
    try:
        model = _decode(kind, path.read_bytes().removeprefix(b"\xef\xbb\xbf"))
    except NotADirectoryError:
        raise InputError(f"{folder} is a file; give the folder that holds the models") from None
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
    fields = msgspec.to_builtins(model).items()
    lines = [b'  "%s": %s' % (name.encode(), msgspec.json.encode(value)) for name, value in fields]
    path = path_of(model.detector, folder)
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
    _check(1 <= found <= FORMAT, f"it has format {found}, and this release reads 1 to {FORMAT}")
    return msgspec.json.decode(text, type=kind)


def _check(condition: bool, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


def _check_widths(width: int, **tables: list[list[float]]) -> None:
    for name, rows in tables.items():
        _check(bool(rows), f"`{name}` is empty")
        _check(all(len(row) == width for row in rows), f"`{name}` needs {width} numbers a row")
        _check(all(math.isfinite(x) for row in rows for x in row), f"`{name}` is not finite")
