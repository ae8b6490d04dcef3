"""Getting a page to one recipient: retries, the next route, and which routes are failing."""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

from msgspec import Struct, field
from msgspec.structs import replace

from emuwatch.alarms.identifiers import identifier
from emuwatch.alarms.paging import policy
from emuwatch.alarms.paging.pages import Page, PageEvent
from emuwatch.config.routes import Webhook
from emuwatch.config.ward_file import WardConfig

_FIRST_RETRY_S = 1.0
_LONGEST_RETRY_S = 8.0
_FIRST_ROUND_GAP_S = 10.0
_LONGEST_ROUND_GAP_S = 60.0
_SAME_WORDS_S = 300.0


class PendingPage(Struct):
    """A page that has yet to arrive."""

    page_id: str
    event: PageEvent
    recipient: str
    alarm_ids: list[str]
    due_at: float
    only_route: str | None = None
    """An update goes the way its alarm went, and a test page tests one route."""
    route_number: int = 0
    tries_on_route: int = 0
    attempts: int = 0
    failed_rounds: int = 0
    as_posted: Page | None = None
    posted_to: dict[str, str | None] = field(default_factory=dict)
    """What a webhook was last sent, and the address that each has had it with."""
    key_spent: bool = False

    @property
    def has_failed(self) -> bool:
        """Whether it calls for somebody, and every route has refused it."""
        return self.failed_rounds > 0 and self.event.asks_for_help


class Attempt(NamedTuple):
    """One try at sending a page, by one route. `Delivery` is the record of how it went."""

    page: Page
    pending: PendingPage
    route: str
    address: str | None
    number: int
    probe: bool
    """The route is known to be failing, so the next one is being tried at the same time."""
    refusal: str | None = None
    """Why it must not be made, and is to be reported as failed."""


class Advice(NamedTuple):
    """What a far end that refused a page said of the next try."""

    retry_after_s: float = 0.0
    key_spent: bool = False
    """It has had this page's id with other words."""


NO_ADVICE = Advice()


class AttemptResult(Enum):
    DELIVERED = auto()
    TRYING = auto()
    ROUND_FAILED = auto()


class DispatchState(Struct):
    pending_pages: dict[str, PendingPage] = field(default_factory=dict)
    failing: dict[str, dict[str, str]] = field(default_factory=dict)
    """The latest error, by route and then by address, since one pager can fail alone."""
    down: set[str] = field(default_factory=set)
    """Routes that have carried no page to anybody since they failed for somebody new."""
    unreached: set[str] = field(default_factory=set)
    """Recipients whose gateway took their latest page, and then could not reach the pager."""
    resting_until_at: dict[tuple[str, str], float] = field(default_factory=dict)
    """By route and address, as it asked with `Retry-After`."""


