import numpy as np
import pytest

from emuwatch.messages.signal import Beat, Quality, Second
from emuwatch.recordings.reader import open_recording
from tests.recordings.reading import refusal


def saved(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "rr.txt").write_text(text, encoding)
    return path


def items(path, block_s=60):
    messages = open_recording(path, kind="rr").messages(block_s)
    return [item for message in messages for item in message.items]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "0.8\n1.025\n0.75\n",
        "800\n1025\n750",
        "0,8\r\n\r\n1,025\r\n0,75\r\n",
        "Holter export\nRR (ms)\n800\n1025\n750\n",
        "beat;R-R [s]\n1;0,8\n2;1,025\n3;0,75\n",
        "time_s,kind\n0.8,N\n1.825,N\n2.575,N\n",
    ],
)
def test_intervals_in_any_form_give_the_same_beats(tmp_path, text, encoding):
    beats = [item for item in items(saved(tmp_path, text, encoding)) if isinstance(item, Beat)]
    assert [beat.time_s for beat in beats] == [0.8, 1.825, 2.575]


def test_every_second_is_reported_after_its_beats_and_a_gap_is_missing(tmp_path):
    path = saved(tmp_path, "20.5\n1\n1\n4\n1\n1\n")
    found = items(path)
    seconds = [(item.start_s, item.quality) for item in found if isinstance(item, Second)]
    missing = {0, 23, 24, 25}
    assert seconds == [
        (at, Quality.MISSING if at in missing else Quality.GOOD) for at in (0, *range(20, 29))
    ]
    assert [item.known_s for item in found] == sorted(item.known_s for item in found)
    assert found[-2:] == [Beat(28.5, 28.5), Second(28, 29, Quality.GOOD)]
    assert found == items(path, 1) == items(path, 7)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("70\n72\n71\n", "not an R-R interval in seconds or milliseconds"),
        ("0.8\n-0.8\n0.8\n", "line 2"),
        ("0.8\nNaN\n0.8\n", "line 2: after a missing value"),
        ("0.8\n0.8\nabc\n", "line 3: 'abc' is not a number"),
        ("rr_ms\n0.8\n0.8\n", "does not fit the unit"),
        ("a,b\n0.8,0.7\n0.8,0.7\n", "--channel from 'a', 'b'"),
        ("RR (samples)\n290\n300\n", "counts samples"),
        ("0.8\n", "fewer than two beats"),
        ("0.8\n0.8\n1e30\n", "the limit is 366"),
    ],
)
def test_what_is_not_a_list_of_intervals_is_refused(tmp_path, text, cause):
    assert cause in refusal(saved(tmp_path, text), kind="rr")


@pytest.mark.parametrize(
    "written", ["{}", "{}000", "22:00:{:02}", "2024-02-01 22:00:{:02}", "01/02/2024 22:00:{:02}"]
)
@pytest.mark.parametrize(("last_s", "warnings"), [(20, 0), (50, 1)])
def test_a_dropout_is_placed_by_the_time_column(tmp_path, written, last_s, warnings):
    rows = "".join(f"{written.format(at)},1000\n" for at in (*range(1, 20), last_s))
    recording = open_recording(saved(tmp_path, f"time,RR\n{rows}"), kind="rr")
    assert recording.times_s.tolist() == [*range(1, 20), last_s]
    assert len(recording.warnings) == warnings


@pytest.mark.parametrize(
    ("stamped", "within_s"),
    [
        (lambda ends_s, _: ends_s, 0.002),
        (lambda ends_s, intervals_s: ends_s - intervals_s, 0.1),
        (lambda ends_s, _: np.floor(ends_s), 0.5),
        (lambda ends_s, _: np.ceil(ends_s / 2) * 2 + 0.013, 1),
    ],
    ids=["exact", "at the interval's start", "whole seconds", "in bursts"],
)
def test_rough_stamps_place_dropouts_and_leave_the_intervals_exact(tmp_path, stamped, within_s):
    intervals_s = np.random.default_rng(0).uniform(0.7, 0.9, 600).round(3)
    kept = np.r_[0:200, 260:400, 410:600]
    ends_s = np.cumsum(intervals_s)
    rows = zip(stamped(ends_s, intervals_s)[kept] + 1.7e9, intervals_s[kept], strict=True)
    text = "timestamp;RR [ms]\n" + "".join(f"{at:.3f};{1000 * rr:.0f}\n" for at, rr in rows)
    found_s = open_recording(saved(tmp_path, text), kind="rr").times_s
    np.testing.assert_allclose(found_s, ends_s[kept], atol=within_s)
    assert (np.abs(np.diff(found_s) - intervals_s[kept][1:]) > 1e-6).sum() == 2


