import numpy as np
import pytest

from emuwatch.messages.analysis import FeatureRow, Features
from emuwatch.messages.signal import EcgChunk
from emuwatch.review.compressed_ecg import compress
from emuwatch.review.rises import unalarmed_rises
from emuwatch.store.queries.labels import add_missed_seizure
from tests.support.admissions import admit
from tests.support.database import EPOCH, alarm, at, connection, database, engine, store

__all__ = ["connection", "database", "engine"]


def test_rises_that_raised_no_alarm_are_offered_largest_first(engine, connection):
    bpm = np.full(3600, 60.0)
    for onset_s, rise_bpm in [(400, 25), (1000, 70), (1590, 45), (2200, 35), (2800, 6)]:
        bpm += np.interp(np.arange(3600) - onset_s, [0, 20, 50, 150], [0, rise_bpm, rise_bpm, 0])
    rows = [FeatureRow(s, s, {"heart_rate_bpm": float(bpm[s])}) for s in range(0, 3600, 2)]
    admit(engine)
    store(engine, Features(3600, rows), alarm(raised_s=1020, ended_s=3000))

    def offered(from_s=0, to_s=3600):
        found = unalarmed_rises(connection, "first", at(from_s), at(to_s))
        return [(each.time.timestamp() - EPOCH, each.rise_bpm) for each in found]

    assert offered() == [
        (pytest.approx(s, abs=5), n) for s, n in [(1590, 45), (2200, 35), (400, 25)]
    ]
    assert [rise for _, rise in offered(700, 2000)] == [45]
    add_missed_seizure(connection, "first", at(1585), at(1640), user="dr")
    assert [rise for _, rise in offered()] == [35, 25]
    assert offered(5000, 5000) == []


def test_compressing_keeps_every_spike_and_gap_and_drops_the_wander():
    ecg_mv = np.linspace(5, 9, 60 * 250)
    ecg_mv[125::250] += 1
    ecg_mv[5000:7500] = np.nan
    found = compress([EcgChunk.of(100, 250, ecg_mv)], 100, 170, 700)
    high = np.array(found.high_uv, np.float64)
    assert np.flatnonzero(np.isnan(high)).tolist() == [*range(200, 300), *range(600, 700)]
    assert np.count_nonzero(high > 600) == 50
    assert np.nanmedian(high) == pytest.approx(0, abs=10)
