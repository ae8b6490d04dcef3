import io
import warnings
from datetime import timedelta

import edfio
import numpy as np
import pyedflib
import pytest
from msgspec.structs import replace

from emuwatch.errors import InputError
from emuwatch.messages.channels import ChannelRun, Marker
from emuwatch.messages.signal import Beats, EcgChunk
from emuwatch.messages.stream import Origin
from emuwatch.recordings.reader import open_ecg
from emuwatch.recordings.seizures import MarkedSeizure, SeizureTable
from emuwatch.review.exports.formats import write_export
from emuwatch.store.queries.labels import add_missed_seizure, label_alarm
from tests.support.admissions import admit, at
from tests.support.database import STREAM, alarm, chunks, store, wave


@pytest.fixture
def export(connection, tmp_path):
    def write(name="edf", **options):
        with (path := tmp_path / name).open("wb") as file:
            offered = write_export(connection, "first", name, file, **options)
        return path.rename(tmp_path / offered)

    return write


def ecg(start_s, end_s, rate=256.0):
    return chunks(start_s, end_s, rate, size=round(rate))


def annotations(reader):
    onsets, lengths, texts = reader.readAnnotations()
    return [(round(a, 2), b, c) for a, b, c in zip(onsets, lengths, texts, strict=True)]


def test_pyedflib_reads_the_samples_the_start_and_the_annotations(engine, connection, export):
    admit(engine)
    store(engine, *ecg(0.25, 700.25), alarm(ended_s=130))
    store(engine, alarm("untimed", 400, ended_s=690))
    label_alarm(connection, "untimed", "true", user="dr")
    times = {"onset_at": at(90), "offset_at": at(130)}
    label_alarm(connection, "seizure-1", "true", user="dr", note="Åse was asleep", **times)
    with pyedflib.EdfReader(str(export(timezone="Asia/Tokyo"))) as reader:
        assert (reader.getSignalLabels(), reader.getSampleFrequency(0)) == (["ECG"], 256)
        np.testing.assert_allclose(reader.readSignal(0), wave(0.25, 700 * 256), atol=5e-4)
        start = reader.getStartdatetime().replace(microsecond=0)
        assert start == (at(0) + timedelta(hours=9)).replace(tzinfo=None)
        assert annotations(reader) == [
            (89.75, 40, "Seizure (confirmed)"),
            (99.75, 30, "Alarm: seizure (true)"),
            (389.75, 0, "Seizure (confirmed, not timed)"),
            (399.75, 290, "Alarm: seizure (true)"),
        ]


def test_the_patient_is_named_only_on_request(engine, export):
    admit(engine, name="Zoë Anne Marsh")
    store(engine, *ecg(0, 3))
    assert export().read_bytes()[8:88].split() == [b"X"] * 4
    with pyedflib.EdfReader(str(export(identify=True))) as reader:
        assert (reader.getPatientCode(), reader.getPatientName()) == ("0042", "Zoe Anne Marsh")


def test_gaps_stay_gaps_and_later_samples_keep_their_time(engine, export):
    lost = EcgChunk.of(20, 256, np.full(5 * 256, np.nan))
    store(engine, *ecg(0, 20), lost, *ecg(25, 40), *ecg(1000, 1010))
    path = export()
    assert path.read_bytes()[192:197] == b"EDF+D"
    read = list(open_ecg(path).messages())
    assert [(c.start_s, c.through_s) for c in read] == [(0, 20), (25, 40), (1000, 1010)]
    np.testing.assert_allclose(read[2].ecg_mv, wave(1000, 2560), atol=5e-4)
    with warnings.catch_warnings(action="ignore"):
        theirs = edfio.read_edf(path).annotations
    assert list(theirs) == [(20, 5, "No data"), (40, 960, "No data")]


def test_the_filled_form_opens_in_pyedflib_and_marks_each_gap(engine, export):
    store(engine, *ecg(0, 20), *ecg(400.5, 410.5))
    with pyedflib.EdfReader(str(export("edf-filled"))) as reader:
        assert annotations(reader) == [(20, 380.5, "No data"), (410.5, 0.5, "No data")]
        later = reader.readSignal(0, round(400.5 * 256), 2560)
    np.testing.assert_allclose(later, wave(400.5, 2560), atol=5e-4)


def test_a_span_and_its_events_start_at_its_first_real_sample(engine, connection, export):
    admit(engine)
    store(engine, *ecg(0, 100), EcgChunk.of(100, 256, np.full(2560, np.nan)), *ecg(110, 300))
    for span in ((10, 20), (150, 170), (190, 250)):
        add_missed_seizure(connection, "first", *map(at, span), user="dr")
    recording = open_ecg(export(start=at(104), end=at(200)))
    assert recording.duration_s == 90
    assert recording.started_at == at(110).replace(tzinfo=None)
    table = SeizureTable(export("events", start=at(104), end=at(200)))
    assert table.seizures_in(recording) == [MarkedSeizure(40, 60), MarkedSeizure(80, 90)]


def test_a_transfer_to_a_faster_amplifier_is_resampled(engine, export):
    def sine(start_s, rate):
        return EcgChunk.of(start_s, rate, np.sin(6 * (start_s + np.arange(10 * rate) / rate)))

    store(engine, sine(0, 200))
    store(engine, sine(10, 500), stream=replace(STREAM, bed="B2"))
    with pyedflib.EdfReader(str(export())) as reader:
        expected = np.sin(6 * np.arange(10_000) / 500)
        np.testing.assert_allclose(reader.readSignal(0), expected, atol=2e-3)
        assert annotations(reader) == [(0, 0, "Partly resampled from 200 Hz")]


