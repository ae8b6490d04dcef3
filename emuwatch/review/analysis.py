"""Analysing one recording into a folder."""

import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from emuwatch.config.limits import ADULT, Limits
from emuwatch.errors import InputError
from emuwatch.messages.health import Fault
from emuwatch.messages.signal import Beats
from emuwatch.messages.stream import Origin, Stream
from emuwatch.messages.ward import Alarm
from emuwatch.recordings.recording import Recording
from emuwatch.recordings.seizures import MarkedSeizure
from emuwatch.review.pipeline import run_pipeline
from emuwatch.review.report.recording import SpooledSignals, recording_report, sensors_of
from emuwatch.review.tables import OF_CHANNELS, Tables

REPORT = "report.html"
_BLOCK_S = 600.0
"""Each stage runs faster the longer it runs without a break."""


@dataclass(frozen=True)
class Outcome:
    """What an analysis found, and the files that it wrote."""

    beat_count: int
    alarms: list[Alarm]
    faults: list[str]
    files: list[str]
    sensors: dict[str, str] = field(default_factory=dict)
    """The label of each channel that was used beside the ECG, by what staff call it."""


def analyze_recording(
    recording: Recording,
    out: Path,
    detectors: Sequence[str],
    *,
    models: Path | None = None,
    limits: Limits = ADULT,
    report: bool = True,
    advisories: bool = False,
    seizures: Sequence[MarkedSeizure] | None = None,
    on_progress: Callable[[float], object] = lambda through_s: None,
) -> Outcome:
    """The files appear in `out` only once they are whole, so a failure spoils no earlier result.

    `seizures` are the known ones, for the report alone: no detector is told of them.
    """
    stream = Stream("recording", "recording", Origin.REPLAY, clock_s=recording.clock_s)
    faults: dict[str, None] = {}
    try:
        out.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=out) as name:
            folder = Path(name)
            with ExitStack() as files:
                tables = Tables(folder, files)
                signals = SpooledSignals(files.enter_context(tempfile.TemporaryFile(dir=folder)))
                for message in run_pipeline(
                    recording.messages(_BLOCK_S), stream, detectors, models=models, limits=limits
                ):
                    tables.add(message)
                    if report:
                        signals.add(message)
                    if isinstance(message, Beats):
                        on_progress(message.through_s)
                    elif isinstance(message, Fault):
                        faults[message.reason] = None
                tables.finish()
                if report:
                    page = recording_report(
                        recording,
                        signals,
                        tables.alarms,
                        detectors,
                        limits=limits,
                        seizures=seizures,
                        warnings=[*recording.warnings, *faults],
                        advisories=advisories,
                    )
                    (folder / REPORT).write_text(page, encoding="utf-8", errors="replace")
            written = sorted(folder.iterdir())
            for stale in OF_CHANNELS:
                (out / stale).unlink(missing_ok=True)
            for file in written:
                file.replace(out / file.name)
    except OSError as error:
        raise InputError(f"cannot write to the folder {out}: {error.strerror}") from None
    names = [file.name for file in written]
    return Outcome(tables.beat_count, tables.alarms, list(faults), names, sensors_of(recording))
