"""What is done for every request: its size is bounded, and its answer gets the security headers."""

from http import HTTPStatus

from fastapi import HTTPException
from prometheus_client import Counter
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

REQUESTS = Counter("emuwatch_station_requests", "HTTP requests answered", ["status"])

LARGEST_BODY = 64_000
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; font-src 'self'; "
        "connect-src 'self'; worker-src 'self'; base-uri 'none'; form-action 'self'; "
        "frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
}


class Guard:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        # Kept before a trusted proxy's headers replace it with the browser's address.
        scope["peer"] = scope["client"][0] if scope.get("client") else ""
        received = 0

        async def bounded() -> Message:
            nonlocal received
            message = await receive()
            largest = scope.get("largest_body", LARGEST_BODY)  # an upload's route raises it
            if (received := received + len(message.get("body", b""))) > largest:
                raise HTTPException(
                    HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"A request may hold {largest} bytes."
                )
            return message

        async def stamped(message: Message) -> None:
            if message["type"] == "http.response.start":
                REQUESTS.labels(message["status"]).inc()
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
                static = scope["path"].startswith("/static/")
                headers["Cache-Control"] = "no-cache" if static else "no-store"
                if scope["scheme"] == "https":
                    headers["Strict-Transport-Security"] = "max-age=31536000"
            await send(message)

        await self._app(scope, bounded, stamped)
