"""Following a running ward from outside, through its topics."""

import time
from collections.abc import Callable, Iterable
from contextlib import closing
from typing import Self

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition
from kafka.admin import OffsetSpec

from emuwatch.config.settings import Settings
from emuwatch.messages.envelope import Envelope, UndecodableError, decode
from emuwatch.messages.ward import Admission, Alarm, Delivery, WardStatus

from .clients import FETCH_WAIT_MS, connection
from .kafka_sockets import mend_kafka_sockets
from .topics import Topic, group

_RECORDED = (Topic.ECG, Topic.BEATS, Topic.FEATURES, Topic.FINDINGS, Topic.ALARMS)


class Observer:
    """Reads the alarms topic, and any `also`, from the start or from now, in no consumer group."""

    def __init__(
        self, settings: Settings, also: Iterable[Topic] = (), *, from_now: bool = False
    ) -> None:
        mend_kafka_sockets()
        self._settings = settings
        self._consumer = KafkaConsumer(
            **connection(settings),
            auto_offset_reset="latest" if from_now else "earliest",
            fetch_max_wait_ms=FETCH_WAIT_MS,
        )
        self._admin = KafkaAdminClient(**connection(settings))
        self._consumer.assign(self._partitions([Topic.ALARMS, *also]))
        self.status: WardStatus | None = None
        self.alarms: dict[str, Alarm] = {}
        self.deliveries: dict[str, Delivery] = {}
        self.admissions: dict[str, Admission] = {}
        self._status_is_newest = False
        self._to_store: dict[TopicPartition, int] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._consumer.close()
        self._admin.close()

    def poll(self, timeout_s: float = 0.2) -> list[Envelope]:
        envelopes = []
        for records in self._consumer.poll(timeout_ms=int(timeout_s * 1000)).values():
            for record in records:
                try:
                    envelopes.append(decode(record.value))
                except UndecodableError:
                    continue  # the service that owns the topic dead-letters it
                self._note(envelopes[-1])
        return envelopes

    def listen(self, duration_s: float) -> list[Envelope]:
        deadline, heard = time.monotonic() + duration_s, []
        while time.monotonic() < deadline:
            heard += self.poll()
        return heard

    def wait_until(self, done: Callable[[], object], timeout_s: float = 120.0) -> None:
        deadline = time.monotonic() + timeout_s
        while not done():
            if time.monotonic() > deadline:
                raise TimeoutError(f"the ward did not get there in {timeout_s:.0f} s")
            self.poll()

    def _note(self, envelope: Envelope) -> None:
        match message := envelope.payload:
            case WardStatus():
                self.status, self._status_is_newest = message, True
            case Alarm():
                known = self.alarms.get(message.alarm_id)
                if known is None or message.revision >= known.revision:
                    self.alarms[message.alarm_id] = message
            case Delivery():
                self.deliveries[message.delivery_id] = message
            case Admission():
                self.admissions[message.admission] = message
                self._status_is_newest = False

    def ended(self, beds: Iterable[str]) -> bool:
        """Whether these beds' streams have run to their end through every stage."""
        stays = [admission.stays[-1] for admission in self.admissions.values()]
        return {stay.bed for stay in stays if stay.until_at is not None}.issuperset(beds)

    def drained(self, beds: Iterable[str]) -> bool:
        """Whether they have ended, every page has gone out, and the recorder has stored it all."""
        if self._to_store is None:
            paging = self.status is None or self.status.pages_in_flight
            if paging or not self._status_is_newest or not self.ended(beds):
                return False
            self._to_store = self._ends(self._partitions(_RECORDED))
        recorder = group("recorder", self._settings)
        stored = self._admin.list_group_offsets({recorder: list(self._to_store)})[recorder]
        return all(
            place in stored and stored[place].offset >= end for place, end in self._to_store.items()
        )

    def _ends(self, places: list[TopicPartition]) -> dict[TopicPartition, int]:
        """Of those that have records. The embedded broker tells only a fetch where the end is."""
        listed = self._admin.list_partition_offsets(dict.fromkeys(places, OffsetSpec.LATEST))
        written = [place for place in places if listed[place].offset > 0]
        with closing(KafkaConsumer(**connection(self._settings))) as reader:
            reader.assign(written)
            for place in written:
                reader.seek(place, listed[place].offset - 1)
            while any(reader.highwater(place) is None for place in written):
                reader.poll(timeout_ms=FETCH_WAIT_MS)
            return {place: reader.highwater(place) for place in written}

    def _partitions(self, topics: Iterable[Topic]) -> list[TopicPartition]:
        return [
            TopicPartition(topic.on(self._settings), number)
            for topic in topics
            for number in range(topic.partitions(self._settings))
        ]
