"""Opening and closing clients of the two Kafka libraries, with TLS and SASL."""

import asyncio
import ssl
from typing import Any

from emuwatch.config.settings import Settings
from emuwatch.errors import InputError

FETCH_WAIT_MS = 100
"""The embedded broker sits out this wait even when a record arrives, so it adds to each hop."""

GROUP_TIMING = {
    "session_timeout_ms": 6000,  # the least that Kafka allows by default
    "rebalance_timeout_ms": 6000,
    "heartbeat_interval_ms": 1000,
}


def connection(settings: Settings) -> dict[str, Any]:
    """Keyword arguments that any kafka-python or aiokafka client accepts."""
    options: dict[str, Any] = {
        "bootstrap_servers": settings.require("kafka").split(","),
        "security_protocol": settings.kafka_security,
    }
    if settings.kafka_security.endswith("SSL"):
        options["ssl_context"] = _tls(settings)
    if settings.kafka_security.startswith("SASL"):
        options["sasl_mechanism"] = settings.kafka_mechanism
        options["sasl_plain_username"] = settings.require("kafka_username")
        options["sasl_plain_password"] = settings.require("kafka_password")
    return options


async def hang_up(client: Any, patience_s: float = 1.0) -> None:
    """Stop an aiokafka consumer whose broker may be gone.

    Its `stop` can hang, or raise a `CancelledError` of its own and leave its sockets open. So each
    step runs as a task of its own, whose end cannot be taken for the caller's.
    """
    for step in (client.stop, client.brokers.close):
        task = asyncio.ensure_future(step())
        task.add_done_callback(lambda done: done.cancelled() or done.exception())
        await asyncio.wait([task], timeout=patience_s)
        task.cancel()


def _tls(settings: Settings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.kafka_ca)
    except OSError as error:
        raise InputError(f"EMUWATCH_KAFKA_CA: cannot load {settings.kafka_ca}: {error}") from None
    if settings.kafka_certificate:
        try:
            context.load_cert_chain(settings.kafka_certificate, settings.kafka_key)
        except OSError as error:
            raise InputError(
                f"EMUWATCH_KAFKA_CERTIFICATE: cannot load {settings.kafka_certificate}: {error}"
            ) from None
    return context
