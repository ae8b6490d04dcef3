"""Running the live detectors over labelled recordings, leaving one patient out."""

import tempfile
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from emuwatch.config.limits import ADULT, Limits
from emuwatch.detectors import models as model_files
from emuwatch.detectors.stage import PredictorStage
from emuwatch.errors import InputError
from emuwatch.evaluation.comparison import Minutes, Pairs
from emuwatch.evaluation.corpus import Case
from emuwatch.evaluation.entrants import Entrant, entrants_of
from emuwatch.evaluation.examples import Examples, gather
from emuwatch.evaluation.scoring import HORIZON_S, DetectorResult, Gaps, Span, score
from emuwatch.evaluation.seizure_groups import Rises
from emuwatch.evaluation.traces import Tracer, Traces
from emuwatch.evaluation.training import train
from emuwatch.evaluation.workers import OnProgress, for_each, ignore
from emuwatch.messages.analysis import FeatureRow, Features, Findings
from emuwatch.messages.envelope import Payload
from emuwatch.messages.health import Fault
from emuwatch.messages.signal import Second, StreamEnd
from emuwatch.messages.stream import Stream
from emuwatch.messages.ward import Alarm
from emuwatch.review.pipeline import run_pipeline

_SCORED_STEP_S = 10


@dataclass
class RecordingResult:
    """Every entrant on one recording, by its name."""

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
    traces: Traces | None = None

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
    return evaluate_entrants(
        cases, entrants_of(detectors, [models]), on_progress, limits=limits, jobs=jobs
    )


def evaluate_entrants(
    cases: Sequence[Case],
    entrants: Sequence[Entrant],
    on_progress: OnProgress = ignore,
    *,
    limits: Limits = ADULT,
    jobs: int = 1,
    traced: bool = False,
) -> list[RecordingResult]:
    """Score them all in one pass, after one more to train any that are retrained."""
    run = partial(run_case, limits=limits, traced=traced)
    if not (retrained := [entrant.detector for entrant in entrants if entrant.grid]):
        return list(for_each(run, [(case, entrants) for case in cases], jobs, on_progress))
    examples = list(for_each(examples_of, [(case, retrained) for case in cases], jobs, on_progress))
    with tempfile.TemporaryDirectory(prefix="emuwatch-") as parent:
        ready, unscored = {}, {}
        for patient in dict.fromkeys(case.patient for case in cases):
            others = [one for one in examples if one.patient != patient]
            folder = Path(tempfile.mkdtemp(dir=parent))
            ready[patient], unscored[patient] = _retrain(entrants, others, folder)
        tasks = [(case, ready[case.patient]) for case in cases]
        results = list(for_each(run, tasks, jobs, on_progress))
    for result in results:
        result.unscored = unscored[result.case.patient]
    return results


def _retrain(
    entrants: Sequence[Entrant], examples: Sequence[Examples], folder: Path
) -> tuple[list[Entrant], dict[str, str]]:
    """Returns those that can be scored; and those that got no model, with why."""
    ready, unscored = [], {}
    for entrant in entrants:
        if (grid := entrant.grid) is None:
            ready.append(entrant)
            continue
        try:
            model = train(entrant.detector, examples, grid, "the other patients", nested=False)
            model_files.save(model, folder)
            ready.append(replace(entrant, folder=folder, grid=None))
        except InputError as error:
            unscored[entrant.name] = str(error)
    return ready, unscored


