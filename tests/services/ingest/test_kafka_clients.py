import socket
import subprocess
import sys

import pytest

GIVE_UP = """
import gc, sys
from kafka.errors import KafkaError
from emuwatch.config.settings import Settings
from emuwatch_services.ingest.kafka_clients import open_producer

try:
    open_producer(Settings(kafka=sys.argv[1], kafka_security="SSL"))
except KafkaError:
    print("gave up")
gc.collect()
"""


@pytest.mark.live
@pytest.mark.parametrize("frozen", [False, True])
def test_a_broker_that_refuses_or_is_frozen_is_given_up_and_leaves_no_socket_open(frozen):
    """In a process of its own, since this one has already mended kafka-python."""
    with socket.socket() as broker:
        broker.bind(("127.0.0.1", 0))
        if frozen:
            broker.listen()
        python = [sys.executable, "-W", "always::ResourceWarning", "-c", GIVE_UP]
        address = f"127.0.0.1:{broker.getsockname()[1]}"
        result = subprocess.run([*python, address], capture_output=True, text=True, timeout=60)
    assert result.stdout == "gave up\n"
    assert "ResourceWarning" not in result.stderr
