from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from emuwatch.errors import InputError
from emuwatch.recordings.reader import open_recording
from emuwatch.recordings.seizures import SeizureTable
from tests.recordings.edf_files import signal, write_edf
from tests.recordings.reading import refusal, stretches_of

OSLO, NEW_YORK = ZoneInfo("Europe/Oslo"), ZoneInfo("America/New_York")
SPRING, AUTUMN = datetime(2024, 3, 31, 1, tzinfo=UTC), datetime(2024, 10, 27, 1, tzinfo=UTC)
ISO = "%Y-%m-%d %H:%M:%S.%f"
UNBROKEN = np.arange(-200, 200) / 100


def stamped(folder, change, times_s, zone=OSLO, form=ISO, column="ECG (mV)", value=0.1):
    """`times_s` count from the change."""
    stamps = ((change + timedelta(seconds=at)).astimezone(zone) for at in times_s.tolist())
    rows = "".join(f"{each:{form}},{value}\n" for each in stamps)
    (path := folder / "a.csv").write_text(f"time,{column}\n{rows}")
    return path


@pytest.mark.parametrize("change", [SPRING, AUTUMN])
@pytest.mark.parametrize(
    ("written_in", "form"),
    [(OSLO, ISO), (OSLO, f"{ISO}%z"), (UTC, f"{ISO}Z"), (ZoneInfo("Etc/GMT-1"), ISO)],
)
def test_stamps_run_on_unbroken(tmp_path, change, written_in, form):
    recording = open_recording(stamped(tmp_path, change, UNBROKEN, written_in, form), zone=OSLO)
    assert (stretches_of(recording), recording.warnings) == ([[0, 4]], [])


def test_a_date_with_two_readings(tmp_path):
    change, form = datetime(2024, 11, 3, 6, tzinfo=UTC), "%m/%d/%Y %H:%M:%S.%f"
    path = stamped(tmp_path, change, UNBROKEN, NEW_YORK, form)
    assert stretches_of(open_recording(path, zone=NEW_YORK)) == [[0, 4]]


def test_a_start_in_utc_is_put_in_the_wards_time(tmp_path):
    path = stamped(tmp_path, SPRING, UNBROKEN, UTC, f"{ISO}Z")
    assert str(open_recording(path, zone=OSLO).started_at) == "2024-03-31 01:59:58"


@pytest.mark.parametrize(("change", "gap_s"), [(SPRING, 600), (AUTUMN, 600), (AUTUMN, 4000)])
def test_a_gap_over_the_change_keeps_its_length(tmp_path, change, gap_s):
    times_s = np.r_[UNBROKEN - 102, UNBROKEN - 98 + gap_s]
    recording = open_recording(stamped(tmp_path, change, times_s), zone=OSLO)
    assert stretches_of(recording) == [[0, 4], [4 + gap_s, 8 + gap_s]]


def test_without_a_zone_the_change_is_named(tmp_path):
    assert "clocks change; --config" in refusal(stamped(tmp_path, AUTUMN, UNBROKEN))
    (warning,) = open_recording(stamped(tmp_path, SPRING, UNBROKEN)).warnings
    assert "clocks change; --config" in warning


@pytest.mark.parametrize("change", [SPRING, AUTUMN])
def test_stamped_intervals(tmp_path, change):
    path = stamped(tmp_path, change, np.arange(-30, 30) * 0.8, column="RR (ms)", value=800)
    recording = open_recording(path, kind="rr", zone=OSLO)
    assert (recording.duration_s, recording.warnings) == (pytest.approx(48, abs=1), [])


@pytest.mark.parametrize(
    ("began", "resumed"),
    [("20241027025000", "20241027021000"), ("20240331015000", "20240331031000")],
)
def test_a_brainvision_pause(tmp_path, began, resumed):
    (path := tmp_path / "a.vhdr").write_text(
        "[Common Infos]\nNumberOfChannels=1\nSamplingInterval=4000\n[Channel Infos]\nCh1=ECG"
    )
    np.arange(1000, dtype="<i2").tofile(tmp_path / "a.eeg")
    (tmp_path / "a.vmrk").write_text(
        f"[Marker Infos]\nMk1=New Segment,,1,1,0,{began}000000\n"
        f"Mk2=New Segment,,501,1,0,{resumed}000000\nMk3=Comment,Seizure,751,1,0\n"
    )
    recording = open_recording(path, zone=OSLO)
    assert (stretches_of(recording), recording.warnings) == ([[0, 2], [1200, 1202]], [])
    assert recording.annotations()[0].onset_s == 1201


