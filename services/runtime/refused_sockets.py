"""kafka-python leaves a socket that failed to connect open, until the garbage collector finds it.

A client that keeps trying through an outage would hold one for each attempt.
"""

import socket
from typing import Any

from kafka.net.inet import KafkaNetSocket

_connect = KafkaNetSocket.sock_connect


def close_refused_sockets() -> None:
    """For every kafka-python client in this process, since it has no setting for one alone."""
    KafkaNetSocket.sock_connect = _connect_or_close


async def _connect_or_close(
    self: Any, net: Any, sock: socket.socket, sockaddr: Any, timeout_at: float | None = None
) -> Any:
    try:
        return await _connect(self, net, sock, sockaddr, timeout_at)
    except BaseException:
        sock.close()
        raise
