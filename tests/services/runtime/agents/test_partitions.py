import asyncio
from contextlib import asynccontextmanager
from types import SimpleNamespace

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import UnknownMemberIdError
from aiokafka.protocol.group import HeartbeatRequest

from emuwatch.messages.envelope import Envelope, encode
from emuwatch.messages.signal import StreamEnd
from emuwatch.messages.stream import Stream
from emuwatch_services.runtime.agents.link import Link
from emuwatch_services.runtime.agents.partitions import Partitions
from emuwatch_services.runtime.kafka.clients import connection
from emuwatch_services.runtime.kafka.topics import Topic


class Remembering:
    def __init__(self, link):
        self.seen = []
        self.closed = False

    def handle(self, envelope):
        self.seen.append(int(envelope.payload.through_s))

    def save(self):
        return bytes(self.seen)

    def restore(self, saved):
        self.seen = list(saved)

    def close(self):
        self.closed = True


def record(offset, value=None, written_at=1e9):
    value = value or encode(Envelope(StreamEnd(offset), Stream("1", "a")))
    return SimpleNamespace(
        topic="ecg", partition=0, offset=offset, key=b"1", value=value, timestamp=written_at * 1000
    )


@asynccontextmanager
async def worker(settings):
    link, handlers = Link("rpeak", settings), []
    sending = asyncio.create_task(link.outbox.run())
    await link.outbox.connected.wait()
    partitions = Partitions(
        link, Topic.ECG, lambda link: handlers.append(Remembering(link)) or handlers[-1]
    )
    await partitions.assign([0])
    yield SimpleNamespace(link=link, partitions=partitions, handlers=handlers)
    sending.cancel()
    await asyncio.wait([sending])


def test_the_next_owner_gets_the_state_and_the_position_together(kafka_settings):
    async def scenario():
        async with worker(kafka_settings) as first:
            for offset in range(5):
                first.partitions.take(record(offset))
                if offset in (1, 2):
                    await first.partitions.save_all()
            async with worker(kafka_settings) as second:
                assert second.partitions.positions == {0: 3}
                for offset in range(1, 7):
                    second.partitions.take(record(offset))
                assert second.handlers[-1].seen == [0, 1, 2, 3, 4, 5, 6]
                await second.partitions.save_all()

            await first.partitions.assign([0])
            assert first.handlers[0].closed
            assert first.partitions.positions == {0: 7}

    asyncio.run(scenario())


def test_a_rebalance_that_moves_nothing_keeps_the_state_in_memory(kafka_settings):
    async def scenario():
        async with worker(kafka_settings) as only:
            only.partitions.take(record(0))
            await only.partitions.save_all()
            only.partitions.take(record(1))
            await only.partitions.assign([0])
            assert [handler.seen for handler in only.handlers] == [[0, 1]]

    asyncio.run(scenario())


def test_skipped_records_are_fetched_again_and_only_a_real_hole_is_crossed(kafka_settings):
    async def scenario():
        async with worker(kafka_settings) as only:
            offsets = [0, 3, 4, 1, 2, 3, 4, 9, 10, 9, 10]
            carried_on = [only.partitions.take(record(offset)) for offset in offsets]
            assert [o for o, fine in zip(offsets, carried_on, strict=True) if not fine] == [3, 9]
            assert only.handlers[0].seen == [0, 1, 2, 3, 4, 9, 10]

    asyncio.run(scenario())


def test_a_malformed_message_is_kept_with_its_reason_and_counted(kafka_settings):
    async def scenario():
        async with worker(kafka_settings) as only:
            only.partitions.take(record(0, b"not a message"))
            only.partitions.take(record(1))
            await only.link.outbox.flush()
            assert (only.handlers[0].seen, only.link.outbox.dead_letters) == ([1], 1)
        options = connection(kafka_settings)
        async with AIOKafkaConsumer(**options, auto_offset_reset="earliest") as reader:
            reader.assign([TopicPartition(Topic.DEAD_LETTERS.on(kafka_settings), 0)])
            letter = await reader.getone()
        assert letter.value == b"not a message"
        assert dict(letter.headers)["record"] == b"ecg/0/0"
        assert b"Expected `object`" in dict(letter.headers)["reason"]

    asyncio.run(scenario())


def test_an_unreadable_checkpoint_is_reported_and_the_beds_are_still_watched(kafka_settings):
    async def scenario():
        async with worker(kafka_settings) as first:
            first.link.outbox.send_raw(Topic.RPEAK_STATE, b"checkpoint", b"junk", partition=0)
            await first.link.outbox.flush()
        async with worker(kafka_settings) as second:
            second.partitions.take(record(7))
            assert second.handlers[-1].seen == [7]
            assert "damaged" in second.link.problems["saved state"]

    asyncio.run(scenario())


def test_a_log_that_was_wiped_or_cut_back_is_read_from_its_first_new_record(kafka_settings):
    async def scenario():
        async with worker(kafka_settings) as first:
            first.partitions.take(record(200))
            await first.partitions.save_all()
        async with worker(kafka_settings) as second:
            second.partitions.take(record(0))
            for offset in (1, 2, 1, 3):
                assert second.partitions.take(record(offset, written_at=1e9 + 60 + offset))
            assert second.handlers[-1].seen == [200, 1, 2, 3]

    asyncio.run(scenario())


def test_a_fetch_shows_when_the_position_is_not_in_the_log_any_more(kafka_settings):
    async def scenario():
        async with worker(kafka_settings) as only:
            partitions = only.partitions
            partitions.take(record(200))
            assert not partitions.has_strayed([record(200)])
            assert not partitions.has_strayed([record(offset) for offset in (199, 200, 201)])
            assert partitions.has_strayed([record(0), record(1)])
            assert partitions.has_strayed([record(200, written_at=1e9 + 60)])
            partitions.go_back(0, 201)
            assert only.link.problems == {}
            partitions.go_back(0, 150)
            partitions.take(record(150, written_at=1e9 + 50))
            assert only.handlers[0].seen == [200, 150]
            assert "lost messages" in only.link.problems["Kafka"]

    asyncio.run(scenario())


def test_a_checkpoint_that_was_on_its_way_does_not_overwrite_the_next_owners(kafka_settings):
    async def scenario():
        async with worker(kafka_settings) as first, worker(kafka_settings) as second:
            first.partitions.take(record(0))
            first.link.checkpoint_wanted = True
            first.partitions.save_due()
            expelled = SimpleNamespace(error_code=UnknownMemberIdError.errno)
            first.link.lease.overhear(HeartbeatRequest("g", 1, "m"), expelled, 0.0)
            for offset in range(3):
                second.partitions.take(record(offset))
            await second.partitions.save_all()
            await first.partitions.assign([0])
            await first.link.outbox.flush()
            assert (first.handlers[0].closed, first.partitions.positions) == (True, {0: 3})

    asyncio.run(scenario())
