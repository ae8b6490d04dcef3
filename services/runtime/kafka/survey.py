"""Finding the brokers that a kafka-python client can start from without waiting on a hung one."""

import asyncio
import time
from collections.abc import Callable

from aiokafka.errors import KafkaError
from msgspec.structs import replace

from emuwatch.config.settings import Settings

from .brokers import Brokers

_REPLACED_S = 15.0
"""Kafka has left a broker that does not answer out of the cluster by then."""


def on_sound_brokers(
    settings: Settings, stopping: Callable[[], bool] = lambda: False, waited_s: float = 0.0
) -> Settings:
    """Wait until the cluster lists only brokers that answer, and return settings that name those.

    Until then no write is acknowledged anyway, and a client that started would learn leaders that
    are about to change. If that does not happen, the settings come back as they were. `waited_s`
    is how long a broker has already left the caller without an answer.
    """

    async def unless_stopped() -> Settings:
        survey = asyncio.create_task(_survey(settings))
        deadline = time.monotonic() + _REPLACED_S - waited_s
        while not (survey.done() or stopping() or time.monotonic() > deadline):
            await asyncio.wait([survey], timeout=0.1)
        return survey.result() if survey.done() else settings

    return asyncio.run(unless_stopped())


async def _survey(settings: Settings) -> Settings:
    brokers = Brokers(settings, settings.topic_prefix)
    try:
        await brokers.bootstrap()
        while not await brokers.all_answer():
            await brokers.force_metadata_update()
        hosts = [(each.host, each.port) for each in brokers.cluster.brokers()]
    except KafkaError:
        return settings
    finally:
        await brokers.close()
    named = (f"[{host}]:{port}" if ":" in host else f"{host}:{port}" for host, port in hosts)
    return replace(settings, kafka=",".join(named))
