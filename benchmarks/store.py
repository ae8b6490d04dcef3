"""What the database costs and how fast it answers: `make bench-store`.

Uses the embedded PostgreSQL, or a scratch database on the server at EMUWATCH_TEST_DATABASE_URL.
Needs about 6 GB for a few minutes. Fails if the ward takes over 100 ms, or review 300 ms. Those are
the worst wall times, so run it on a quiet machine.
"""

import argparse
import os
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import psutil
from sqlalchemy import text

from benchmarks import store_review as review
from emuwatch.messages.channels import Breath, ChannelRun, Reading, Sensor
from emuwatch.messages.detectors import DETECTORS
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.signal import Beats, EcgChunk
from emuwatch.messages.stream import Origin, Stream
from emuwatch.messages.ward import BedStatus, WardStatus
from emuwatch.recordings.simulation import SimulatedPatient
from emuwatch.review.pipeline import run_pipeline
from emuwatch.store.database import open_engine
from emuwatch.store.ecg_blocks import BLOCK_S
from emuwatch.store.feature_columns import feature_columns
from emuwatch.store.migrate import check_schema, uses_timescale
from emuwatch.store.queries.admissions import monitoring
from emuwatch.store.queries.handover import handover
from emuwatch.store.queries.ward_now import ward_now
from emuwatch.store.upkeep import keep_up
from emuwatch.store.writers.writer import write
from emuwatch_services.demo.embedded import EmbeddedDatabase
from tests.support.database import new_database

WARD_LIMIT_MS = 100
HOUR_S = 3600
BELT_HZ = 32
WARM_S = 600
"""By then every window is full, and every feature and score is there."""
SIGNALS = ("ecg", "beats", "quality", "features", "scores")
CHANNELS = ("channel_samples", "readings", "breaths")
SUMMARIES = ("heart_rate", "feature", "quality", "score")


