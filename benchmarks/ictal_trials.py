"""`ictal` at several tunings, and the plain rule, on a recording that is measured only once."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from benchmarks import ictal_hardships as hardships
from benchmarks.ictal_plain import PLAIN_RULES, plain_alarms
from benchmarks.seizure_sets import SENSITIVITIES
from emuwatch.detectors.ictal_limits import Tuning, tuning_for
from emuwatch.detectors.replay import episodes_of, measure, replay
from emuwatch.evaluation.corpus import Case
from emuwatch.evaluation.scoring import DetectorResult, Gaps, Span, score
from emuwatch.hrv.stage import FeatureStage
from emuwatch.messages.analysis import Features
from emuwatch.messages.signal import Beat, Beats
from emuwatch.recordings.beat_list import BeatList

METHODS = (*SENSITIVITIES, *PLAIN_RULES)
SHIFTS_BPM = (-2, 0, 2, 4)
"""Of the surge limit at `standard`, starting and learnt."""


@dataclass
class Trial:
    results: dict[str | int, DetectorResult]
    """By method, or by shift."""
    limits: dict[str, dict[str, float]]
    """By sensitivity, as they stood at the end."""


class Measured:
    def __init__(self, messages: Iterable[Beats], seizures: Sequence[Span], duration_s: float):
        self._seizures, self._duration_s = seizures, duration_s
        self._gaps, self._times_s = Gaps(), []
        self._signs = measure(self._features(messages))

    def trial(self, age_band: str = "adult", shifts_bpm: Sequence[int] = ()) -> Trial:
        tunings = {each: tuning_for(age_band, each) for each in SENSITIVITIES}
        replayed = {each: replay(self._signs, tuning) for each, tuning in tunings.items()}
        results = {each: self._score(episodes_of(ictal)) for each, ictal in replayed.items()}
        standard = tunings["standard"]
        for shift in shifts_bpm:
            shifted = standard._replace(surge=standard.surge.moved(shift))
            results[shift] = self.at(shifted) if shift else results["standard"]
        times_s = np.unique(self._times_s)
        for name in PLAIN_RULES:
            alarms = plain_alarms(times_s, self._duration_s, name) if len(times_s) > 1 else []
            results[name] = self._score(alarms)
        return Trial(results, {each: ictal.limits for each, ictal in replayed.items()})

    def at(self, tuning: Tuning) -> DetectorResult:
        return self._score(episodes_of(replay(self._signs, tuning)))

    def _score(self, alarms: Sequence[Span]) -> DetectorResult:
        gaps = self._gaps.until(self._duration_s)
        return score(alarms, self._seizures, self._duration_s, gaps=gaps)

    def _features(self, messages: Iterable[Beats]) -> Iterator[Features]:
        stage = FeatureStage(["ictal"])
        for message in messages:
            for item in message.items:
                if isinstance(item, Beat):
                    self._times_s.append(item.time_s)
                else:
                    self._gaps.add(item)
            yield from stage.process(message)


def _beats(case: Case) -> Iterator[Beats]:
    return (message for message in case.beats(shapes=False) if isinstance(message, Beats))


@cache
def _kept_beats(case: Case) -> list[Beats]:
    return list(_beats(case))


@cache
def seizure_measured(case: Case, share: float = 0.0, seed: int = 0) -> Measured:
    """With that share of the beats of each seizure missed or doubled."""

    def during(time_s: float) -> bool:
        return any(onset_s <= time_s <= offset_s for onset_s, offset_s in case.seizures)

    messages = hardships.spoilt(_kept_beats(case), during, share, seed)
    return Measured(messages, case.seizures, case.duration_s)


def healthy_trial(case: Case, age_band: str, bursts: bool, on_progress) -> Trial:
    """A burst is two minutes in each hour with a quarter of the beats missed or doubled."""
    if not bursts:
        return Measured(_beats(case), (), case.duration_s).trial(age_band, SHIFTS_BPM)
    seed = int(case.duration_s)
    messages = hardships.spoilt(_beats(case), lambda at_s: 1500 <= at_s % 3600 < 1620, 0.25, seed)
    return Measured(messages, (), case.duration_s).trial(age_band)


def climb_trial(case: Case, name: str, on_progress) -> Trial:
    """From three hours into the recording, with a quarter of the climb's beats spoilt."""
    times_s = case.reading.open(case.path).times_s
    beats = BeatList(name, hardships.with_climb(times_s[times_s > 3 * 3600][:9000], name))
    span = (hardships.CLIMB_AT_S, hardships.CLIMB_AT_S + hardships.CLIMB_FOR_S)
    seed = int(case.duration_s)
    messages = hardships.spoilt(beats.messages(), lambda at_s: at_s > span[0], 0.25, seed)
    return Measured(messages, [span], beats.duration_s).trial()
