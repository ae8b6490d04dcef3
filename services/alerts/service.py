"""Beats, findings, heartbeats and commands in; alarms and pages out."""

import asyncio
import logging
import math
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from prometheus_client import Counter, Gauge

from emuwatch.alarms.health.outage import Outage
from emuwatch.alarms.paging.answers import Answer
from emuwatch.alarms.paging.dispatch import Advice, Attempt
from emuwatch.alarms.ward import Ward
from emuwatch.config.ward_file import WardConfig
from emuwatch.errors import InputError
from emuwatch.messages.commands import Command
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.health import OUTSIDE_HEARTBEAT
from emuwatch.messages.ward import Occupancy

from ..runtime.agents.agent import run_agent
from ..runtime.agents.link import HEARTBEAT_S, Link
from ..runtime.kafka.topics import Topic
from ..runtime.process.lifetime import begin
from ..runtime.process.ward_watch import WardWatch
from .lost_state import find_remains
from .page_sender import PageSender
from .routes import open_routes
from .routes.endpoint import Endpoint, warm_up
from .routes.route import NotDeliveredError, Route
from .routes.wctp import WctpRoute
from .status_size import fitted

log = logging.getLogger(__name__)

OPEN_ALARMS = Gauge("emuwatch_open_alarms", "Alarms on the ward's screens")
PAGES_FAILING = Gauge("emuwatch_pages_failing", "Pages that every route has failed")
ANSWERS = Counter("emuwatch_page_answers", "What pagers sent back", ["route", "status"])

_TICK_S = 0.2
_BRISK_BEDS = 128
"""A tick looks at every bed, so a larger ward than this ticks less often."""
_STATUS_S = 1.0
_PARTING_S = 2.0


class WardHandler:
    """The ward, for as long as this worker holds the partition."""

    def __init__(
        self, new_ward: Callable[[bytes | None], Ward], act: Callable[[Ward], None]
    ) -> None:
        self._new_ward = new_ward
        self._act = act
        self.ward = new_ward(None)
        self.closed = False

    def handle(self, envelope: Envelope) -> None:
        try:
            self.ward.handle(envelope, time.time())
        finally:
            self._act(self.ward)

    def save(self) -> bytes:
        return self.ward.save()

    def restore(self, saved: bytes) -> None:
        self.ward = self._new_ward(saved)

    def close(self) -> None:
        self.closed = True
        OPEN_ALARMS.set(0)  # or a standby would give its last figures for ever
        PAGES_FAILING.set(0)


class _Version(NamedTuple):
    """One version of the ward file, with all that it names opened."""

    config: WardConfig
    routes: dict[str, Route]
    outside: Endpoint | None


