import socket

import pytest
from kafka.errors import KafkaError
from kafka.net.inet import KafkaNetSocket

from emuwatch.config.settings import Settings
from emuwatch_services.ingest.kafka_clients import open_producer


def test_a_broker_that_refuses_leaves_no_socket_open(monkeypatch):
    tried = []

    def remembered(_, *kind):
        tried.append(socket.socket(*kind))
        return tried[-1]

    monkeypatch.setattr(KafkaNetSocket, "socket", remembered)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(KafkaError):
            open_producer(Settings(kafka=f"127.0.0.1:{deaf.getsockname()[1]}"))
    assert {each.fileno() for each in tried} == {-1}