class Dispatch:
    """Attempts that are under way are not saved: after a restart they are simply made again."""

    def __init__(
        self, config: WardConfig, state: DispatchState, under_way: set[str] | None = None
    ) -> None:
        self._config = config
        self._resting_until_at = state.resting_until_at
        self.under_way = set() if under_way is None else under_way
        self.pending_pages = state.pending_pages
        self.failing, self.down, self.unreached = state.failing, state.down, state.unreached
        for route in list(self.failing):
            used = {
                person.addresses.get(route, "")
                for person in config.everyone.values()
                if route in person.routes
            }
            for address in self.failing[route].keys() - used:
                self._note_working(route, address)
        self.drop(lambda pending: not self._routes(pending))
        for pending in self.pending_pages.values():
            pending.route_number %= len(self._routes(pending))

    def add(self, pending: PendingPage) -> None:
        if self._routes(pending):
            self.pending_pages.setdefault(pending.page_id, pending)

    def drop(self, unwanted: Callable[[PendingPage], bool]) -> None:
        for pending in [pending for pending in self.pending_pages.values() if unwanted(pending)]:
            del self.pending_pages[pending.page_id]

    def join(self, pages: list[PendingPage]) -> None:
        """Have one page tell of all that these would."""
        first = min(pages, key=lambda pending: pending.due_at)
        alarm_ids = list(dict.fromkeys(i for pending in pages for i in pending.alarm_ids))
        page_ids = [self.pending_pages.pop(pending.page_id).page_id for pending in pages]
        self.add(replace(first, page_id=identifier(*page_ids), alarm_ids=alarm_ids, as_posted=None))

    def try_afresh(self, now: float) -> None:
        """The ward file has changed, and so perhaps a gateway or an address."""
        self._resting_until_at.clear()
        self._retry_now(now)

    def rewind(self, by_s: float) -> None:
        for pending in self.pending_pages.values():
            pending.due_at -= by_s
        for way in self._resting_until_at:
            self._resting_until_at[way] -= by_s

    def is_under_way(self, pending: PendingPage) -> bool:
        return pending.page_id in self.under_way

    def can_reach(self, recipient: str) -> bool:
        """Whether some route of theirs has yet to fail them."""
        return bool(self._working(recipient))

    def is_trusted(self, recipient: str) -> bool:
        """Nor is there any other sign that a page would not get through."""
        return recipient not in self.unreached and bool(self._working(recipient) - self.down)

    def due(self, now: float) -> list[PendingPage]:
        """An update does not overtake an earlier one."""
        due, ahead = [], set()
        for pending in self.pending_pages.values():
            thread = (pending.alarm_ids[0], pending.recipient, pending.only_route)
            overtaking = pending.event.is_update and thread in ahead
            ahead.add(thread)
            if not (overtaking or pending.due_at > now or self.is_under_way(pending)):
                due.append(pending)
        return due

    def start(
        self, pending: PendingPage, now: float, compose: Callable[[str], Page]
    ) -> list[Attempt]:
        """The attempts to make now. Each must be answered through `report`."""
        routes = self._routes(pending)[pending.route_number :]
        rest_s = min(self._rest_s(pending, route, now) for route in routes)
        all_rest = pending.failed_rounds and not pending.route_number
        if rest_s and (rest_s <= _LONGEST_RETRY_S or all_rest):
            pending.due_at = now + rest_s
            return []
        refusal = f"the gateway has asked for a wait of {rest_s:.0f} s more" if rest_s else None
        usable = [route for route in routes if not self._rest_s(pending, route, now)] or [
            routes[-1]
        ]
        self.under_way.add(pending.page_id)
        attempts = []
        for route in usable:
            if (number := self._routes(pending).index(route)) != pending.route_number:
                pending.route_number, pending.tries_on_route = number, 0
            address = self._config.everyone[pending.recipient].addresses.get(route)
            probe = self._is_failing(pending.recipient, route) and route != usable[-1]
            pending.attempts += 1
            page = self._in_the_same_words(pending, route, compose(route))
            attempts.append(
                Attempt(page, pending, route, address, pending.attempts, probe, refusal)
            )
            if not probe:
                break
        return attempts

    def report(
        self, attempt: Attempt, error: str | None, now: float, advice: Advice
    ) -> AttemptResult:
        pending, route = attempt.pending, attempt.route
        if not attempt.probe:
            self.under_way.discard(pending.page_id)
        if error is None:
            self.pending_pages.pop(pending.page_id, None)
            self._note_delivered(attempt, now)
            return AttemptResult.DELIVERED
        pending.key_spent |= advice.key_spent
        if asked_s := min(advice.retry_after_s, policy.longest_s(policy.Hold.RETRY_AFTER)):
            self._resting_until_at[route, attempt.address or ""] = now + asked_s
        if attempt.probe or attempt.address != self._address(pending, route):
            return AttemptResult.TRYING  # or the ward file has changed meanwhile
        return self._after_failure(attempt, error, now)

    def _after_failure(self, attempt: Attempt, error: str, now: float) -> AttemptResult:
        pending, route = attempt.pending, attempt.route
        if route not in (routes := self._routes(pending)):
            return AttemptResult.TRYING
        pending.tries_on_route += 1
        rest_s, following = self._rest_s(pending, route, now), routes.index(route) + 1
        once = pending.event is PageEvent.TEST or pending.failed_rounds
        tried_enough = once or pending.tries_on_route >= self._config.routes[route].attempts
        if tried_enough or rest_s > _LONGEST_RETRY_S:
            if not self._is_failing(pending.recipient, route):
                self.down.add(route)
            self.failing.setdefault(route, {})[attempt.address or ""] = error
        elif not (rest_s and following < len(routes)):
            backoff_s = _FIRST_RETRY_S * 2 ** (pending.tries_on_route - 1)
            pending.due_at = now + max(rest_s, min(backoff_s, _LONGEST_RETRY_S))
            return AttemptResult.TRYING
        pending.route_number, pending.tries_on_route = following % len(routes), 0
        if pending.route_number:
            return AttemptResult.TRYING
        gap_s = _FIRST_ROUND_GAP_S * 2 ** min(pending.failed_rounds, 8)
        pending.due_at = now + min(gap_s, _LONGEST_ROUND_GAP_S)
        pending.failed_rounds += 1
        if pending.event is PageEvent.TEST:
            self.pending_pages.pop(pending.page_id, None)
        return AttemptResult.ROUND_FAILED

    def _in_the_same_words(self, pending: PendingPage, route: str, page: Page) -> Page:
        """A webhook may refuse an id that comes again with another body, so news gets a new id."""
        if not isinstance(self._config.routes[route], Webhook):
            return page
        link, before = self._config.escalation.link, pending.as_posted
        longest_s = _SAME_WORDS_S if link is None else min(_SAME_WORDS_S, link.expires_s / 2)
        address = self._address(pending, route)
        pending.key_spent |= pending.posted_to.get(route, address) != address
        pending.posted_to[route] = address
        if before is None:
            pending.as_posted = page
        elif pending.key_spent or abs(page.at - before.at) > longest_s or page.has_news(before):
            pending.as_posted = replace(page, page_id=identifier(page.page_id, page.at))
        pending.key_spent = False
        return page if pending.as_posted is page else replace(page, as_posted=pending.as_posted)

    def _note_delivered(self, attempt: Attempt, now: float) -> None:
        """If the route had failed them too, it was the gateway's fault, and that is over.

        An address that a page still waits for will speak for itself.
        """
        route = attempt.route
        self.down.discard(route)
        self.unreached.discard(attempt.page.recipient)
        if self._note_working(route, attempt.address or ""):
            waiting = {self._address(each, route) or "" for each in self.pending_pages.values()}
            for address in self.failing.get(route, {}).keys() - waiting:
                self._note_working(route, address)
            self._retry_now(now)

    def _retry_now(self, now: float) -> None:
        for pending in self.pending_pages.values():
            pending.due_at = min(pending.due_at, now)

    def _rest_s(self, pending: PendingPage, route: str, now: float) -> float:
        way = (route, self._address(pending, route) or "")
        return max(0.0, self._resting_until_at.get(way, now) - now)

    def _working(self, recipient: str) -> set[str]:
        routes = self._config.everyone[recipient].routes
        return {route for route in routes if not self._is_failing(recipient, route)}

    def _is_failing(self, recipient: str, route: str) -> bool:
        address = self._config.everyone[recipient].addresses.get(route, "")
        return address in self.failing.get(route, {})

    def _address(self, pending: PendingPage, route: str) -> str | None:
        recipient = self._config.everyone.get(pending.recipient)
        return None if recipient is None else recipient.addresses.get(route)

    def _note_working(self, route: str, address: str) -> bool:
        """Return whether it had been failing."""
        was_failing = self.failing.get(route, {}).pop(address, None) is not None
        if was_failing and not self.failing[route]:
            del self.failing[route]
            self.down.discard(route)
        return was_failing

    def _routes(self, pending: PendingPage) -> tuple[str, ...]:
        """Empty if the ward file has changed since, and the way is gone."""
        if (recipient := self._config.everyone.get(pending.recipient)) is None:
            return ()
        return tuple(route for route in recipient.routes if pending.only_route in (None, route))
