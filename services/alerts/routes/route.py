"""What a pager route is."""

import ssl
from datetime import tzinfo
from pathlib import Path
from typing import NamedTuple, Protocol

from emuwatch.alarms.paging.dispatch import NO_ADVICE, Advice
from emuwatch.alarms.paging.links import Links
from emuwatch.alarms.paging.pages import Page
from emuwatch.errors import InputError
from emuwatch.messages.ward import Alarm


class NotDeliveredError(Exception):
    """The far end did not take a page. The reason is stored, so it holds no address or secret."""

    def __init__(self, reason: str, advice: Advice = NO_ADVICE) -> None:
        super().__init__(reason)
        self.advice = advice


class Route(Protocol):
    """A way to reach a pager."""

    async def send(self, page: Page, address: str | None) -> None:
        """Return once the far end has taken the page; otherwise raise. The caller times it."""


class Site(NamedTuple):
    """What every route needs to know of the ward."""

    name: str
    zone: tzinfo
    links: Links | None = None

    def link(self, page: Page, alarm: Alarm) -> str | None:
        """Where the page's recipient can answer for one of its alarms, if anywhere."""
        return self.links.url(page, alarm) if self.links and asks(page) else None


def asks(page: Page) -> bool:
    """Whether a page wants an answer."""
    return page.answerable and not page.event.is_update


def trusting(ca: Path | None, key: str) -> ssl.SSLContext:
    """Verifies servers against these certificates, or against the system's."""
    try:
        return ssl.create_default_context(cafile=ca)
    except (OSError, ValueError) as error:
        raise InputError(f"{key}.ca: cannot load {ca}: {error}") from None


def printable(text: str) -> str:
    """XML and MLLP have no way to carry control characters."""
    return "".join(character if character.isprintable() else " " for character in text)
