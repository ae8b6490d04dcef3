import uuid

import numpy as np
import pytest

from emuwatch.recordings.samples import Samples
from emuwatch.recordings.simulation import SimulatedPatient
from emuwatch_services.ingest.sources.unit_finder import UnitFinder
from tests.services.ingest.rig import wait_for
from tests.services.ingest.sources.senders import LslSender


@pytest.mark.live
def test_two_streams_that_both_match_are_refused(follow):
    sender = LslSender(None)
    outlets = [sender.outlet(250), sender.outlet(250)]
    got = follow(**sender.source)
    assert "2 LSL streams have name" in wait_for(lambda: got.faults)[0]
    assert not any(outlet.have_consumers() for outlet in outlets)


@pytest.mark.live
def test_an_unlabelled_stream_of_type_ecg_is_read_in_the_unit_configured(follow):
    import pylsl

    serial = uuid.uuid4().hex
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo("strap", "ECG", 1, 200, "int16", serial))
    got = follow(type="lsl", source_id=serial, unit="uV")
    assert outlet.wait_for_consumers(30)
    outlet.push_chunk(np.arange(100, dtype=np.int16)[:, None])
    wait_for(lambda: got.samples_uv() == list(range(100)))


ECG_MV = SimulatedPatient(1, duration_s=30).ecg_mv()


def in_millivolts(values):
    said = []
    finder = UnitFinder(said.append)
    blocks = [Samples(at / 256, 256, values[at : at + 32]) for at in range(0, len(values), 32)]
    return np.concatenate([each.ecg_mv for block in blocks for each in finder.take(block)]), said


@pytest.mark.parametrize(("unit", "per_mv"), [("uV", 1000), ("mV", 1), ("V", 0.001)])
def test_a_missing_unit_is_found_by_amplitude_and_no_sample_is_lost(unit, per_mv):
    found, (said,) = in_millivolts(ECG_MV * per_mv)
    np.testing.assert_allclose(found, ECG_MV, rtol=1e-5)
    assert f"taken to be in {unit}" in said


@pytest.mark.parametrize(("quiet", "per_mv"), [(0.0, 1), (0.3, 1000)])
def test_a_guess_made_with_the_leads_off_is_corrected_by_the_first_beats(quiet, per_mv):
    noise = np.random.default_rng(0).normal(0, quiet, 2560)
    found, said = in_millivolts(np.r_[noise, ECG_MV * per_mv])
    np.testing.assert_allclose(found[-4000:], ECG_MV[-4000:], rtol=1e-5)
    assert len(said) == 2


def test_a_signal_that_fades_is_not_scaled_up_again():
    found, said = in_millivolts(np.r_[ECG_MV * 1000, ECG_MV])
    assert (np.ptp(found[-2560:]) < 0.01, len(said)) == (True, 1)


@pytest.mark.live
def test_a_stream_with_no_unit_is_read_as_microvolts_and_the_log_says_so(follow, caplog):
    import pylsl

    serial = uuid.uuid4().hex
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo("strap", "ECG", 1, 200, "int16", serial))
    got = follow(type="lsl", source_id=serial)
    assert outlet.wait_for_consumers(30)
    outlet.push_chunk(np.arange(100, dtype=np.int16)[:, None])
    wait_for(lambda: got.samples_uv() == list(range(100)))
    assert "taken to be in uV" in caplog.text


@pytest.mark.live
def test_a_flat_line_after_a_reconnection_is_not_scaled_up(follow):
    import pylsl

    serial = uuid.uuid4().hex
    got = follow(type="lsl", source_id=serial)
    flat_uv = np.random.default_rng(0).normal(0, 0.5, 1024)
    for values_uv, total in ((ECG_MV[:3072] * 1000, 3072), (flat_uv, 4096)):
        outlet = pylsl.StreamOutlet(pylsl.StreamInfo("strap", "ECG", 1, 256, "float32", serial))
        assert outlet.wait_for_consumers(30)
        outlet.push_chunk(values_uv.astype(np.float32)[:, None])
        wait_for(lambda total=total: len(got.samples_uv()) == total)
        del outlet
    assert got.samples_uv()[3072:] == flat_uv.round().tolist()