def test_a_time_column_that_cannot_be_read_is_pointed_out(tmp_path):
    recording = open_recording(saved(tmp_path, "time,rr\n1 s,1\n2 s,1\n9 s,1\n"), kind="rr")
    assert "dropouts cannot be placed" in recording.warnings[0]


def test_a_short_dropout_is_a_gap_and_not_a_slow_beat(tmp_path):
    rows = "".join(f"{at:.1f},800\n" for at in np.r_[1:20, 22:40] * 0.8)
    found = items(saved(tmp_path, f"time_s,rr_ms\n{rows}"))
    missing = [each for each in found if isinstance(each, Second) and each.quality == "missing"]
    assert [each.start_s for each in missing] == [16]


def test_missing_intervals_are_placed_by_their_stamps(tmp_path):
    text = "time_s,rr_ms\n0.9,NaN\n1.7,800\n2.5,800\n3.4,\n4.2,800\n"
    recording = open_recording(saved(tmp_path, text), kind="rr")
    assert recording.times_s.tolist() == [0.9, 1.7, 2.5, 3.4, 4.2]


@pytest.mark.parametrize("header", ["", "RR (s)\n", "Holter export\n"])
@pytest.mark.parametrize("first", ["0.8l2", "O.812", "0.812x", "0..812", "???", "#VALUE!", "ERR"])
def test_an_unreadable_first_interval_is_not_taken_for_a_heading(tmp_path, header, first):
    cause = refusal(saved(tmp_path, f"{header}{first}\n0.8\n0.8\n0.8\n"), kind="rr")
    assert f"line {1 + bool(header)}: {first!r} is not a number" in cause


@pytest.mark.parametrize(("first", "said"), [("NaN", "first value is missing"), ("abc", "'abc'")])
def test_a_first_row_that_may_hide_an_interval_is_pointed_out(tmp_path, first, said):
    (warning,) = open_recording(saved(tmp_path, f"{first}\n0.8\n0.8\n"), kind="rr").warnings
    assert said in warning


@pytest.mark.parametrize(("heading", "per_s"), [("since_start", 1000), ("Sekunden", 1)])
def test_a_column_that_sums_the_intervals_places_dropouts_whatever_its_heading(
    tmp_path, heading, per_s
):
    ends_s = np.r_[1:20, 50:70] * 0.8
    rows = "".join(f"{beat},{at * per_s:.1f},800\n" for beat, at in enumerate(ends_s))
    recording = open_recording(saved(tmp_path, f"beat,{heading},RR\n{rows}"), kind="rr")
    np.testing.assert_allclose(recording.times_s, ends_s)


@pytest.mark.parametrize("first", ["800", "NaN"])
def test_a_dropout_before_the_first_beat_moves_no_beat(tmp_path, first):
    text = f"time_s,rr_ms\n100.8,{first}\n101.6,800\n102.4,800\n103.2,800\n"
    recording = open_recording(saved(tmp_path, text), kind="rr")
    assert recording.times_s.tolist() == [100.8, 101.6, 102.4, 103.2]
    assert recording.warnings == ["'time_s' starts at 101 s, and so do the beats"]


def test_seconds_since_midnight_are_no_dropout(tmp_path):
    text = "time_s,rr_ms\n79200.8,800\n79201.6,800\n79202.4,800\n"
    assert open_recording(saved(tmp_path, text), kind="rr").times_s.tolist() == [0.8, 1.6, 2.4]


def test_a_missing_first_interval_that_the_stamps_cannot_replace_is_pointed_out(tmp_path):
    text = "time_s,rr_ms\n7200.8,NaN\n7201.6,800\n7202.4,800\n"
    recording = open_recording(saved(tmp_path, text), kind="rr")
    assert recording.times_s.tolist() == [0.0, 0.8, 1.6]
    assert recording.warnings == ["its first value is missing, so times count from its first beat"]


def test_a_first_interval_with_a_word_before_it_does_not_pass_for_a_title(tmp_path):
    (path := tmp_path / "rr.txt").write_text("about 0.805\n" + "0.8\n" * 20)
    (warning,) = open_recording(path, kind="rr").warnings
    assert "'about 0.805' is taken as a heading" in warning
