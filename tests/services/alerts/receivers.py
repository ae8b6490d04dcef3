"""The far ends of the pager routes, on loopback sockets."""

import socket
import socketserver
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

import hl7


class Request(NamedTuple):
    method: str
    path: str
    headers: dict
    body: bytes


class _Serving:
    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class HttpReceiver(_Serving, ThreadingHTTPServer):
    """Answers with `status` and `answer`. A status of None never answers, and 0 hangs up."""

    def __init__(self, tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"http{'s' * bool(tls)}://127.0.0.1:{self.server_port}"
        self.status, self.answer, self.requests = 200, b"", []
        self.headers = {}
        self.closing = threading.Event()

    def answer_to(self, body):
        return self.answer

    def __exit__(self, *_):
        self.closing.set()
        super().__exit__()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        headers = {name.lower(): value for name, value in self.headers.items()}
        self.server.requests.append(Request(self.command, self.path, headers, body))
        if self.server.status is None:
            self.server.closing.wait()
        elif self.server.status:
            answer = self.server.answer_to(body)
            self.send_response(self.server.status)
            self.send_header("Location", "/elsewhere")
            for name, value in self.server.headers.items():
                self.send_header(name, value)
            self.send_header("Content-Length", str(len(answer)))
            self.end_headers()
            self.wfile.write(answer)

    do_GET = do_POST

    def log_message(self, *_):
        pass


class Middleware(_Serving, socketserver.TCPServer):
    """Takes HL7 over MLLP into `messages`, but for the beds and phases in `refusing`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _MllpHandler)
        self.port, self.messages, self.refusing = self.server_address[1], [], set()


class _MllpHandler(socketserver.StreamRequestHandler):
    def handle(self):
        block = b""
        while not block.endswith(b"\x1c\r") and (more := self.rfile.read1()):
            block += more
        message = hl7.parse(block[1:-2].decode())
        refused = {message["PV1.F3.R1.C3"], message["OBX4.F5"]} & self.server.refusing
        self.server.messages += [] if refused else [message]
        ack = message.create_ack("AE" if refused else "AA")
        self.wfile.write(b"\x0b" + str(ack).encode() + b"\x1c\r")


def closed_port():
    """A socket that holds a port and refuses every connection to it."""
    holder = socket.socket()
    holder.bind(("127.0.0.1", 0))
    return holder