def run_case(
    case: Case,
    entrants: Sequence[Entrant],
    on_progress: OnProgress = ignore,
    *,
    limits: Limits = ADULT,
    traced: bool = False,
) -> RecordingResult:
    """As a new admission: on population defaults at first, and never looking ahead.

    The pipeline runs the first folder's models, and so counts their pages. Each other folder has a
    predictor of its own on the same features.
    """
    result = RecordingResult(case)
    if not entrants:
        return result
    stream = Stream("evaluate", "evaluate", clock_s=case.clock_s)
    tracer = Tracer(case.seizures) if traced else None
    folders = list(dict.fromkeys(one.folder for one in entrants if one.folder))
    first = folders[0] if folders else None
    tally = _Tally(result, [one for one in entrants if one.folder in (None, first)], tracer)
    tuning = limits.seizure
    beside = []
    for folder in folders[1:]:
        own = _Tally(result, [one for one in entrants if one.folder == folder], tracer)
        stage = PredictorStage(
            own.detectors, stream, folder, age_band=tuning.age_band, sensitivity=tuning.sensitivity
        )
        beside.append((stage, own))
    minutes, rises, gaps, done_s = Minutes(case.seizures), Rises(case.seizures), Gaps(), 0.0
    for message in run_pipeline(
        case.reading.open(case.path).messages(),
        stream,
        tally.detectors,
        models=first,
        limits=limits,
        features_for=[entrant.detector for entrant in entrants],
        markers=False,
    ):
        tally.add(message)
        is_last = isinstance(message, StreamEnd) and message.stage == "features"
        if is_last or isinstance(message, Features):
            for stage, own in beside:
                for findings in stage.process(message):
                    own.add(findings)
        if not isinstance(message, Features):
            continue
        for item in message.items:
            if isinstance(item, Second):
                gaps.add(item)
            elif case.seizures:
                rises.add(item)
                if "self_entropy" in item.values:
                    minutes.add(item)
                if tracer:
                    tracer.add_row(item)
        on_progress(message.through_s - done_s)
        done_s = message.through_s
    result.gaps, result.pages = gaps.until(case.duration_s), tally.pages()
    result.pairs, result.rises_bpm = minutes.pairs(), rises.in_bpm()
    result.traces = tracer.finished() if tracer else None
    for each in (tally, *(own for _, own in beside)):
        each.score()
    return result


class _Tally:
    """Writes what one predictor stage finds into a result, under its entrants' names."""

    def __init__(
        self, result: RecordingResult, entrants: Sequence[Entrant], tracer: Tracer | None
    ) -> None:
        self._result, self._tracer = result, tracer
        self._names = {entrant.detector: entrant.name for entrant in entrants}
        self.detectors = list(self._names)
        result.alarms |= {entrant.name: [] for entrant in entrants}
        self._scored_steps = dict.fromkeys(self.detectors, 0)
        self._last_step: dict[str, float] = {}
        self._raised_s: dict[str, float] = {}
        self._paged: dict[str, Alarm] = {}

    def pages(self) -> dict[str, int]:
        counts: Counter[str] = Counter()
        for alarm in self._paged.values():
            counts[alarm.kind.value] += 1 + alarm.renewals
        return dict(counts)

    def add(self, message: Payload) -> None:
        result, names = self._result, self._names
        if isinstance(message, Fault):
            raise RuntimeError(f"{result.case.path}: {message.reason}")
        if isinstance(message, Alarm) and message.paged:
            self._paged[message.alarm_id] = message
        elif isinstance(message, Findings):
            result.limits.update((names[one.detector], one.limits) for one in message.calibrations)
            for found in message.scores:
                step = found.time_s // _SCORED_STEP_S
                if found.limit is not None and step != self._last_step.get(found.detector):
                    self._last_step[found.detector] = step
                    self._scored_steps[found.detector] += 1
                if self._tracer and found.detector in HORIZON_S:
                    self._tracer.add_score(names[found.detector], found)
            for change in message.detections:
                if change.active:
                    self._raised_s[change.detector] = change.known_s
                else:
                    span = (self._raised_s.pop(change.detector), change.known_s)
                    result.alarms[names[change.detector]].append(span)

    def score(self) -> None:
        result = self._result
        for detector, name in self._names.items():
            result.outcomes[name] = score(
                result.alarms[name],
                result.case.seizures,
                result.case.duration_s,
                horizon_s=HORIZON_S.get(detector),
                gaps=result.gaps,
                scored_s=self._scored_steps[detector] * _SCORED_STEP_S,
            )
