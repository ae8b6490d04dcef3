import contextlib
import shutil
import sqlite3
import subprocess
import sys

import pytest

from emuwatch.errors import InputError
from emuwatch_services.ingest.spool import Spool

MENDED = "its disk had failed, and works again; check that it has room"


def opened(folder, limit_bytes=10_000):
    return contextlib.closing(Spool(folder, limit_bytes))


def contents(spool):
    return [message.envelope for message in spool.oldest(1000, 10**6)]


def test_what_was_committed_survives_being_killed(tmp_path):
    code = """
import os, pathlib, sys
from emuwatch_services.ingest.spool import Spool
spool = Spool(pathlib.Path(sys.argv[1]), 1000)
for each in (b"one", b"two", b"three"):
    spool.put(each)
spool.remove(spool.oldest(1, 1))
spool.set_bookmark("bed", "here")
spool.commit()
os.kill(os.getpid(), 9)
"""
    assert subprocess.run([sys.executable, "-c", code, tmp_path], check=False).returncode == -9
    with opened(tmp_path) as spool:
        spool.put(b"four")
        assert contents(spool) == [b"two", b"three", b"four"]
        assert (spool.bytes, spool.bookmark("bed")) == (12, "here")


def test_it_warns_as_it_fills_then_drops_the_oldest_live_signal(tmp_path):
    with opened(tmp_path) as spool:
        spool.put(b"replayed", played_since=1.0)
        for number in range(7):
            spool.put(bytes([number]) * 1000)
        assert spool.problem == "it is 70% full"
        for number in range(7, 12):
            spool.put(bytes([number]) * 1000)
        assert [each[0] for each in contents(spool)] == [ord("r"), *range(3, 12)]
        assert "3 chunks of ECG are lost" in spool.problem


def test_a_few_more_percent_are_not_much_graver_but_a_loss_is(tmp_path):
    with opened(tmp_path) as spool:
        severities = {}
        for percent in range(1, 102):
            spool.put(bytes(100))
            severities[percent] = spool.severity
    assert severities[70] < 1.25 * severities[61] < severities[80]
    assert severities[101] >= 1.25 * severities[100]


def test_the_file_shrinks_again_and_only_its_owner_can_read_it(tmp_path):
    with opened(tmp_path, 10**7) as spool:
        for _ in range(1000):
            spool.put(bytes(2000))
        spool.commit()
        spool.remove(spool.oldest(1000, 10**7))
    details = (tmp_path / "spool.sqlite").stat()
    assert details.st_size < 50_000
    assert details.st_mode & 0o077 == 0


def test_when_the_disk_is_full_it_goes_on_in_memory_and_says_so(tmp_path):
    with opened(tmp_path, 10**6) as spool:
        spool._database.execute("PRAGMA max_page_count = 5")
        spool.put(bytes(100_000))
        spool.commit()
        assert contents(spool) == [bytes(100_000)]
        assert "disk is full" in spool.problem
        assert spool.severity >= 1.25 / 0.6


def test_a_damaged_spool_is_set_aside(tmp_path):
    (tmp_path / "spool.sqlite").write_bytes(b"not a database" * 100)
    with opened(tmp_path) as spool:
        assert contents(spool) == []
        assert spool.problem == "its file was damaged, and any ECG in it is lost"
    assert len(list(tmp_path.glob("damaged-*"))) == 1


@pytest.mark.live
def test_a_spool_in_use_or_from_a_later_release_is_refused(tmp_path):
    with opened(tmp_path), pytest.raises(InputError, match="another process is using it"):
        Spool(tmp_path, 1)
    with contextlib.closing(sqlite3.connect(tmp_path / "spool.sqlite")) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="version 2; this release reads 1"):
        Spool(tmp_path, 1)