@pytest.mark.parametrize(
    ("date", "time", "heading", "onset"),
    [
        ("31.03.24", "01.57.00", "onset", "2024-03-31 03:01:00"),
        ("31.03.24", "01.57.00", "onset", "2024-03-31 03:01:00+02:00"),
        ("31.03.24", "01.57.00", "onset", "2024-03-31T01:01:00Z"),
        ("31.03.24", "01.57.00", "onset", "03:01:00"),
        ("27.10.24", "02.57.00", "onset", "2024-10-27 02:01:00"),
        ("27.10.24", "02.57.00", "onset (clock)", "02:01:00"),
        ("27.10.24", "02.57.00", "onset", "2024-10-27 03:01:00"),
        ("27.10.24", "02.50.00", "onset", "2024-10-27 02:54:00+01:00"),
    ],
)
def test_a_mark_after_the_change(tmp_path, date, time, heading, onset):
    ecg = signal("ECG", np.zeros(30_000), 100)
    recording = open_recording(
        write_edf(tmp_path / "a.edf", [ecg], date=date, time=time), zone=OSLO
    )
    (table := tmp_path / "seizures.csv").write_text(f"{heading},duration\n{onset},30\n")
    (seizure,) = SeizureTable(table).marks_in(recording).seizures
    assert (seizure.onset_s, seizure.offset_s) == (240, 270)


@pytest.mark.parametrize("zone", ["America/St_Johns", "Australia/Lord_Howe", "America/Santiago"])
def test_zones_with_half_hours_or_a_change_at_midnight(tmp_path, zone):
    zone, year = ZoneInfo(zone), datetime(2024, 1, 1, tzinfo=UTC)
    moments = [(year + timedelta(minutes=30 * at)).astimezone(zone) for at in range(17_000)]
    changes = [b for a, b in pairwise(moments) if a.utcoffset() != b.utcoffset()]
    assert len(changes) == 2
    for change in changes:
        recording = open_recording(
            stamped(tmp_path, change.astimezone(UTC), UNBROKEN, zone), zone=zone
        )
        assert (stretches_of(recording), recording.warnings) == ([[0, 4]], [])


@pytest.mark.parametrize(
    ("after_s", "form", "fold"), [(0, ISO, 0), (3600, ISO, 1), (600, f"{ISO}%z", 1)]
)
def test_stamps_settle_a_start_in_the_hour_that_comes_twice(tmp_path, after_s, form, fold):
    recording = open_recording(stamped(tmp_path, AUTUMN, after_s + UNBROKEN, form=form), zone=OSLO)
    assert (recording.started_at.fold, recording.warnings) == (fold, [])


def test_a_start_that_nothing_settles_is_warned_of_and_a_mark_that_fits_both_is_refused(tmp_path):
    ecg = signal("ECG", np.zeros(200), 100)
    path = write_edf(tmp_path / "a.edf", [ecg], onsets=[0, 7200], date="27.10.24", time="02.57.00")
    recording = open_recording(path, zone=OSLO)
    assert "the hour that comes twice when the clocks change" in recording.warnings[0]
    (table := tmp_path / "seizures.csv").write_text("onset\n2024-10-27 03:01:00\n")
    with pytest.raises(InputError, match=r"240 s or 3840 s.*the clocks go back"):
        SeizureTable(table).marks_in(recording)


@pytest.mark.parametrize(("date", "start"), [("31.03.24", (3, 10, 0)), ("27.10.24", (2, 10, 1))])
def test_a_clip_whose_first_record_comes_after_the_change(tmp_path, date, start):
    first_s, ecg = 1200 + 3600 * start[2], signal("ECG", np.zeros(100), 100)
    path = write_edf(tmp_path / "a.edf", [ecg], onsets=[first_s], date=date, time="01.50.00")
    recording = open_recording(path, zone=OSLO)
    at = recording.started_at
    assert ((at.hour, at.minute, at.fold), recording.warnings) == (start, [])


@pytest.mark.parametrize("change", [SPRING, AUTUMN])
def test_the_date_may_have_a_column_of_its_own(tmp_path, change):
    path = stamped(tmp_path, change, UNBROKEN, form="%d.%m.%Y,%H:%M:%S.%f")
    path.write_text(f"date,{path.read_text()}")
    recording = open_recording(path, zone=OSLO)
    assert (stretches_of(recording), recording.warnings) == ([[0, 4]], [])
    assert recording.started_at.replace(tzinfo=OSLO).timestamp() == change.timestamp() - 2


def test_times_with_no_date_name_the_change(tmp_path):
    path = stamped(tmp_path, AUTUMN, UNBROKEN, form="%H:%M:%S.%f")
    assert "clocks change; write the date" in refusal(path, zone=OSLO)
