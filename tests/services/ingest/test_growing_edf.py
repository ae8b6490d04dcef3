import time

import numpy as np

from tests.recordings.edf_files import edf_parts, signal
from tests.services.ingest.rig import wait_for

LOOK_S = 0.7


def begin(path, first_s, seconds, written=0, **fields):
    """Start a file whose samples are their own numbers, and return what is left to write."""
    values = np.arange(first_s * 100, (first_s + seconds) * 100)
    header, records = edf_parts([signal("EKG", values, 100)], records=-1, **fields)
    path.write_bytes(header + b"".join(records[:written]))
    time.sleep(LOOK_S)
    return b"".join(records[written:])


def append(path, data):
    with path.open("ab") as file:
        file.write(data)


def test_a_file_is_not_live_until_it_grows_and_then_only_its_last_minute_is_sent(follow, tmp_path):
    got = follow(type="edf", path=(path := tmp_path / "bed.edf"))
    rest = begin(path, 0, 101, written=100)
    assert got.chunks == []
    append(path, rest)
    wait_for(lambda: got.samples_uv() == list(range(4100, 10_100)))
    assert abs(got.chunks[-1].through_s - time.time()) < 5


def test_the_next_file_carries_straight_on_if_it_starts_where_the_last_ended(follow, tmp_path):
    got = follow(type="edf", path=tmp_path)
    append(first := tmp_path / "b.edf", begin(first, 0, 2, time="10.00.00"))
    wait_for(lambda: len(got.chunks) == 8)
    rest = begin(second := tmp_path / "a.edf", 2, 2, written=1, time="10.00.02")
    with first.open("r+b") as file:  # the recorder fills in the count as it closes the file
        file.seek(236)
        file.write(b"2 ")
    append(second, rest)
    wait_for(lambda: got.samples_uv() == list(range(400)))
    assert (got.gaps_s(), got.faults) == ([], [])


def test_a_new_recording_under_the_old_name_follows_a_gap(follow, tmp_path):
    got = follow(type="edf", path=(path := tmp_path / "bed.edf"))
    append(path, begin(path, 0, 2))
    wait_for(lambda: len(got.chunks) == 8)
    append(path, begin(path, 2, 2, time="23.00.00"))
    wait_for(lambda: got.samples_uv() == list(range(400)))
    assert len(got.gaps_s()) == 1


def test_a_pause_in_edf_plus_d_is_a_gap(follow, tmp_path):
    got = follow(type="edf", path=(path := tmp_path / "bed.edf"))
    append(path, begin(path, 0, 3, onsets=[0, 1, 7.5]))
    wait_for(lambda: len(got.chunks) == 12)
    assert got.gaps_s() == [5.5]


def test_two_files_growing_in_one_folder_are_a_fault(follow, tmp_path):
    got = follow(type="edf", path=tmp_path)
    rest = begin(tmp_path / "a.edf", 0, 2)
    begin(tmp_path / "b.edf", 0, 2)
    append(tmp_path / "a.edf", rest)
    assert "two files in its folder are growing" in wait_for(lambda: got.faults)[0]