@pytest.mark.parametrize("committed", [False, True])
def test_what_is_set_aside_comes_back_in_its_place(tmp_path, committed):
    with opened(tmp_path) as spool:
        for envelope in (b"a1", b"b1", b"a2", b"b2"):
            spool.put(envelope)
        if committed:
            spool.commit()
        a1, b1, a2, _ = spool.oldest(4, 100)
        spool.set_aside([a1, a2])
        assert (contents(spool), spool.queued_bytes, spool.bytes) == ([b"b1", b"b2"], 4, 8)
        spool.remove([b1, a1])
        spool.put(b"a3")
        assert (contents(spool), spool.queued_bytes, spool.bytes) == ([b"b2", b"a3"], 4, 6)
        spool.bring_back()
        assert (contents(spool), spool.queued_bytes) == ([b"a2", b"b2", b"a3"], 6)
        spool.set_aside([a2])
    with opened(tmp_path) as spool:
        assert contents(spool) == [b"a2", b"b2", b"a3"]


def test_what_a_full_spool_has_dropped_is_not_counted_as_set_aside(tmp_path):
    with opened(tmp_path, 1000) as spool:
        for _ in range(10):
            spool.put(bytes(100))
        read = spool.oldest(10, 1000)
        spool.put(bytes(100))
        spool.set_aside(read)
        assert (len(contents(spool)), spool.queued_bytes) == (1, 100)
        spool.put(bytes(300))
        assert (len(contents(spool)), spool.queued_bytes) == (2, 400)


@pytest.fixture
def disk(tmp_path, monkeypatch):
    """A real file system of 6 MiB. Call it with options to mount it again."""
    monkeypatch.setattr("emuwatch_services.ingest.spool._RETRY_S", 0)

    def mount(options):
        command = ["mount", "-t", "tmpfs", "-o", options, "tmpfs", tmp_path]
        return subprocess.run(command, capture_output=True, check=False).returncode == 0

    if not shutil.which("mount") or not mount("size=6m"):
        pytest.skip("only root on Linux can mount a small file system")
    yield lambda options: mount(f"remount,{options}") or pytest.fail("it was not mounted again")
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def fill(folder):
    with contextlib.suppress(OSError):
        (folder / "filler").write_bytes(bytes(7 * 2**20))


def put(spool, numbers):
    for number in numbers:
        spool.put(number.to_bytes(4) * 5000)
        if number % 5 == 4:
            spool.commit()


def send(spool, most=10**6):
    sent = []
    while len(sent) < most and (waiting := spool.oldest(10, 10**7)):
        sent += [int.from_bytes(each.envelope[:4]) for each in waiting]
        spool.remove(waiting)
        spool.commit()
    return sent


def test_a_spool_that_fills_its_disk_sends_everything_and_then_has_room_again(tmp_path, disk):
    with opened(tmp_path, 10**8) as spool:
        put(spool, range(500))
        assert "disk is full), so new ECG waits in memory" in spool.problem
        assert send(spool) == list(range(500))
        assert (spool.problem, spool.dropped, spool.bytes) == (MENDED, 0, 0)
        put(spool, range(500, 505))
    with opened(tmp_path, 10**8) as spool:
        assert send(spool) == list(range(500, 505))


@pytest.mark.parametrize("killed", [False, True])
@pytest.mark.parametrize("fault", ["full", "read-only"])
def test_it_starts_on_a_failed_disk_and_sends_what_is_there(tmp_path, disk, fault, killed):
    with opened(tmp_path / "first", 10**8) as spool:
        spool.set_bookmark("bed", "here")
        put(spool, range(20))
        if killed:
            shutil.copytree(tmp_path / "first", tmp_path / "spool")
    if not killed:
        (tmp_path / "first").rename(tmp_path / "spool")
    fill(tmp_path) if fault == "full" else disk("ro")
    with opened(tmp_path / "spool", 10**8) as spool:
        assert "new ECG waits in memory" in spool.problem
        put(spool, range(20, 30))
        assert (send(spool), spool.bookmark("bed")) == (list(range(30)), "here")
        put(spool, range(30, 40))
        (tmp_path / "filler").unlink() if fault == "full" else disk("rw")
        spool.commit()
        assert (spool.problem, spool.dropped) == (MENDED, 0)
    with opened(tmp_path / "spool", 10**8) as spool:
        assert (send(spool), spool.bookmark("bed")) == (list(range(30, 40)), "here")


