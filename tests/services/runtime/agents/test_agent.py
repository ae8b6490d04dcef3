import asyncio
import math

import pytest

from emuwatch.messages.envelope import Envelope
from emuwatch.messages.signal import EcgChunk, StreamEnd
from emuwatch.messages.stream import Stream
from emuwatch_services.runtime.agents import agent
from emuwatch_services.runtime.agents.beds import Beds
from emuwatch_services.runtime.agents.link import Link
from emuwatch_services.runtime.agents.transport import Consumer
from emuwatch_services.runtime.kafka.topics import Topic

pytestmark = pytest.mark.live


class Listening:
    def __init__(self, heard):
        self.heard = heard

    def process(self, message):
        self.heard.append(message)
        return []

    def save(self):
        return b""


async def until(condition):
    async with asyncio.timeout(60):
        for _ in iter(lambda: bool(condition()), True):
            await asyncio.sleep(0.05)


def test_a_quiet_worker_is_healthy_and_one_whose_fetches_hang_is_not(kafka_settings, monkeypatch):
    for name, seconds in {"HEARTBEAT_S": 0.1, "_UNFETCHED_S": 2.0}.items():
        monkeypatch.setattr(agent, name, seconds)
    monkeypatch.setattr("emuwatch_services.runtime.agents.stall_check._STALL_S", 2.0)
    heard, beats = [], []

    async def scenario():
        link = Link("rpeak", kafka_settings)
        link.send_heartbeat = lambda **_: beats.append(None)
        worker = agent.Worker(
            link, Topic.ECG, lambda link: Beds(link, lambda _: Listening(heard), None)
        )
        jobs = [
            asyncio.create_task(j) for j in (link.outbox.run(), worker.consume(), worker.watch())
        ]
        await until(lambda: worker.ready() is None)

        stream = Stream("1", "a")
        link.outbox.send(Topic.ECG, Envelope(EcgChunk.of(0, 256, [0] * 300_000), stream))
        link.outbox.send(Topic.ECG, Envelope(StreamEnd(1), stream))
        await until(lambda: heard)
        assert (heard, link.outbox.dead_letters) == ([StreamEnd(1)], 1)

        beats.clear()
        await until(lambda: len(beats) > 50)
        assert worker.alive() is None

        monkeypatch.setattr(Consumer, "fetched_at", lambda _: -math.inf)
        await until(worker.alive)
        assert worker.alive() == "the consumer has stalled"
        beats.clear()
        await asyncio.sleep(0.5)
        assert beats == []

        for job in reversed(jobs):
            job.cancel()
            await asyncio.wait([job])

    asyncio.run(scenario())
