"""Running the live detectors over labelled recordings, leaving one patient out."""

import tempfile
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from emuwatch.config.limits import ADULT, Limits
from emuwatch.detectors import models as model_files
from emuwatch.errors import InputError
from emuwatch.evaluation.comparison import Minutes, Pairs
from emuwatch.evaluation.corpus import Case
from emuwatch.evaluation.scoring import HORIZON_S, DetectorResult, Gaps, Span, score
from emuwatch.evaluation.seizure_groups import Rises
from emuwatch.evaluation.training import FITTERS, Examples, gather
from emuwatch.evaluation.workers import OnProgress, for_each, ignore
from emuwatch.messages.analysis import FeatureRow, Features, Findings
from emuwatch.messages.envelope import Payload
from emuwatch.messages.health import Fault
from emuwatch.messages.signal import Second
from emuwatch.messages.stream import Stream
from emuwatch.messages.ward import Alarm
from emuwatch.review.pipeline import run_pipeline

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
    rises_bpm: list[float | None] = field(default_factory=list)
    """One for each of the case's seizures."""
    pages: dict[str, int] = field(default_factory=dict)
    """Of every kind of alarm, true or false, and without reminders."""
    limits: dict[str, dict[str, float]] = field(default_factory=dict)
    """Each detector's, as they stood at the end."""
    gaps: list[Span] = field(default_factory=list)
    """Where there was no signal."""

    @property
    def recorded_s(self) -> float:
        return self.case.duration_s - sum(end - start for start, end in self.gaps)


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
    on_progress: OnProgress = ignore,
    *,
    limits: Limits = ADULT,
    jobs: int = 1,
) -> list[RecordingResult]:
    """Score each recording with `models`, or else with models fitted to the other patients."""
    run = partial(run_case, limits=limits)
    trained = [name for name in detectors if name in FITTERS and models is None]
    if not trained:
        return list(for_each(run, [(case, detectors, models) for case in cases], jobs, on_progress))
    examples = list(for_each(examples_of, [(case, trained) for case in cases], jobs, on_progress))
    with tempfile.TemporaryDirectory(prefix="emuwatch-") as parent:
        folders, unscored = {}, {}
        for patient in dict.fromkeys(case.patient for case in cases):
            folders[patient] = Path(tempfile.mkdtemp(dir=parent))
            others = [one for one in examples if one.patient != patient]
            unscored[patient] = _fit(trained, others, folders[patient])
        tasks = [
            (case, [n for n in detectors if n not in unscored[case.patient]], folders[case.patient])
            for case in cases
        ]
        results = list(for_each(run, tasks, jobs, on_progress))
    for result in results:
        result.unscored = unscored[result.case.patient]
    return results


def _fit(names: Sequence[str], examples: Sequence[Examples], folder: Path) -> dict[str, str]:
    """Returns the detectors that got no model, and why."""
    unscored = {}
    for name in names:
        try:
            model_files.save(FITTERS[name](examples, "the other patients"), folder)
        except InputError as error:
            unscored[name] = str(error)
    return unscored


def run_case(
    case: Case,
    detectors: Sequence[str],
    models: Path | None = None,
    on_progress: OnProgress = ignore,
    *,
    limits: Limits = ADULT,
) -> RecordingResult:
    """As a new admission: on population defaults at first, and never looking ahead."""
    if not detectors:
        return RecordingResult(case)
    stream = Stream("evaluate", "evaluate", clock_s=case.clock_s)
    signal = case.reading.open(case.path).messages()
    tally, minutes, rises = _Tally(case, detectors), Minutes(case.seizures), Rises(case.seizures)
    gaps, done_s = Gaps(), 0.0
    for message in run_pipeline(signal, stream, detectors, models=models, limits=limits):
        tally.add(message)
        if not isinstance(message, Features):
            continue
        for item in message.items:
            if isinstance(item, Second):
                gaps.add(item)
            elif case.seizures:
                rises.add(item)
                if "self_entropy" in item.values:
                    minutes.add(item)
        on_progress(message.through_s - done_s)
        done_s = message.through_s
    outcomes = {
        name: score(
            tally.alarms[name],
            case.seizures,
            case.duration_s,
            horizon_s=HORIZON_S.get(name),
            gaps=gaps.until(case.duration_s),
            scored_s=tally.scored_steps[name] * _SCORED_STEP_S,
        )
        for name in detectors
    }
    return RecordingResult(
        case,
        outcomes,
        tally.alarms,
        minutes.pairs(),
        rises_bpm=rises.in_bpm(),
        pages=tally.pages(),
        limits=tally.limits,
        gaps=gaps.until(case.duration_s),
    )


class _Tally:
    def __init__(self, case: Case, detectors: Sequence[str]) -> None:
        self.alarms: dict[str, list[Span]] = {name: [] for name in detectors}
        self.scored_steps = dict.fromkeys(detectors, 0)
        self.limits: dict[str, dict[str, float]] = {}
        self._case = case
        self._last_step: dict[str, float] = {}
        self._raised_s: dict[str, float] = {}
        self._paged: dict[str, Alarm] = {}

    def pages(self) -> dict[str, int]:
        counts: Counter[str] = Counter()
        for alarm in self._paged.values():
            counts[alarm.kind.value] += 1 + alarm.renewals
        return dict(counts)

    def add(self, message: Payload) -> None:
        if isinstance(message, Fault):
            raise RuntimeError(f"{self._case.path}: {message.reason}")
        if isinstance(message, Alarm) and message.paged:
            self._paged[message.alarm_id] = message
        elif isinstance(message, Findings):
            self.limits.update((one.detector, one.limits) for one in message.calibrations)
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
