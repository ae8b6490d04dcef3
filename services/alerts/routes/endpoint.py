"""One HTTP address that the ward configuration names."""

import contextlib
import ipaddress
import os
import ssl
import time
from collections.abc import Mapping
from datetime import UTC
from email.utils import parsedate_to_datetime
from pathlib import Path

import httpx

from emuwatch.alarms.paging.dispatch import Advice
from emuwatch.config.routes import check_url
from emuwatch.config.secrets import Secret, reveal
from emuwatch.errors import InputError

from .route import NotDeliveredError, trusting

_MOST_BYTES = 65_536


class RefusedError(NotDeliveredError):
    """The server was reached, and answered with a status other than 2xx."""


class Endpoint:
    """Each request has a connection of its own, so none can wait behind another or go stale."""

    def __init__(self, url: str | Secret, key: str, ca: Path | None = None) -> None:
        address = reveal(url, key)
        try:
            self._url = httpx.URL(check_url(address))
        except (ValueError, httpx.InvalidURL):
            raise InputError(f"{key}: must be an http:// or https:// address") from None
        self._tls = trusting(ca, key.rpartition(".")[0])

    async def request(
        self,
        method: str,
        body: bytes | None = None,
        headers: Mapping[str, str] | None = None,
        *,
        read: bool = False,
    ) -> bytes:
        """Raise unless the status is 2xx. A redirect is a failure: it would lose the body."""
        by_proxy = not _is_loopback(self._url.host)
        answer = b""
        try:
            async with (
                httpx.AsyncClient(verify=self._tls, timeout=None, trust_env=by_proxy) as client,
                client.stream(method, self._url, content=body, headers=headers) as response,
            ):
                if not response.is_success:
                    raise RefusedError(f"HTTP {response.status_code}", _advice(response))
                if read:
                    async for piece in response.aiter_bytes():
                        if len(answer := answer + piece) > _MOST_BYTES:
                            raise NotDeliveredError("the answer is too long")
        except httpx.HTTPError as error:
            raise NotDeliveredError(_reason(error)) from None
        return answer


async def warm_up() -> None:
    """httpx loads most of its code at its first request, which no page should wait for."""
    nowhere = httpx.AsyncHTTPTransport(uds=os.devnull, trust_env=False)
    with contextlib.suppress(httpx.HTTPError):
        async with httpx.AsyncClient(transport=nowhere, trust_env=False) as client:
            await client.get("http://localhost")


def _advice(response: httpx.Response) -> Advice:
    """`Retry-After` is seconds or a date. A date counts from the server's own, if it gives one."""
    asked = response.headers.get("Retry-After", "").strip()
    if asked.isascii() and asked.isdecimal():
        wait_s = float(asked)
    else:
        wait_s = (_date(asked) or 0) - (_date(response.headers.get("Date", "")) or time.time())
    return Advice(max(0.0, wait_s), response.status_code == httpx.codes.UNPROCESSABLE_ENTITY)


def _date(text: str) -> float | None:
    try:
        moment = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _reason(error: httpx.HTTPError) -> str:
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, ssl.SSLCertVerificationError):
            return f"the server's certificate is not trusted ({cause.verify_message})"
        cause = cause.__cause__ or cause.__context__
    if isinstance(error, httpx.ConnectError):
        return "cannot connect"
    return f"the exchange broke off ({type(error).__name__})"
