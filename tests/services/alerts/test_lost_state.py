import asyncio
from contextlib import asynccontextmanager, closing

import pytest
from kafka import KafkaConsumer, OffsetAndMetadata, TopicPartition

from emuwatch.messages.envelope import Envelope
from emuwatch.messages.signal import StreamEnd
from emuwatch.messages.stream import Stream
from emuwatch.messages.ward import Occupancy
from emuwatch_services.alerts.lost_state import find_remains
from emuwatch_services.runtime.agents import agent
from emuwatch_services.runtime.agents.link import Link
from emuwatch_services.runtime.kafka.clients import connection
from emuwatch_services.runtime.kafka.topics import Topic, group
from tests.services.runtime.agents.test_agent import until

ANN = Occupancy("1", ((1.0, "ann"),))
BOB = Occupancy("1", ((1.0, "ann"), (2.0, "bob")))
CY = Occupancy("2", ((3.0, "cy"),))


class Listening:
    def __init__(self, heard):
        self.heard = heard

    def handle(self, envelope):
        self.heard.append(envelope.payload)

    def save(self):
        return b""

    def close(self):
        pass


@asynccontextmanager
async def running(*jobs):
    tasks = [asyncio.create_task(job) for job in jobs]
    yield
    for task in reversed(tasks):
        task.cancel()
        await asyncio.wait([task])


def take_up(settings, announced, checkpoint=None):
    """What a worker hears of one input before it starts and one after, and its problems."""
    heard = []

    async def scenario():
        link = Link("alerts", settings)
        outbox = link.outbox
        worker = agent.Worker(link, Topic.FINDINGS, lambda _: Listening(heard), find_remains)
        async with running(outbox.run()):
            for occupancy in announced:
                outbox.send(Topic.OCCUPANCY, Envelope(occupancy), bed=occupancy.bed)
            outbox.send_raw(Topic.OCCUPANCY, b"3", b"not a message")
            if checkpoint is not None:
                outbox.send_raw(Topic.ALERTS_STATE, b"checkpoint", checkpoint)
            outbox.send(Topic.FINDINGS, Envelope(StreamEnd(1), Stream("1", "ann")))
            await outbox.flush()
            async with running(worker.consume()):
                await until(lambda: worker.ready() is None)
                outbox.send(Topic.FINDINGS, Envelope(StreamEnd(2), Stream("1", "ann")))
                await until(lambda: StreamEnd(2) in heard)
        return link.problems

    return heard, asyncio.run(scenario())


def test_what_remains_is_each_beds_latest_occupancy_and_the_end_of_the_input(kafka_settings):
    async def scenario():
        link = Link("alerts", kafka_settings)
        async with running(link.outbox.run()):
            assert await find_remains(link) is None
            for occupancy in ANN, CY, BOB:
                link.outbox.send(Topic.OCCUPANCY, Envelope(occupancy), bed=occupancy.bed)
            for through_s in 1, 2:
                link.outbox.send(Topic.FINDINGS, Envelope(StreamEnd(through_s), Stream("1", "ann")))
            await link.outbox.flush()
            return await find_remains(link)

    announced, offset, _ = asyncio.run(scenario())
    assert ([each.payload for each in announced], offset) == ([BOB, CY], 2)


@pytest.mark.live
def test_a_new_ward_reads_all_its_input_and_has_lost_nothing(kafka_settings):
    assert take_up(kafka_settings, []) == ([StreamEnd(1), StreamEnd(2)], {})


@pytest.mark.live
def test_the_ids_that_migrate_gives_are_no_sign_of_a_lost_ward(kafka_settings):
    fresh = Occupancy("1", ((0.0, "unadmitted-5f"),))
    assert take_up(kafka_settings, [fresh]) == ([StreamEnd(1), StreamEnd(2)], {})


@pytest.mark.live
@pytest.mark.parametrize(("checkpoint", "cause"), [(None, "there is none"), (b"junk", "damaged")])
def test_each_beds_latest_occupancy_comes_first_and_no_old_input(kafka_settings, checkpoint, cause):
    heard, problems = take_up(kafka_settings, [ANN, CY, BOB], checkpoint)
    assert heard == [BOB, CY, StreamEnd(2)]
    assert list(problems) == ["saved state"]
    assert cause in problems["saved state"]


@pytest.mark.live
def test_a_ward_that_never_admitted_anybody_reads_no_old_input_either(kafka_settings):
    with closing(
        KafkaConsumer(**connection(kafka_settings), group_id=group("alerts", kafka_settings))
    ) as earlier:
        earlier.commit(
            {TopicPartition(Topic.FINDINGS.on(kafka_settings), 0): OffsetAndMetadata(0, "", -1)}
        )
    heard, problems = take_up(kafka_settings, [])
    assert (heard, list(problems)) == ([StreamEnd(2)], ["saved state"])