def one_patient(duration_s):
    """What the real stages say of a simulated patient with no belt, by the second it is stored."""
    patient = SimulatedPatient(1, duration_s=duration_s)
    chunks = (EcgChunk(c.start_s, c.sampling_frequency, c.ecg) for c in patient.messages(0.25))
    seconds, now_s = defaultdict(list), 0
    for payload in run_pipeline(chunks, Stream("1", "1"), DETECTORS):
        if isinstance(payload, EcgChunk):
            now_s = int(payload.start_s)
            seconds[int(now_s // BLOCK_S * BLOCK_S + BLOCK_S - 1)].append(payload)
        else:
            seconds[now_s].append(payload)
    return seconds


def bed_streams(count, epoch):
    return [Stream(f"bed-{n}", f"admission-{n}", Origin.SIMULATED, epoch) for n in range(count)]


def record(engine, seconds, streams, span, step_s=1):
    for first in span[::step_s]:
        payloads = [p for second in range(first, first + step_s) for p in seconds[second]]
        now = time.time()
        assert not write(engine, [Envelope(p, s, now) for s in streams for p in payloads])


@contextmanager
def scratch(server):
    with new_database(server) as url:
        engine = open_engine(url)
        with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
            yield engine, connection, url
        engine.dispose()


def compress(connection, older_than):
    if uses_timescale(connection):
        for table in (*SIGNALS, *CHANNELS):
            chunks = f"show_chunks('{table}', older_than => now() - interval '{older_than}')"
            connection.execute(text(f"SELECT compress_chunk(c) FROM {chunks} c"))


def writing(server, seconds, which=""):
    print(f"\nWriting 64 beds{which}, per cent of one core (writer + server)")
    with scratch(server) as (engine, connection, _):
        streams = bed_streams(64, time.time() - HOUR_S)
        record(engine, seconds, streams, range(WARM_S - 5, WARM_S))
        with engine.connect() as pooled:
            pid = pooled.scalar(text("SELECT pg_backend_pid()"))
        is_local = psutil.pid_exists(pid) and psutil.Process(pid).name() == "postgres"

        def cpu_s():
            return time.process_time(), is_local and sum(psutil.Process(pid).cpu_times()[:2])

        def report(name, groups, span):
            before = cpu_s()
            for group in groups:
                record(engine, seconds, group, span)
            ours, its = (100 * (b - a) / len(span) for a, b in zip(before, cpu_s(), strict=True))
            print(f"  {name:44}{ours:6.1f} + {f'{its:.1f}' if is_local else 'remote'}")

        report("a transaction a second, as the recorder", [streams], range(WARM_S, WARM_S + 60))
        alone = [[stream] for stream in streams]
        report("a transaction for each bed and second", alone, range(WARM_S + 60, WARM_S + 65))
        assert connection.scalar(text("SELECT count(*) FROM ecg")) == 64 * 14


def storage(server, seconds):
    print("\nMB for each bed-day, with indexes")
    with scratch(server) as (engine, connection, _):
        midnight = time.time() // 86_400 * 86_400
        streams = bed_streams(4, midnight - 3 * 86_400)
        record(engine, seconds, streams, range(WARM_S, WARM_S + HOUR_S), step_s=20)
        keep_up(engine)
        timescale = uses_timescale(connection)
        size = "hypertable_size" if timescale else "pg_total_relation_size"

        def report(name):
            tables = {table: [table] for table in SIGNALS}
            tables["summaries"] = [f"{kind}_minutes" for kind in SUMMARIES]
            beside = {table: [table] for table in (*CHANNELS, "reading_minutes")}
            report_of(name, tables)
            report_of("  and for a belt and an oximeter", beside)

        def report_of(name, tables):
            found = {
                part: sum(connection.scalar(text(f"SELECT {size}('{t}')")) for t in names) * 6e-6
                for part, names in tables.items()
            }
            parts = ", ".join(f"{part} {mb:.1f}" for part, mb in found.items())
            print(f"  {name}: {sum(found.values()):.0f} ({parts})")

        report("as written")
        if timescale:
            compress(connection, "1 day")
            report("compressed")


def beside_the_ecg(at_s):
    """A second of a belt and of an oximeter at 1 Hz, with what is read from them."""
    chance = np.random.default_rng(at_s)
    belt = np.sin((at_s + np.arange(BELT_HZ) / BELT_HZ) * np.pi / 2) + chance.normal(
        0, 0.02, BELT_HZ
    )
    spo2 = float(chance.integers(95, 99))
    runs = [ChannelRun.of("belt", BELT_HZ, belt), ChannelRun.of("spo2", 1, [spo2])]
    values = {"belt": chance.normal(15, 1), "spo2": spo2}
    read = [Reading(name, at_s, at_s, Sensor.GOOD, value) for name, value in values.items()]
    if at_s % 4 == 0:
        read.append(Breath(at_s + chance.random(), at_s + 1))
    return EcgChunk.of(at_s, 256, [], channels=runs), Beats(at_s, [], read)


def with_channels(seconds):
    found = defaultdict(list, {second: list(payloads) for second, payloads in seconds.items()})
    for second in seconds:
        chunk, readings = beside_the_ecg(second)
        found[int(second // BLOCK_S * BLOCK_S + BLOCK_S - 1)].append(chunk)
        found[second].append(readings)
    return found


def fill(engine, connection, seconds, beds, days):
    """The last hour by the writer; the rest is copies of it, interleaved as on a real ward.

    Every bed has beats and features throughout, and the first has everything.
    """
    end = datetime.now(UTC).replace(second=0, microsecond=0)
    streams = bed_streams(beds, end.timestamp() - WARM_S - HOUR_S)
    record(engine, seconds, streams, range(WARM_S, WARM_S + HOUR_S), step_s=60)
    columns = {
        "beats": "confidence, kind",
        "features": ", ".join(feature_columns(connection)),
        "quality": "amplitude_mv, muscle, quality",
        "scores": "series_id, value, threshold",
        "ecg": "sampling_frequency, offset_mv, step_mv, samples",
    }
    connection.execute(text("SET synchronous_commit = off"))
    for table, names in columns.items():
        whole_ward = table in ("beats", "features")
        which = "true" if whole_ward else "bed = 'bed-0'"
        last_hour = f"time > (SELECT max(time) FROM {table}) - interval '1 hour'"
        hour = f"SELECT * FROM {table} WHERE {which} AND {last_hour} ORDER BY time, stream_id"
        connection.execute(text(f"CREATE TEMP TABLE hour AS {hour}"))
        times = ("time", "until") if table == "ecg" else ("time",)
        earlier = ", ".join(f"{name} - make_interval(hours => :back)" for name in times)
        copy = f"""
            INSERT INTO {table} ({", ".join(times)}, stream_id, bed, {names})
            SELECT {earlier}, stream_id, bed, {names} FROM hour
        """
        for back in range(24 * days - 1, 0, -1):
            overlap = "ON CONFLICT DO NOTHING" if back == 1 else ""  # with the writer's own rows
            connection.execute(text(copy + overlap), {"back": back})
        connection.execute(text("DROP TABLE hour"))
    connection.execute(text("UPDATE streams SET first_at = :at"), {"at": end - timedelta(days)})
    keep_up(engine)
    compress(connection, "1 day")
    # A ward's server has done these as it went. Left to itself, this one would do them while timed.
    connection.execute(text("VACUUM ANALYZE"))
    connection.execute(text("CHECKPOINT"))
    return streams, end


def querying(server, seconds, beds, days):
    with scratch(server) as (engine, connection, url):
        streams, end = fill(engine, connection, seconds, beds, days)
        beats = connection.scalar(text("SELECT count(*) FROM beats"))
        print(f"\n{beds} beds x {days} days, {beats:,} beats; wall ms, median and worst of {beds}")

        def timed(name, query, check):
            taken_ms = []
            for n in range(beds):
                started = time.perf_counter()
                found = query(n)
                taken_ms.append(1000 * (time.perf_counter() - started))
                assert check(found), name
            print(f"  {name:44}{statistics.median(taken_ms):6.1f}{max(taken_ms):8.1f}")
            return max(taken_ms)

        record(engine, seconds, streams, range(WARM_S + HOUR_S, WARM_S + HOUR_S + 1))
        status = [BedStatus(bed=s.bed, admission=s.admission, admitted=True) for s in streams]
        write(engine, [Envelope(WardStatus(at=time.time(), beds=status, alarms=[]))])
        ward_ms = timed(
            "the ward now",
            lambda _: ward_now(connection),
            lambda found: sum(bool(now.heart_rate_bpm and now.quality) for now in found) == beds,
        )
        timed(
            "hours monitored",
            lambda _: monitoring(connection, streams[0].admission),
            lambda m: m.monitored_h > 23 * days,
        )
        shift = (end - timedelta(hours=12), end)
        timed("the handover", lambda _: handover(connection, *shift), len)
        held = review.measure(connection, url, streams[0], end, days)
    return held and ward_ms <= WARD_LIMIT_MS


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beds", type=int, default=16)
    parser.add_argument("--days", type=int, default=7)
    options = parser.parse_args()
    with ExitStack() as stack:
        if not (server := os.environ.get("EMUWATCH_TEST_DATABASE_URL")):
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="emuwatch-bench-"))
            server = stack.enter_context(EmbeddedDatabase(Path(folder))).url()
        with new_database(server) as url:
            print(check_schema(url))
        seconds = one_patient(WARM_S + HOUR_S + 10)
        writing(server, seconds)
        writing(server, with_channels(seconds), " with a belt and an oximeter")
        storage(server, with_channels(seconds))
        held = querying(server, seconds, options.beds, options.days)
    sys.exit(0 if held else f"over {WARD_LIMIT_MS} ms for the ward or {review.LIMIT_MS} for review")


if __name__ == "__main__":
    main()
