"""Stopping an aiokafka client whose broker may be gone."""

import asyncio

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer


async def hang_up(client: AIOKafkaConsumer | AIOKafkaProducer) -> None:
    """`stop` can hang, or raise a `CancelledError` of its own and leave its sockets open.

    So each step runs as a task of its own, whose end cannot be taken for the caller's.
    """
    sockets = client.client if isinstance(client, AIOKafkaProducer) else client._client
    for step in (client.stop, sockets.close):
        task = asyncio.ensure_future(step())
        task.add_done_callback(lambda done: done.cancelled() or done.exception())
        await asyncio.wait([task], timeout=1)
        task.cancel()
