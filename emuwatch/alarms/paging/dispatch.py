"""Getting a page to one recipient: retries, the next route, and which routes are failing."""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

from msgspec import Struct, field

from emuwatch.alarms.paging.pages import Page, PageEvent
from emuwatch.config.ward_file import WardConfig

_FIRST_RETRY_S = 1.0
_LONGEST_RETRY_S = 8.0
_FIRST_ROUND_GAP_S = 10.0
_LONGEST_ROUND_GAP_S = 60.0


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


class Attempt(NamedTuple):
    """One try at sending a page, by one route. `Delivery` is the record of how it went."""

    page: Page
    pending: PendingPage
    route: str
    address: str | None
    number: int
    probe: bool
    """The route is known to be failing, so the next one is being tried at the same time."""


class AttemptResult(Enum):
    DELIVERED = auto()
    TRYING = auto()
    ROUND_FAILED = auto()


class DispatchState(Struct):
    pending_pages: dict[str, PendingPage] = field(default_factory=dict)
    failing: dict[str, dict[str, str]] = field(default_factory=dict)
    """The latest error, by route and then by address, since one pager can fail alone."""


class Dispatch:
    """Attempts that are under way are not saved: after a restart they are simply made again."""

    def __init__(self, config: WardConfig, state: DispatchState) -> None:
        self._config = config
        self._under_way: set[str] = set()
        self.pending_pages = state.pending_pages
        self.failing = state.failing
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

    def take(self, now: float, compose: Callable[[PendingPage, str], Page]) -> list[Attempt]:
        """The attempts to start now. Each must be answered through `report`."""
        attempts, ahead = [], set()
        for pending in self.pending_pages.values():
            thread = (pending.alarm_ids[0], pending.recipient, pending.only_route)
            overtaking = pending.event.is_update and thread in ahead
            ahead.add(thread)
            if overtaking or pending.due_at > now or pending.page_id in self._under_way:
                continue
            self._under_way.add(pending.page_id)
            routes = self._routes(pending)
            while True:
                route = routes[pending.route_number]
                address = self._config.everyone[pending.recipient].addresses.get(route)
                suspect = (address or "") in self.failing.get(route, {})
                probe = suspect and pending.route_number + 1 < len(routes)
                pending.attempts += 1
                page = compose(pending, route)
                attempts.append(Attempt(page, pending, route, address, pending.attempts, probe))
                if not probe:
                    break
                pending.route_number, pending.tries_on_route = pending.route_number + 1, 0
        return attempts

    def report(self, attempt: Attempt, error: str | None, now: float) -> AttemptResult:
        pending = attempt.pending
        if not attempt.probe:
            self._under_way.discard(pending.page_id)
        if error is None:
            self.pending_pages.pop(pending.page_id, None)
            if self._note_working(attempt.route, attempt.address or ""):
                for waiting in self.pending_pages.values():
                    waiting.due_at = min(waiting.due_at, now)
            return AttemptResult.DELIVERED
        if attempt.probe:
            return AttemptResult.TRYING
        pending.tries_on_route += 1
        once = pending.event is PageEvent.TEST or pending.failed_rounds
        if not once and pending.tries_on_route < self._config.routes[attempt.route].attempts:
            backoff_s = _FIRST_RETRY_S * 2 ** (pending.tries_on_route - 1)
            pending.due_at = now + min(backoff_s, _LONGEST_RETRY_S)
            return AttemptResult.TRYING
        self.failing.setdefault(attempt.route, {})[attempt.address or ""] = error
        pending.route_number, pending.tries_on_route = pending.route_number + 1, 0
        if pending.route_number < len(self._routes(pending)):
            return AttemptResult.TRYING
        gap_s = _FIRST_ROUND_GAP_S * 2 ** min(pending.failed_rounds, 8)
        pending.due_at = now + min(gap_s, _LONGEST_ROUND_GAP_S)
        pending.route_number, pending.failed_rounds = 0, pending.failed_rounds + 1
        if pending.event is PageEvent.TEST:
            self.pending_pages.pop(pending.page_id, None)
        return AttemptResult.ROUND_FAILED

    def _note_working(self, route: str, address: str) -> bool:
        """Return whether it had been failing."""
        was_failing = self.failing.get(route, {}).pop(address, None) is not None
        if was_failing and not self.failing[route]:
            del self.failing[route]
        return was_failing

    def _routes(self, pending: PendingPage) -> tuple[str, ...]:
        """Empty if the configuration has changed since, and the way is gone."""
        if (recipient := self._config.everyone.get(pending.recipient)) is None:
            return ()
        return tuple(route for route in recipient.routes if pending.only_route in (None, route))
