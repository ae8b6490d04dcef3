import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from itertools import pairwise

import httpx
import numpy as np
import pytest
from kafka.partitioner import murmur2

from emuwatch import detect_beats
from emuwatch.config.settings import Settings
from emuwatch.config.ward_file import WardConfig
from emuwatch.errors import InputError
from emuwatch.messages.health import Fault, Heartbeat
from emuwatch.messages.signal import Beat, Beats, EcgChunk, StreamEnd
from emuwatch.messages.stream import Origin, Stream
from emuwatch.recordings.reader import open_ecg
from emuwatch.recordings.simulation import SimulatedPatient
from emuwatch_services.ingest.ward_watch import sources_of
from emuwatch_services.runtime.kafka.admin import create_topics
from emuwatch_services.runtime.kafka.topics import Topic
from tests.recordings.edf_files import signal, write_edf
from tests.services.ingest.rig import Tap, service, wait_for
from tests.services.ingest.sources import senders
from tests.support.apache_kafka import ApacheKafka
from tests.support.live_amplifier import RATE, LiveAmplifier


def status(child, path="/readyz"):
    try:
        return httpx.get(child.url + path, trust_env=False).status_code
    except httpx.TransportError:
        return None


@pytest.mark.live
def test_files_and_simulations_are_played_and_a_broken_bed_stops_no_other(start, tap, tmp_path):
    values = np.arange(200 * 120) % 1000
    write_edf(tmp_path / "night.edf", [signal("ECG", values, 200)])
    began = time.time()
    ingest = start(
        {
            "file": {"type": "replay", "path": "night.edf", "speed": 60},
            "demo": {"type": "simulated", "seed": 3, "history_s": 95, "duration_s": 97},
            "fixed": {"type": "simulated", "duration_s": 1, "admission": "a1", "epoch": 1e9},
            "broken": {"type": "replay", "path": "night.edf", "channel": "V9"},
        }
    )
    ecg, findings = tap(), tap(Topic.FINDINGS)
    wait_for(lambda: len(ecg.read(kind=StreamEnd)) == 3)

    played = ecg.read("file")
    np.testing.assert_allclose(ecg.samples("file"), values / 1000, rtol=1e-6)
    assert [each.payload.through_s for each in played] == [*np.arange(1, 17) * 7.5, 120]
    assert played[-1].acquired_at - played[0].stream.epoch >= 1.99
    (stream,) = {each.stream for each in played}
    assert (stream.origin, stream.clock_s) == (Origin.REPLAY, 22.5 * 3600)
    assert began < stream.epoch < time.time()

    demo = ecg.read("demo")
    np.testing.assert_array_equal(ecg.samples("demo"), SimulatedPatient(3, duration_s=97).ecg_mv())
    assert demo[0].stream.origin is Origin.SIMULATED
    assert demo[0].stream.epoch == pytest.approx(stream.epoch - 95, abs=2)
    assert demo[-2].payload.start_s == 96.75
    assert ecg.read("fixed")[0].stream == Stream("fixed", "a1", Origin.SIMULATED, 1e9)
    assert all(each.partition == (murmur2(each.key) & 0x7FFFFFFF) % 2 for each in ecg.records)

    fault = wait_for(lambda: findings.read(kind=Fault))[0]
    assert fault.stream.bed == "broken"
    assert "there is no channel 'V9'" in fault.payload.reason
    heartbeat = wait_for(lambda: findings.read(kind=Heartbeat))[-1].payload
    assert (heartbeat.service, heartbeat.problems) == ("ingest", {})
    assert status(ingest) == status(ingest, "/healthz") == 200
    assert "emuwatch_spool_bytes 0.0" in httpx.get(ingest.url + "/metrics", trust_env=False).text
    ingest.stop()
    assert ingest.exit_code == 0


@pytest.mark.live
def test_a_simulation_killed_during_an_outage_carries_on_and_loses_nothing(start, tap, outage):
    ingest = start({"a": {"type": "simulated", "seed": 1, "speed": 20, "duration_s": 120}})
    ecg = tap()
    wait_for(lambda: len(ecg.read()) > 3)
    with outage():
        time.sleep(1.5)
        ingest.kill()
    assert not ecg.read(kind=StreamEnd)
    ingest.start()
    wait_for(lambda: ecg.read(kind=StreamEnd))
    np.testing.assert_array_equal(ecg.samples("a"), SimulatedPatient(1, duration_s=120).ecg_mv())
    assert len({each.stream for each in ecg.read()}) == 1


