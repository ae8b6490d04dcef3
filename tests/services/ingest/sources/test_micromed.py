import contextlib
import logging
import socket
import struct
import subprocess
import sys
import threading
import time
from datetime import UTC

import numpy as np
import pytest
from pydantic import ValidationError

from emuwatch.config.sources import MicromedSource
from emuwatch.config.ward_file import WardConfig
from emuwatch.errors import InputError
from emuwatch_services.ingest.sending.live_bed import LiveBed
from emuwatch_services.ingest.sources.micromed import MicromedReader
from emuwatch_services.ingest.sources.micromed_packets import Connection
from emuwatch_services.ingest.ward_watch import sources_of
from tests.services.ingest.conftest import Collector
from tests.services.ingest.rig import wait_for
from tests.support import trc

CHANNELS = [("Fp1", "uV"), ("ECG", "uV"), ("thor+", ""), ("SpO2", "%")]
HEADER = trc.packet(0, trc.header(CHANNELS))


def rows(first, count):
    ramp = np.arange(first, first + count)
    return trc.rows(CHANNELS, [-ramp, ramp, np.sin(ramp / 160), np.full(count, 96)])


def samples(first, count=64):
    return trc.packet(1, rows(first, count))


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


@pytest.fixture
def bed(follow, port):
    def started(recorder="127.0.0.1"):
        return follow(type="micromed", recorder=recorder, listen="127.0.0.1", port=port)

    return started


@pytest.fixture
def call(port):
    with contextlib.ExitStack() as stack:

        def connect(host):
            with contextlib.suppress(ConnectionRefusedError):
                return socket.create_connection(("127.0.0.1", port), 5, (host, 0))

        def called(*packets, host="127.0.0.1"):
            recorder = stack.enter_context(wait_for(lambda: connect(host)))
            recorder.sendall(b"".join(packets))
            return recorder

        yield called


def markers(got):
    return [marker for chunk in got.chunks for marker in chunk.markers]


def is_closed(recorder):
    with contextlib.suppress(ConnectionError):
        return recorder.recv(1) == b""
    return True


def test_samples_channels_and_notes_are_read_however_tcp_cuts_them(bed, call, caplog):
    caplog.set_level(logging.DEBUG)
    got, recorder = bed(), call()
    stream = HEADER + samples(0) + trc.packet(9, b"new") + samples(64, 192)
    for at in range(0, len(stream), 37):
        recorder.sendall(stream[at : at + 37])
    wait_for(lambda: len(got.samples_uv()) == 256)
    assert got.samples_uv() == list(range(256))
    notes = trc.note(64, f"Mr {trc.SURNAME} eats") + trc.note(128, "Patient Event")
    recorder.sendall(2 * trc.packet(2, notes) + samples(256))
    wait_for(lambda: len(got.samples_uv()) == 320)

    (marker,) = markers(got)
    assert (marker.kind, marker.time_s) == ("button", pytest.approx(got.chunks[0].start_s + 0.5))
    runs = {run.name: run.values for run in got.chunks[0].runs}
    assert (sorted(runs), set(runs["spo2"])) == (["belt", "spo2"], {96})
    assert (got.faults, got.problems) == ([], {})
    assert trc.SURNAME not in caplog.text + repr(got.chunks)


def test_a_note_counted_from_before_the_connection_is_dated_now(bed, call):
    got = bed()
    call(HEADER, samples(0), trc.packet(2, trc.note(256 * 7200, "XLEvent")))
    (marker,) = wait_for(lambda: markers(got))
    assert (marker.kind, marker.time_s) == ("eeg_seizure", pytest.approx(marker.known_s, abs=0.01))


