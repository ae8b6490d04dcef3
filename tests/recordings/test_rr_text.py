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
def test_a_gap_that_only_the_time_column_shows_is_warned_about(tmp_path, written, last_s, warnings):
    rows = "".join(f"{written.format(at)},1000\n" for at in (*range(1, 20), last_s))
    recording = open_recording(saved(tmp_path, f"time,RR\n{rows}"), kind="rr")
    assert len(recording.warnings) == warnings
