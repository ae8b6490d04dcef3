import socket
import ssl
import threading
from concurrent.futures import Future
from contextlib import closing

import pytest
from kafka.errors import KafkaError
from kafka.net.compat import KafkaNetClient
from kafka.net.selector import NetworkSelector
from kafka.net.transport import KafkaTCPTransport


@pytest.fixture
def opened(monkeypatch):
    """Every socket made from now on. Holding them keeps the garbage collector from closing any."""
    made, make = [], socket.socket.__init__

    def remembered(self, *given, **named):
        make(self, *given, **named)
        made.append(self)

    monkeypatch.setattr(socket.socket, "__init__", remembered)
    return made


@pytest.fixture
def server():
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        yield bound


def try_to_start(server, timeout_ms=300, **options):
    """Return what was raised. It has a thread of its own, since it may never end."""
    address, ended = f"127.0.0.1:{server.getsockname()[1]}", Future()

    def start():
        with closing(KafkaNetClient(bootstrap_servers=address, **options)) as client:
            try:
                client._manager.bootstrap(timeout_ms)
            except KafkaError as error:
                failure = error
        ended.set_result(failure)

    threading.Thread(target=start, daemon=True).start()
    return ended.result(20)


def tls():
    return {"security_protocol": "SSL", "ssl_context": ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)}


def test_a_broker_that_refuses_leaves_no_socket_open(server, opened):
    assert try_to_start(server)
    assert {each.fileno() for each in opened} == {-1}


@pytest.mark.live
@pytest.mark.parametrize("options", [dict, tls])
def test_a_frozen_broker_is_given_up_and_leaves_no_socket_open(server, opened, options):
    """Its kernel still accepts connections."""
    server.listen()
    assert try_to_start(server, **options())
    assert {each.fileno() for each in opened} == {-1}


def test_closing_with_a_request_still_to_write_leaves_no_socket_open(opened):
    near, far = socket.socketpair()
    with far, closing(NetworkSelector()) as network:
        near.setblocking(False)
        transport = KafkaTCPTransport(network, near)
        transport.write(b"a fetch")
        transport.close()
    assert {each.fileno() for each in opened} == {-1}