@pytest.mark.parametrize(
    ("stream", "cause"),
    [
        (trc.SURNAME.encode() * 2, "is not Micromed's"),
        (struct.pack("<4sHI", b"MICM", 1, 2**31), "claims 2147483648 bytes; the limit is 16 MiB"),
        (samples(0), "samples before their header"),
        (HEADER + trc.packet(1, bytes(13)), "13 bytes does not fit the 4 channels"),
        (HEADER + samples(0)[:-101] + samples(64), "512 bytes was only half sent"),
        (HEADER + samples(0)[:-3] + samples(64), "512 bytes was only half sent"),
        (HEADER + trc.packet(2, bytes(440))[:14] + HEADER, "440 bytes was only half sent"),
        (HEADER[:200], "only half sent: 200 bytes came"),
        (trc.packet(0, HEADER[10:200]), "no Micromed System 98 header"),
        (trc.packet(0, trc.header([("Fp1", "uV")])), "with `channel` from 'Fp1'"),
        (HEADER + trc.packet(3, bytes(7)), "a press may have been missed"),
    ],
    ids=range(11),
)
def test_a_bad_packet_is_a_named_fault_and_sends_nothing(bed, call, caplog, stream, cause):
    got = bed()
    call(stream).shutdown(socket.SHUT_WR)
    assert cause in wait_for(lambda: got.faults)[0]
    assert got.chunks == []
    assert trc.SURNAME[:4] not in caplog.text + got.faults[0]


def test_a_packet_that_stalls_is_a_fault_until_it_is_whole_and_an_idle_connection_is_not():
    ours, theirs = socket.socketpair()
    with ours, theirs:
        connection = Connection(ours, 0)
        theirs.sendall(samples(0))
        connection.receive(0)
        assert len(list(connection.packets(3600))) == 1
        assert connection.unfinished(3600) is None
        theirs.sendall(samples(0)[:30])
        connection.receive(7200)
        assert connection.unfinished(7209) is None
        assert list(connection.packets(7211)) == []
        assert "only half sent: 30 bytes came" in connection.unfinished(7211)
        theirs.sendall(samples(0)[30:])
        connection.receive(7212)
        assert list(connection.packets(7212)) == [(1, rows(0, 64))]
        assert connection.unfinished(7212) is None


def test_an_unused_input_named_ecg_is_not_taken_for_the_ecg(bed, call):
    got, channels = bed(), [("ecg", "uV"), ("ECG", "uV")]
    body = trc.rows(channels, [np.full(64, -7), np.full(64, 7)])
    call(trc.packet(0, trc.header(channels)), trc.packet(1, body)).shutdown(socket.SHUT_WR)
    assert set(wait_for(got.samples_uv)) == {7}


@contextlib.contextmanager
def reading(**keys):
    """As `bed`, until the ward file changes."""
    got, stop = Collector(), threading.Event()
    reader = MicromedReader(MicromedSource(**keys), LiveBed("a", got, UTC))
    (thread := threading.Thread(target=reader.run, args=(stop,))).start()
    try:
        yield got
    finally:
        stop.set()
        thread.join()
        got.spool.close()


@pytest.mark.live
def test_a_connection_goes_to_the_bed_that_has_its_recorder_next_or_is_closed(call, port):
    keys = {"recorder": "127.0.0.1", "listen": "127.0.0.1", "port": port}
    with reading(**keys) as before:
        recorder = call(HEADER, samples(0), samples(64)[:99])
        wait_for(before.samples_uv)
    recorder.sendall(samples(64)[99:])
    with reading(**keys, channel="Fp1") as after:
        wait_for(after.samples_uv)
    assert (before.samples_uv(), after.samples_uv()) == ([*range(64)], [*range(-64, -128, -1)])
    assert is_closed(recorder)
    assert before.faults == after.faults == []


def test_the_button_is_heard_while_the_ecg_cannot_be_read(bed, call):
    got = bed()
    no_ecg = trc.packet(0, trc.header([("Fp1", "uV")]))
    call(no_ecg, trc.packet(1, bytes(64)), trc.packet(2, trc.note(1, "Patient Event")), HEADER)
    assert [marker.kind for marker in wait_for(lambda: markers(got))] == ["button"]


