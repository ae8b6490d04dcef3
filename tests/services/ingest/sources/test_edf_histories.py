"""What reaches a bed over some minutes in the life of its folder."""

import pytest

from tests.services.ingest.sources.recorder_folder import START, UNDATED, Folder
from tests.services.ingest.sources.senders import starting

DATED_OR_NOT = pytest.mark.parametrize("header", [{}, UNDATED], ids=["dated", "undated"])


@pytest.fixture
def folder(tmp_path, monkeypatch):
    return Folder(tmp_path, monkeypatch)


@pytest.mark.parametrize(("every", "begins"), [(45, -87), (62, 10)])
def test_a_recorder_that_writes_in_long_bursts_is_no_fault(folder, every, begins):
    folder.record("a.edf", begins, 3 * every, every=every)
    assert folder.follow(begins + 3 * every + 5)[-2 * every :] == list(
        range(begins + every, begins + 3 * every)
    )
    assert (folder.got.gaps_s(), folder.got.faults) == ([], [])


@pytest.mark.parametrize("every", [1, 30])
@pytest.mark.parametrize("behind_s", [300, -3600])
def test_a_rollover_loses_nothing_though_the_recorders_clock_is_out(folder, every, behind_s):
    for begins in (0, 30):
        header = starting(behind_s, START + begins)
        folder.record(f"{begins}.edf", begins, 30, every=every, **header)
    assert folder.follow(65) == list(range(60))
    assert (folder.got.gaps_s(), folder.got.faults) == ([], [])


def test_a_last_record_that_lands_after_the_rollover_does_not_stop_the_next_file(folder):
    folder.record("a.edf", 0, 10)
    folder.record("b.edf", 10, 20)
    folder.at(16, lambda: folder.append("a.edf", bytes(200)))
    assert (folder.follow(50), folder.got.faults) == (list(range(30)), [])


@DATED_OR_NOT
def test_a_share_that_vanishes_for_a_moment_repeats_nothing(folder, header):
    folder.record("a.edf", 0, 40, every=5, **header)
    away = folder.path.with_name("away")
    folder.at(31, lambda: folder.path.rename(away))
    folder.at(33, lambda: away.rename(folder.path))
    assert (folder.follow(41), folder.got.gaps_s()) == (list(range(40)), [])


def test_a_file_that_takes_over_does_not_bring_a_past_that_the_bed_has_had(folder):
    folder.record("a.edf", 0, 20)
    folder.record("b.tmp", -80, 100, first=5000)
    folder.at(20.1, lambda: (folder.path / "b.tmp").rename(folder.path / "b.edf"))
    for at in range(21, 31):
        folder.at(at, lambda: folder.append("b.edf", b"\7\0" * 100))
    assert folder.follow(30.5) == [*range(20), *[7] * 10]
    assert abs(folder.ahead_s) < 1


@pytest.mark.parametrize(("every", "begins"), [(5, 12), (60, 90)])
def test_a_second_patients_file_is_a_fault_and_none_of_it_is_sent(folder, every, begins):
    folder.record("a.edf", 0, 8 * every, every=every)
    folder.record("b.edf", begins, 8 * every, first=5000, every=every)
    assert max(folder.follow(begins + 3 * every)) < 5000
    assert "two files in its folder are growing" in folder.got.faults[0]


@pytest.mark.parametrize("header", [starting(1800, START), UNDATED], ids=["recent", "undated"])
def test_a_slow_copy_is_not_sent_and_the_recording_after_it_is(folder, header):
    folder.record("old.edf", 1, 80, first=5000, speed=2, records=80, **header)
    folder.record("new.edf", 20, 30)
    assert folder.follow(55) == list(range(20, 50))
