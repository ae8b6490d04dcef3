"""Analysing one recording into a folder."""

import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from emuwatch.errors import InputError
from emuwatch.messages.health import Fault
from emuwatch.messages.signal import Beats
from emuwatch.messages.stream import Origin, Stream
from emuwatch.messages.ward import Alarm
from emuwatch.recordings.recording import Recording
from emuwatch.review.pipeline import run_pipeline
from emuwatch.review.tables import Tables


@dataclass(frozen=True)
class Outcome:
    beat_count: int
    alarms: list[Alarm]
    faults: list[str]
    files: list[str]


def analyze_recording(
    recording: Recording,
    out: Path,
    detectors: Sequence[str],
    *,
    models: Path | None = None,
    on_progress: Callable[[float], object] = lambda through_s: None,
) -> Outcome:
    """The files appear in `out` only once they are whole, so a failure spoils no earlier result."""
    stream = Stream("recording", "recording", Origin.REPLAY, clock_s=recording.clock_s)
    faults: dict[str, None] = {}
    try:
        out.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix=".partial-", dir=out)
    except OSError as error:
        raise InputError(f"cannot write to the folder {out}: {error.strerror}") from None
    with scratch:
        with ExitStack() as files:
            tables = Tables(Path(scratch.name), files)
            for message in run_pipeline(recording.messages(), stream, detectors, models=models):
                tables.add(message)
                if isinstance(message, Beats):
                    on_progress(message.through_s)
                elif isinstance(message, Fault):
                    faults[message.reason] = None
            tables.finish()
        written = sorted(Path(scratch.name).iterdir())
        for file in written:
            file.replace(out / file.name)
    return Outcome(tables.beat_count, tables.alarms, list(faults), [f.name for f in written])