@pytest.mark.live
def test_each_bed_has_its_own_recorder_and_a_stranger_or_a_broken_one_harms_none(bed, call, caplog):
    first, second = bed("127.0.0.2"), bed("127.0.0.3")
    good = call(HEADER, samples(0), host="127.0.0.2")
    call(HEADER, samples(1000), b"junk" * 9, host="127.0.0.3")
    assert is_closed(call(HEADER, samples(2000), host="127.0.0.4"))
    good.sendall(samples(64))
    wait_for(lambda: second.faults and len(first.samples_uv()) == 128)
    assert (first.samples_uv(), first.faults) == (list(range(128)), [])
    assert second.samples_uv() == list(range(1000, 1064))
    assert "refused 127.0.0.4: no bed on port" in caplog.text

    call(HEADER, samples(1064), host="127.0.0.3")
    wait_for(lambda: second.samples_uv() == list(range(1000, 1128)))


@pytest.mark.live
def test_a_second_connection_is_refused_while_the_first_sends_and_is_read_once_it_stops(bed, call):
    got = bed()
    first = call(HEADER, samples(0))
    wait_for(got.samples_uv)
    call().close()
    idle, rival, sent = call(), call(HEADER, samples(2000)), 64
    while not got.problems and sent < 2000:
        first.sendall(samples(sent))
        sent += 64
        time.sleep(0.25)
    assert is_closed(rival)
    assert "a second one sends from 127.0.0.1" in got.problems["the recorder of bed a"].text

    idle.sendall(HEADER + samples(3000))
    assert is_closed(first)
    wait_for(lambda: got.samples_uv() == [*range(sent), *range(3000, 3064)])


@pytest.mark.live
def test_it_reads_micromed_ios_emulator(bed, call, port, tmp_path):
    file = tmp_path / "night.TRC"
    header = trc.header(CHANNELS, notes=[(600, "Patient Event")], triggers=[(300, 7)])
    file.write_bytes(header + rows(0, 1024))
    got = bed()
    call().close()
    emulator = [sys.executable, "-m", "micromed_io.scripts.emulate_online_trc", "-f", file]
    subprocess.run([*emulator, "-a", "127.0.0.1", "-p", str(port), "-pt", "500"], check=True)
    wait_for(lambda: len(got.samples_uv()) == 896)
    assert got.samples_uv() == list(range(128, 1024))  # it skips its first packet
    assert ([marker.kind for marker in markers(got)], got.faults) == (["button"], [])


def test_a_port_that_is_taken_is_named(bed, port):
    with socket.create_server(("127.0.0.1", port)):
        got = bed()
        assert f"cannot listen on 127.0.0.1 port {port}" in wait_for(lambda: got.faults)[0]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"recorder": "recorder-2", "listen": "127.0.0.1"}, "not a valid IPv4 or IPv6 address"),
        ({"recorder": "::1", "listen": "127.0.0.1"}, "both be IPv4 or both IPv6"),
        ({"recorder": "0.0.0.0", "listen": "127.0.0.1"}, "one recorder's own address"),
        ({"recorder": 14, "listen": "127.0.0.1"}, "not a valid IPv4 or IPv6 address"),
        ({"recorder": "127.0.0.2", "listen": 5123}, "not a valid IPv4 or IPv6 address"),
        ({"recorder": "127.0.0.2", "listen": "127.0.0.1", "port": True}, "valid integer"),
    ],
)
def test_addresses_that_could_never_match_are_refused(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        MicromedSource(**keys)


def test_beds_that_could_not_both_open_their_port_are_refused(tmp_path):
    def ward(*listens):
        keys = {"type": "micromed"}
        beds = {
            str(at): {"source": keys | {"recorder": f"127.0.0.{at}", "listen": listen}}
            for at, listen in enumerate(listens, 1)
        }
        return sources_of(WardConfig.model_validate({"beds": beds}), tmp_path)

    assert len(ward("127.0.0.1", "127.0.0.2")) == len(ward("0.0.0.0", "0.0.0.0")) == 2
    with pytest.raises(InputError, match="beds 1 and 2 share port 5123"):
        ward("127.0.0.1", "0.0.0.0")
