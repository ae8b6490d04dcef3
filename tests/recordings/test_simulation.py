import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emuwatch.recordings.simulation import SimulatedEvent, SimulatedPatient


def rate_bpm(beats_s, from_s, to_s):
    return 60 / np.median(np.diff(beats_s[(beats_s > from_s) & (beats_s < to_s)]))


@pytest.mark.long
@given(st.floats(0.1, 40), st.floats(0, 129), st.sampled_from([200, 256, 333.3]))
def test_the_signal_depends_on_neither_the_chunks_nor_where_reading_starts(block_s, from_s, rate):
    def patient():
        return SimulatedPatient(4, sampling_frequency=rate, duration_s=130)

    whole, rest = list(patient().messages(block_s)), list(patient().messages(block_s, from_s))
    np.testing.assert_array_equal(np.concatenate([c.ecg_mv for c in whole]), patient().ecg_mv())
    assert [(c.ecg, c.belt) for c in rest] == [
        (c.ecg, c.belt) for c in whole if c.through_s > from_s
    ]


def test_the_true_beat_times_are_the_peaks_of_the_signal():
    patient = SimulatedPatient(2, sampling_frequency=500, duration_s=200)
    ecg_mv, at = patient.ecg_mv(), np.round(patient.beat_times_s(199)[1:] * 500).astype(int)
    windows = ecg_mv[at[:, None] + np.arange(-50, 51)]
    assert np.percentile(np.abs(windows.argmax(axis=1) - 50), 98) <= 1
    assert not np.array_equal(
        ecg_mv, SimulatedPatient(3, sampling_frequency=500, duration_s=200).ecg_mv()
    )


@pytest.mark.parametrize("seed", range(3))
def test_scripted_events_happen_when_they_should(seed):
    events = [
        SimulatedEvent("seizure", 100, 60),
        SimulatedEvent("asystole", 700, 10),
        SimulatedEvent("bradycardia", 750, 40),
        SimulatedEvent("loose_lead", 850, 20),
    ]
    patient = SimulatedPatient(seed, duration_s=900, events=events)
    beats_s, resting = patient.beat_times_s(), rate_bpm(patient.beat_times_s(), 0, 100)
    assert rate_bpm(beats_s, 120, 160) - resting == pytest.approx(60, abs=7)
    assert 15 < rate_bpm(beats_s, 220, 240) - resting < 40
    assert not ((beats_s >= 700) & (beats_s < 710)).any()
    assert rate_bpm(beats_s, 756, 790) == pytest.approx(30, abs=1)
    assert np.ptp(patient.ecg_mv()[851 * 256 : 870 * 256]) < 1e-5


def test_an_endless_patient_can_be_joined_hours_in():
    assert next(SimulatedPatient().messages(1, from_s=7200)).start_s == 7200


def channel_of(patient, name, block_s=60.0):
    runs = [run for chunk in patient.messages(block_s) for run in chunk.runs if run.name == name]
    return np.concatenate([run.values for run in runs])


def test_in_an_apnoea_the_belt_is_still_and_the_saturation_follows_it_down():
    events = [SimulatedEvent("apnoea", 30, 60)]
    patient = SimulatedPatient(1, duration_s=150, events=events, oximeter=True)
    belt, spo2 = channel_of(patient, "belt"), channel_of(patient, "spo2")
    assert np.ptp(belt[33 * 256 : 90 * 256]) < 0.1 < 1.5 < np.ptp(belt[100 * 256 : 110 * 256])
    assert len(spo2) == 150
    assert spo2[:45].min() >= 96 > 75 > spo2.min()
    assert spo2[140:].min() >= 95


def test_the_oximeter_is_the_same_at_any_rate_and_chunk_size():
    events = [SimulatedEvent("desaturation", 5, 15), SimulatedEvent("probe_off", 31, 4)]
    usual = SimulatedPatient(1, duration_s=40, events=events, oximeter=True)
    odd = SimulatedPatient(
        1, sampling_frequency=130.55, duration_s=40, events=events, oximeter=True
    )
    spo2 = channel_of(usual, "spo2")
    assert (spo2[18], spo2[32]) == (75, 0)
    assert list(channel_of(odd, "spo2", 0.25)) == list(spo2)


def test_a_simulated_patient_can_have_ecg_alone():
    assert next(SimulatedPatient(belt=False).messages()).runs == ()
