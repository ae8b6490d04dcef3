"""Fit to this patient: what `ictal` would have paged in this stay, at each of a few limits."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import Connection

from emuwatch.detectors.ictal import SURGE
from emuwatch.detectors.ictal_limits import Tuning, tuning_for
from emuwatch.detectors.replay import episodes_of, measure, replay
from emuwatch.detectors.signs import Signs
from emuwatch.errors import InputError
from emuwatch.hrv.stage import FeatureStage
from emuwatch.messages.analysis import Features
from emuwatch.messages.detectors import PAGING_DETECTOR, AgeBand, Sensitivity
from emuwatch.messages.signal import Beat, Beats, Quality, Second
from emuwatch.review.fit_result import Fit, ReplayedSeizure, Trial
from emuwatch.store.queries.admissions import streams_of
from emuwatch.store.queries.changes import overrides_of
from emuwatch.store.queries.seizures import StoredSeizure, seizures_of
from emuwatch.store.queries.signals import read_beats, read_calibrations, read_quality

LIMITS_BPM = (50.0, 40.0, 35.0, 30.0, 25.0, 20.0, 15.0)
BEFORE_S, AFTER_S = 30.0, 60.0
"""A page from this long before a seizure to this long after it catches it, as in `evaluate`."""
BEARABLE_PER_DAY = 12.0
"""A limit that costs more other pages than this is never suggested."""
TELLING_H = 12.0
"""With less signal than this, a day's pages are a guess."""

_PIECE = timedelta(hours=1)
_READABLE = (Quality.GOOD, Quality.NOISY)


def fit_to_patient(
    connection: Connection, admission: str, age_band: AgeBand, sensitivity: Sensitivity
) -> Fit:
    """Replay the stored beats. Raises `InputError` if there is nothing to fit to."""
    confirmed = [each for each in seizures_of(connection, admission) if each.confirmed]
    if not confirmed:
        raise InputError("no seizure of this patient has been confirmed; confirm one in review")
    streams = streams_of(connection, admission)
    times = [time for each in streams for time in (each.first_at, each.last_at) if time]
    if not times:
        raise InputError("no heartbeats of this patient are stored")
    stay = _Stay(connection, admission, streams[0].epoch, min(times), max(times))
    measured = measure(stay.features())
    if not stay.readable_s:
        raise InputError("no heartbeats of this patient are stored")
    kept = [each for each in confirmed if _during(measured, stay.window_s(each))]
    if not kept:
        raise InputError("no signal is stored from the time of any confirmed seizure")
    windows_s = [stay.window_s(each) for each in kept]
    seizures = [
        ReplayedSeizure(each.seizure_id, each.time, _rise_bpm(_during(measured, window_s)))
        for each, window_s in zip(kept, windows_s, strict=True)
    ]
    tuning, hours = tuning_for(age_band, sensitivity), stay.readable_s / 3600
    trials = try_limits(measured, windows_s, hours, tuning, stay.overrides())
    suggested = suggest(trials)
    advice = _advice(seizures, trials, suggested)
    if lost := len(confirmed) - len(kept):
        advice.append(f"Left out, since no signal is stored from then: {_seizures(lost)}.")
    if hours < TELLING_H:
        advice.append(f"With only {hours:.1f} h of signal, the pages a day are a rough guess.")
    return Fit(hours, seizures, trials, suggested, advice)


def try_limits(
    measured: Sequence[Signs],
    windows_s: Sequence[tuple[float, float]],
    hours: float,
    tuning: Tuning,
    overrides: Mapping[str, float],
) -> list[Trial]:
    """The learnt limit first, then the fixed ones from the highest down."""
    others = {name: limit for name, limit in overrides.items() if name != SURGE}
    present = overrides.get(SURGE)
    fixed = sorted({*LIMITS_BPM, *([] if present is None else [present])}, reverse=True)
    trials = []
    for limit in (None, *fixed):
        tried = others if limit is None else others | {SURGE: limit}
        pages_s = [paged_s for paged_s, _ in episodes_of(replay(measured, tuning, tried))]
        caught = [any(start <= at_s <= end for at_s in pages_s) for start, end in windows_s]
        other = sum(not any(start <= at_s <= end for start, end in windows_s) for at_s in pages_s)
        trials.append(Trial(limit, caught, other, other * 24 / hours, limit == present))
    return trials