@pytest.mark.live
def test_each_live_source_survives_a_restart_and_gives_the_beats_of_the_file(start, tap, tmp_path):
    """The senders come back at another sampling rate."""
    kinds = {"lsl": senders.LslSender, "rda": senders.RdaSender, "edf": senders.EdfSender}
    amplifiers = {bed: kind(tmp_path) for bed, kind in kinds.items()}
    sources = {bed: amplifier.source for bed, amplifier in amplifiers.items()}
    sessions, files = [], []
    for rate in (250, 500):
        block = next(SimulatedPatient(rate, sampling_frequency=rate).messages(10))
        channels = senders.montage(block.ecg_mv * 1000, block.respiration)
        sessions.append((channels, rate))
        signals = [signal(name, channels[:, at], rate) for at, name in enumerate(senders.LABELS)]
        path = write_edf(tmp_path / f"{rate}.edf", signals)
        files.append(next(open_ecg(path, channel=senders.CHANNEL).messages()))
    rpeak, ingest = start(sources, "rpeak"), start(sources)
    wait_for(lambda: status(ingest) == 200)

    def send_twice(amplifier):
        for session in sessions:
            amplifier.send(*session)
            time.sleep(2)

    with ThreadPoolExecutor() as pool:
        list(pool.map(send_twice, amplifiers.values()))

    ecg, found = tap(), tap(Topic.BEATS)
    wait_for(lambda: status(rpeak) == 200, 240)
    for bed in amplifiers:
        wait_for(lambda bed=bed: len(ecg.samples(bed)) == 7500, 20)
        np.testing.assert_allclose(
            ecg.samples(bed), np.r_[files[0].ecg_mv, files[1].ecg_mv], atol=1e-6
        )
        chunks = [each.payload for each in ecg.read(bed, EcgChunk)]
        assert ecg.read(bed)[0].stream == Stream(bed, f"unadmitted-{bed}", Origin.LIVE, 0, 19_800)
        assert abs(chunks[-1].through_s - ecg.read(bed)[-1].acquired_at) < 3
        assert np.corrcoef(chunks[3].respiration, files[0].respiration[186:248])[0, 1] > 0.99
        (resumed,) = [b for a, b in pairwise(chunks) if abs(b.start_s - a.through_s) > 0.002]
        assert resumed.start_s > chunks[0].start_s + 10.2

        def beats_s(bed=bed):
            items = [item for each in found.read(bed, Beats) for item in each.payload.items]
            return np.array([item.time_s for item in items if isinstance(item, Beat)])

        wait_for(lambda resumed=resumed: (beats_s() > resumed.start_s + 7.5).any(), 30)
        for first, file in zip((chunks[0], resumed), files, strict=True):
            live, whole = (
                beats_s() - first.start_s,
                detect_beats(file.ecg_mv, file.sampling_frequency),
            )
            expected = whole[(whole > 0.5) & (whole < 7)]
            assert len(expected) >= 6
            live = live[(live > expected[0] - 0.1) & (live < expected[-1] + 0.1)]
            np.testing.assert_allclose(live, expected, atol=0.004)


@pytest.mark.faults
def test_alone_it_reads_from_its_start_in_an_outage_and_through_a_changed_ward_file(
    start, tap, outage, tmp_path
):
    amplifier = LiveAmplifier(np.zeros(60 * RATE))
    amplifier.start()
    with closing(amplifier):
        with outage():
            ingest = start({"a": amplifier.source})
            wait_for(lambda: amplifier.clients)
            connected_at = time.time()
            time.sleep(5)
        with (tmp_path / "ward.toml").open("a") as file:
            file.write('\n[beds.b.source]\ntype = "simulated"')
        ecg = tap()
        wait_for(lambda: len(ecg.read("b")) > 4)
        chunks = [each.payload for each in ecg.read("a")]
    assert chunks[0].start_s < connected_at + 2.5 < chunks[-1].start_s - 3  # 2 s are to settle
    assert set(np.diff(np.concatenate([chunk.respiration for chunk in chunks]))) == {1}
    assert status(ingest) == 200


@pytest.mark.faults
def test_what_a_killed_worker_had_spooled_arrives_once_it_returns(
    start, settings, tap, outage, tmp_path
):
    amplifier = LiveAmplifier(np.zeros(120 * RATE))
    amplifier.start()
    (folder := tmp_path / "spare").mkdir()
    spare, ecg = service("ingest", settings, folder, {"a": amplifier.source}), tap()

    def spooled_bytes():
        metrics = httpx.get(first.url + "/metrics", trust_env=False).text
        return float(metrics.split("\nemuwatch_spool_bytes ")[1].split()[0])

    def times_s():
        return np.unique([each.payload.start_s for each in ecg.read("a")])

    with closing(amplifier), ExitStack() as stack:
        first = start({"a": amplifier.source})
        wait_for(ecg.read)
        with outage():
            cut_at = time.time()
            wait_for(lambda: spooled_bytes() > 16 * 620)  # 16 chunks
            time.sleep(1)
            first.kill()
            killed_at = time.time()
        spare.start()
        stack.callback(spare.kill)
        wait_for(lambda: times_s()[-1] > killed_at)
        assert not any(cut_at + 0.5 < at < killed_at for at in times_s())
        first.start()
        wait_for(lambda: sum(cut_at < at < killed_at for at in times_s()) >= 13)
        assert (np.diff(times_s()) > 0.3).sum() == 1
        assert len(amplifier.clients) == 1