def test_a_rate_that_is_not_whole_does_not_drift(engine, export):
    samples = np.sin(np.arange(199_800) / 40)
    store(engine, EcgChunk.of(0, 199.8, samples))
    with pyedflib.EdfReader(str(export())) as reader:
        assert reader.getSampleFrequency(0) == pytest.approx(199.8, rel=1e-6)
        np.testing.assert_allclose(reader.readSignal(0)[:199_800], samples, atol=5e-4)


def test_more_annotations_than_seconds_all_fit(engine, export):
    store(engine, *ecg(0, 2), *(alarm(f"a{n}", n / 20, ended_s=1.9) for n in range(25)))
    with pyedflib.EdfReader(str(export())) as reader:
        assert len(annotations(reader)) == 25
        np.testing.assert_allclose(reader.readSignal(0), wave(0, 512), atol=5e-4)


def test_simulated_ecg_says_so_and_its_belt_is_read_back(engine, export):
    belt = 900 + 300 * np.cos(np.arange(2560) / 200)
    store(
        engine,
        EcgChunk.of(0, 256, wave(0, 2560), belt),
        stream=replace(STREAM, origin=Origin.SIMULATED),
    )
    recording = open_ecg(path := export())
    assert path.name.startswith("simulated-first_")
    assert recording.channel == "ECG simulated"
    assert np.corrcoef(next(recording.messages()).respiration, belt)[0, 1] > 0.9999


def test_each_channel_has_its_own_gaps_and_outlasts_a_lost_ecg(engine, export):
    def carrying(start_s, *run):
        return EcgChunk.of(start_s, 256, (), channels=[ChannelRun.of(*run)])

    belt = np.sin(np.arange(750) / 16)
    store(engine, *ecg(0, 10), *ecg(20, 30), carrying(0, "belt", 25, belt))
    store(engine, carrying(0, "spo2", 0.5, [97, 90, 0, 88]), carrying(12, "spo2", 0.5, [95] * 9))
    store(engine, Beats(30, [], markers=[Marker(at_s, 15, "button") for at_s in (14, 15)]))
    with pyedflib.EdfReader(str(path := export())) as reader:
        assert reader.getSampleFrequencies().tolist() == [256, 25, 1]
        assert np.corrcoef(reader.readSignal(1), belt)[0, 1] > 0.9999
        expected = [97, 97, 90, 90, 0, 0, 88, 88, *[0] * 4, *[95] * 18]
        assert reader.readSignal(2).tolist() == pytest.approx(expected, abs=1e-9)
        assert annotations(reader) == [
            (8, 4, "No data: SpO2"),
            (10, 10, "No data"),
            *((at_s, 0, "Patient Event") for at_s in (14, 15)),
        ]
    assert [(each.time_s, each.kind) for each in open_ecg(path).markers()] == [
        (14, "button"),
        (15, "button"),
    ]


def test_a_saturation_that_goes_on_after_the_last_ecg_is_in_the_file(engine, export):
    falling = np.arange(98, 58, -1)
    run = ChannelRun.of("spo2", 1, falling)
    store(engine, *ecg(0, 10), EcgChunk.of(0, 256, (), channels=[run]))
    with pyedflib.EdfReader(str(export())) as reader:
        assert reader.readSignal(1) == pytest.approx(falling)
        assert annotations(reader) == [(10, 30, "No data")]


@pytest.mark.parametrize(
    ("admission", "name", "span", "cause"),
    [
        ("first", "edf", {"start": at(20), "end": at(30)}, "no ECG is stored"),
        ("first", "beats", {"start": at(9000)}, "outside the admission"),
        ("first", "pdf", {}, "no export is called 'pdf'"),
        ("second", "edf", {}, "no admission has the id 'second'"),
        ("first", "edf", {"timezone": "Mars"}, "'Mars' is not a time zone"),
    ],
)
def test_what_cannot_be_exported_is_refused(engine, connection, admission, name, span, cause):
    store(engine, *ecg(0, 5), *ecg(60, 65))
    with pytest.raises(InputError, match=cause):
        write_export(connection, admission, name, io.BytesIO(), **span)


@pytest.mark.parametrize(
    ("span_s", "cut", "lacks"),
    [
        ((0, 80), "end", "its last 20 s"),
        ((52, 120), "onset", "its first 12 s"),
        ((52, 80), "both", "its first 12 s and its last 20 s"),
        ((40, 100), None, None),
    ],
)
def test_an_export_that_cuts_a_seizure_short_says_so(
    engine, connection, export, span_s, cut, lacks
):
    admit(engine)
    store(engine, *ecg(0, 120))
    add_missed_seizure(connection, "first", at(40), at(100), user="dr")
    warned = []
    span = {"start": at(span_s[0]), "end": at(span_s[1]), "warn": warned.append}
    (annotation,) = edfio.read_edf(export(**span)).annotations
    assert annotation.text == f"Seizure (confirmed{', cut short' if cut else ''})"
    names, cells = (line.split("\t") for line in export("events", **span).read_text().splitlines())
    assert dict(zip(names, cells, strict=True)).get("cutShort") == cut
    export("beats", **span)
    export("seizures", **span)
    said = f"The seizure of {at(40):%Y-%m-%d %H:%M:%S} is cut short: the file lacks {lacks}."
    assert warned == ([said] * 3 if cut else [])
