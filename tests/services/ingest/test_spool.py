import contextlib
import sqlite3
import subprocess
import sys

import pytest

from emuwatch.errors import InputError
from emuwatch_services.ingest.spool import Spool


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
    assert len(list(tmp_path.glob("damaged-*"))) == 1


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