@pytest.mark.faults
def test_a_spare_takes_over_lsl_and_edf_and_doubles_no_sample(start, settings, tap, tmp_path):
    """The belt counts the samples."""
    amplifiers = {"lsl": senders.LslSender(tmp_path), "edf": senders.EdfSender(tmp_path)}
    amplifiers["edf"].source["path"] = str(amplifiers["edf"].folder)
    sources = {bed: amplifier.source for bed, amplifier in amplifiers.items()}
    count = 24 * RATE
    ecg_mv = SimulatedPatient(1, sampling_frequency=RATE, duration_s=24).ecg_mv()
    channels = senders.montage(ecg_mv * 1000, np.arange(count) / 1000)
    (folder := tmp_path / "spare").mkdir()
    first, spare, ecg = start(sources), service("ingest", settings, folder, sources), tap()
    with ExitStack() as stack:
        wait_for(lambda: status(first) == 200)
        spare.start()
        stack.callback(spare.kill)
        wait_for(lambda: status(spare) == 200)
        pool = stack.enter_context(ThreadPoolExecutor())
        sending = [pool.submit(each.send, channels, RATE) for each in amplifiers.values()]
        wait_for(lambda: all(len(ecg.samples(bed)) > 4 * RATE for bed in amplifiers))
        first.kill()
        for each in sending:
            each.result()
        for bed in amplifiers:
            wait_for(lambda bed=bed: ecg.read(bed)[-1].payload.respiration[-1] > count - RATE)
    for bed in amplifiers:
        chunks = [each.payload for each in ecg.read(bed)]
        steps = np.diff(np.round(np.concatenate([chunk.respiration for chunk in chunks])))
        assert (steps.min(), (steps > 1).sum() <= 1, steps.max() < 12 * RATE) == (1, True, True)
        zeros_s = [chunk.start_s - float(chunk.respiration[0]) / RATE for chunk in chunks]
        assert np.ptp(zeros_s) < 2, "what the spare sent is in its place"


@pytest.mark.faults
def test_a_minute_without_kafka_loses_no_sample(tmp_path):
    amplifier = senders.RdaSender(tmp_path)
    ecg_uv = np.round(SimulatedPatient(5, sampling_frequency=250, duration_s=70).ecg_mv() * 1000)
    sources = {"live": amplifier.source, "made": {"type": "simulated", "duration_s": 70}}
    with ExitStack() as stack:
        kafka = stack.enter_context(ApacheKafka(tmp_path))
        create_topics(settings := Settings(kafka=kafka.address, partitions=2))
        ingest = service("ingest", settings, tmp_path, sources)
        ingest.start()
        stack.callback(ingest.kill)
        pool = stack.enter_context(ThreadPoolExecutor())
        sending = pool.submit(amplifier.send, senders.montage(ecg_uv, 0 * ecg_uv), 250)
        with closing(Tap(settings)) as ecg:
            wait_for(lambda: len(ecg.read("live")) > 8)
        kafka.child.kill()
        time.sleep(60)
        assert (status(ingest), status(ingest, "/healthz")) == (503, 200)
        kafka.start()
        sending.result()
        wait_for(lambda: status(ingest) == 200, 120)

        ecg = stack.enter_context(closing(Tap(settings)))
        wait_for(lambda: len(ecg.samples("live")) == len(ecg_uv) and ecg.read(kind=StreamEnd))
        np.testing.assert_allclose(ecg.samples("live"), ecg_uv / 1000, atol=1e-6)
        np.testing.assert_array_equal(ecg.samples("made"), SimulatedPatient(duration_s=70).ecg_mv())


@pytest.mark.live
def test_two_beds_on_one_amplifier_channel_are_refused(tmp_path):
    bed = {"source": {"type": "rda", "host": "127.0.0.1"}}
    with pytest.raises(InputError, match="beds a and b have the same source"):
        sources_of(
            WardConfig.model_validate({"version": 1, "beds": {"a": bed, "b": bed}}), tmp_path
        )
