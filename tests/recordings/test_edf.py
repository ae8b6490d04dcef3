import contextlib
import tracemalloc
from datetime import datetime

import edfio
import numpy as np
import pyedflib
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emuwatch.errors import InputError
from emuwatch.recordings.reader import open_recording
from tests.recordings.edf_files import edf_parts, signal, write_edf
from tests.recordings.reading import refusal, samples_of, stretches_of

UV = np.arange(800) * 7 % 2000 - 1000


def ecg(label="ECG", **fields):
    return signal(label, UV, 200, **fields)


def eeg(label="EEG Fp1", **fields):
    return signal(label, np.ones(400), 100, **fields)


def test_edf_plus_from_another_writer_gives_its_values_and_its_start(tmp_path):
    wave = np.sin(np.arange(2560) / 9)
    signals = [
        edfio.EdfSignal(wave[:1280], 128, label="EEG Cz"),
        edfio.EdfSignal(wave * 900 + 50, 256, label="EKG", physical_dimension="uV"),
        edfio.EdfSignal(np.arange(160.0), 16, label="Resp chest"),
    ]
    start = datetime.fromisoformat("2024-03-13 22:30:05.250")
    recording = edfio.Recording(startdate=start.date())
    edf = edfio.Edf(signals, recording=recording, starttime=start.time(), annotations=[])
    edf.write(tmp_path / "a.edf")
    opened = open_recording(tmp_path / "a.edf")
    (chunk,) = opened.messages()
    np.testing.assert_allclose(chunk.ecg_mv, wave * 0.9 + 0.05, atol=1e-4)
    np.testing.assert_allclose(chunk.respiration, np.arange(2560) // 16, atol=0.01)
    assert (opened.name, opened.duration_s, opened.warnings) == ("a", 10, [])
    assert (opened.started_at, opened.clock_s) == (start, 81_005.25)


def test_bdf_from_another_writer_keeps_all_24_bits(tmp_path):
    wave_uv = np.sin(np.arange(512) / 9) * 200_000
    headers = pyedflib.highlevel.make_signal_headers(
        ["ECG"],
        physical_min=-262144,
        physical_max=262144,
        digital_min=-(2**23),
        digital_max=2**23 - 1,
    )
    pyedflib.highlevel.write_edf(str(path := tmp_path / "a.bdf"), [wave_uv], headers)
    np.testing.assert_allclose(samples_of(open_recording(path)), wave_uv / 1000, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "signals", "fields"),
    [
        ("open.edf", [ecg()], {"records": -1}),
        ("UPPER.EDF", [ecg()], {}),
        ("renamed.rec", [ecg()], {}),
        ("really_bdf.edf", [ecg()], {"bdf": True}),
        ("latin1.edf", [eeg(b"T\xeate"), ecg(unit=b"\xb5V")], {"patient": b"M\xfcller"}),
        ("utf8.edf", [ecg(unit="µV")], {"patient": "王"}),
        ("nuls.edf", [ecg(b"ECG" + bytes(13))], {"records": b"4" + bytes(7)}),
        ("sloppy.edf", [ecg(low="-32768,0")], {"record_s": " 1,000", "header_bytes": 0}),
        ("undated.edf", [ecg()], {"date": "00.00.00", "time": "xx:yy", "records": "?"}),
        ("mixed.edf", [eeg(), signal("SpO2", np.ones(4), 1, "%"), ecg()], {}),
        ("twins.edf", [eeg(), eeg(), ecg()], {}),
        ("broken.edf", [eeg(low=0, high=0), eeg("C3", digital_high="n/a"), ecg()], {}),
    ],
)
def test_untidy_files_open_with_the_right_values(tmp_path, name, signals, fields):
    recording = open_recording(write_edf(tmp_path / name, signals, **fields))
    np.testing.assert_allclose(samples_of(recording), UV / 1000, rtol=1e-6)
    assert (recording.duration_s, recording.warnings) == (4, [])


def test_a_last_record_cut_short_is_left_out_with_a_warning(tmp_path):
    path = write_edf(tmp_path / "a.edf", [ecg()])
    path.write_bytes(path.read_bytes()[:-7])
    recording = open_recording(path)
    np.testing.assert_allclose(samples_of(recording), UV[:600] / 1000, rtol=1e-6)
    assert recording.warnings == ["its last data record is cut short and is left out"]


def test_a_stale_record_count_loses_nothing(tmp_path):
    recording = open_recording(write_edf(tmp_path / "a.edf", [ecg()], records=1))
    assert len(samples_of(recording)) == 800
    assert "counts 1 data records" in recording.warnings[0]


def test_gaps_in_edf_plus_d_stay_gaps(tmp_path):
    recording = open_recording(
        write_edf(tmp_path / "a.edf", [ecg()], onsets=[0.5, 1.5, 60.75, 61.75])
    )
    assert stretches_of(recording) == [[0, 2], [60.25, 62.25]]
    np.testing.assert_allclose(samples_of(recording), UV / 1000, rtol=1e-6)
    assert (recording.duration_s, recording.clock_s) == (62.25, 81_000.5)


