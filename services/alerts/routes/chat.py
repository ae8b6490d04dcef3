"""Pages to chat, SMS and push services, through Apprise."""

import asyncio
import contextlib
import logging
import threading
import warnings
from collections.abc import Iterator

from emuwatch.alarms.paging.links import heading
from emuwatch.alarms.paging.pages import Page
from emuwatch.config.routes import Apprise
from emuwatch.errors import InputError
from emuwatch.messages.ward import Priority

from .route import NotDeliveredError, Site

_MOST_LINKS = 4


class AppriseRoute:
    """Sends a page's title and body through Apprise."""

    def __init__(self, settings: Apprise, key: str, site: Site) -> None:
        self._url = settings.url.read(f"{key}.url")
        self._site = site
        logging.getLogger("apprise").disabled = True  # it quotes addresses, which hold tokens
        import apprise  # slow, and most wards have no use for it

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'imghdr'", DeprecationWarning)  # its own import
            known = apprise.Apprise().add(self._url)
        if not known:
            raise InputError(f"{key}.url: Apprise does not know this kind of address")

    async def send(self, page: Page, address: str | None) -> None:
        """Apprise blocks. A thread for each page keeps one that hangs from holding up the next."""
        loop = asyncio.get_running_loop()
        outcome: asyncio.Future[bool] = loop.create_future()

        def settle(delivered: bool) -> None:
            if not outcome.done():
                outcome.set_result(delivered)

        def notify() -> None:
            delivered = False
            with contextlib.suppress(Exception):
                delivered = self._notify(page)
            with contextlib.suppress(RuntimeError):  # the service has stopped meanwhile
                loop.call_soon_threadsafe(settle, delivered)

        threading.Thread(target=notify, name="apprise", daemon=True).start()
        if not await outcome:
            raise NotDeliveredError("the service did not take it")

    def _notify(self, page: Page) -> bool:
        import apprise

        urgent = page.alarm.priority is Priority.HIGH
        level = apprise.NotifyType.FAILURE if urgent else apprise.NotifyType.WARNING
        sender = apprise.Apprise(self._url, asset=apprise.AppriseAsset(async_mode=False))
        for service in sender:
            service.optional = False  # or Apprise reports its failure as success
        return bool(
            sender.notify(
                title=page.title,
                body="\n".join([page.body(self._site.zone), *self._links(page)]),
                notify_type=apprise.NotifyType.INFO if page.event.is_update else level,
                body_format=apprise.NotifyFormat.TEXT,
            )
        )

    def _links(self, page: Page) -> Iterator[str]:
        """A line for each alarm, the most urgent first."""
        for alarm in (page.alarm, *page.others)[:_MOST_LINKS]:
            if url := self._site.link(page, alarm):
                yield f"Answer {heading(alarm)}: {url}" if page.others else f"Answer: {url}"