def test_a_first_start_on_a_full_disk_is_in_memory_until_there_is_room(tmp_path, disk):
    fill(tmp_path)
    with opened(tmp_path / "spool", 10**8) as spool:
        put(spool, range(10))
        assert "disk is full" in spool.problem
        (tmp_path / "filler").unlink()
        put(spool, range(10, 20))
        assert spool.problem == MENDED
    with opened(tmp_path / "spool", 10**8) as spool:
        assert send(spool) == list(range(20))


def test_what_a_restart_loses_from_memory_is_counted_and_told_once_kafka_is_back(
    tmp_path, disk, monkeypatch
):
    with opened(tmp_path, 10**8) as spool:
        put(spool, range(10))
        fill(tmp_path)
        put(spool, range(10, 40))
    (tmp_path / "filler").unlink()
    monkeypatch.setattr("emuwatch_services.ingest.spool._LOSS_REPORTED_S", 0)
    with opened(tmp_path, 10**8) as spool:
        sent = send(spool)
        assert (sent, spool.dropped) == (list(range(len(sent))), 40 - len(sent))
        assert 10 <= len(sent) < 40
        assert spool.problem.endswith(f"failed, and {spool.dropped} chunks of ECG are lost")
        spool.note_heard()
        assert spool.problem is None
    with opened(tmp_path, 10**8) as spool:
        assert spool.dropped == 0


def test_a_folder_that_cannot_be_made_is_no_reason_not_to_start(tmp_path, caplog):
    (tmp_path / "file").touch()
    with opened(tmp_path / "file" / "spool", 10**8) as spool:
        put(spool, range(10))
        assert spool.problem == "its disk failed (Not a directory), so new ECG waits in memory"
        assert send(spool) == list(range(10))
        put(spool, range(3))
    assert (spool.dropped, caplog.records[-1].chunks) == (3, 3)


def test_when_memory_fills_too_the_loss_is_counted_and_the_disks_part_is_kept(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("emuwatch_services.ingest.spool.MEMORY_BYTES", 200_000)
    with opened(tmp_path, 10**8) as spool:
        put(spool, range(20))
        spool._database.execute("PRAGMA max_page_count = 1")
        put(spool, range(20, 50))
        assert send(spool) == [*range(20), *range(40, 50)]
        assert spool.problem.startswith("it filled up, and 20 chunks of ECG are lost; its disk")


def test_a_file_that_is_damaged_while_in_use_has_its_loss_counted(tmp_path):
    with opened(tmp_path, 10**8) as spool:
        put(spool, range(20))
        spool.put(b"mark", is_urgent=True)
        spool.commit()
        spool._database.executescript("PRAGMA wal_checkpoint(TRUNCATE); PRAGMA shrink_memory")
        with (tmp_path / "spool.sqlite").open("r+b") as file:
            file.write(b"rubbish!" * 60_000)
        put(spool, [20])
        assert (send(spool), [each.envelope for each in spool.urgent()]) == ([20], [b"mark"])
        assert spool.problem == "its file was damaged, and 20 chunks of ECG are lost"


def test_an_urgent_message_outlasts_a_full_spool_and_a_restart(tmp_path):
    with opened(tmp_path, 1000) as spool:
        spool.put(b"first", is_urgent=True)
        for _ in range(20):
            spool.put(bytes(100))
    with opened(tmp_path, 1000) as spool:
        spool.put(b"second", is_urgent=True)
        assert [each.envelope for each in spool.urgent()] == [b"first", b"second"]
        spool.remove(spool.urgent())
        assert (spool.urgent(), spool.bytes, spool.queued_bytes) == ([], 900, 900)
