"""The channels as the rpeak stage runs them."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from emuwatch.breathing.stages import Stages
from emuwatch.ecg.stage import RPeakStage
from emuwatch.messages.channels import Breath, ChannelName, ChannelRun, Marker, Sensor
from emuwatch.messages.signal import Beat, Beats, EcgChunk, StreamEnd
from tests.breathing.chest import breathing, breaths_s, ripple, seconds, sensors, times, values

BEATS_S = np.arange(0.5, 100, 0.8)


def ecg(from_s, to_s, *runs):
    ecg_mv = ripple(times(to_s, 100)[from_s * 100 :] * 8, BEATS_S * 8, 1.0)
    return EcgChunk.of(from_s, 100, ecg_mv, channels=runs)


def both(seconds):
    return ChannelRun.of("belt", 25, breathing(times(seconds))), ChannelRun.of(
        "spo2", 1, [97] * seconds
    )


@cache
def awkward():
    """The belt has a gap, missing samples and a change of rate. The oximeter is slow, and stops."""
    later = breathing(times(48, 12.8))
    later[300:330] = np.nan
    return ecg(
        0,
        100,
        ChannelRun.of("belt", 32, breathing(times(50, 32))),
        ChannelRun.of("belt", 12.8, later, 52),
        ChannelRun.of("spo2", 0.5, [97] * 35, 0.3),
        ChannelRun.of("button", 32, times(100, 32) > 33),
    )


def gathered(messages, *, restarts=False):
    stage, found = RPeakStage(), Beats(0, [], [], [])
    for message in messages:
        for beats in stage.process(message):
            for name in ("items", "readings", "markers") if isinstance(beats, Beats) else ():
                getattr(found, name).extend(getattr(beats, name))
        if restarts:
            saved, stage = stage.save(), RPeakStage()
            stage.restore(saved)
    return found


def cut(whole, step):
    return [whole.part(first, first + step) for first in range(0, len(whole.ecg_mv), step)]


def test_every_channel_has_a_stage():
    assert set(Stages.__struct_fields__) == set(ChannelName)


def test_gaps_and_changes_of_rate_cost_only_their_own_seconds():
    found = gathered([awkward()])
    belt = [each for each in seconds(found, 25) if each.channel == "belt"]
    assert [each.start_s for each in belt if each.sensor is not Sensor.GOOD] == [50, 51, 75, 76, 77]
    assert len(breaths_s(found, 56, 72)) == len(breaths_s(found, 80, 96)) == 4
    spo2 = [each for each in seconds(found, 2) if each.channel == "spo2"]
    assert [each.value for each in spo2] == [97] * 69 + [None] * 26
    assert [marker.time_s for marker in found.markers] == pytest.approx([33], abs=0.04)


@pytest.mark.parametrize(("step", "restarts"), [(7, False), (25, False), (333, True)])
def test_neither_the_size_of_the_chunks_nor_a_restart_changes_anything(step, restarts):
    assert gathered(cut(awkward(), step), restarts=restarts) == gathered([awkward()])


def test_nothing_is_known_before_its_signal_has_come_or_later_than_it_says():
    stage = RPeakStage()
    for chunk in cut(awkward(), 50):
        for beats in stage.process(chunk):
            for each in beats.readings:
                assert chunk.start_s < each.known_s <= chunk.through_s


def test_samples_that_come_twice_count_once():
    chunks = cut(awkward(), 500)
    assert gathered([c for chunk in chunks for c in (chunk, chunk)]) == gathered(chunks)


def test_the_channels_are_read_while_no_ecg_comes_and_when_it_is_back():
    beside = [EcgChunk.of(at_s, 100, [], channels=both(4)) for at_s in range(40, 72, 4)]
    found = gathered([ecg(0, 40, *both(40)), *beside, ecg(72, 100, *both(28)), StreamEnd(100)])
    np.testing.assert_allclose(breaths_s(found, 28, 96), np.arange(30, 96, 4), atol=0.3)
    assert sensors(found, 25) == {Sensor.GOOD}
    assert len(seconds(found)) == 200
    assert all(a.known_s <= b.known_s for a, b in pairwise(found.readings))


def test_a_slow_oximeter_with_no_ecg_does_not_run_ahead_of_the_clock():
    found = gathered([EcgChunk.of(0, 100, [], channels=[ChannelRun.of("spo2", 0.1, [97, 97])])])
    assert found.readings[-1].known_s == 11


def test_a_long_gap_is_passed_over_and_the_usual_breath_is_kept():
    later = EcgChunk.of(1e6, 100, np.zeros(2000), channels=both(20))
    found = gathered([ecg(0, 40, *both(40)), later])
    assert sensors(found, 40, 1e6) == {Sensor.OFF}
    assert len(seconds(found, 40, 1e6)) == 2
    assert breaths_s(found, 1e6)[0] < 1e6 + 7


def test_unknown_channels_are_passed_over_and_markers_are_passed_on():
    marker = Marker(1, 2, "eeg_seizure")
    runs = [ChannelRun.of("etco2", 1, [40] * 9), ChannelRun.of("spo2", 1, [97] * 9, 1e7)]
    found = gathered([EcgChunk.of(0, 100, np.zeros(900), channels=runs, markers=[marker])])
    assert (values(found), found.markers) == ([], [marker])


def test_beats_carry_a_belt_of_its_own_rate():
    found = gathered(cut(ecg(0, 40, *both(40)), 25))
    beats = [item for item in found.items if isinstance(item, Beat)]
    at_beats = breathing(np.array([beat.time_s for beat in beats]))
    np.testing.assert_allclose([beat.respiration for beat in beats], at_beats, atol=0.03)
    assert any(isinstance(each, Breath) for each in found.readings)
