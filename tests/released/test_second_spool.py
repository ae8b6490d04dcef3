"""The spool that the second release left while Kafka was away."""

import threading
from contextlib import closing
from types import SimpleNamespace

import pytest

from emuwatch.config.sources import SimulatedSource
from emuwatch.messages.envelope import decode
from emuwatch_services.ingest.sources.playback import Playback
from emuwatch_services.ingest.spool import Spool
from tests.released.files import SECOND, lost, read, read_json

RELEASED = read_json("spool.json.gz", SECOND)


@pytest.fixture
def spool(tmp_path):
    (tmp_path / "spool.sqlite").write_bytes(read("spool.sqlite.gz", SECOND))
    with closing(Spool(tmp_path, 2**20)) as opened:
        yield opened


def fields(waiting):
    envelope = decode(waiting.envelope)
    chunk = envelope.payload
    return {
        "played_since": waiting.played_since,
        "stream": envelope.stream,
        "acquired_at": envelope.acquired_at,
        "start_s": chunk.start_s,
        "sampling_frequency": chunk.sampling_frequency,
        "ecg": chunk.ecg_mv.tobytes(),
        "belt": None if chunk.respiration is None else chunk.respiration.tobytes(),
    }


def test_every_sample_of_every_bed_comes_out_in_order_before_any_new_one(spool):
    spool.put(b"new")
    *waiting, new = spool.oldest(100, 2**20)
    assert lost(RELEASED["chunks"], [fields(each) for each in waiting]) == []
    assert (new.envelope, spool.problem) == (b"new", None)
    spool.remove([*waiting, new])
    assert spool.bytes == 0


def test_the_worker_keeps_its_name_and_each_bed_its_place(spool):
    assert {name: spool.bookmark(name) for name in RELEASED["bookmarks"]} == RELEASED["bookmarks"]


def test_the_simulated_bed_carries_on_from_its_last_chunk(spool):
    played = [each for each in spool.oldest(100, 2**20) if each.played_since is not None]
    last, sent, stop = decode(played[-1].envelope), [], threading.Event()

    def send(envelope, _played_since):
        sent.append(envelope)
        stop.set()

    Playback("4", SimulatedSource(seed=4), SimpleNamespace(spool=spool, send=send)).run(stop)
    assert sent[0].stream.admission == last.stream.admission
    assert sent[0].payload.start_s == last.payload.through_s
