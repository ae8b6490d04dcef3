"""Sending pages, each in a task of its own so that none waits for another."""

import asyncio
import logging
import time
from collections.abc import Callable

from prometheus_client import Counter, Histogram

from emuwatch.alarms.paging.dispatch import NO_ADVICE, Advice, Attempt
from emuwatch.alarms.paging.pages import Page, PageEvent
from emuwatch.config.ward_file import WardConfig

from .routes import open_routes
from .routes.route import NotDeliveredError, Route
from .routes.wctp import WctpRoute

log = logging.getLogger(__name__)

ATTEMPTS = Counter("emuwatch_page_attempts", "Attempts to page", ["route", "outcome"])
DELAY = Histogram(
    "emuwatch_page_delay_seconds",
    "From acquiring an alarm's evidence to delivering its first page",
    buckets=(0.1, 0.25, 0.5, 1, 2, 5, 10, 30, 60, 300),
)


Done = Callable[[Attempt, str | None, Advice], None]


class PageSender:
    def __init__(self, config: WardConfig) -> None:
        self._tasks: set[asyncio.Task[None]] = set()
        self.follow(config, open_routes(config))

    def follow(self, config: WardConfig, routes: dict[str, Route]) -> None:
        """What is under way by the old routes is left to finish."""
        self._routes, self._config = routes, config
        self.two_way = {
            name: route
            for name, route in self._routes.items()
            if isinstance(route, WctpRoute) and route.settings.replies
        }
        """The routes to poll for answers."""

    def start(self, attempt: Attempt, done: Done) -> None:
        task = asyncio.create_task(self._carry(attempt, done))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def finish(self, within_s: float) -> None:
        """Let what is under way arrive, so that the next worker need not send it again."""
        if self._tasks:
            await asyncio.wait(self._tasks, timeout=within_s)

    async def make(self, attempt: Attempt) -> tuple[str | None, Advice]:
        """Return why it was not delivered, or None if it was, and what the far end advises."""
        if attempt.refusal is not None:
            return attempt.refusal, NO_ADVICE
        advised = [NO_ADVICE]
        error = await self.send(attempt.page, attempt.route, attempt.address, advised.append)
        return error, advised[-1]

    async def send(
        self,
        page: Page,
        route: str,
        address: str | None,
        advise: Callable[[Advice], None] = lambda _: None,
    ) -> str | None:
        """Return why it was not delivered, or None if it was."""
        if route not in self._routes:
            return "the route has left the ward file"
        timeout_s = self._config.routes[route].timeout_s
        try:
            async with asyncio.timeout(timeout_s):
                await self._routes[route].send(page, address)
        except TimeoutError:
            return f"no answer in {timeout_s:g} s"
        except NotDeliveredError as error:
            advise(error.advice)
            return str(error)
        except Exception as error:  # a fault in one route must lead on to the next
            return f"unexpected {type(error).__name__}"
        return None

    async def _carry(self, attempt: Attempt, done: Done) -> None:
        page = attempt.page
        error, advice = await self.make(attempt)
        ATTEMPTS.labels(attempt.route, "failed" if error else "delivered").inc()
        about = {"alarm": page.alarm.alarm_id, "bed": page.alarm.bed, "route": attempt.route}
        if error:
            log.warning("a page was not delivered", extra={**about, "reason": error})
        else:
            log.info("paged", extra={**about, "kind": page.alarm.kind, "event": page.event})
            if page.event is PageEvent.RAISED and not page.alarm.drill:
                DELAY.observe(time.time() - page.happened_at)
        done(attempt, error, advice)
