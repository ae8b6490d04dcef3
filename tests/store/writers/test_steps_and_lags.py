"""What is stored when the ingest host's clock steps, or its link is slow."""

import time

from sqlalchemy import text

from emuwatch.messages.envelope import Envelope
from emuwatch.messages.health import Heartbeat
from emuwatch.messages.signal import Beat, Beats, Quality, Second
from emuwatch.messages.stream import Stream
from emuwatch.messages.ward import BedStatus, WardStatus
from tests.review.safety.test_report import EPOCH, HOUR, LIVE, admit, report, rows, signal
from tests.support.database import chunks, select, store, write


def test_after_a_jump_the_wall_and_the_record_are_by_the_right_clock_again(engine):
    start_s = int(time.time()) - 90

    def play(from_s, until_s, epoch):
        """One second of signal from each end."""
        for at_s in (start_s + from_s, start_s + until_s - 1):
            items = [Beat(at_s + 0.5, at_s + 1), Second(at_s, at_s + 1, Quality.GOOD)]
            payloads = [*chunks(at_s, at_s + 1), Beats(at_s + 1, items)]
            stream = Stream("1", "stay", epoch=epoch)
            assert write(engine, [Envelope(p, stream, epoch + at_s + 1) for p in payloads]) == {}

    play(0, 20, 0.0)
    play(20, 40, 3600.0)
    play(40, 60, 0.0)
    beats = select(engine, "SELECT date_part('epoch', time) - :at FROM beats", at=start_s)
    assert sorted(s for (s,) in beats) == [0.5, 19.5, 40.5, 59.5, 3620.5, 3639.5]
    ((state, age_s),) = select(engine, "SELECT state, data_age_s FROM reporting.ward")
    assert (state, age_s >= 30) == ("no data", True)
    play(3620, 3640, 0.0)
    assert select(engine, "SELECT count(*) FROM ecg WHERE time > now()") == [(4,)]


def test_what_is_stamped_in_the_future_goes_stale_like_anything_else(engine):
    at = round(time.time()) + 3600
    items = [Beat(at - 0.5, at), Second(at - 1, at, Quality.GOOD)]
    payloads = [*chunks(at - 1, at), Beats(at, items)]
    assert write(engine, [Envelope(each, Stream("1", "stay"), at) for each in payloads]) == {}
    store(engine, Heartbeat(service="rpeak", worker="w", at=at), stream=None)
    heard = "SELECT greatest(received_at, beats_received_at, seen_at) FROM streams, heartbeats"
    assert select(engine, f"SELECT ({heard}) BETWEEN now() - interval '1 min' AND now()") == [
        (True,)
    ]
    state = "SELECT state FROM reporting.services WHERE service = 'rpeak'"
    assert select(engine, state) == [("ok",)]
    with engine.begin() as connection:  # as if the database's clock had been ahead too
        ahead = "time = time + interval '1 hour', seen_at = seen_at + interval '1 hour'"
        connection.execute(text("CREATE TEMP TABLE moved ON COMMIT DROP AS TABLE heartbeats"))
        connection.execute(text(f"UPDATE moved SET {ahead}; DELETE FROM heartbeats"))
        connection.execute(text("INSERT INTO heartbeats TABLE moved"))
    assert select(engine, state) == [("silent",)]


def test_a_bed_is_not_counted_as_watched_while_its_ecg_is_late(engine, connection):
    admit(engine, LIVE, until_s=HOUR)
    signal(engine, 0, HOUR)
    bed = BedStatus(bed=LIVE.bed, admission=LIVE.admission, admitted=True, late_s=45)
    late = [WardStatus(at=EPOCH + s, beds=[bed], alarms=[]) for s in range(630, 990)]
    store(engine, *late, stream=None)
    hours = [row[2] for row in rows(report(connection, 0, HOUR), "Time watched")]
    assert hours == [0.9, 0, 0, 0.1, 0, 0, 1]
