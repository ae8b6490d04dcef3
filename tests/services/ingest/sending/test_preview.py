import time
from pathlib import Path

import numpy as np

from emuwatch.messages.envelope import Envelope, encode
from emuwatch.messages.signal import EcgChunk
from emuwatch.messages.stream import Stream
from emuwatch_services.ingest import Publisher
from emuwatch_services.ingest.sending.preview import Preview
from emuwatch_services.ingest.spool import Spool
from tests.services.ingest.rig import wait_for

RATE = 100


def spooled(folder, beds, seconds, now, rate=2000):
    spool = Spool(folder, 2**30)
    for second in range(seconds):
        samples, start_s = np.arange(rate) + second * rate, now - seconds + second
        for bed in beds:
            chunk = EcgChunk.of(start_s, rate, samples)
            spool.put(encode(Envelope(chunk, Stream(bed, "stay"), chunk.through_s)))
    return spool


def test_after_a_long_outage_the_present_goes_first_and_then_everything_in_order(
    settings, tap, monkeypatch
):
    monkeypatch.setattr("emuwatch_services.ingest.sending.preview.LEAST_BYTES", 500_000)
    now = round(time.time())
    spooled(Path(settings.spool), "abc", 600, now, RATE).close()
    with Publisher(settings=settings) as publisher:
        assert publisher.flush(60)
    ecg = tap()

    def chunks(preview):
        return [each.payload for each in ecg.read("b") if each.stream.preview == preview]

    wait_for(lambda: chunks(False) and chunks(False)[-1].through_s == now)
    copies = chunks(True)
    assert [each.payload for each in ecg.read("b")][: len(copies)] == copies
    assert (now - 62 < copies[0].start_s < now - 20, copies[-1].through_s) == (True, now)
    originals = np.concatenate([chunk.ecg_mv for chunk in chunks(False)])
    np.testing.assert_array_equal(originals, np.arange(600 * RATE))


def test_a_short_or_small_backlog_goes_in_order():
    for beds, seconds in (("a", 600), ("abcdefghijklmnop", 100)):
        spool = spooled(None, beds, seconds, 1000)
        assert Preview(spool).take(10, 10**6, 1000) == []
        spool.close()


def test_the_backlog_waits_for_the_copies_and_its_turn_and_ends_them_when_level():
    spool = spooled(None, "abc", 600, 1000)
    preview = Preview(spool)
    newest = preview.take(1000, 10**8, 1000)
    assert (len(newest), preview.holds_backlog(59, 1000), preview.lag_s(1000)) == (180, True, 59)
    preview.copied(newest)
    assert (preview.holds_backlog(0, 1000), preview.lag_s(1000)) == (False, 0)
    preview.pace(2000, 1000)
    assert (preview.holds_backlog(0, 1001), preview.holds_backlog(0, 1003)) == (True, False)
    spool.remove(spool.oldest(1797, 10**8))
    assert (preview.take(1000, 10**8, 1001), preview.running) == ([], False)
    spool.close()


def test_beds_that_come_back_during_a_preview_get_its_first_minute_too():
    spool = spooled(None, "abcdef", 600, 1000)
    preview = Preview(spool)
    preview.start_over()
    assert not preview.running
    left_out = [each for each in spool.oldest(3600, 10**8) if each.id % 6 == 0]
    spool.set_aside(left_out)
    preview.copied(newest := preview.take(1000, 10**8, 1000))
    assert len(newest) == 5 * 60
    spool.bring_back()
    preview.start_over()
    assert len(preview.take(1000, 10**8, 1000)) == 6 * 60
    spool.close()
