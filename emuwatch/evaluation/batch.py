"""Analysing one recording or many, each with its own marks, into a folder each."""

import multiprocessing
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field
from pathlib import Path

from emuwatch.config.limits import Limits
from emuwatch.errors import InputError
from emuwatch.evaluation.corpus import Reading, table_for
from emuwatch.recordings.folders import recordings_in
from emuwatch.recordings.recording import Recording
from emuwatch.recordings.seizures import (
    NO_LABELS,
    Marked,
    SeizureLabels,
    SeizureTable,
    folder_table,
    marks_of,
)
from emuwatch.review.analysis import REPORT, Outcome, analyze_recording
from emuwatch.review.exports.spreadsheet import write_csv

SUMMARY = "summary.csv"
_COLUMNS = "recording results duration_s beats alarms paged paged_kinds seizures warnings error"


@dataclass(frozen=True)
class Job:
    """One recording to analyse, and where its results go."""

    path: Path
    out: Path
    place: Path
    """The file or folder that the user named."""


@dataclass(frozen=True)
class Result:
    """`outcome` is None, and `error` says why, if the recording could not be analysed."""

    job: Job
    outcome: Outcome | None = None
    duration_s: float = 0.0
    marked: Marked | None = None
    warnings: list[str] = field(default_factory=list)
    error: str = ""

    @property
    def paged(self) -> Counter[str]:
        alarms = self.outcome.alarms if self.outcome else []
        return Counter(str(alarm.kind) for alarm in alarms if alarm.paged)


@dataclass(frozen=True)
class Analysis:
    """What is done to every recording."""

    reading: Reading
    detectors: Sequence[str]
    models: Path | None
    limits: Limits
    report: bool
    table: SeizureTable | None
    """In place of each recording's own."""
    advisories: bool = False
    labels: SeizureLabels = NO_LABELS

    def of(
        self,
        job: Job,
        recording: Recording,
        on_progress: Callable[[float], object] = lambda through_s: None,
    ) -> Result:
        marked = self._marks(job, recording) if self.report else None
        outcome = analyze_recording(
            recording,
            job.out,
            self.detectors,
            models=self.models,
            limits=self.limits,
            report=self.report,
            advisories=self.advisories,
            seizures=marked.seizures if marked and marked.is_complete else None,
            on_progress=on_progress,
        )
        warnings = [*recording.warnings, *outcome.faults]
        if not self.report and (job.out / REPORT).exists():
            warnings.append(f"{job.out / REPORT} is from an earlier run")
        return Result(job, outcome, recording.duration_s, marked, warnings)

    def attempt(self, job: Job) -> Result:
        try:
            return self.of(job, self.reading.open(job.path))
        except InputError as error:
            return Result(job, error=str(error))
        except Exception as error:  # whatever it is, the other recordings go on
            fault = f"emuwatch failed on it ({type(error).__name__}); analyse it alone to see where"
            return Result(job, error=f"{job.path}: {fault}")

    def _marks(self, job: Job, recording: Recording) -> Marked | None:
        if self.table is not None:
            return _marks_by(self.table, recording, self.labels)
        try:
            return _marks_by(self._own_table(job), recording, self.labels)
        except InputError as error:  # nobody asked for this table, so it stops nothing
            recording.warnings.append(f"its seizure table is left out: {error}")
            return marks_of(recording, None, self.labels)

    def _own_table(self, job: Job) -> SeizureTable | None:
        if (path := table_for(job.path, job.place)) is None:
            return None
        table = SeizureTable(path, self.labels)
        if not table.records and path == folder_table(path.parent):
            is_above = path.parent != job.path.absolute().parent
            if len(recordings_in(path.parent, self.reading.kind, deep=is_above)) > 1:
                raise InputError(f"{path} lies among several recordings and has no `record` column")
        return table


def _marks_by(
    table: SeizureTable | None, recording: Recording, labels: SeizureLabels
) -> Marked | None:
    marked = marks_of(recording, table, labels)
    if (
        table
        and not table.covers(recording.name)
        and not (marked and (marked.seizures or marked.shown))
    ):
        recording.warnings.append(
            f"{table.path.name} lists seizures by record and has none for {recording.name!r}, "
            "which is taken to be seizure-free"
        )
    return marked


def plan(analysis: Analysis, places: Sequence[Path], out: Path) -> tuple[list[Job], list[Result]]:
    """A job for each recording, with a folder named after it; and the folders that hold none."""
    jobs: dict[Path, Job] = {}
    empty: list[Result] = []
    taken = {SUMMARY}
    table = analysis.table and analysis.table.path.resolve()
    for place in places:
        try:
            paths = (
                recordings_in(place, analysis.reading.kind, mixed=True)
                if place.is_dir()
                else [place]
            )
        except InputError as error:
            empty.append(Result(Job(place, out, place), error=str(error)))
            continue
        for path in paths:
            if path.resolve() not in jobs and path.resolve() != table:
                stem = name = path.stem.strip(".") or "recording"
                number = 1
                while name.casefold() in taken:
                    name = f"{stem}-{(number := number + 1)}"
                taken.add(name.casefold())
                jobs[path.resolve()] = Job(path, out / name, place)
    return list(jobs.values()), empty


def run(analysis: Analysis, jobs: Sequence[Job], workers: int) -> Iterator[Result]:
    """In the order in which they finish."""
    if workers == 1 or len(jobs) < 2:
        yield from map(analysis.attempt, jobs)
        return
    left = list(jobs)
    for result in _in_processes(analysis, jobs, workers):
        left.remove(result.job)
        yield result
    for job in left:  # a process that is killed takes its whole pool with it
        killed = Result(
            job, error=f"{job.path}: its process was killed, perhaps for want of memory"
        )
        yield from list(_in_processes(analysis, [job], 1)) or [killed]


def _in_processes(analysis: Analysis, jobs: Sequence[Job], workers: int) -> Iterator[Result]:
    pool = ProcessPoolExecutor(min(workers, len(jobs)), multiprocessing.get_context("spawn"))
    try:
        for future in as_completed([pool.submit(analysis.attempt, job) for job in jobs]):
            if not isinstance(future.exception(), BrokenProcessPool):
                yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def write_summary(results: Sequence[Result], out: Path) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
        with (out / SUMMARY).open("wb") as file:
            write_csv(file, _COLUMNS.split(), map(_row, results))
    except OSError as error:
        raise InputError(f"cannot write to the folder {out}: {error.strerror}") from None


def _row(result: Result) -> list[object]:
    if (outcome := result.outcome) is None:
        return [result.job.path, *[None] * 8, result.error]
    marked = result.marked
    return [
        result.job.path,
        result.job.out.name,
        float(result.duration_s),
        outcome.beat_count,
        len(outcome.alarms),
        result.paged.total(),
        sorted(result.paged),
        len(marked.seizures) if marked and marked.is_complete else None,
        " | ".join(result.warnings),
        None,
    ]