def test_a_broken_belt_is_left_out(tmp_path):
    recording = open_recording(write_edf(tmp_path / "a.edf", [ecg(), eeg("Resp", high=-32768)]))
    assert next(recording.messages()).belt is None
    assert "belt is left out" in recording.warnings[0]


def test_an_anonymised_start_is_not_taken_for_midnight(tmp_path):
    path = write_edf(tmp_path / "a.edf", [ecg()], date="01.01.85", time="00.00.00")
    assert open_recording(path).clock_s is None


def test_a_fast_channel_is_averaged_down_whatever_the_block_size(tmp_path):
    recording = open_recording(write_edf(tmp_path / "a.edf", [signal("ECG", range(15_000), 5000)]))
    small = np.concatenate([chunk.ecg_mv for chunk in recording.messages(0.1)])
    np.testing.assert_allclose(small, np.arange(1, 15_000, 3) / 1000, rtol=1e-6)
    np.testing.assert_array_equal(small, samples_of(recording))


@pytest.mark.parametrize(
    ("signals", "fields", "options", "cause"),
    [
        ([eeg()], {}, {}, "choose one with --channel from 'EEG Fp1'"),
        ([ecg(low=5, high=5)], {}, {}, "same physical minimum and maximum"),
        ([ecg(high="big")], {}, {}, "'big' as the physical maximum of 'ECG'"),
        ([ecg()], {"record_s": 4}, {}, "50 Hz; it must be from 100 to 16384 Hz"),
        ([ecg()], {"record_s": 0.001}, {}, "200000 Hz"),
        ([ecg()], {"record_s": 0}, {}, "0 s as the length of a record"),
        ([ecg()], {"channels": 9999}, {}, "9999 channels; there must be from 1 to 1024"),
        ([ecg()], {"channels": 500}, {}, "ends inside the header"),
        ([ecg()], {"reserved": "EDF+D"}, {}, "no annotation channel"),
        ([ecg()], {"onsets": [0, 5, 2, 9]}, {}, "out of order"),
        ([ecg()], {"onsets": [0, 1, 2, 99_999_999]}, {}, "the limit is 366"),
        ([ecg(), eeg()], {}, {"channel": "ECG - Fp1"}, "different sampling rates"),
        ([ecg()], {}, {"sampling_frequency": 256}, "--fs is 256 Hz but the file says 200 Hz"),
        ([ecg()], {}, {"kind": "rr"}, "--input ecg"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, signals, fields, options, cause):
    assert cause in refusal(write_edf(tmp_path / "a.edf", signals, **fields), **options)


@settings(max_examples=150)
@given(
    st.integers(0, 1023), st.sampled_from([b"-1", b"99999999", b"1e308", b"nan", b"\xff", b"0 "])
)
def test_a_damaged_header_is_read_or_refused_and_never_crashes(tmp_path_factory, at, damage):
    header, records = edf_parts([ecg(), eeg("Resp")], onsets=[0, 1, 5, 6])
    at -= at % 4
    path = tmp_path_factory.getbasetemp() / "damaged.edf"
    path.write_bytes(header[:at] + damage + header[at + len(damage) :] + b"".join(records))
    with contextlib.suppress(InputError):
        assert all(chunk.through_s > chunk.start_s for chunk in open_recording(path).messages())


def test_memory_does_not_grow_with_the_file(tmp_path):
    header, (record, *_) = edf_parts([ecg(), *[eeg()] * 31], records=-1)
    with (path := tmp_path / "long.edf").open("wb") as file:
        file.write(header)
        file.truncate(len(header) + len(record) * 20_000)
    tracemalloc.start()
    through_s = max(chunk.through_s for chunk in open_recording(path).messages())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert through_s == 20_000
    assert peak < path.stat().st_size / 10


def test_each_real_file_is_read_as_edfio_reads_it_or_refused_with_its_channels(data):
    files = sorted((data / "edf").glob("*/*.?df"))
    with_ecg = {"test_edf_stim_channel": "ECG ECG1", "PN00-1": "EKG EKG"}
    assert len(files) >= 8
    for path in files:
        if path.stem in with_ecg:
            assert open_recording(path).channel == with_ecg[path.stem]
        else:
            assert "no channel is labelled as an ECG; choose one with --channel" in refusal(path)
        first = (edfio.read_bdf if path.suffix == ".bdf" else edfio.read_edf)(path).signals[0]
        scale = {"uV": 1e-3, "V": 1e3}.get(first.physical_dimension, 1)
        ours = samples_of(open_recording(path, channel="#1"))
        np.testing.assert_allclose(ours, first.data * scale, rtol=1e-5, atol=1e-6)