class Alerts:
    def __init__(self, path: Path | None) -> None:
        self._sender = PageSender(WardConfig())
        self._outage = Outage(WardConfig())
        self._handler: WardHandler | None = None
        self._status_at = -math.inf
        self._newest = _Version(WardConfig(), {}, None)
        self._watch = WardWatch(path, self._open)
        self._follow(self._newest)

    def _open(self, config: WardConfig) -> None:
        """It runs in a thread, so that no page waits for a disk."""
        if self._newest.routes and not (config.routes or config.in_shadow(None)):
            raise InputError("routes: the changed file has none, so nobody would be paged")
        url = config.watchdogs.heartbeat_url
        outside = None if url is None else Endpoint(url, "watchdogs.heartbeat_url")
        self._newest = _Version(config, open_routes(config), outside)

    def _follow(self, version: _Version) -> None:
        self._version, config = version, version.config
        self._sender.follow(config, version.routes)
        self._outage.follow(config)
        if (ward := self._ward) is not None:
            ward.follow(config, time.time())
        if not config.routes:
            log.warning("the ward file has no routes: alarms are shown but NOBODY is paged")

    @property
    def _ward(self) -> Ward | None:
        """None on a standby."""
        return None if self._handler is None or self._handler.closed else self._handler.ward

    def _watched(self, link: Link) -> Ward | None:
        """None too while the ward may have gone to another worker."""
        return self._ward if link.lease.presumed else None

    def new_handler(self, link: Link) -> WardHandler:
        def new_ward(saved: bytes | None) -> Ward:
            return Ward(self._version.config, link.worker, time.time(), saved)

        self._handler = WardHandler(new_ward, partial(self._act, link))
        return self._handler

    async def background(self, link: Link) -> None:
        try:
            await warm_up()
            await asyncio.gather(
                self._keep_time(link),
                self._reassure(link),
                self._listen(link),
                link.follow(self._watch),
            )
        finally:
            await self._sender.finish(_PARTING_S)

    async def _keep_time(self, link: Link) -> None:
        while True:
            beds = 0 if self._ward is None else self._ward.beds_watched
            await asyncio.sleep(min(_STATUS_S / 2, _TICK_S * max(1, beds / _BRISK_BEDS)))
            if (newest := self._newest) is not self._version:
                self._follow(newest)
            now, stuck_s = time.time(), link.cut_off_s
            self._outage.tick(now, stuck_s)
            self._act(link, self._outage)
            if (ward := self._watched(link)) is None:
                continue
            self._outage.note_assigned(ward.assigned)
            if link.lease.settled:
                ward.tick(now, stuck_s)
            self._act(link, ward)
            if time.monotonic() - self._status_at >= _STATUS_S - _TICK_S / 2:
                self._send_status(link, ward)

    def _send_status(self, link: Link, ward: Ward) -> None:
        """Not while the broker is away: one that arrived late would pass for the present."""
        status = ward.status(time.time())
        OPEN_ALARMS.set(len(status.alarms))
        PAGES_FAILING.set(status.pages_failing)
        if link.outbox.waiting_s(Topic.ALARMS) < HEARTBEAT_S:
            with link.outbox.on_behalf_of(self._handler):
                link.outbox.send(Topic.ALARMS, Envelope(fitted(status)))
            self._status_at = time.monotonic()

    def _act(self, link: Link, source: Ward | Outage) -> None:
        """Start the pages that are due, and publish what there is to say."""
        may_page = source is self._outage or source is self._watched(link)
        for attempt in source.attempts(time.time()) if may_page else ():
            if isinstance(source, Ward) and attempt.route in self._sender.two_way:
                source.sent_pages.note(attempt)
                link.checkpoint_wanted = True
            self._sender.start(attempt, partial(self._report, link, source))
        if messages := source.take_messages():
            with link.outbox.on_behalf_of(None if source is self._outage else self._handler):
                self._publish(link, messages)

    def _report(
        self, link: Link, source: Ward | Outage, attempt: Attempt, error: str | None, advice: Advice
    ) -> None:
        """If the ward has gone meanwhile, its next worker sends the page again and records that."""
        if source is self._ward or source is self._outage:
            source.report(attempt, error, time.time(), advice)
            self._act(link, source)

    def _publish(self, link: Link, messages: list[Envelope]) -> None:
        for envelope in messages:
            if isinstance(envelope.payload, Occupancy):
                link.outbox.send(Topic.OCCUPANCY, envelope, bed=envelope.payload.bed)
            elif isinstance(envelope.payload, Command):
                link.outbox.send(Topic.FEATURES, envelope)
            else:
                link.outbox.send(Topic.ALARMS, envelope)
            link.checkpoint_wanted, self._status_at = True, -math.inf

    async def _listen(self, link: Link) -> None:
        """Poll each two-way route, for as long as it is the ward file's."""
        async with asyncio.TaskGroup() as polls:
            polled: dict[str, WctpRoute] = {}
            while True:
                for name, route in self._sender.two_way.items():
                    if polled.get(name) is not route:
                        polls.create_task(self._poll(link, name, route))
                polled = self._sender.two_way
                await asyncio.sleep(_TICK_S)

    async def _poll(self, link: Link, name: str, route: WctpRoute) -> None:
        """Only while this worker has the ward: a standby would take answers and lose them."""
        part = f"replies by {name}"
        while True:
            await asyncio.sleep(route.wait_s)
            if self._sender.two_way.get(name) is not route:
                link.problems.pop(part, None)
                return
            if (ward := self._watched(link)) is None:
                link.problems.pop(part, None)
                continue
            try:
                await route.poll(partial(self._hear, link, ward, name))
            except NotDeliveredError as error:
                link.problems[part] = str(error)
            except Exception as error:  # paging must outlast a fault in reading answers
                log.exception("polling failed", extra={"route": name})
                link.problems[part] = f"unexpected {type(error).__name__}"
            else:
                link.problems.pop(part, None)

    def _hear(self, link: Link, ward: Ward, route: str, answer: Answer) -> bool:
        """Whether it was taken. If not, it stays at the gateway for whoever has the ward now."""
        if ward is not self._watched(link):
            return False
        known = ward.sent_pages.hear(route, answer, time.time())
        ANSWERS.labels(route, answer.status if known else "unknown").inc()
        if not known:
            log.warning("an answer names no page of the last hour", extra={"route": route})
        self._act(link, ward)
        return True

    async def _reassure(self, link: Link) -> None:
        """Call the outside heartbeat, only ever while alarms could really be raised and paged."""
        called_at = -math.inf
        while True:
            await asyncio.sleep(_TICK_S)
            period_s, outside = self._version.config.watchdogs.heartbeat_s, self._version.outside
            if OUTSIDE_HEARTBEAT in link.problems:
                period_s = min(period_s, HEARTBEAT_S)
            if outside is None:
                link.problems.pop(OUTSIDE_HEARTBEAT, None)
            elif time.monotonic() - called_at >= period_s and self._is_on_guard(link):
                try:
                    async with asyncio.timeout(10):
                        await outside.request("GET")
                except (NotDeliveredError, TimeoutError) as error:
                    link.problems[OUTSIDE_HEARTBEAT] = str(error) or "no answer in 10 s"
                else:
                    link.problems.pop(OUTSIDE_HEARTBEAT, None)
                called_at = time.monotonic()

    def _is_on_guard(self, link: Link) -> bool:
        if (ward := self._ward) is None:
            return False
        return ward.listening and link.lease.settled and ward.can_page(time.time())


def run() -> None:
    settings = begin("alerts")
    alerts = Alerts(settings.config_path)
    run_agent(
        "alerts", settings, Topic.FINDINGS, alerts.new_handler, alerts.background, find_remains
    )
