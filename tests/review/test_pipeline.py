from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emuwatch.messages.analysis import Features, Findings
from emuwatch.messages.detectors import DETECTORS
from emuwatch.messages.signal import Beat, Beats, EcgChunk, StreamEnd
from emuwatch.messages.stream import Stream
from emuwatch.messages.ward import Alarm
from emuwatch.recordings.simulated_rhythm import SimulatedEvent
from emuwatch.recordings.simulation import SimulatedPatient
from emuwatch.review.pipeline import run_pipeline

EVENTS = [
    SimulatedEvent("seizure", 200, 40),
    SimulatedEvent("asystole", 290, 9),
    SimulatedEvent("loose_lead", 320, 20),
]
FREQUENCY = 200


@cache
def ecg_mv():
    return SimulatedPatient(3, sampling_frequency=FREQUENCY, duration_s=360, events=EVENTS).ecg_mv()


def results(sizes):
    def chunks():
        start = turn = 0
        while start < len(ecg_mv()):
            size = sizes[turn % len(sizes)]
            yield EcgChunk.of(start / FREQUENCY, FREQUENCY, ecg_mv()[start : start + size])
            start, turn = start + size, turn + 1

    found = {"beats": [], "features": [], "scores": [], "alarms": {}}
    for message in run_pipeline(chunks(), Stream("1", "a"), DETECTORS):
        if isinstance(message, Beats):
            found["beats"] += [item for item in message.items if isinstance(item, Beat)]
        elif isinstance(message, Features):
            found["features"] += message.items
        elif isinstance(message, Findings):
            found["scores"] += message.scores
        elif isinstance(message, Alarm):
            row = (message.kind, message.raised_s, message.ended_s, message.paged, message.reason)
            found["alarms"][message.alarm_id] = row
    found["scores"].sort(key=lambda score: (score.time_s, score.detector, score.statistic))
    return found


@cache
def in_one_piece():
    return results([len(ecg_mv())])


def test_each_scripted_event_pages_once():
    alarms = sorted(in_one_piece()["alarms"].values(), key=lambda alarm: alarm[1])
    paged = [(kind, raised_s) for kind, raised_s, _, paged, _ in alarms if paged]
    assert [kind for kind, _ in paged] == ["seizure", "asystole", "lead_off"]
    for (_, raised_s), event in zip(paged, EVENTS, strict=True):
        assert event.at_s < raised_s < event.at_s + event.duration_s


@pytest.mark.long
@settings(max_examples=12)
@given(st.lists(st.integers(1, 20_000), min_size=1, max_size=6).filter(lambda s: max(s) > 40))
def test_chunk_size_changes_no_beat_feature_score_or_alarm(sizes):
    assert results(sizes) == in_one_piece()


def test_no_input_gives_only_the_end_of_the_stream():
    said = list(run_pipeline([], Stream("1", "a"), DETECTORS))
    assert said[-1] == StreamEnd(0.0, "predictor")
    assert not any(isinstance(message, Alarm) for message in said)


@pytest.mark.long
def test_an_asystole_that_spans_a_gap_pages_once_four_seconds_of_it_have_been_seen():
    """As when a spare takes a bed over. The gap must not pass for an amplifier at its rail."""
    events = [SimulatedEvent("asystole", 19, 40)]
    signal = SimulatedPatient(1, sampling_frequency=250, duration_s=60, events=events).ecg_mv()
    for first in range(5250, 5600, 70):
        for end in range(first + 200, first + 1800, 190):
            chunks = [
                EcgChunk.of(0, 250, signal[:first]),
                EcgChunk.of(end / 250, 250, signal[end:]),
            ]
            alarms = [
                m for m in run_pipeline(chunks, Stream("1", "a"), ["ictal"]) if type(m) is Alarm
            ]
            assert {alarm.kind for alarm in alarms if alarm.paged} == {"asystole"}
            assert min(alarm.raised_s for alarm in alarms if alarm.paged) < end / 250 + 6.5


def test_the_few_samples_beside_a_gap_are_not_an_amplifier_lying_still():
    events = [SimulatedEvent("asystole", 19, 40)]
    signal = SimulatedPatient(2, sampling_frequency=250, duration_s=30, events=events).ecg_mv()
    for phase in np.linspace(0, 2 * np.pi, 8, endpoint=False):
        swaying = signal - 40 + 0.3 * np.sin(np.arange(len(signal)) * 0.0068 + phase)
        for end in range(5010, 5042, 4):
            chunks = [
                EcgChunk.of(0, 250, swaying[:4786]),
                EcgChunk.of(end / 250, 250, swaying[end:]),
            ]
            said = run_pipeline(chunks, Stream("1", "a"), ["ictal"])
            assert {m.kind for m in said if type(m) is Alarm and m.paged} == {"asystole"}
