import time

import numpy as np
import pytest

from tests.recordings.edf_files import edf_parts, signal
from tests.services.ingest.rig import wait_for
from tests.services.ingest.sources.senders import starting

pytestmark = pytest.mark.live

LOOK_S = 0.7


def begin(path, first_s, seconds, written=0, **fields):
    """Start a file whose samples are their own numbers, and return what is left to write."""
    values = np.arange(first_s * 100, (first_s + seconds) * 100)
    header, records = edf_parts(
        [signal("EKG", values, 100)], **{"records": -1, **starting(), **fields}
    )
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
    now = time.time()
    append(first := tmp_path / "b.edf", begin(first, 0, 2, **starting(2, now)))
    wait_for(lambda: len(got.chunks) == 8)
    rest = begin(second := tmp_path / "a.edf", 2, 2, written=1, **starting(0, now))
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
    append(path, begin(path, 2, 2, **starting(600)))
    wait_for(lambda: got.samples_uv() == list(range(400)))
    assert len(got.gaps_s()) == 1


def test_a_pause_in_edf_plus_d_is_a_gap(follow, tmp_path):
    got = follow(type="edf", path=(path := tmp_path / "bed.edf"))
    append(path, begin(path, 0, 3, onsets=[0, 1, 7.5]))
    wait_for(lambda: len(got.chunks) == 12)
    assert got.gaps_s() == [5.5]


def test_two_files_growing_in_one_folder_are_a_fault(follow, tmp_path):
    got = follow(type="edf", path=tmp_path)
    rests = {tmp_path / name: begin(tmp_path / name, 0, 60) for name in ("a.edf", "b.edf")}
    for second in range(60):
        for path, rest in rests.items():
            append(path, rest[200 * second :][:200])
        time.sleep(1)
        if got.faults:
            break
    assert "two files in its folder are growing" in got.faults[0]


@pytest.mark.parametrize("link", ["symlink_to", "hardlink_to"])
def test_one_file_under_two_names_is_followed_once_and_so_is_the_next(follow, tmp_path, link):
    got = follow(type="edf", path=tmp_path)
    latest = tmp_path / "latest.edf"
    for first_s, name in ((0, "monday.edf"), (4, "tuesday.edf")):
        rest = begin(path := tmp_path / name, first_s, 4)
        latest.unlink(missing_ok=True)
        getattr(latest, link)(path)
        for second in range(4):
            time.sleep(1)
            append(path, rest[200 * second :][:200])
    wait_for(lambda: got.faults or len(got.samples_uv()) >= 800)
    assert (got.faults, got.samples_uv()) == ([], list(range(800)))


def test_an_old_file_copied_in_is_a_fault_and_none_of_it_is_sent(follow, tmp_path):
    got = follow(type="edf", path=tmp_path)
    rest = begin(path := tmp_path / "old.edf", 0, 300, 10, date="01.01.85", time="00.00.00")
    append(path, rest)
    assert "faster than real time" in wait_for(lambda: got.faults)[0]
    assert got.chunks == []


@pytest.mark.parametrize(("ago_s", "said"), [(3 * 86_400, "3 days ago"), (-7200, "2 h from now")])
def test_a_start_that_cannot_be_now_is_a_fault(follow, tmp_path, ago_s, said):
    got = follow(type="edf", path=(path := tmp_path / "bed.edf"))
    append(path, begin(path, 0, 2, **starting(ago_s)))
    assert said in wait_for(lambda: got.faults)[0]
    assert got.chunks == []


def test_the_start_can_go_unchecked(follow, tmp_path):
    got = follow(type="edf", path=(path := tmp_path / "bed.edf"), check_start=False)
    append(path, begin(path, 0, 2, date="13.03.24"))
    wait_for(lambda: got.samples_uv() == list(range(200)))


def test_a_copy_does_not_disturb_the_live_file_beside_it(follow, tmp_path):
    got = follow(type="edf", path=tmp_path)
    rest = begin(live := tmp_path / "live.edf", 0, 3)
    append(live, rest[:400])
    wait_for(lambda: len(got.chunks) == 8)
    append(old := tmp_path / "old.edf", begin(old, 10, 300, date="13.03.24"))
    time.sleep(LOOK_S)
    append(live, rest[400:])
    wait_for(lambda: got.samples_uv() == list(range(300)))
    assert (got.gaps_s(), got.faults) == ([], [])
