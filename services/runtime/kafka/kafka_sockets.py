"""kafka-python's sockets, made to give up on a hung broker and to close when they are dropped.

It leaves one open if it fails to connect, fails its TLS handshake, or is closed with a request
unwritten. And it waits for ever for a handshake, which a frozen broker never answers.
"""

import socket
import ssl
import time
from typing import Any

from kafka.net.inet import KafkaNetSocket
from kafka.net.transport import KafkaSSLTransport, KafkaTCPTransport

_HANDSHAKE_S = 3.0
_connect, _close = KafkaNetSocket.sock_connect, KafkaTCPTransport.close


def mend_kafka_sockets() -> None:
    """For every kafka-python client in this process, since it has no setting for one alone."""
    KafkaNetSocket.sock_connect = _connect_or_close
    KafkaSSLTransport.handshake = _shake_hands_or_close
    KafkaTCPTransport.close = _close_at_once


async def _connect_or_close(
    self: Any, net: Any, sock: socket.socket, sockaddr: Any, timeout_at: float | None = None
) -> Any:
    try:
        return await _connect(self, net, sock, sockaddr, timeout_at)
    except BaseException:
        sock.close()
        raise


async def _shake_hands_or_close(self: Any) -> None:
    sock, timeout_at = self._sock, time.monotonic() + _HANDSHAKE_S
    try:
        while True:
            try:
                sock.do_handshake()
                return
            except ssl.SSLWantReadError:
                await self._net.wait_read(sock, timeout_at)
            except ssl.SSLWantWriteError:
                await self._net.wait_write(sock, timeout_at)
    except BaseException:
        sock.close()
        raise


def _close_at_once(self: Any) -> None:
    """Nobody would read the answer to what is still unwritten."""
    self._write_buffer.clear()
    _close(self)
