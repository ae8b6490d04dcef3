"""Real processes, a broker that can be cut off, and a way to read what reached it."""

import contextlib
import json
import os
import socket
import sys
import threading
import time

import numpy as np
from kafka import KafkaConsumer, KafkaProducer, TopicPartition

from emuwatch.messages.envelope import Envelope, decode, encode
from emuwatch.messages.signal import EcgChunk
from emuwatch.messages.ward import Occupancy
from emuwatch_services.demo.embedded import EmbeddedBroker
from emuwatch_services.demo.processes import LOOPBACK, Child, free_port
from emuwatch_services.runtime.kafka.admin import admin_client
from emuwatch_services.runtime.kafka.topics import Topic


def wait_for(condition, timeout_s=40):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.05)
    return result


def _hang_up(connection):
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
    connection.close()


class Relay:
    """Passes TCP on to a loopback port. While it is cut, it hangs up on everyone.

    With `bytes_per_s`, all that goes to the port shares one slow link.
    """

    def __init__(self, target):
        self.port = free_port()
        self._target = target
        self._sockets = []
        self.bytes_per_s = None
        self._link = threading.Lock()
        self._passing = True
        self._lock = threading.Lock()
        self._listener = socket.create_server((LOOPBACK, self.port))
        threading.Thread(target=self._accept, daemon=True).start()

    def restore(self):
        self._passing = True

    def cut(self):
        with self._lock:
            self._passing = False
            while self._sockets:
                _hang_up(self._sockets.pop())

    def close(self):
        self.cut()
        _hang_up(self._listener)

    def _accept(self):
        with contextlib.suppress(OSError):
            while near := self._listener.accept()[0]:
                with self._lock:
                    if not self._passing:
                        _hang_up(near)
                        continue
                    self._sockets.append(near)
                    self._sockets.append(far := socket.create_connection((LOOPBACK, self._target)))
                    for ends in ((near, far, True), (far, near, False)):
                        ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                        threading.Thread(target=self._pass_on, args=ends, daemon=True).start()

    def _pass_on(self, source, sink, is_outward):
        with contextlib.suppress(OSError):
            while data := source.recv(1500 if is_outward and self.bytes_per_s else 2**16):
                if is_outward and (bytes_per_s := self.bytes_per_s):
                    with self._link:
                        time.sleep(len(data) / bytes_per_s)
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)


class RelayedBroker(EmbeddedBroker):
    """Its clients reach it through `relay`, so an outage does not make it forget."""

    def __init__(self, folder):
        super().__init__(folder)
        self.relay = Relay(self.port)
        direct, self.address = self.address, f"{LOOPBACK}:{self.relay.port}"
        self.child._command = [
            part.replace(direct, self.address) if "advertised" in str(part) else part
            for part in self.child._command
        ]

    def stop(self):
        self.relay.close()
        super().stop()


class Tap:
    """Everything on a topic so far."""

    def __init__(self, settings, topic=Topic.ECG):
        self._consumer = KafkaConsumer(
            bootstrap_servers=settings.kafka,
            auto_offset_reset="earliest",
            enable_auto_commit=False,
            fetch_max_wait_ms=50,
            reconnect_backoff_max_ms=500,
        )
        numbers = range(topic.partitions(settings))
        self._consumer.assign([TopicPartition(topic.on(settings), at) for at in numbers])
        self.records = []
        self._envelopes = []

    def read(self, bed=None, kind=object):
        deadline = time.monotonic() + 5
        self._poll()
        while not self._has_caught_up() and time.monotonic() < deadline:
            self._poll()
        return [
            each
            for each in self._envelopes
            if isinstance(each.payload, kind) and (bed is None or each.stream.bed == bed)
        ]

    def samples(self, bed):
        """As a later stage sees them: what is not newer than the last is dropped."""
        kept, through_s = [np.empty(0, np.float32)], -np.inf
        for chunk in (each.payload for each in self.read(bed, EcgChunk)):
            if chunk.start_s > through_s - 0.5 / chunk.sampling_frequency:
                kept.append(chunk.ecg_mv)
                through_s = chunk.through_s
        return np.concatenate(kept)

    def close(self):
        self._consumer.close()

    def _poll(self):
        for records in self._consumer.poll(timeout_ms=100, max_records=5000).values():
            self.records += records
            self._envelopes += [decode(record.value) for record in records]

    def _has_caught_up(self):
        """One poll may return before the broker has answered, or with only part of the topic."""
        taken = {(record.partition, record.offset + 1) for record in self.records}
        ends = [(at.partition, self._consumer.highwater(at)) for at in self._consumer.assignment()]
        return all(end == 0 or (partition, end) in taken for partition, end in ends)


def announce(settings, bed, *changes, skew_s=0.0):
    """As an alerts host whose clock is `skew_s` ahead. The changes' times are as it gives them."""
    with contextlib.closing(KafkaProducer(bootstrap_servers=settings.kafka)) as producer:
        record = encode(Envelope(Occupancy(bed, changes)))
        topic, at_ms = Topic.OCCUPANCY.on(settings), round((time.time() + skew_s) * 1000)
        producer.send(topic, record, key=bed.encode(), timestamp_ms=at_ms).get(10)


def delete(settings, topic):
    with admin_client(settings) as admin:
        admin.delete_topics([topic.on(settings)])
        wait_for(lambda: topic.on(settings) not in admin.list_topics())


def service(name, settings, folder, sources):
    """A service's process, not yet started. `sources` maps each bed to its source's keys."""
    lines = ["version = 1", 'timezone = "Asia/Kolkata"']
    for bed, source in sources.items():
        lines.append(f"[beds.{bed}.source]")
        lines += [f"{key} = {json.dumps(value)}" for key, value in source.items()]
    (config := folder / "ward.toml").write_text("\n".join(lines))
    health = f"{LOOPBACK}:{free_port()}"
    environment = {
        **os.environ,
        "EMUWATCH_KAFKA": settings.kafka,
        "EMUWATCH_TOPIC_PREFIX": settings.topic_prefix,
        "EMUWATCH_PARTITIONS": str(settings.partitions),
        "EMUWATCH_CONFIG": str(config),
        "EMUWATCH_SPOOL": str(folder / "spool"),
        "EMUWATCH_HEALTH": health,
    }
    command = [sys.executable, "-m", "emuwatch", "run", name]
    child = Child(name, command, folder / f"{name}.log", environment=environment)
    child.url = f"http://{health}"
    return child