def suggest(trials: Sequence[Trial]) -> int | None:
    """The most seizures at a bearable cost, then the fewest pages, down to one a day.

    Of equals, the learnt limit; or else the lowest, since the next seizure may be a weaker one.
    """

    def merit(at: int) -> tuple[int, float, float]:
        trial = trials[at]
        return sum(trial.caught), -max(trial.other_pages_per_day, 1.0), -(trial.limit_bpm or 0.0)

    useful = [
        at
        for at, trial in enumerate(trials)
        if any(trial.caught) and trial.other_pages_per_day <= BEARABLE_PER_DAY
    ]
    return max(useful, key=merit, default=None)


def _advice(
    seizures: Sequence[ReplayedSeizure], trials: Sequence[Trial], suggested: int | None
) -> list[str]:
    rely = "Do not rely on emuwatch to page"
    if suggested is None:
        if all(each.rise_bpm is None for each in seizures):
            return [f"The heart rate could not be read in this patient's seizures. {rely} them."]
        return [
            "This patient's seizures do not move the heart enough: no limit catches one for "
            f"{BEARABLE_PER_DAY:.0f} other pages a day or fewer. {rely} them."
        ]
    best = trials[suggested]
    name = "The learnt limit" if best.limit_bpm is None else f"A limit of {best.limit_bpm:g} bpm"
    advice = [
        f"{name} would have caught {sum(best.caught)} of "
        f"{_seizures(len(seizures))}, for {best.other_pages_per_day:.1f} other pages a day."
    ]
    if missed := best.caught.count(False):
        advice.append(
            f"{_seizures(missed)} did not move the heart enough to be told from ordinary life. "
            f"{rely} others like {'it' if missed == 1 else 'them'}."
        )
    return advice


def _seizures(count: int) -> str:
    return f"{count} confirmed seizure{'s' * (count != 1)}"


def _during(measured: Sequence[Signs], window_s: tuple[float, float]) -> list[Signs]:
    return [signs for signs in measured if window_s[0] <= signs.now_s <= window_s[1]]


def _rise_bpm(during: Sequence[Signs]) -> float | None:
    return max(
        (max(one.surge_bpm, 0.0) for one in during if one.surge_bpm is not None), default=None
    )


@dataclass
class _Stay:
    """An admission's stored signal, on the clock of its first stream."""

    connection: Connection
    admission: str
    epoch: datetime
    start: datetime
    end: datetime
    readable_s: int = 0

    def features(self) -> Iterator[Features]:
        stage, start = FeatureStage([PAGING_DETECTOR]), self.start - timedelta(seconds=1)
        while start <= self.end:
            # Whole seconds of the stream's clock, so that each comes with all of its beats.
            through_s = (start - self.epoch + _PIECE).total_seconds() // 1.0
            end = self.epoch + timedelta(seconds=through_s)
            piece, start = (self.connection, self.admission, start, end), end
            seconds = read_quality(*piece, epoch=self.epoch)
            self.readable_s += sum(each.quality in _READABLE for each in seconds)
            items: list[Beat | Second] = [*seconds, *read_beats(*piece, epoch=self.epoch)]
            items.sort(key=_closes_s)
            for message in stage.process(Beats(through_s, items)):
                if isinstance(message, Features):
                    yield message

    def window_s(self, seizure: StoredSeizure) -> tuple[float, float]:
        start_s, end_s = ((time - self.epoch).total_seconds() for time in seizure.span)
        return start_s - BEFORE_S, end_s + AFTER_S

    def overrides(self) -> dict[str, float]:
        """Those that staff set. An earlier release did not store which, so all are then held."""
        if asked := overrides_of(self.connection, self.admission, PAGING_DETECTOR):
            return {name: limit for name, limit in asked.items() if limit is not None}
        recent = (self.end - _PIECE, self.end + _PIECE)
        found = read_calibrations(self.connection, self.admission, *recent)
        own = [each for each in found if each.detector == PAGING_DETECTOR]
        if not (own and own[-1].overridden):
            return {}
        return {name: round(limit, 1) for name, limit in own[-1].limits.items()}


def _closes_s(item: Beat | Second) -> float:
    return item.time_s if isinstance(item, Beat) else item.start_s + 1.0
