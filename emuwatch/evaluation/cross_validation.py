"""Running the live detectors over labelled recordings, leaving one patient out."""

import tempfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from emuwatch.detectors import models as model_files
from emuwatch.detectors.stage import PredictorStage
from emuwatch.errors import InputError
from emuwatch.evaluation.comparison import Minutes, Pairs
from emuwatch.evaluation.corpus import Case
from emuwatch.evaluation.scoring import HORIZON_S, DetectorResult, Span, score
from emuwatch.evaluation.training import FITTERS, Examples, gather
from emuwatch.messages.analysis import FeatureRow, Findings
from emuwatch.messages.envelope import Payload
from emuwatch.messages.health import Fault
from emuwatch.messages.signal import Quality, Second, StreamEnd
from emuwatch.messages.stream import Stream

OnProgress = Callable[[float], None]
"""Told of each stretch of signal that has been read, in seconds."""

_SCORED_STEP_S = 10


@dataclass
class RecordingResult:
    """Every detector on one recording."""

    case: Case
    outcomes: dict[str, DetectorResult] = field(default_factory=dict)
    alarms: dict[str, list[Span]] = field(default_factory=dict)
    pairs: Pairs = field(default_factory=dict)
    unscored: dict[str, str] = field(default_factory=dict)
    """The detectors for which the other patients gave no model, and why."""


def examples_of(case: Case, detectors: Sequence[str], on_progress: OnProgress) -> Examples:
    def rows() -> Iterable[FeatureRow]:
        done_s = 0.0
        for message in case.features(detectors):
            yield from (item for item in message.items if isinstance(item, FeatureRow))
            on_progress(message.through_s - done_s)
            done_s = message.through_s

    return gather(case.patient, rows(), case.seizures)


def evaluate(
    cases: Sequence[Case],
    detectors: Sequence[str],
    models: Path | None = None,
    on_progress: OnProgress = lambda seconds: None,
) -> list[RecordingResult]:
    """Score each recording with `models`, or else with models fitted to the other patients."""
    trained = [name for name in detectors if name in FITTERS and models is None]
    if not trained:
        return [run_case(case, detectors, models, on_progress) for case in cases]
    examples = [examples_of(case, trained, on_progress) for case in cases]
    results: dict[Case, RecordingResult] = {}
    for patient in dict.fromkeys(case.patient for case in cases):
        others = [one for one in examples if one.patient != patient]
        with tempfile.TemporaryDirectory(prefix="emuwatch-") as folder:
            unscored = {}
            for name in trained:
                try:
                    model_files.save(FITTERS[name](others, "the other patients"), Path(folder))
                except InputError as error:
                    unscored[name] = str(error)
            usable = [name for name in detectors if name not in unscored]
            for case in (case for case in cases if case.patient == patient):
                result = (
                    run_case(case, usable, Path(folder), on_progress)
                    if usable
                    else RecordingResult(case)
                )
                result.unscored, results[case] = unscored, result
    return [results[case] for case in cases]


def run_case(
    case: Case,
    detectors: Sequence[str],
    models: Path | None = None,
    on_progress: OnProgress = lambda seconds: None,
) -> RecordingResult:
    """As a new admission: on population defaults at first, and never looking ahead."""
    stage = PredictorStage(detectors, Stream("evaluate", "evaluate", clock_s=case.clock_s), models)
    tally, minutes = _Tally(case, detectors), Minutes(case.seizures)
    recorded_s, done_s = 0, 0.0
    for message in case.features(detectors):
        tally.add(stage.process(message))
        for item in message.items:
            if isinstance(item, Second):
                recorded_s += item.quality is not Quality.MISSING
            elif case.seizures and "self_entropy" in item.values:
                minutes.add(item)
        on_progress(message.through_s - done_s)
        done_s = message.through_s
    tally.add(stage.process(StreamEnd(case.duration_s)))
    outcomes = {
        name: score(
            tally.alarms[name],
            case.seizures,
            case.duration_s,
            horizon_s=HORIZON_S.get(name),
            recorded_s=recorded_s,
            scored_s=tally.scored_steps[name] * _SCORED_STEP_S,
        )
        for name in detectors
    }
    return RecordingResult(case, outcomes, tally.alarms, minutes.pairs())


class _Tally:
    def __init__(self, case: Case, detectors: Sequence[str]) -> None:
        self.alarms: dict[str, list[Span]] = {name: [] for name in detectors}
        self.scored_steps = dict.fromkeys(detectors, 0)
        self._case = case
        self._last_step: dict[str, float] = {}
        self._raised_s: dict[str, float] = {}

    def add(self, messages: Sequence[Payload]) -> None:
        for message in messages:
            if isinstance(message, Fault):
                raise RuntimeError(f"{self._case.path}: {message.reason}")
            if not isinstance(message, Findings):
                continue
            for found in message.scores:
                step = found.time_s // _SCORED_STEP_S
                if found.limit is not None and step != self._last_step.get(found.detector):
                    self._last_step[found.detector] = step
                    self.scored_steps[found.detector] += 1
            for change in message.detections:
                if change.active:
                    self._raised_s[change.detector] = change.known_s
                else:
                    span = (self._raised_s.pop(change.detector), change.known_s)
                    self.alarms[change.detector].append(span)
