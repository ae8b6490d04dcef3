"""kafka-python's clients, made to fail quickly and to leave nothing behind when they do."""

import contextlib
from typing import Any

from kafka import KafkaConsumer, KafkaProducer

from emuwatch.config.settings import Settings

from ..runtime.kafka.clients import connection
from ..runtime.kafka.kafka_sockets import mend_kafka_sockets


def open_producer(settings: Settings) -> Any:
    """Sends nothing until it is flushed, then one batch to each partition, once."""
    return _open(
        KafkaProducer,
        settings,
        acks="all",
        enable_idempotence=False,
        retries=0,
        max_in_flight_requests_per_connection=1,
        batch_size=1_000_000,
        linger_ms=2000,
        delivery_timeout_ms=7000,
        max_block_ms=3000,
    )


def close_producer(producer: Any) -> None:
    """Its own `close` gives up, and leaves its thread sending, while a batch is unanswered."""
    with contextlib.suppress(Exception):
        producer._accumulator.abort_incomplete_batches()
    with contextlib.suppress(Exception):
        producer.close(timeout=0.5)


def open_consumer(settings: Settings) -> Any:
    return _open(
        KafkaConsumer,
        settings,
        auto_offset_reset="earliest",
        enable_auto_commit=False,
        fetch_max_wait_ms=10,
    )


def _open(kind: Any, settings: Settings, **options: Any) -> Any:
    mend_kafka_sockets()
    with contextlib.ExitStack() as on_failure:

        def network(**config: Any) -> Any:
            made = kind.DEFAULT_CONFIG["kafka_client"](**config)
            on_failure.callback(made.close)
            return made

        client = kind(
            **connection(settings),
            **options,
            kafka_client=network,
            bootstrap_timeout_ms=3000,
            request_timeout_ms=5000,
            reconnect_backoff_max_ms=1000,
            allow_auto_create_topics=False,
            metrics_enabled=False,
        )
        on_failure.pop_all()
        return client
