"""The detector on real recordings."""

import edfio
import numpy as np
import pytest
import scipy.io
import scipy.signal

from emuwatch import detect_beats
from emuwatch.messages.signal import Quality
from tests.ecg.signals import beats_of, chunks, items_of, qualities, seconds_of, times_of
from training.beat_records import NOISE_RECORDS, convulsions, labelled, mitdb
from training.beat_scoring import count, f1_in_noise, pooled

pytestmark = pytest.mark.acceptance
READABLE = {Quality.GOOD, Quality.NOISY}


def test_f1_on_mitdb(data):
    counts = [count(r.beats_s, detect_beats(r.leads_mv[:, 0], 360), 0.15) for r in mitdb(data)]
    assert pooled(counts).f1 >= 0.997


@pytest.mark.parametrize("rate", [100, 128, 1024])
def test_f1_holds_when_mitdb_is_inverted_and_resampled(data, rate):
    counts = []
    for record in mitdb(data)[::3]:
        ecg = -scipy.signal.resample_poly(record.leads_mv[:, 0], rate, 360, padtype="edge")
        counts.append(count(record.beats_s, detect_beats(ecg, rate), 0.15))
    assert pooled(counts).f1 >= 0.995


@pytest.mark.parametrize(
    ("kind", "k", "target"), [("white", 3, 0.98), ("MA", 1, 0.98), ("MA", 3, 0.9), ("EM", 1, 0.93)]
)
def test_f1_in_noise(data, kind, k, target):
    records = [record for record in mitdb(data) if record.name in NOISE_RECORDS]
    assert f1_in_noise(detect_beats, data, records, kind, k) >= target


@pytest.mark.parametrize("name", ["sz01", "sz04"])
def test_coarsely_quantised_ecg_agrees_with_its_published_beats(data, name):
    record = labelled(data / "szdb" / f"{name}.hea", "ari")
    assert count(record.beats_s, detect_beats(record.leads_mv[:, 0], 200), 0.15).f1 > 0.995


def test_no_convulsion_has_three_readable_seconds_without_a_beat(data):
    for name, ecg, rate in convulsions(data):
        items = items_of(chunks(ecg, rate))
        with_beats = set(times_of(items).astype(int))
        empty = [s.quality in READABLE and s.start_s not in with_beats for s in seconds_of(items)]
        assert np.convolve(empty, np.ones(3)).max() < 3, name


def test_every_true_asystole_has_a_pause_of_four_seconds(data):
    headers = [h for h in (data / "cinc2015").glob("a*.hea") if "True alarm" in h.read_text()]
    assert headers
    for header in headers:
        ecg = scipy.io.loadmat(header.with_suffix(".mat"))["val"][0, : 305 * 250]
        adu_per_mv = float(header.read_text().splitlines()[1].split()[2].split("/")[0])
        found_s = detect_beats(ecg / adu_per_mv, 250)
        assert np.diff([284, *found_s[found_s > 284], len(ecg) / 250]).max() > 4, header.stem


def test_saturation_is_a_lead_off_and_artefact_is_no_tachycardia(data):
    path = next((data / "seizeit2" / "sub-066").rglob("*run-01_ecg.edf"))
    items = items_of(chunks(edfio.read_edf(path).signals[0].data / 1e3, 256))
    assert qualities(items, 0, 270) == qualities(items, 1360, 1500) == {Quality.LEAD_OFF}
    trusted_s = np.array([beat.time_s for beat in beats_of(items) if beat.confidence > 0.6])
    assert len(trusted_s) > 750
    assert np.max(8 * 60 / (trusted_s[8:] - trusted_s[:-8])) < 100
